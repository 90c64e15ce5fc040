"""The Gaussian moment-matching filter (9)-(11) and smoother (12)-(14), as in appendix B.

Moments of the observation polynomial are exact, by Stein's recursion. Moments of the step come from a
4 x 4 Gauss-Hermite rule, which is exact for Euler's cubic map.
"""

import math
from typing import NamedTuple

import numpy as np

from .._model.interfaces import Flow
from .._model.model import Model
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel, pasted
from . import monomials

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(4)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class Posterior(NamedTuple):
    means: Array  # (n, 2)
    covs: Array  # (n, 2, 2)
    lagged: Array  # (n, 2, 2): row t is cov(x[t - 1], x[t])
    log_likelihood: float


@inlined
def _fill_moments(mean: Array, cov: Array, order: int, out: Array) -> None:
    """E[x^a y^b] up to the given order, in the order of the monomials."""
    out[0] = 1.0
    for n in range(1, order + 1):
        here = n * (n + 1) // 2
        below = n * (n - 1) // 2
        two_below = (n - 1) * (n - 2) // 2
        for b in range(n):
            moment = mean[0] * out[below + b]
            if b < n - 1:
                moment += (n - b - 1) * cov[0, 0] * out[two_below + b]
            if b > 0:
                moment += b * cov[0, 1] * out[two_below + b - 1]
            out[here + b] = moment
        out[here + n] = mean[1] * out[here - 1] + ((n - 1) * cov[1, 1] * out[below - 1] if n > 1 else 0.0)


@kernel
def _fill_all_moments(means: Array, covs: Array, order: int, out: Array) -> None:
    for t in range(len(means)):
        _fill_moments(means[t], covs[t], order, out[t])


def gaussian_moments(means: Array, covs: Array, order: int) -> Array:
    out = np.empty((len(means), monomials.n_terms(order)))
    _fill_all_moments(np.ascontiguousarray(means), np.ascontiguousarray(covs), order, out)
    return out


def product_positions(degree: int) -> Array:
    """Where the product of each pair of monomials stands among those of twice the degree."""
    a, b = monomials.exponents(degree)
    return monomials.position(a[:, None] + a, b[:, None] + b)


@inlined
def _node(mean: Array, cov: Array, i: int, j: int) -> tuple[float, float]:
    root = math.sqrt(max(cov[0, 0], 1e-300))
    lean = cov[0, 1] / root
    rest = math.sqrt(max(cov[1, 1] - lean * lean, 0.0))
    return mean[0] + root * _NODES[i], mean[1] + lean * _NODES[i] + rest * _NODES[j]


@inlined
def _dot(coef: Array, moments: Array) -> float:
    total = 0.0
    for j in range(len(coef)):
        total += coef[j] * moments[j]
    return total


@inlined
def _predict(dynamics: Flow, process: Array, dt: float, mean: Array, cov: Array, lagged: Array) -> None:
    """The prediction, in place, for the step f(x) = G x + g(x). `lagged` gets cov(x, f(x)) for the smoother.

    μᵖ = E[f(x)]                                                (B6)
    Σᵖ = E[f(x) f(x)ᵀ] + Σx − μᵖ μᵖᵀ                            (B7)
    """
    step = dynamics.step(dt)
    centre = step.advance(mean[0], mean[1])[0]
    u = v = uu = uv = vv = xu = xv = yu = yv = 0.0
    for i in range(4):
        for j in range(4):
            x, y = _node(mean, cov, i, j)
            moved = step.advance(x, y)[0]
            weight = _WEIGHTS[i] * _WEIGHTS[j]
            du = moved.x - centre.x
            dv = moved.y - centre.y
            dx = weight * (x - mean[0])
            dy = weight * (y - mean[1])
            u, v = u + weight * du, v + weight * dv
            uu = uu + weight * du * du
            uv = uv + weight * du * dv
            vv = vv + weight * dv * dv
            xu = xu + dx * du
            xv = xv + dx * dv
            yu = yu + dy * du
            yv = yv + dy * dv
    mean[0], mean[1] = centre.x + u, centre.y + v
    cov[0, 0], cov[1, 1] = uu - u * u + process[0, 0] * dt, vv - v * v + process[1, 1] * dt
    cov[0, 1] = cov[1, 0] = uv - u * v + process[0, 1] * dt
    lagged[0, 0], lagged[0, 1], lagged[1, 0], lagged[1, 1] = xu, xv, yu, yv


