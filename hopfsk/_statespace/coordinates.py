"""The coordinates in which the solver moves, with their bounds and priors.

They follow the likelihood's columns, with two changes. Coefficients are on Zernike polynomials. Each
diffusion is replaced by the log of the filter bandwidth that it causes, relative to the frequency: a
bound on that bandwidth keeps the oscillator from becoming an interpolator, which a bound on the
diffusion cannot do, because the latent radius shrinks to escape it.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from . import polynomial
from .flow import DIFFUSION, EXPONENT, FAR_DIFFUSION, OMEGA, RATE, SHEAR
from .jit import Array
from .likelihood import N_DYNAMICS
from .model import DRIFT, RED, RED_TIME, WHITE, Model

HELD_BANDWIDTH = 0.5
# With a weaker pull than this towards the cycle, a poor fit can park the state at any radius.
HELD_RATE = 0.08
FREE_BANDWIDTH = 100.0
NOISE_FLOOR = 1e-8
_LOWEST_BANDWIDTH = 1e-3
_BROAD = 9.0  # prior variance of constant and linear coefficients


@dataclass(frozen=True)
class Freedom:
    """What one stage of the fit may change. Bandwidths are (lowest, highest), relative to `omega`."""

    omega: float
    omega_bounds: tuple[float, float]
    bandwidth: tuple[float, float] = (_LOWEST_BANDWIDTH, HELD_BANDWIDTH)
    far_bandwidth: float = 0.0
    lowest_rate: float = HELD_RATE
    rate: bool = True
    noise: bool = True
    extended: bool = False
    oscillator: bool = True

    def with_bandwidth(self, highest: float) -> "Freedom":
        return replace(self, bandwidth=(_LOWEST_BANDWIDTH, highest))

    def released(self) -> "Freedom":
        return replace(self.with_bandwidth(FREE_BANDWIDTH), far_bandwidth=1e3 * (self.far_bandwidth > 0))


@dataclass(frozen=True)
class NoisePriors:
    """Inverse-Wishart priors: expected variances, and their weight in pseudo-samples."""

    observation: Array | None = None  # by channel
    process: float | None = None  # per cycle
    strength: float = 0.0


@cache
def _harmonic_slopes(degree: int) -> Array:
    """(2, degree + 1, n_terms): Fourier amplitudes of each Zernike polynomial's radial and tangential slope."""
    n = 2 * degree + 2
    points = polynomial.on_circle(2 * np.pi * np.arange(n) / n)
    slopes = polynomial.jacobian(polynomial.zernike(degree), points)
    polar = [np.einsum("pmi,pi->pm", slopes, direction) for direction in (points, points @ [[0, 1], [-1, 0]])]
    amplitudes = np.fft.rfft(polar, axis=1)[:, : degree + 1] / n
    amplitudes[:, 1:] *= np.sqrt(2)
    return np.concatenate([amplitudes.real, amplitudes.imag])


