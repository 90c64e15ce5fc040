"""Standard errors: the largest of what the model claims and what its scores show, plus the sway of its form."""

from typing import NamedTuple

import numpy as np

from .._data.series import NO_ROWS
from .._filters.likelihood import Request, filter_segments
from .._learning.candidate import Candidate
from .._learning.residuals import Whiteness
from .._learning.scoring import Optimiser
from .._learning.search import Selection
from .._model.cycle import harmonic_shares, polar_slopes, sensitivities, truncation_shift
from .._model.forcing import FORWARD, OUTWARD, Forcing
from .._runtime.arrays import Array
from .populations import hotelling

_CYCLES_IN_A_BLOCK = 3  # of the scores, which are nearly independent beyond that
_MIN_BLOCKS = 8  # from which their scatter is estimated
_MAX_BLOCKS = 30  # in a trajectory; longer blocks show a slower wander
_VAGUE_PRECISION = 0.25  # a factor of e² either way, for noise parameters that the data ignore
# Fast attraction bends the true observation map more than a polynomial can follow, which biases the rate.
_STIFFNESS_RATE_ERROR = 0.08
_LOW_DEGREE_RATE_ERROR = 0.2  # times the rate over omega, where a fixed degree is too low
_MISFIT_RATE_ERROR = 0.08  # about the bias that a model with coloured residuals has on known oscillators
_ONE_CHANNEL_RATE_ERROR = 0.6  # times the harmonics' relative size; one channel shows the return at some phases only
_SHARED_ERROR = 2.0  # times the error that omega would have if all else were known
# Where an input has no outward push, the map off the cycle is free to fit the noise, which doubles the push's scatter.
_OUTWARD_SLACK = 2.0
_OUTWARD_SHARE = 0.1  # its share of the chance of a false alarm
_STRAYED = 5  # standard errors of the search; if all samples move omega further, one of the two fits is wrong
_PHASES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_FEW_SEGMENTS = range(3, 17)
_OMEGA_AND_RATE = [0, 1]  # they lead the table


class Uncertainty(NamedTuple):
    log_omega: float
    log_rate: float
    coef_directions: Array  # (n, n_channels, n_terms): independent errors of the coefficients, of one SD each
    log_exponent: float = 0.0
    phase: float = 0.0  # what the model's own errors add to that of the smoothed phases
    response_directions: Array = NO_ROWS  # (n, n_responses): what each of those errors does to `Forcing.flat`
    input_p_values: tuple[float, ...] = ()  # for the hypothesis that an input does not act on the rhythm
    shear_directions: Array = np.empty(0)  # (n,), or empty: what each error of the coefficients does to the shear
    # How far other plausible models move the gradients of the phase and the amplitude, along the radius and the cycle.
    gradient_spread: Array = np.zeros((2, 2))


def _covariance(optimiser: Optimiser) -> Array:
    """Of the coordinates. Noise parameters that were frozen have none."""
    coordinates = optimiser.coordinates
    n = optimiser.coordinates.n_scalars
    precision = optimiser.prior.precision.copy()
    free = np.ones(len(coordinates.centre), dtype=bool)
    precision[2:n], free[2:n] = precision[2:n] + _VAGUE_PRECISION, (coordinates.upper > coordinates.lower)[2:]
    curvature = optimiser.point.quadratic.information * free * free[:, None] + np.diag(precision)
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1e-300))
    values, vectors = np.linalg.eigh(curvature * scale * scale[:, None])
    vectors *= (scale * free)[:, None]
    return vectors / np.maximum(values, 1e-15) @ vectors.T


def _block_scores(optimiser: Optimiser) -> Array:
    """The gradient by the coordinates within each block of a few cycles."""
    series = optimiser.passes.series
    n_own = optimiser.own.shape[1]
    rows_per_cycle = optimiser.model.dynamics.period * len(series.values) / max(series.durations.sum(), 1)
    n_rows = len(series.values)
    length = max(2, int(np.clip(_CYCLES_IN_A_BLOCK * rows_per_cycle, n_rows / _MAX_BLOCKS, n_rows / _MIN_BLOCKS)))
    sums = optimiser.filter(Request(running_gradients=True))
    blocks = []
    for rows, response in zip(series.slices(), sums.own_response, strict=True):
        ends = [*range(rows.start + length - 1, rows.stop - 1, length), rows.stop - 1]
        running = sums.running_gradients[ends, : optimiser.coordinates.table.columns.end]
        running[1:] -= running[:-1].copy()
        blocks.append(running[:, n_own:] + running[:, :n_own] @ response)
    return np.nan_to_num(np.concatenate(blocks)) @ optimiser.point.jacobian