@pasted
def _predict_channels(
    polynomials: tuple[Array, Array, int], observation: Array, mean: Array, cov: Array, moments: Array
) -> None:
    """Extend the state's mean and covariance to those of the state and the channels together.

    yᵖ = C E[z]                                                 (B10)
    var(y) = C E[z zᵀ] Cᵀ + Σy − yᵖ yᵖᵀ                         (B11)
    cov(x, y) = E[x zᵀ] Cᵀ − μᵖ yᵖᵀ = Σᵖ E[∇h]                  (B12), and Stein's lemma
    """
    table, products, degree = polynomials
    _fill_moments(mean, cov, 2 * degree, moments)
    for c in range(len(mean) - 2):
        mean[2 + c] = _dot(table[0, c], moments)
        slope_x = _dot(table[1, c], moments)
        slope_y = _dot(table[2, c], moments)
        for i in range(2):
            cov[i, 2 + c] = cov[2 + c, i] = cov[i, 0] * slope_x + cov[i, 1] * slope_y
        for d in range(c + 1):
            spread = _dot(products[c, d], moments) - mean[2 + c] * mean[2 + d]
            cov[2 + c, 2 + d] = cov[2 + d, 2 + c] = spread + observation[c, d]


@pasted
def _update(values: Array, mean: Array, cov: Array, cross: Array) -> float:
    """Condition on one observed channel at a time, and return the row's term in the log of the likelihood (8).

    μᶠ = μᵖ + cov(x, y) var(y)⁻¹ (y − yᵖ)                       (B8)
    Σᶠ = Σᵖ − cov(x, y) var(y)⁻¹ cov(x, y)ᵀ                     (B9)
    """
    total = 0.0
    for c in range(len(values)):
        if not math.isnan(values[c]):
            innovation = values[c] - mean[2 + c]
            variance = cov[2 + c, 2 + c]
            for i in range(len(mean)):
                cross[i] = cov[i, 2 + c]
            total -= 0.5 * (math.log(2 * math.pi * variance) + innovation * innovation / variance)
            for i in range(len(mean)):
                mean[i] += cross[i] * innovation / variance
                for j in range(i + 1):
                    cov[i, j] = cov[j, i] = cov[i, j] - cross[i] * cross[j] / variance
    return total


@inlined
def _record(mean: Array, cov: Array, out_mean: Array, out_cov: Array) -> None:
    for i in range(2):
        out_mean[i], out_cov[i, 0], out_cov[i, 1] = mean[i], cov[i, 0], cov[i, 1]


@kernel
def _filter(
    dynamics: Flow,
    noise: tuple[Array, ...],
    polynomials: tuple[Array, Array, int],
    data: tuple[Array, Array],
    work: tuple[Array, Array, Array, Array],
    out: tuple[Array, Array, Array],
) -> float:
    """The forward pass. `out` gets the predicted (index 0) and filtered (1) moments, and the lagged covariances."""
    process, observation = noise
    values, times = data
    mean, cov, cross, moments = work
    means, covs, lagged = out
    total = 0.0
    for t in range(len(values)):
        if t > 0:
            _predict(dynamics, process, times[t] - times[t - 1], mean, cov, lagged[t])
        _record(mean, cov, means[0, t], covs[0, t])
        _predict_channels(polynomials, observation, mean, cov, moments)
        total += _update(values[t], mean, cov, cross)
        _record(mean, cov, means[1, t], covs[1, t])
    return total


@kernel
def _smooth_back(means: Array, covs: Array, lagged: Array, gain: Array) -> None:
    """The backward pass, which turns the filtered moments and `lagged` into smoothed ones.

    K = Σᵖ[t, t+1] Σᵖ[t+1]⁻¹                                    (B20)
    μˢ[t] = μᶠ[t] + K (μˢ[t+1] − μᵖ[t+1])                       (B17)
    Σˢ[t] = Σᶠ[t] + K (Σˢ[t+1] − Σᵖ[t+1]) Kᵀ                    (B18)
    Σˢ[t, t+1] = K Σˢ[t+1]                                      (B19)
    """
    for t in range(means.shape[1] - 1, 0, -1):
        predicted, smoothed = covs[0, t], covs[1, t]
        determinant = predicted[0, 0] * predicted[1, 1] - predicted[0, 1] ** 2
        for i in range(2):
            for j in range(2):
                adjugate = lagged[t, i, j] * predicted[1 - j, 1 - j] - lagged[t, i, 1 - j] * predicted[0, 1]
                gain[i, j] = adjugate / determinant
        for i in range(2):
            for j in range(2):
                means[1, t - 1, i] += gain[i, j] * (means[1, t, j] - means[0, t, j])
                lagged[t, i, j] = gain[i, 0] * smoothed[0, j] + gain[i, 1] * smoothed[1, j]
                for a in range(2):
                    for b in range(2):
                        covs[1, t - 1, i, j] += gain[i, a] * (smoothed[a, b] - predicted[a, b]) * gain[j, b]


