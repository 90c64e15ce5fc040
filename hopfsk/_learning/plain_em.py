"""Plain EM: the updates of the paper's appendix, with each trajectory's own first state."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data.series import Series
from .._filters.moments import MomentSmoother, add_step_moments, gaussian_moments, product_positions
from .._filters.passes import Passes
from .._model.model import Covariances, Model
from .._model.noise import WHITE
from .._model.normal_form import EULER, RAW_EULER
from .._model.parameters import NOISE_FLOOR
from .._runtime.arrays import Array
from .priors import NoisePriors

_BUMP = 1e-6


class Expectations(NamedTuple):
    log_likelihood: float
    steps: Array  # see add_step_moments
    n_steps: int
    outputs: Array  # the sum of E[v v'] for v = (monomials, channels), with missing channels integrated out
    n_outputs: int


def _output_moments(model: Model, values: Array, moments: Array) -> Array:
    assert model.covariances is not None
    coef = model.observation.coef
    noise = model.covariances.observation
    n_terms = coef.shape[1]
    where = product_positions(model.observation.degree)
    total = np.zeros((n_terms + model.n_channels,) * 2)
    patterns = ~np.isnan(values) @ 2 ** np.arange(model.n_channels)
    for pattern in np.unique(patterns[patterns > 0]):
        rows = patterns == pattern
        seen = ~np.isnan(values[np.argmax(rows)])
        y = values[np.ix_(rows, seen)]
        expected = moments[rows]
        mixed = y.T @ expected[:, :n_terms]
        known = np.block([[expected.sum(axis=0)[where], mixed.T], [mixed, y.T @ y]])
        # Every channel is linear in the monomials and the observed channels, plus independent noise.
        carry = np.linalg.solve(noise[np.ix_(seen, seen)], noise[seen]).T
        lift = np.block([[np.eye(n_terms), np.zeros((n_terms, seen.sum()))], [coef - carry @ coef[seen], carry]])
        total += lift @ known @ lift.T
        total[n_terms:, n_terms:] += len(y) * (noise - carry @ noise[seen])
    return total


def expect(chunk: Series, model: Model, first_means: Array, first_covs: Array) -> tuple[Expectations, Array, Array]:
    """The E-step on one chunk, with the new distribution of each first state."""
    smoother = MomentSmoother(model)
    steps = np.zeros((6, 6))
    total = 0.0
    outputs = np.zeros(1)
    omega = model.dynamics.omega
    rate = model.dynamics.rate
    models = model, model.with_dynamics(omega=omega + _BUMP), model.with_dynamics(rate=rate + _BUMP)
    varied = tuple(each.parts().dynamics for each in models)
    means = np.empty_like(first_means)
    covs = np.empty_like(first_covs)
    for i, (times, values) in enumerate(chunk):
        posterior = smoother(times, values, first_means[i], first_covs[i])
        add_step_moments(varied, _BUMP, times, posterior, np.empty(6), steps)
        outputs = outputs + _output_moments(
            model, values, gaussian_moments(posterior.means, posterior.covs, 2 * model.observation.degree)
        )
        total, means[i], covs[i] = total + posterior.log_likelihood, posterior.means[0], posterior.covs[0]
    n_outputs = int(np.sum(~np.all(np.isnan(chunk.values), axis=1)))
    return (
        Expectations(total, steps, len(chunk.values) - len(chunk) - int(chunk.repeats.sum()), outputs, n_outputs),
        means,
        covs,
    )


def _covariance(scatter: Array, n: int, expected: Array | None, strength: float, floor: float) -> Array:
    estimate = scatter / max(n, 1) if expected is None else (scatter + strength * expected) / (n + strength)
    values, vectors = np.linalg.eigh((estimate + estimate.T) / 2)
    return (vectors * np.maximum(values, floor)) @ vectors.T


def _expected_covariances(model: Model, priors: NoisePriors) -> tuple[Array | None, Array | None]:
    process = None if priors.process is None else np.eye(2) * priors.process / model.dynamics.period
    return process, None if priors.observation is None else np.diag(priors.observation)


def _log_prior(model: Model, priors: NoisePriors) -> float:
    total = 0.0
    for cov, expected in zip(model.covariances or (None, None), _expected_covariances(model, priors), strict=True):
        if cov is not None and expected is not None:
            total -= priors.strength / 2 * (np.linalg.slogdet(cov)[1] + np.trace(np.linalg.solve(cov, expected)))
    return total


def maximise(model: Model, sums: Expectations, priors: NoisePriors) -> Model:
    """The M-step. Euler's map is linear in omega and alpha, so one least-squares step is the paper's closed form."""
    traces = np.einsum("aibi->ab", sums.steps.reshape(3, 2, 3, 2))
    change = np.linalg.lstsq(traces[1:, 1:], traces[1:, 0], rcond=None)[0]
    change = np.maximum(change, [-0.9 * model.dynamics.omega, -0.9 * model.dynamics.rate])
    residual = np.kron(np.r_[1, -change], np.eye(2))
    expected_process, expected_observation = _expected_covariances(model, priors)
    process = _covariance(residual @ sums.steps @ residual.T, sums.n_steps, expected_process, priors.strength, 1e-14)

    coef = model.observation.coef
    basis = model.observation.basis.to_terms
    gram = sums.outputs[: len(basis), : len(basis)]
    mixed = sums.outputs[: len(basis), len(basis) :]
    # Solved on an orthogonal basis, and as a correction, so that directions the data lack stay put.
    coef = coef + np.linalg.lstsq(basis @ gram @ basis.T, basis @ (mixed - gram @ coef.T), rcond=1e-13)[0].T @ basis
    residual = np.hstack([-coef, np.eye(model.n_channels)])
    observation = _covariance(
        residual @ sums.outputs @ residual.T, sums.n_outputs, expected_observation, priors.strength, NOISE_FLOOR
    )
    model = model.with_dynamics(omega=model.dynamics.omega + change[0], rate=model.dynamics.rate + change[1])
    return model.with_coef(coef)._replace(covariances=Covariances(process, observation))


def _euler_radius(rotation: float, rate: float) -> float:
    return float(np.sqrt(1 + 2 * (1 - np.cos(rotation)) / rate))


def _rescaled(model: Model, factor: float) -> Model:
    """The same model for a state that is `factor` times as large, but for the dynamics."""
    assert model.covariances is not None
    coef = model.observation.coef @ model.observation.substitution(np.eye(2) / factor)
    covariances = model.covariances._replace(process=model.covariances.process * factor**2)
    return model.with_coef(coef)._replace(covariances=covariances)


def run_em(
    passes: Passes,
    model: Model,
    own: Array,
    priors: NoisePriors,
    max_iter: int,
    tolerance: float,
    report: Callable[[str, int, float], None],
) -> tuple[Model, list[float], bool]:
    """The best iterate (moment matching makes EM only nearly monotone), the likelihoods, and whether they settled."""
    dynamics = model.dynamics
    radius = 1.0
    model = model._replace(
        covariances=Covariances(dynamics.diffusion * np.eye(2), np.diag(model.noise.sizes[:, WHITE]))
    )
    if dynamics.scheme == EULER:
        radius = _euler_radius(dynamics.omega, dynamics.rate)
        model = _rescaled(model, radius).with_dynamics(omega=float(np.sin(dynamics.omega)), scheme=RAW_EULER)
    means = passes.split(own * radius)
    covs = passes.split(np.tile(1e-3 * np.eye(2), (len(own), 1, 1)))
    history: list[float] = []
    objectives: list[float] = []
    best = model
    converged = False
    while len(history) < max_iter and not converged:
        results = passes.mapper(expect, passes.chunks, [(model, *first) for first in zip(means, covs, strict=True)])
        parts, means, covs = (list(column) for column in zip(*results, strict=True))
        sums = Expectations._make(sum(column) for column in zip(*parts, strict=True))
        if not (np.isfinite(sums.log_likelihood) and np.isfinite(sums.outputs).all() and np.isfinite(sums.steps).all()):
            break
        objectives.append(sums.log_likelihood + _log_prior(model, priors))
        best = model if objectives[-1] == max(objectives) else best
        converged = bool(history) and abs(objectives[-1] - objectives[-2]) < tolerance
        history.append(sums.log_likelihood)
        report("EM", len(history), history[-1])
        model = maximise(model, sums, priors)

    if best.dynamics.scheme == RAW_EULER:
        rotation = float(np.arcsin(min(best.dynamics.omega, 1.0)))
        best = _rescaled(best, 1 / _euler_radius(rotation, best.dynamics.rate))
        best = best.with_dynamics(omega=rotation, scheme=EULER)
    assert best.covariances is not None
    sizes = best.noise.sizes.copy()
    diffusion = float(np.trace(best.covariances.process)) / 2
    sizes[:, WHITE] = np.diag(best.covariances.observation)
    return best.with_noise(sizes=sizes).with_dynamics(diffusion=diffusion), history, converged