def _sandwich_ratios(optimiser: Optimiser) -> Array:
    """How far the scatter of the scores over blocks exceeds the model's own claim."""
    scores, covariance = _block_scores(optimiser), _covariance(optimiser)
    effects = (scores - scores.mean(axis=0)) @ covariance[:, _OMEGA_AND_RATE]
    ratios = np.sum(effects**2, axis=0) / np.diag(covariance)[_OMEGA_AND_RATE]
    # Discounted by the ratio's own sampling error, so that a right model keeps its right errors.
    return np.maximum(1, ratios / (1 + np.sqrt(2 / len(scores))))


def _jackknife(optimiser: Optimiser) -> Array:
    """The variances that leaving out one segment at a time shows. Among few, one transient can decide the rate."""
    series = optimiser.passes.series
    jacobian = optimiser.point.jacobian
    steps = []
    if len(series) not in _FEW_SEGMENTS:
        return np.zeros(2)
    covariance = _covariance(optimiser)
    for rows, own in zip(series.slices(), optimiser.own, strict=True):
        sums = filter_segments(series.take([rows]), optimiser.model, optimiser.coordinates.table, own[None], Request())
        left = np.eye(len(covariance)) - covariance @ jacobian.T @ sums.information @ jacobian
        steps.append(np.linalg.lstsq(left, covariance @ (sums.gradient @ jacobian))[0][_OMEGA_AND_RATE])
    return np.var(steps, axis=0) * (len(steps) - 1)


def rate_error(candidate: Candidate) -> float:
    """Relative, as far as one candidate can tell."""
    return float(np.sqrt(_covariance(candidate.optimiser)[1, 1] * candidate.whiteness.inflation))


def _phase_spread(selection: Selection, first_channel: Array) -> float:
    here = selection.best.phases(first_channel)
    differences = [np.angle(np.exp(1j * (rival.phases(first_channel) - here))) for rival in selection.rivals]
    spread = np.linalg.norm([np.median(np.abs(each)) for each in differences if np.isfinite(each).all()])
    observation = selection.best.model.observation
    return float(np.hypot(spread, truncation_shift(observation.with_coef(first_channel[None] @ observation.coef))))


def _gradient_spread(selection: Selection, first_channel: Array) -> Array:
    """The RMS differences of the rivals from the best model, in its latent plane and with their peaks aligned."""
    best = selection.best
    ones = np.ones(best.model.n_channels)
    if len(ones) < 2:
        return np.zeros((2, 2))

    def gradients(candidate: Candidate) -> Array:
        model = candidate.model
        return np.array(
            sensitivities(model.observation, model.dynamics.shear, _PHASES + candidate.peak(first_channel), ones)
        )

    here = gradients(best)
    frames = polar_slopes(best.model.observation, _PHASES + best.peak(first_channel))
    variances = np.zeros((2, 2))
    for theirs in map(gradients, selection.rivals):
        theirs[1] *= np.sum(theirs[1] * here[1]) / (np.sum(theirs[1] ** 2) + 1e-300)  # its scale is a convention
        variances = np.fmax(variances, np.mean(np.einsum("gpc,pcd->pgd", theirs - here, frames) ** 2, axis=0))
    return np.sqrt(variances)


def _with_amplitude_terms(final: Optimiser) -> Optimiser:
    """At the same model. Where only noise probes the flow, a shear that was not chosen can seldom be ruled out."""
    terms = set(final.model.dynamics.amplitude_terms) & {"shear"}
    if final.model.process.is_round or terms <= set(final.freedom.varied):
        return final
    return Optimiser(final.passes, final.result(), final.freedom.varying(*terms), n_refinements=0)


def _carried_error(optimiser: Optimiser, log_omega: float) -> float:
    """The smoother carries the phase at omega for as long as it remembers, and omega's error with it.

    What that error shares with other parameters, as with an input's mean push, they take back.
    """
    alone = _SHARED_ERROR / np.sqrt(max(optimiser.point.quadratic.information[0, 0], 1e-300))
    time = min(optimiser.passes.series.median_duration / np.sqrt(12), optimiser.memory / 2)
    return float(min(log_omega, alone, 1) * optimiser.model.dynamics.omega * time)


def _response_spread(selection: Selection, first_channel: Array) -> Array:
    """How each rival's response differs from the best model's, with their peaks aligned."""
    here = selection.best.model.forcing
    rows = []
    for rival in selection.rivals:
        if (
            (theirs := rival.model.forcing.for_kernels)
            and len(theirs.flat) == len(here.flat)
            and rival.model.dynamics.has_cycle
        ):
            turned = theirs.turned(rival.peak(first_channel) - selection.best.peak(first_channel))
            sheared = (
                turned.kicks
                - 1j * (rival.model.dynamics.shear - selection.best.model.dynamics.shear) * turned.outward()
            )
            rows.append(turned._replace(kicks=sheared).flat - here.flat)
    return np.reshape(rows, (-1, len(here.flat)))


