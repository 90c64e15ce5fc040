"""A waveform's phase response, from the likelihood of the lengths of its cycles.

Within each cycle the phase follows dθ = ω dt + Z(θ) u dt, and should come full circle. The phase's diffusion
explains the rest. Cycles are counted from where the shape is sharpest; in between, the channels say little more.
"""

from typing import NamedTuple

import numpy as np

from .._data.series import Series, observed_rows
from .._model.forcing import BROAD_KICK, FORWARD, Forcing
from .._runtime.arrays import Array
from .._waveform_em.cycles import crossing_times

_LATENESS = np.array([1, 2, 4, 8, 16])  # powers of the share of the cycle gone by
_N_PARTS = 40  # of a cycle, over which the phase is integrated
_MAX_CYCLES = 10_000  # that are used, to bound the time
_N_ITERATIONS = 14  # of scoring and shrinkage in turn
_DAMPED = 0.6  # the share of each later step that is taken
# The prior variance falls at least by this times the harmonic's fourth power, as for a curve with kinks.
_SMOOTHNESS = 10
_FIRST_VARIANCE = 1e-3  # of every term; it grows as far as the data ask
_BLOCK = 3  # cycles
_PACE_SD = 0.1  # the prior on each trajectory's pace
_TAILS = 5.0  # Student's degrees of freedom, for missed and false cycles
_CYCLES_PER_HARMONIC = 10  # of the response, that the data must have
_MAX_HARMONICS = 12  # of the response
_BLIND = 0.75  # of a cycle without data, across which the count is a guess


class Intervals(NamedTuple):
    lengths: Array
    doses: Array  # (n, _N_PARTS, n_inputs)
    follows: Array  # whether each begins where the one before ends
    owners: Array  # the trajectory of each


class Response(NamedTuple):
    forcing: Forcing
    omega: float
    diffusion: float
    estimates: Array  # log omega's change, then the solver's coordinates of the forward push
    covariance: Array
    effects: Array  # what each block of cycles adds to the estimates


def intervals(series: Series, phases: Array, mark: float, period: float) -> Intervals:
    n = series.inputs.shape[1] // 2
    lengths = []
    doses = []
    follows = []
    for rows in series.slices():
        times = series.times[rows]
        path = phases[rows] - mark
        marks = crossing_times(
            times, path, 2 * np.pi * np.arange(np.ceil(path[0] / (2 * np.pi)), path.max() / (2 * np.pi))
        )
        if len(observed := times[observed_rows(series.values[rows])]) > 1:
            blind = np.interp(marks, observed, np.r_[0, np.cumsum(np.diff(observed) > _BLIND * period)])
            kept = (
                (np.diff(blind) == 0) & (np.diff(marks) > 0) & (marks[:-1] >= observed[0]) & (marks[1:] <= observed[-1])
            )
            edges = np.linspace(marks[:-1][kept], marks[1:][kept], _N_PARTS + 1, axis=1)
            follows.append(np.r_[False, kept[:-1]][: len(kept)][kept])
            lengths.append(np.diff(marks)[kept])
            doses.append(
                np.stack(
                    [np.diff(np.interp(edges, times, np.cumsum(each))) for each in series.inputs[rows, n:].T], axis=-1
                )
            )
    if sum(map(len, lengths)) < 2:
        raise ValueError(
            "A waveform needs several whole cycles to show a response. Record more, or set observation='polynomial'."
        )
    owners = [np.full(len(each), i) for i, each in enumerate(lengths)]
    return Intervals(*(np.concatenate(each)[:_MAX_CYCLES] for each in (lengths, doses, follows, owners)))


def _delays(cycles: Intervals) -> Array:
    """A push late in a cycle shows only in part by its end, and the rest in the next. These terms move it on."""
    late = ((np.arange(_N_PARTS) + 0.5) / _N_PARTS)[:, None] ** _LATENESS
    own = np.einsum("npj,pk->njk", cycles.doses, late).reshape(len(cycles.doses), -1)
    return np.roll(own, 1, axis=0) * cycles.follows[:, None] - own


