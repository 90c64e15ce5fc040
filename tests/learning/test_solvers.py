"""Gradients against finite differences, M-steps against numerical maximisation, and recovery of known parameters."""

import numpy as np
import pytest
from helpers import as_columns, make_model, stochastic_hopf
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning

from hopfsk import HopfNormalFormSSM
from hopfsk._data.series import Series
from hopfsk._filters.passes import Passes
from hopfsk._learning.coordinates import Freedom
from hopfsk._learning.quadratic import Prior, Quadratic, damped_step, integrate_coefficients
from hopfsk._learning.scoring import Optimiser, Start
from hopfsk._model.dynamics import LimitCycle
from hopfsk._model.model import Covariances
from hopfsk._model.priors import NoisePriors
from hopfsk._paper import em, monomials
from hopfsk._paper.moment_matching import MomentSmoother
from hopfsk._paper.state_equation import EulerMap, StateEquation
from hopfsk._runtime.workers import in_turn

COEF = np.array([[0.1, 1, 0, 0.2, 0, 0], [0, 0.1, 0.9, 0, -0.2, 0.1]])


def noisy_series(seed, n_times=60, missing=0.15):
    rng = np.random.default_rng(seed)
    states = as_columns(stochastic_hopf(rng, 1, n_times, dt=0.3))[0]
    values = monomials.monomials(states, 2) @ COEF.T + rng.normal(0, 0.1, (n_times, 2))
    values[1:][rng.random((n_times - 1, 2)) < missing] = np.nan
    return Series(values, np.arange(n_times, dtype=float), np.array([0, n_times])), states[0]


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"kind": EulerMap},
        {"red": True, "slope_sd": 0.05, "shear": 0.3, "exponent": 1.5, "far_diffusion": 0.01},
        {"reach": 0.95},
        {"shape": np.random.default_rng(0).normal(0, 0.2, (3, 13)), "shear": 0.3},
    ],
)
def test_gradient_matches_finite_differences(form):
    series, first = noisy_series(0)
    series.values[20, 0] = 3.0  # an outlier
    model = make_model(0.3, 0.12, COEF, np.tile([0.01, 0.004, 2.0, 1e-7], (2, 1)), 1e-3, **form)
    varied = ("omega", "rate", "diffusion") + ("shear", "exponent", "far_diffusion") * model.noise.red
    own = np.r_[first, [0.1, -0.1] * model.noise.drifts][None]
    priors = NoisePriors(np.array([0.02, 0.03]), 0.05, 5.0)
    optimiser = Optimiser(Passes.over(series, in_turn), Start(model, own, np.ones(3)), Freedom(0.3, varied), priors, 0)
    point, h = optimiser.point, 1e-5
    for step, slope in zip(h * np.eye(len(point.jacobian)), point.quadratic.gradient, strict=True):
        # The gradient is that of the likelihood with the first state following the model.
        follows = point.sums.own_response @ (point.jacobian @ step)
        up, down = (optimiser.evaluate(point.quadratic.vector + s * step, own + s * follows).value for s in (1, -1))
        assert slope == pytest.approx((up - down) / (2 * h), rel=2e-3, abs=2e-3)


def test_information_is_the_covariance_of_the_gradient():
    rng, model = np.random.default_rng(5), make_model(0.3, 0.15, COEF, np.tile([0.01, 0, 1, 0], (2, 1)), 7.5e-4)
    states = as_columns(stochastic_hopf(rng, 1500, 60, dt=0.3))
    values = monomials.monomials(states.reshape(-1, 2), 2) @ COEF.T + rng.normal(0, 0.1, (1500 * 60, 2))
    freedom, points = Freedom(0.3, ("omega", "rate", "diffusion")), []
    for part, first in zip(values.reshape(1500, 60, 2), states[:, :1], strict=True):
        passes = Passes.over(Series(part, np.arange(60.0), np.array([0, 60])), in_turn)
        points.append(Optimiser(passes, Start(model, first, np.ones(3)), freedom).point.quadratic)
    information = np.mean([point.information for point in points], axis=0)
    scale = np.sqrt(np.outer(np.diag(information), np.diag(information)))
    np.testing.assert_allclose(
        np.cov([point.gradient for point in points], rowvar=False) / scale, information / scale, atol=0.17
    )


