"""The filters and smoothers against quadrature, an ODE solver, a plain Kalman smoother and particles."""

import numpy as np
import pytest
from helpers import make_model
from scipy import integrate, linalg, stats

from hopfsk._data.series import Series
from hopfsk._filters import smoother
from hopfsk._filters.causal import CausalFilter
from hopfsk._filters.kalman import START_VARIANCE
from hopfsk._filters.likelihood import Request, filter_segments
from hopfsk._model.cycle import on_circle
from hopfsk._model.dynamics import LimitCycle
from hopfsk._model.model import Covariances
from hopfsk._model.noise import LOG_GAIN_SD
from hopfsk._model.parameters import lay_out
from hopfsk._paper import monomials
from hopfsk._paper.moment_matching import MomentSmoother, gaussian_moments
from hopfsk._paper.observation_map import Polynomial


def single(values, times=None):
    return Series(values, np.arange(len(values), dtype=float) if times is None else times, np.array([0, len(values)]))


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def kalman_smoother(values, moves, shocks, output, noise, mean, cov):
    predicted, filtered, total = [], [], 0.0
    for t, y in enumerate(values):
        if t:
            mean, cov = moves[t] @ mean, moves[t] @ cov @ moves[t].T + shocks[t]
        predicted.append((mean, cov))
        if (seen := ~np.isnan(y)).any():
            H = output[seen]
            spread = H @ cov @ H.T + noise[np.ix_(seen, seen)]
            total += stats.multivariate_normal(H @ mean, spread).logpdf(y[seen])
            gain = cov @ H.T @ np.linalg.inv(spread)
            mean, cov = mean + gain @ (y[seen] - H @ mean), cov - gain @ spread @ gain.T
        filtered.append((mean, cov))
    smoothed = [filtered[-1]]
    for t in range(len(values) - 2, -1, -1):
        gain = filtered[t][1] @ moves[t + 1].T @ np.linalg.pinv(predicted[t + 1][1])
        mean = filtered[t][0] + gain @ (smoothed[0][0] - predicted[t + 1][0])
        smoothed.insert(0, (mean, filtered[t][1] + gain @ (smoothed[0][1] - predicted[t + 1][1]) @ gain.T))
    return np.array([m for m, _ in smoothed]), np.array([c for _, c in smoothed]), total


@pytest.fixture
def linear():
    """Three channels with holes, at uneven times, under a model with no attraction."""
    rng = np.random.default_rng(0)
    times = np.r_[0, np.cumsum(rng.uniform(0.5, 1.5, 59))]
    output = np.array([[1.0, 0.2], [-0.3, 0.8], [0.5, 0.5]])
    values = np.column_stack([np.cos(0.4 * times), np.sin(0.4 * times)]) @ output.T + rng.normal(0, 0.1, (60, 3))
    values[1:][rng.random((59, 3)) < 0.2] = np.nan
    noise = np.tile([0.02, 0.01, 3.0, 1e-6], (3, 1))
    model = make_model(0.4, 1e-12, np.column_stack([np.zeros(3), output]), noise, 0.002, clip=100.0)
    return model, times, values, output, np.diff(times, prepend=0)


@pytest.mark.parametrize(("shear", "exponent"), [(0.0, 2.0), (0.7, 1.2)])
def test_flow_solves_the_differential_equation(shear, exponent):
    omega, rate, dt, start = 1.3, 0.6, 2.5, 0.4 - 0.3j
    dynamics = LimitCycle(omega, rate, shear, exponent).flow()

    def field(_, w):
        return w * (1j * omega + (1 + 1j * shear) * rate / exponent * (1 - abs(w) ** exponent))

    def solve(w):
        return integrate.solve_ivp(field, (0, dt), [w], rtol=1e-11, atol=1e-13).y[0, -1]

    result = dynamics.step(dt).advance(start.real, start.imag)[0]
    assert complex(*result[:2]) == pytest.approx(solve(start), abs=1e-8)
    by_x, by_y = ((solve(start + e) - solve(start - e)) / 2e-4 for e in (1e-4, 1e-4j))
    assert result[2:6] == pytest.approx([by_x.real, by_y.real, by_x.imag, by_y.imag], abs=1e-5)


def test_moments_match_quadrature():
    mean, cov = np.array([0.7, -0.4]), np.array([[0.3, 0.1], [0.1, 0.2]])
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    points = mean + np.stack(np.meshgrid(nodes, nodes), -1).reshape(-1, 2) @ np.linalg.cholesky(cov).T
    powers = [(n - j, j) for n in range(11) for j in range(n + 1)]
    expected = [np.outer(weights, weights).ravel() @ np.prod(points**p, axis=1) / (2 * np.pi) for p in powers]
    np.testing.assert_allclose(gaussian_moments(mean[None], cov[None], 10)[0], expected, rtol=1e-10, atol=1e-12)