def _arrivals(cycles: Intervals, turns: Array, weights: Array) -> tuple[Array, Array]:
    """The phase at the end of each interval, in which it would freely turn so far, and its slopes by the weights.

    The slopes leave out that the weights also move the path, which under a strong input makes them wild.
    """
    phase = np.zeros(len(turns))
    slopes = np.zeros((len(turns), weights.size))
    shape = (len(turns), weights.shape[1] // 2)
    for doses in cycles.doses.transpose(1, 0, 2):
        local, step = doses @ weights, turns / _N_PARTS
        for _ in range(2):  # the midpoint rule
            waves = np.cumprod(np.broadcast_to(np.exp(1j * (phase + step / 2))[:, None], shape), axis=1)
            terms = np.column_stack([np.ones(len(turns)), waves.view(float)])
            step = turns / _N_PARTS + np.sum(terms * local, axis=1)
        phase = phase + step
        slopes = slopes + (doses[:, :, None] * terms[:, None]).reshape(len(turns), -1)
    return phase, slopes


def fit_response(cycles: Intervals, forcing: Forcing, own_rates: bool) -> Response:
    """Scoring steps with Student's weights, and with the shrinkage that the polynomial's responses have."""
    n_inputs, n = len(forcing.doses), len(cycles.lengths)
    forcing = forcing.with_harmonics(int(np.clip(n / n_inputs / _CYCLES_PER_HARMONIC, 1, _MAX_HARMONICS)), 0)
    cycles = cycles._replace(doses=cycles.doses / forcing.doses)
    inputs, kinds, harmonics = forcing.layout()
    forward = kinds == FORWARD
    widest = BROAD_KICK / np.where(harmonics > 1, _SMOOTHNESS * harmonics**4, 1)
    delays = _delays(cycles)
    owners = np.unique(cycles.owners, return_inverse=True)[1]
    members = np.eye(owners.max() + 1)[owners] if own_rates else np.empty((n, 0))
    end = 1 + forward.sum()
    last = 1 + forward.sum() + delays.shape[1]
    vector = np.zeros(last + members.shape[1])
    omega = float(2 * np.pi / np.median(cycles.lengths))
    variances = np.minimum(widest, _FIRST_VARIANCE)
    delay_variance = BROAD_KICK
    for iteration in range(_N_ITERATIONS):
        turns = omega * cycles.lengths * np.exp(members @ vector[last:])
        arrived, slopes = _arrivals(cycles, turns, vector[1:end].reshape(n_inputs, -1))
        errors = 2 * np.pi - arrived - delays @ vector[end:last]
        slopes = np.column_stack([turns, slopes, delays, members * turns[:, None]])
        of_delays = np.full(last - end, delay_variance)
        of_paces = np.full(members.shape[1], _PACE_SD**2)
        precision = 1 / np.r_[1.0, variances[forward], of_delays, of_paces]
        diffusion = max(np.quantile(errors**2 / cycles.lengths, 0.68) * n / max(n - 4 * n_inputs, 1), 1e-12)
        weights = (_TAILS + 1) / (_TAILS * cycles.lengths * diffusion + errors**2)
        covariance = np.linalg.inv(slopes.T * weights @ slopes + np.diag(precision))
        vector += covariance @ (slopes.T @ (weights * errors) - precision * vector) * (_DAMPED if iteration else 1.0)
        omega = omega * float(np.exp(np.clip(vector[0], -0.2, 0.2)))
        vector[0] = 0.0
        means, determined = np.zeros((2, len(forward)))
        shares = 1 - np.diag(covariance) * precision
        means[forward], determined[forward] = vector[1:end], shares[1:end]
        delay_variance = vector[end:last] @ vector[end:last] / max(shares[end:last].sum(), 1e-3) + 1e-6
        variances = np.minimum(forcing.adapted(variances, means, determined), widest)
        # Left broad, terms that a slow input cannot show would grow until they bend the cycles' own scatter away.
        for lowest in (forward & (harmonics < 2) & (inputs == j) for j in range(n_inputs)):
            size = means[lowest] @ means[lowest] / max(determined[lowest].sum(), 1e-3)
            variances[lowest] = min(size + 1e-6, BROAD_KICK)
    # The test and the bands take no comfort from the shrinkage of the lowest terms.
    precision[1:end][harmonics[forward] < 2] = 1 / BROAD_KICK
    covariance = np.linalg.inv(slopes.T * weights @ slopes + np.diag(precision))
    unshrunk = vector + covariance @ (slopes.T @ (weights * errors) - precision * vector)
    # Student's weights promise too much, and neighbouring intervals share the error of the mark between them.
    scores = slopes * (weights * errors)[:, None]
    slack = np.mean(weights * cycles.lengths * (1 - 2 * errors**2 * weights / (_TAILS + 1))) / np.mean(
        weights * cycles.lengths
    )
    scatter = (scores.T @ scores + (scores[1:].T @ scores[:-1] + scores[:-1].T @ scores[1:]) / 2) / max(slack, 0.3) ** 2
    effects = np.add.reduceat(scores, np.arange(0, n, _BLOCK)) @ covariance / max(slack, 0.3)
    covariance = covariance @ (scatter * n / max(n - shares.sum(), 1) + np.diag(precision)) @ covariance
    fitted = forcing.with_flat(means @ forcing.to_flat())._replace(direct=forcing.direct, variances=variances)
    return Response(fitted, omega, diffusion, unshrunk[:end], covariance[:end, :end], effects[:, :end])