@kernel
def add_step_moments(
    varied: tuple[Flow, ...], bump: float, times: Array, posterior: Posterior, row: Array, out: Array
) -> None:
    """Add up E[v v'] / dt over the steps, for v = (x[t] - f(x[t-1]), df/d omega, df/d rate).

    `varied` holds the dynamics, then the same with omega and with the rate raised by `bump`.
    """
    means, covs, lagged, _ = posterior
    for t in range(1, len(times)):
        dt = times[t] - times[t - 1]
        before = covs[t - 1]
        lag = lagged[t]
        if dt == 0:  # a replicate
            continue
        steps = varied[0].step(dt), varied[1].step(dt), varied[2].step(dt)
        # x[t] given x[t-1] is Gaussian, with its mean linear in x[t-1] by these slopes.
        scale = 1 / max(before[0, 0] * before[1, 1] - before[0, 1] ** 2, 1e-300)
        by_x = (
            scale * (lag[0, 0] * before[1, 1] - lag[1, 0] * before[0, 1]),
            scale * (lag[0, 1] * before[1, 1] - lag[1, 1] * before[0, 1]),
        )
        by_y = (
            scale * (lag[1, 0] * before[0, 0] - lag[0, 0] * before[0, 1]),
            scale * (lag[1, 1] * before[0, 0] - lag[0, 1] * before[0, 1]),
        )
        for a in range(2):
            for b in range(2):
                out[a, b] += (covs[t, a, b] - by_x[a] * lag[0, b] - by_y[a] * lag[1, b]) / dt
        for i in range(4):
            for j in range(4):
                x, y = _node(means[t - 1], before, i, j)
                moved = steps[0].advance(x, y)[0]
                dx = x - means[t - 1, 0]
                dy = y - means[t - 1, 1]
                for a in range(2):
                    row[a] = means[t, a] + by_x[a] * dx + by_y[a] * dy - moved[a]
                for k in range(1, 3):
                    other = steps[k].advance(x, y)[0]
                    row[2 * k], row[2 * k + 1] = (other.x - moved.x) / bump, (other.y - moved.y) / bump
                weight = _WEIGHTS[i] * _WEIGHTS[j] / dt
                for a in range(6):
                    for b in range(6):
                        out[a, b] += weight * row[a] * row[b]


class MomentSmoother:
    """Smooths one trajectory from the mean and the covariance of its first state."""

    def __init__(self, model: Model) -> None:
        coef = model.observation.coef
        degree = model.observation.degree
        self._dynamics = model.parts().dynamics
        self._n = 2 + model.n_channels
        self._noise = tuple(np.array(cov, order="C") for cov in model.noise_covariances())
        where = product_positions(degree).ravel()
        self._size = monomials.n_terms(2 * degree)
        products = [[np.bincount(where, np.outer(c, d).ravel(), self._size) for d in coef] for c in coef]
        self._polynomials = np.array([coef, *coef @ monomials.differentiators(degree)]), np.array(products), degree

    def __call__(self, times: Array, values: Array, first_mean: Array, first_cov: Array) -> Posterior:
        if values.shape != (len(times), self._n - 2):
            raise ValueError("The model and the data do not match.")
        n = self._n
        length = len(times)
        work = np.pad(first_mean, (0, n - 2)), np.pad(first_cov, (0, n - 2)), np.zeros(n), np.zeros(self._size)
        means = np.empty((2, length, 2))
        covs = np.empty((2, length, 2, 2))
        lagged = np.zeros((length, 2, 2))
        total = _filter(self._dynamics, self._noise, self._polynomials, (values, times), work, (means, covs, lagged))
        _smooth_back(means, covs, lagged, np.empty((2, 2)))
        return Posterior(means[1], covs[1], lagged, total)