def test_zernike_basis_is_orthonormal_on_the_disc():
    nodes, weights = np.polynomial.legendre.leggauss(20)
    circle = on_circle(np.linspace(0, 2 * np.pi, 40, endpoint=False))
    values = Polynomial.of(monomials.zernike(9)).values(np.concatenate([np.sqrt((1 + n) / 2) * circle for n in nodes]))
    np.testing.assert_allclose(values.T * np.repeat(weights / 80, 40) @ values, np.eye(55), atol=1e-9)


def test_moment_smoother_is_kalmans_in_the_linear_limit(linear):
    model, times, values, output, steps = linear
    process, noise = np.array([[0.003, 0.001], [0.001, 0.002]]), 0.02 * np.eye(3) + 0.005
    start = np.array([0.9, 0.1]), 0.1 * np.eye(2)
    found = MomentSmoother(model._replace(covariances=Covariances(process, noise)))(times, values, *start)
    expected = kalman_smoother(
        values, [rotation(0.4 * s) for s in steps], [process * s for s in steps], output, noise, *start
    )
    for ours, theirs in zip((found.means, found.covs, found.log_likelihood), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize("red", [False, True])
def test_linearised_smoother_is_kalmans_in_the_linear_limit(linear, red):
    model, times, values, output, steps = linear
    memory = np.exp(-steps / 3)
    moves = [linalg.block_diag(rotation(0.4 * s), m * np.eye(3)) for s, m in zip(steps, memory, strict=True)]
    shocks = [np.diag([0.002 * s] * 2 + [red * 0.01 * (1 - m * m)] * 3) for s, m in zip(steps, memory, strict=True)]
    start = np.zeros(5), np.diag([START_VARIANCE] * 2 + [red * 0.01] * 3)
    means, covs, _ = kalman_smoother(values, moves, shocks, np.hstack([output, np.eye(3)]), 0.02 * np.eye(3), *start)
    smooth = smoother.Smoother(model.with_noise(red=red))
    found = smooth(single(values, times))
    np.testing.assert_allclose(found.means, means[:, :2], atol=1e-7)
    np.testing.assert_allclose(found.covs, covs[:, [0, 0, 1], [0, 1, 1]], atol=1e-7)
    np.testing.assert_allclose(smooth(single(values, times), covariances=False).means, means[:, :2], atol=1e-7)


def test_smoother_with_a_trend_and_red_noise_is_kalmans_in_the_linear_limit(linear):
    model, times, values, output, steps = linear
    memory = np.exp(-steps / 3)
    moves = [
        linalg.block_diag(rotation(0.4 * s), *[m, [[1, s], [0, 1]]] * 3) for s, m in zip(steps, memory, strict=True)
    ]
    shocks = [
        linalg.block_diag(
            0.002 * s * np.eye(2), *[0.01 * (1 - m * m), 1e-6 * np.array([[s**3 / 3, s * s / 2], [s * s / 2, s]])] * 3
        )
        for s, m in zip(steps, memory, strict=True)
    ]
    start = np.zeros(11), np.diag([START_VARIANCE] * 2 + [0.01, 100, 0.1**2] * 3)
    readout = np.hstack([output, np.kron(np.eye(3), [1, 1, 0])])
    means, covs, _ = kalman_smoother(values, moves, shocks, readout, 0.02 * np.eye(3), *start)
    smooth = smoother.Smoother(model.with_noise(red=True, slope_sd=0.1))
    # A gain makes the model bilinear, so this test has none.
    smooth._parts = smooth._parts._replace(noise=smooth._parts.noise._replace(gain_states=False))
    found = smooth(single(values, times))
    np.testing.assert_allclose(found.means, means[:, :2], atol=1e-6)
    np.testing.assert_allclose(found.covs, covs[:, [0, 0, 1], [0, 1, 1]], atol=1e-6)
    np.testing.assert_allclose(found.trend, means[:, 3::3], atol=1e-6)


def test_polynomial_reads_its_terms_and_their_derivatives():
    rng, h = np.random.default_rng(3), 1e-4
    polynomial, point = Polynomial.of(rng.normal(size=(2, 21))), np.array([0.7, -0.4])
    powers = np.array([(n - j, j) for n in range(6) for j in range(n + 1)])

    def terms(dx, dy):
        return np.prod((point + h * np.array([dx, dy])) ** powers, axis=1)

    expected = [
        terms(0, 0),
        (terms(1, 0) - terms(-1, 0)) / (2 * h),
        (terms(0, 1) - terms(0, -1)) / (2 * h),
        (terms(1, 0) - 2 * terms(0, 0) + terms(-1, 0)) / h**2,
        (terms(1, 1) - terms(1, -1) - terms(-1, 1) + terms(-1, -1)) / (4 * h * h),
        (terms(0, 1) - 2 * terms(0, 0) + terms(0, -1)) / h**2,
    ]
    np.testing.assert_allclose(polynomial.read(1, *point), expected @ polynomial.coef[1], atol=1e-5)
    polynomial.fill_terms(*point, filled := np.zeros((3, 21)))
    np.testing.assert_allclose(filled, expected[:3], atol=1e-6)
    np.testing.assert_allclose(
        polynomial.jacobian(point[None])[0], polynomial.coef @ np.transpose(expected[1:3]), atol=1e-5
    )
    matrix = rng.normal(size=(2, 2))
    turned = polynomial.with_coef(polynomial.coef @ polynomial.substitution(matrix))
    np.testing.assert_allclose(turned.values(point[None]), polynomial.values(point[None] @ matrix.T))


def test_likelihood_with_a_trend_is_kalmans_in_the_linear_limit(linear):
    model, times, values, output, steps = linear
    moves = [linalg.block_diag(rotation(0.4 * s), *[[[1, s], [0, 1]]] * 3) for s in steps]
    shocks = [
        linalg.block_diag(0.002 * s * np.eye(2), *[1e-6 * np.array([[s**3 / 3, s * s / 2], [s * s / 2, s]])] * 3)
        for s in steps
    ]
    start = np.r_[1.0, np.zeros(7)], np.diag([0, 0] + [100, 0.1**2] * 3)
    expected = kalman_smoother(
        values, moves, shocks, np.hstack([1.2 * output, np.eye(6)[::2]]), 0.02 * np.eye(3), *start
    )[2]
    own = np.array([[1, 0, *[np.log(1.2)] * 3]])
    model = model.with_noise(slope_sd=0.1)
    found = filter_segments(single(values, times), model, lay_out(model, (), 5), own, Request()).likelihoods[0]
    assert found == pytest.approx(expected - 0.5 / START_VARIANCE - 1.5 * (np.log(1.2) / LOG_GAIN_SD) ** 2, abs=1e-6)


def test_filters_and_smoothers_agree_with_particles():
    rng, n, omega, rate, q, r = np.random.default_rng(1), 200_000, 0.5, 0.3, 0.004, 0.04
    coef = np.array([[0, 1, 0, 0.3, 0, 0], [0, 0, 1, 0, -0.4, 0.1]], dtype=float)

    def move(z):
        z = z * np.exp(1j * omega) / np.sqrt(abs(z) ** 2 + (1 - abs(z) ** 2) * np.exp(-rate))
        return z + np.sqrt(q) * rng.standard_normal((len(z), 2)) @ [1, 1j]

    def observe(z):
        return np.column_stack([z.real + 0.3 * z.real**2, z.imag - 0.4 * z.real * z.imag + 0.1 * z.imag**2])

    states = [np.array([0.7 + 0.2j])]
    for _ in range(14):
        states.append(move(states[-1]))
    values = observe(np.concatenate(states)) + rng.normal(0, np.sqrt(r), (15, 2))
    paths, total = (0.7 + 0.2j + 0.15 * rng.standard_normal((n, 2)) @ [1, 1j])[None], 0.0
    for t, y in enumerate(values):
        paths = np.vstack([paths, move(paths[-1])]) if t else paths
        weights = stats.norm.pdf(observe(paths[-1]), y, np.sqrt(r)).prod(axis=1)
        total += np.log(weights.mean())
        paths = paths[:, rng.choice(n, n, p=weights / weights.sum())]
    means = np.column_stack([paths.real.mean(axis=1), paths.imag.mean(axis=1)])
    sds = np.column_stack([paths.real.std(axis=1), paths.imag.std(axis=1)])

    model = make_model(omega, rate, coef, np.tile([r, 0, 1, 0], (2, 1)), q)
    model = model._replace(covariances=Covariances(q * np.eye(2), r * np.eye(2)))
    matched = MomentSmoother(model)(np.arange(15.0), values, np.array([0.7, 0.2]), 0.15**2 * np.eye(2))
    np.testing.assert_allclose(matched.means, means, atol=0.01)
    np.testing.assert_allclose(np.sqrt(matched.covs[:, [0, 1], [0, 1]]), sds, rtol=0.08)
    assert matched.log_likelihood == pytest.approx(total, abs=0.15)
    # These two start from a vaguer prior, which they have forgotten after a few samples.
    np.testing.assert_allclose(smoother.Smoother(model)(single(values)).means[6:], means[6:], atol=0.025)
    np.testing.assert_allclose(CausalFilter(model).update(values, np.arange(15.0))[-1, :2], means[-1], atol=0.025)


def test_windows_of_a_long_trajectory_join_up(linear, monkeypatch):
    rng, model = np.random.default_rng(2), linear[0].with_dynamics(rate=0.05)
    angles = np.cumsum(0.4 + 0.04 * rng.standard_normal(20_000))
    series = single(on_circle(angles) @ linear[3].T + rng.normal(0, 0.14, (20_000, 3)))
    whole = smoother.Smoother(model)(series)
    monkeypatch.setattr(smoother, "_TAPE_NUMBERS", 1)
    windowed = smoother.Smoother(model)(series)
    np.testing.assert_allclose(windowed.means, whole.means, atol=1e-10)
    np.testing.assert_allclose(windowed.covs, whole.covs, atol=1e-10)