def _input_p_values(forcing: Forcing, optimiser: Optimiser, inflation: float) -> tuple[float, ...]:
    """From each input's lowest terms, which are not shrunk: those of the forward push, and of the outward one."""
    end = optimiser.coordinates.shape_end
    inputs, kinds, harmonics = forcing.layout()
    covariance = _covariance(optimiser)
    effects = _block_scores(optimiser) @ covariance
    vector = optimiser.point.quadratic.vector

    def p_value(j: int, kind: int, slack: float) -> float:
        tested = end + np.flatnonzero((inputs == j) & (kinds == kind) & (harmonics < 2))
        return hotelling(vector[tested] / slack, inflation * covariance[np.ix_(tested, tested)], effects[:, tested])

    pairs = ((p_value(j, FORWARD, 1.0), p_value(j, OUTWARD, _OUTWARD_SLACK)) for j in range(inputs.max() + 1))
    return tuple(min(forward / (1 - _OUTWARD_SHARE), outward / _OUTWARD_SHARE, 1.0) for forward, outward in pairs)


def estimate(final: Optimiser, selection: Selection, whiteness: Whiteness, first_channel: Array) -> Uncertainty:
    covariance = _covariance(final)
    ratios = _sandwich_ratios(selection.best.optimiser)
    variances = np.diag(covariance)[_OMEGA_AND_RATE] * np.maximum(ratios, 1 if whiteness.white else whiteness.inflation)
    # Only the pull towards a cycle trades with the map. A free shear would blur omega too, but to no purpose.
    freer = [
        np.array([0.0, _covariance(rival.optimiser)[1, 1]])
        for rival in selection.rivals
        if rival.model.dynamics.has_cycle
    ]
    # The search saw a part of a long record, and all of it gives omega far more closely.
    searched = _covariance(selection.best.optimiser)[0, 0]
    narrowing = min(covariance[0, 0] / (searched + 1e-300), 1.0)
    variances = np.max([variances, _jackknife(selection.best.optimiser) * [narrowing, 1], *freer], axis=0)
    here = selection.best.model.dynamics
    rivals = [each.model.dynamics for each in (selection.best, *selection.rivals)]
    sway = np.max([np.log([rival.omega / here.omega, rival.rate / here.rate]) ** 2 for rival in rivals], axis=0)
    sway[0] -= (1 - narrowing) * min(sway[0], searched * ratios[0])
    variances += sway
    moved = np.log(final.model.dynamics.omega / here.omega) ** 2
    if "omega" not in final.freedom.frozen and moved > _STRAYED**2 * searched * ratios[0]:
        variances[0] += moved
    if not whiteness.white:
        variances[1] += _MISFIT_RATE_ERROR**2
    if selection.underfitted:
        variances[1] += (_LOW_DEGREE_RATE_ERROR * here.rate / here.omega) ** 2
    if final.model.n_channels == 1 and here.has_cycle:
        distortion = harmonic_shares(final.model.observation)[1:].sum()
        variances[1] += distortion * (_ONE_CHANNEL_RATE_ERROR * min(here.rate / here.omega, 1)) ** 2
    if selection.best.degree > 7:
        variances[1] += (_STIFFNESS_RATE_ERROR * (here.rate / here.omega) ** 2) ** 2

    widened = _with_amplitude_terms(final)
    coordinates = widened.coordinates
    n = coordinates.n_scalars
    observation = final.model.observation
    kept = np.r_[
        n : coordinates.coef_end, coordinates.shape_end : len(coordinates.centre), coordinates.table.where("shear")
    ].astype(int)
    of_kept = (covariance if widened is final else _covariance(widened))[np.ix_(kept, kept)]
    values, vectors = np.linalg.eigh(of_kept * max(whiteness.inflation, ratios.min()))
    joint = (vectors * np.sqrt(np.maximum(values, 0))).T
    responses_end = observation.coef.size + len(final.model.forcing.flat)
    of_shear = joint[:, responses_end:].sum(axis=1)
    directions = joint[:, : observation.coef.size].reshape(-1, *observation.coef.shape)
    of_responses = NO_ROWS
    p_values = tuple[float, ...]()
    if forcing := final.model.forcing.for_kernels:
        spread = _response_spread(selection, first_channel)
        of_responses = np.vstack([joint[:, observation.coef.size : responses_end] @ forcing.to_flat(), spread])
        directions = np.concatenate([directions, np.zeros((len(spread), *observation.coef.shape))])
        of_shear = np.pad(of_shear, (0, len(spread)))
        p_values = _input_p_values(forcing, selection.best.optimiser, selection.best.whiteness.inflation)
    log_omega, log_rate = np.sqrt(variances)
    log_exponent = np.sqrt(np.diag(covariance)[final.coordinates.table.where("exponent")].sum() * whiteness.inflation)
    return Uncertainty(
        float(log_omega),
        float(log_rate),
        directions @ observation.basis.to_terms,
        float(log_exponent),
        float(np.hypot(_phase_spread(selection, first_channel), _carried_error(final, log_omega))),
        of_responses,
        p_values,
        of_shear,
        _gradient_spread(selection, first_channel),
    )