class Coordinates:
    def __init__(self, template: Model, freedom: Freedom) -> None:
        self._template, self._freedom = template, freedom
        self.n_channels, self.n_terms = template.coef.shape
        self.n_scalars = N_DYNAMICS + 4 * self.n_channels
        self._basis = polynomial.zernike(template.degree)
        self.orders = np.tile(np.add(*polynomial.exponents(template.degree)), self.n_channels)
        self._cosines = np.cos(np.minimum(np.maximum(np.arange(template.degree + 1), 1) * freedom.omega, np.pi))
        self._set_bounds()

    def _set_bounds(self) -> None:
        model, freedom = self._template, self._freedom
        omega = freedom.omega
        dynamics = [
            freedom.omega_bounds,
            (freedom.lowest_rate * omega, 10 * omega),
            (np.exp(-5), np.exp(5)),
            (0.3, 6.0),
        ]
        dynamics += [freedom.bandwidth, (0.05, max(freedom.far_bandwidth, 0.05))]
        noise = [(NOISE_FLOOR, 1e4), (NOISE_FLOOR, 1e4), (0.3, 4 * np.pi / omega + 1), (0.01, 0.45)]
        self.lower, self.upper = np.log(dynamics + noise * self.n_channels).T.copy()
        flow = [True, freedom.rate, freedom.extended, freedom.extended]
        diffusions = [freedom.noise, freedom.noise and freedom.far_bandwidth > 0]
        free = [flag and freedom.oscillator for flag in flow + diffusions]
        free += [flag and freedom.noise for flag in (True, model.red, model.red, model.drift)] * self.n_channels
        self.free_scalars = np.flatnonzero(free & (self.upper > self.lower))
        coefs = self.n_scalars + np.flatnonzero(freedom.oscillator | (self.orders == 0))
        self.free = np.r_[self.free_scalars, coefs]
        # Weak priors keep what the data do not determine away from absurd values.
        self._centre, self._precision = np.zeros((2, self.n_scalars))
        self._centre[[RATE, EXPONENT]] = np.log([0.2 * omega, 2.0])
        self._precision[[RATE, SHEAR, EXPONENT]] = 1 / 2.5**2, 1 / 2.0**2, 1.0

    def _noise_spectrum(self, noise: Array) -> tuple[Array, Array]:
        """The noise density at each harmonic (n_channels, degree + 1), and its derivatives by log parameter."""
        parts = np.zeros((self.n_channels, 4, len(self._cosines)))
        parts[:, WHITE] = noise[:, [WHITE]]
        if self._template.red:
            memory = np.exp(-1 / noise[:, [RED_TIME]])
            denominator = 1 + memory**2 - 2 * memory * self._cosines
            parts[:, RED] = noise[:, [RED]] * (1 - memory**2) / denominator
            by_memory = -2 * memory / (1 - memory**2) - 2 * (memory - self._cosines) / denominator
            parts[:, RED_TIME] = parts[:, RED] * by_memory * memory / noise[:, [RED_TIME]]
        return parts[:, WHITE] + parts[:, RED], parts

    def _offsets(self, vector: Array) -> tuple[Array, Array]:
        """What turns twice (or four times) a log bandwidth into a log diffusion, and its Jacobian."""
        noise = np.exp(vector[N_DYNAMICS : self.n_scalars]).reshape(-1, 4)
        density, d_density = self._noise_spectrum(noise)
        slopes = _harmonic_slopes(self._template.degree)
        amplitudes = slopes @ vector[self.n_scalars :].reshape(self.n_channels, -1).T
        weighted = amplitudes / density.T
        information = 0.5 * np.sum(amplitudes * weighted) + 1e-3
        offsets, jacobian = np.zeros(self.n_scalars), np.zeros((self.n_scalars, len(vector)))
        offsets[[DIFFUSION, FAR_DIFFUSION]] = np.log(self._freedom.omega**2 / information)
        by_noise = 0.5 * np.einsum("mc,cjm->cj", np.sum(weighted**2, axis=0), d_density)
        by_coef = weighted.reshape(-1, self.n_channels).T @ slopes.reshape(-1, self.n_terms)
        jacobian[[DIFFUSION, FAR_DIFFUSION], N_DYNAMICS:] = np.r_[by_noise.ravel(), -by_coef.ravel()] / information
        for c in range(self.n_channels):
            at = N_DYNAMICS + 4 * c
            offsets[at + DRIFT] = np.log(self._freedom.omega**4 * density[c, 1])
            jacobian[at + DRIFT, at : at + 4] = d_density[c, :, 1] / density[c, 1]
        return offsets, jacobian

    @property
    def _powers(self) -> Array:
        return np.array([1, 1, 1, 1, 2, 2] + [1, 1, 1, 4] * self.n_channels, dtype=float)

    def vector(self, model: Model) -> Array:
        """The model's coordinates, moved inside the bounds."""
        scalars = np.r_[model.dynamics[:N_DYNAMICS], model.noise.ravel()]
        scalars[SHEAR] = np.exp(model.shear)
        logs = np.log(np.maximum(scalars, 1e-300))
        coefs = (model.coef @ polynomial.to_zernike(model.degree)).ravel()
        offsets, _ = self._offsets(np.r_[np.clip(logs, self.lower, self.upper), coefs])
        return np.r_[np.clip((logs - offsets) / self._powers, self.lower, self.upper), coefs]

    def model(self, vector: Array) -> tuple[Model, Array]:
        """The model, and the Jacobian of the likelihood's scalar columns by the coordinates."""
        offsets, jacobian = self._offsets(vector)
        jacobian[:, : self.n_scalars] += np.diag(self._powers)
        scalars = np.exp(vector[: self.n_scalars] * self._powers + offsets)
        model = replace(
            self._template,
            omega=float(scalars[OMEGA]),
            rate=float(scalars[RATE]),
            shear=float(vector[SHEAR]),
            exponent=float(scalars[EXPONENT]) if self._freedom.extended else self._template.exponent,
            diffusion=float(scalars[DIFFUSION]),
            far_diffusion=float(scalars[FAR_DIFFUSION]) if self._freedom.far_bandwidth > 0 else 0.0,
            noise=scalars[N_DYNAMICS:].reshape(-1, 4),
            coef=vector[self.n_scalars :].reshape(self.n_channels, -1) @ self._basis,
        )
        return model, jacobian

    def pull_back(self, columns: Array, jacobian: Array) -> Array:
        """Turn the last axis from derivatives by the likelihood's columns into derivatives by the coordinates."""
        out = columns[..., : self.n_scalars] @ jacobian
        for start in range(self.n_scalars, columns.shape[-1], self.n_terms):
            out[..., start : start + self.n_terms] += columns[..., start : start + self.n_terms] @ self._basis.T
        return out

    def prior(self, variances: Array) -> tuple[Array, Array]:
        """The centre and precision of every coordinate, given the coefficients' variance at each order."""
        by_order = np.r_[_BROAD, _BROAD, variances[2:]]
        return np.r_[self._centre, np.zeros(len(self.orders))], np.r_[self._precision, 1 / by_order[self.orders]]


def noise_prior_terms(model: Model, priors: NoisePriors, omega: float) -> tuple[float, Array, Array]:
    """The log prior, with its gradient and curvature along the likelihood's scalar columns.

    `omega` sets the length of a cycle. It is not the model's own, which the prior would then pull.
    """
    gradient, curvature = np.zeros((2, N_DYNAMICS + 4 * model.n_channels))
    terms = []
    if priors.observation is not None:
        columns = N_DYNAMICS + 4 * np.arange(model.n_channels) + WHITE
        terms.append((columns, priors.observation / model.noise[:, WHITE], priors.strength / 2))
    if priors.process is not None:
        ratio = priors.process * omega / (2 * np.pi * model.diffusion)
        terms.append((np.array([DIFFUSION]), np.array([ratio]), priors.strength))
    total = 0.0
    for columns, ratios, weight in terms:
        total += weight * float(np.sum(np.log(ratios) - ratios + 1))
        gradient[columns], curvature[columns] = weight * (ratios - 1), weight * np.maximum(ratios, 1)
    return total, gradient, curvature