@pytest.fixture
def quadratic():
    rng = np.random.default_rng(6)
    rows = rng.normal(size=(30, 16))
    around = Quadratic(rng.normal(0, 0.1, 16), 20 * rng.normal(size=16), rows.T @ rows)
    prior = Prior(rng.normal(size=16) * (np.arange(16) < 4), rng.uniform(0.5, 2, 16))
    return (
        around,
        prior,
        around.gradient - prior.precision * (around.vector - prior.centre),
        rows.T @ rows + np.diag(prior.precision),
    )


def test_bounded_step_matches_scipys(quadratic):
    around, prior, gradient, curvature = quadratic
    lower, upper, root = np.full(4, -0.5), np.full(4, 0.5), np.linalg.cholesky(curvature)
    step, promised = damped_step(around, prior, (lower, upper), (6, 1), 0.0)
    bounds = [np.r_[bound, np.full(12, sign * np.inf)] - around.vector for bound, sign in ((lower, -1), (upper, 1))]
    expected = optimize.lsq_linear(root.T, np.linalg.solve(root, gradient), bounds, method="bvls")
    assert 0 < np.count_nonzero(expected.active_mask) < 4
    np.testing.assert_allclose(step, expected.x, atol=1e-4)
    assert promised == pytest.approx(step @ gradient - step @ curvature @ step / 2)


def test_integral_over_the_coefficients_is_gaussian(quadratic):
    around, prior, gradient, curvature = quadratic
    change, means, variances = integrate_coefficients(around, prior, 4)
    covariance, here, precision = np.linalg.inv(curvature[4:, 4:]), around.vector[4:], prior.precision[4:]
    np.testing.assert_allclose(means, here + covariance @ gradient[4:])
    np.testing.assert_allclose(variances, np.diag(covariance))
    volume = np.linalg.slogdet(covariance * precision)[1]
    assert 2 * change == pytest.approx(gradient[4:] @ covariance @ gradient[4:] - precision @ here**2 + volume)


