"""The EM algorithm, which maximises the Q function (15) by the updates of appendix C.

Each trajectory has its own first state, whose update (C6) is its smoothed mean and covariance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data.series import Series
from .._model.model import Covariances, Model
from .._model.noise import WHITE
from .._model.parameters import NOISE_FLOOR
from .._model.priors import NoisePriors
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .moment_matching import MomentSmoother, add_step_moments, gaussian_moments, product_positions
from .state_equation import EulerMap, StateEquation

_BUMP = 1e-6  # of omega and the rate, for the step's derivatives by them
_FIRST_VARIANCE = 1e-3  # of a first state, which the search has already located
_LARGEST_FALL = 0.9  # share of omega or of the rate in one update, which keeps them positive
_PROCESS_FLOOR = 1e-14  # keeps Σx invertible


class Expectations(NamedTuple):
    log_likelihood: float
    steps: Array  # see add_step_moments
    n_steps: int
    outputs: Array  # the sum of E[v v'] for v = (monomials, channels), with missing channels integrated out
    n_outputs: int


def _output_moments(model: Model, values: Array, moments: Array) -> Array:
    coef = model.observation.coef
    noise = model.noise_covariances().observation
    n_terms = coef.shape[1]
    where = product_positions(model.observation.degree)
    total = np.zeros((n_terms + model.n_channels,) * 2)
    patterns = ~np.isnan(values) @ 2 ** np.arange(model.n_channels)
    for pattern in np.unique(patterns[patterns > 0]):
        rows = patterns == pattern
        observed = ~np.isnan(values[np.argmax(rows)])
        y = values[np.ix_(rows, observed)]
        expected = moments[rows]
        mixed = y.T @ expected[:, :n_terms]
        known = np.block([[expected.sum(axis=0)[where], mixed.T], [mixed, y.T @ y]])
        # Every channel is linear in the monomials and the observed channels, plus independent noise.
        carry = np.linalg.solve(noise[np.ix_(observed, observed)], noise[observed]).T
        lift = np.block(
            [[np.eye(n_terms), np.zeros((n_terms, observed.sum()))], [coef - carry @ coef[observed], carry]]
        )
        total += lift @ known @ lift.T
        total[n_terms:, n_terms:] += len(y) * (noise - carry @ noise[observed])
    return total


def expect(chunk: Series, model: Model, first_means: Array, first_covs: Array) -> tuple[Expectations, Array, Array]:
    """The E-step on one chunk, with the new distribution of each first state (C6)."""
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
    for cov, expected in zip(model.noise_covariances(), _expected_covariances(model, priors), strict=True):
        if expected is not None:
            total -= priors.strength / 2 * (np.linalg.slogdet(cov)[1] + np.trace(np.linalg.solve(cov, expected)))
    return total


def update_dynamics(model: Model, sums: Expectations) -> Array:
    """The changes of omega (C2) and of the rate 2α (C1): those that minimise Σ E|x[t] − f(x[t−1])|².

    Euler's map is linear in both, so this one least-squares step is the paper's closed form.
    """
    traces = np.einsum("aibi->ab", sums.steps.reshape(3, 2, 3, 2))
    change = np.linalg.lstsq(traces[1:, 1:], traces[1:, 0], rcond=None)[0]
    return np.maximum(change, [-_LARGEST_FALL * model.dynamics.omega, -_LARGEST_FALL * model.dynamics.rate])


def process_scatter(sums: Expectations, change: Array) -> Array:
    """T Σx = Σ E[(x[t] − G x[t−1] − g(x[t−1])) (·)ᵀ], after that change of the dynamics (C3)."""
    residual = np.kron(np.r_[1, -change], np.eye(2))
    return residual @ sums.steps @ residual.T


def update_map(model: Model, sums: Expectations) -> Array:
    """C = (Σ y E[z]ᵀ) (Σ E[z zᵀ])⁻¹ (C4).

    It is solved on an orthogonal basis, and as a correction, so that directions which the data lack stay put.
    """
    coef = model.observation.coef
    basis = model.observation.basis.to_terms
    gram = sums.outputs[: len(basis), : len(basis)]
    mixed = sums.outputs[: len(basis), len(basis) :]
    return coef + np.linalg.lstsq(basis @ gram @ basis.T, basis @ (mixed - gram @ coef.T), rcond=1e-13)[0].T @ basis


def observation_scatter(sums: Expectations, coef: Array) -> Array:
    """T Σy = Σ E[(y − h(x)) (·)ᵀ] (C5)."""
    residual = np.hstack([-coef, np.eye(len(coef))])
    return residual @ sums.outputs @ residual.T


def maximise(model: Model, sums: Expectations, priors: NoisePriors) -> Model:
    """The M-step. Any priors add their pseudo-samples to the two scatters."""
    change = update_dynamics(model, sums)
    coef = update_map(model, sums)
    of_process, of_observation = _expected_covariances(model, priors)
    covariances = Covariances(
        _covariance(process_scatter(sums, change), sums.n_steps, of_process, priors.strength, _PROCESS_FLOOR),
        _covariance(observation_scatter(sums, coef), sums.n_outputs, of_observation, priors.strength, NOISE_FLOOR),
    )
    model = model.with_dynamics(omega=model.dynamics.omega + change[0], rate=model.dynamics.rate + change[1])
    return model.with_coef(coef)._replace(covariances=covariances)


def _rescaled(model: Model, factor: float) -> Model:
    """The same model for a state that is `factor` times as large, but for the dynamics."""
    process, observation = model.noise_covariances()
    coef = model.observation.coef @ model.observation.substitution(np.eye(2) / factor)
    return model.with_coef(coef)._replace(covariances=Covariances(process * factor**2, observation))


def run_em(
    chunks: list[Series],
    mapper: Mapper,
    model: Model,
    first_states: list[Array],
    priors: NoisePriors,
    max_iter: int,
    tolerance: float,
    report: Callable[[str, int, float], None],
) -> tuple[Model, list[float], bool]:
    """The best iterate (moment matching makes EM only nearly monotone), the likelihoods, and whether they settled."""
    model = model._replace(covariances=model.noise_covariances())
    means = first_states
    if isinstance(euler := model.dynamics, EulerMap):
        model = _rescaled(model, euler.printed_radius)._replace(dynamics=euler.as_printed())
        means = [each * euler.printed_radius for each in means]
    covs = [np.tile(_FIRST_VARIANCE * np.eye(2), (len(each), 1, 1)) for each in means]
    history: list[float] = []
    objectives: list[float] = []
    best = model
    converged = False
    while len(history) < max_iter and not converged:
        results = mapper(expect, chunks, [(model, *first) for first in zip(means, covs, strict=True)])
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

    if isinstance(best.dynamics, StateEquation):
        euler = best.dynamics.on_unit_circle()
        best = _rescaled(best, 1 / euler.printed_radius)._replace(dynamics=euler)
    process, observation = best.noise_covariances()
    sizes = best.noise.sizes.copy()
    sizes[:, WHITE] = np.diag(observation)
    return best.with_noise(sizes=sizes).with_process(diffusion=float(np.trace(process)) / 2), history, converged