def pair_nodes(posterior):
    """Quadrature nodes and weights for each pair of successive smoothed states."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    grid = np.stack(np.meshgrid(*[nodes] * 4, indexing="ij"), -1).reshape(-1, 4)
    weights = np.einsum("a,b,c,d->abcd", *[weights / weights.sum()] * 4).ravel()
    means, covs, lagged, _ = posterior
    joint = np.block([[covs[:-1], lagged[1:]], [lagged[1:].transpose(0, 2, 1), covs[1:]]])
    return np.hstack([means[:-1], means[1:]])[:, None] + grid @ np.linalg.cholesky(joint).transpose(0, 2, 1), weights


def as_covariance(entries):
    root = np.array([[np.exp(entries[0]), 0], [entries[1], np.exp(entries[2])]])
    return root @ root.T


def expected_log_density(residuals, weights, cov):
    return -0.5 * np.sum(
        (np.sum(residuals @ np.linalg.inv(cov) * residuals, axis=-1) + np.linalg.slogdet(cov)[1]) * weights
    )


def em_step(kind, missing):
    series, first = noisy_series(1, missing=missing)
    covs = Covariances(np.array([[3e-3, 5e-4], [5e-4, 2e-3]]), np.array([[0.02, 0.008], [0.008, 0.015]]))
    model = make_model(0.29, 0.14, 0.9 * COEF, np.ones((2, 4)), 1e-3, kind=kind)._replace(covariances=covs)
    sums, means, first_covs = em.expect(series, model, first[None], 0.01 * np.eye(2)[None])
    posterior = MomentSmoother(model)(series.times, series.values, first, 0.01 * np.eye(2))
    np.testing.assert_allclose(means[0], posterior.means[0])
    np.testing.assert_allclose(first_covs[0], posterior.covs[0])
    return series, model, posterior, em.maximise(model, sums, NoisePriors())


@pytest.mark.parametrize(("kind", "shortfall"), [(StateEquation, 1e-4), (LimitCycle, 0.1)])
def test_dynamics_m_step_maximises_the_expected_likelihood(kind, shortfall):
    """Under the exact flow it is one Gauss-Newton step, which ends near the maximum."""
    _, model, posterior, updated = em_step(kind, 0.0)
    nodes, weights = pair_nodes(posterior)
    before, after = nodes[..., :2] @ [1, 1j], nodes[..., 2:] @ [1, 1j]

    def residuals(omega, rate):
        r2 = abs(before) ** 2
        exact = np.exp(1j * omega) / np.sqrt(r2 + (1 - r2) * np.exp(-rate))
        return as_columns(after - before * (exact if kind is LimitCycle else 1 + 1j * omega + rate / 2 * (1 - r2)))

    # The paper's updates of alpha and omega take the process noise as isotropic.
    best = optimize.minimize(
        lambda p: -expected_log_density(residuals(*p), weights, 1e-3 * np.eye(2)),
        [0.3, 0.1],
        method="Nelder-Mead",
        tol=1e-9,
    ).x
    assert np.all(
        np.abs([updated.dynamics.omega, updated.dynamics.rate] - best)
        < shortfall * np.abs([model.dynamics.omega, model.dynamics.rate] - best)
    )
    errors = residuals(updated.dynamics.omega, updated.dynamics.rate)
    cov = optimize.minimize(lambda p: -expected_log_density(errors, weights, as_covariance(p)), [-3, 0, -3]).x
    np.testing.assert_allclose(updated.covariances.process, as_covariance(cov), atol=1e-6 + 1e-4 * shortfall)


@pytest.mark.parametrize("missing", [0.0, 0.25])
def test_observation_m_step_maximises_the_expected_likelihood(missing):
    series, model, posterior, updated = em_step(LimitCycle, missing)
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    grid = np.stack(np.meshgrid(*[nodes] * 3, indexing="ij"), -1).reshape(-1, 3)
    weights = np.einsum("a,b,c->abc", *[weights / weights.sum()] * 3).ravel()
    features, targets, noise = [], [], model.covariances.observation
    for y, mean, cov in zip(series.values, posterior.means, posterior.covs, strict=True):
        if np.isnan(y).all():
            continue
        features.append(monomials.monomials(mean + grid[:, :2] @ np.linalg.cholesky(cov).T, 2))
        targets.append(np.tile(y, (len(grid), 1)))
        for c in np.flatnonzero(np.isnan(y)):  # a missing channel is one more latent variable
            predicted, slope = features[-1] @ model.observation.coef.T, noise[0, 1] / noise[1 - c, 1 - c]
            spread = np.sqrt(noise[c, c] - slope * noise[0, 1])
            targets[-1][:, c] = predicted[:, c] + slope * (y[1 - c] - predicted[:, 1 - c]) + spread * grid[:, 2]
    features, targets = np.array(features), np.array(targets)

    def loss(p):
        return -expected_log_density(targets - features @ p[:12].reshape(2, 6).T, weights, as_covariance(p[12:]))

    best = optimize.minimize(loss, np.r_[COEF.ravel(), -2, 0, -2]).x
    np.testing.assert_allclose(updated.observation.coef, best[:12].reshape(2, 6), atol=1e-4)
    np.testing.assert_allclose(updated.covariances.observation, as_covariance(best[12:]), atol=1e-6)


def test_inverse_wishart_priors_are_pseudo_samples():
    series, model, *_ = em_step(LimitCycle, 0.0)
    sums = em.expect(series, model, np.array([[1.0, 0.0]]), np.eye(2)[None])[0]
    plain, pulled = (
        em.maximise(model, sums, priors) for priors in (NoisePriors(), NoisePriors(np.full(2, 0.5), None, 60.0))
    )
    np.testing.assert_allclose(pulled.covariances.observation, (plain.covariances.observation + 0.5 * np.eye(2)) / 2)


@pytest.fixture(scope="module")
def hopf():
    rng = np.random.default_rng(3)
    return as_columns(stochastic_hopf(rng, 12, 500)) @ np.array([[2.0, 0.0], [0.5, 1.0]]).T + rng.normal(
        0, 0.1, (12, 500, 2)
    )


@pytest.mark.parametrize("solver", ["accelerated", "em"])
@pytest.mark.parametrize("discretization", ["exact", "euler"])
def test_parameters_are_recovered(hopf, solver, discretization):
    model = HopfNormalFormSSM(dt=0.1, degree=1, solver=solver, discretization=discretization).fit(hopf)
    assert model.converged_
    assert model.omega_ == pytest.approx(1, rel=0.01)
    assert model.floquet_exponent_ == pytest.approx(-0.5, rel=0.12)
    np.testing.assert_allclose(model.coef_, [[0, 2, 0], [0, 0.5, 1]], atol=0.03)
    np.testing.assert_allclose(model.observation_noise_, 0.01 * np.eye(2), atol=1e-3)
    np.testing.assert_allclose(model.process_noise_, 2.5e-4 * np.eye(2), atol=6e-5)
    assert np.median(model.transform(hopf)[:, 200:, 1]) == pytest.approx(0, abs=0.02)


def test_plain_em_finds_correlated_noise(hopf):
    shared = np.random.default_rng(4).normal(0, 0.1, (12, 500, 1))
    model = HopfNormalFormSSM(dt=0.1, degree=1, solver="em").fit(hopf + shared)
    np.testing.assert_allclose(model.observation_noise_, [[0.02, 0.01], [0.01, 0.02]], atol=2e-3)
    assert np.all(np.diff(model.log_likelihood_) > 0)


@pytest.mark.parametrize("solver", ["accelerated", "em"])
def test_noise_priors_act(hopf, solver):
    def fit(**priors):
        return HopfNormalFormSSM(dt=0.1, degree=1, solver=solver, **priors).fit(hopf[:4])

    pinned = fit(tol=0.01, observation_noise_prior=0.05, process_noise_prior=0.04, prior_strength=1e6)
    np.testing.assert_allclose(np.diag(pinned.observation_noise_), 0.05 * hopf[:4].var(axis=(0, 1)), rtol=0.02)
    assert pinned.process_noise_[0, 0] * pinned.period_ / 0.1 == pytest.approx(0.04, rel=0.02)
    for name, right, wrong in (("observation_noise_prior", 0.01, 0.3), ("process_noise_prior", 0.016, 1e-4)):
        assert fit(**{name: right}).score(hopf[4:]) > fit(**{name: wrong}).score(hopf[4:]) + 0.02


@pytest.mark.parametrize("solver", ["accelerated", "em"])
def test_500_iterations_without_tolerance_stay_positive_definite(hopf, solver):
    with pytest.warns(ConvergenceWarning, match="500 iterations"):
        model = HopfNormalFormSSM(dt=0.1, degree=2, solver=solver, tol=0, max_iter=500).fit(hopf[0, :300])
    assert not model.converged_
    assert model.n_iter_ == len(model.log_likelihood_) == 500
    assert model.omega_ == pytest.approx(1, rel=0.03)
    for cov in (model.process_noise_, model.observation_noise_, model.smooth(hopf[0]).covariances):
        assert np.linalg.eigvalsh(cov).min() > 0
