"""A fitted bank with its modes, and what it computes in the data's units."""

from dataclasses import dataclass, replace

import numpy as np

from .._data.channels import Channels
from .._data.series import Series, channel_means
from .._data.trajectories import Batch
from .._runtime.arrays import Array
from .bank import WHITE, Bank
from .blows import split_at_blows
from .grouping import Mode, find_modes, part_of, state_of
from .kalman import smoothed
from .scoring import Point

# Empirical choices.
_THIN = 0.03  # a direction that a shape of length 1 has less of may be an error of the fit
_FAINT = 0.01  # of the rhythm's variance; so weak a mode leaves nothing once its part is taken out
_WELL_APART = 0.5  # the least singular value of two spans, from which a projection hardly magnifies the noise
_TOLERABLE_NOISE = 0.5  # after the projection, relative to the rhythm's SD


def centred(series: Series) -> Series:
    """Each trajectory about its own mean."""
    return replace(series, values=np.concatenate([values - channel_means(values) for _, values in series]))


def working(standardised: Series, channels: Channels) -> Series:
    return centred(replace(standardised, values=channels.project(standardised.values)))


def _regressed_shapes(values: Array, states: Array) -> Array:
    terms = np.hstack([states.real, -states.imag])
    is_seen = ~np.isnan(values)
    if is_seen.all():
        weights = np.linalg.lstsq(terms, values)[0]
    else:
        weights = np.column_stack(
            [np.linalg.lstsq(terms[rows], column[rows])[0] for column, rows in zip(values.T, is_seen.T, strict=True)]
        )
    return weights[: states.shape[1]] + 1j * weights[states.shape[1] :]


def modes_at(point: Point, series: Series, whole: Array | None = None) -> tuple[list[Mode], Array, Array]:
    """With the oscillators' states and shapes. `whole` has all the channels, if `series` has only components."""
    states = smoothed(series, point.bank)[0]
    shapes = point.bank.shapes if whole is None else _regressed_shapes(whole, states)
    values = series.values if whole is None else whole
    variance = float(np.nansum(values**2, axis=0) @ (1 / np.maximum(np.sum(~np.isnan(values), axis=0), 1))) + 1e-300
    limits = point.data.limits._replace(duration=float(series.durations.max()) + 1)
    return find_modes(point.bank, point.standard_errors(), states, shapes, limits, variance), states, shapes


@dataclass(frozen=True)
class FittedModes:
    bank: Bank
    shapes: Array  # (n_oscillators, n_active), complex: in all the standardised channels
    modes: list[Mode]  # those that were asked for come first, strongest first
    n_listed: int
    channels: Channels
    step: float
    counts: tuple[int, int]  # trajectories and samples
    p_value: float  # the judge's, against noise
    is_supported: bool  # the data are more than noise
    converged: bool
    is_full: bool  # the bank could take no more oscillators

    @property
    def listed(self) -> list[Mode]:
        return self.modes[: self.n_listed]

    def reference(self, mode: Mode) -> complex:
        """The mode's shape in the data's units, in the channel that it moves most for that channel's SD."""
        shape = self.shapes[mode.oscillators[0]]
        c = np.abs(shape).argmax()
        return complex(shape[c] * self.channels.scale[self.channels.active][c])

    def shape_of(self, mode: Mode) -> Array:
        shape = self.shapes[mode.oscillators[0]] / self.reference(mode)
        return self.channels.restore(shape.real, shift=False) + 1j * self.channels.restore(shape.imag, shift=False)

    def states(self, batch: Batch) -> Array:
        series = working(self.channels.series(batch, self.step), self.channels)
        return smoothed(split_at_blows(series, self.bank), self.bank)[0]

    def part(self, mode: Mode, states: Array) -> Array:
        return self.channels.restore(part_of(mode, states, self.shapes), shift=False)


def phases_and_sizes(batch: Batch, fitted: FittedModes) -> Array:
    states = fitted.states(batch)
    out = np.empty((len(states), 2 * fitted.n_listed))
    for k, mode in enumerate(fitted.listed):
        state = state_of(mode, states, fitted.shapes) * fitted.reference(mode)
        out[:, 2 * k], out[:, 2 * k + 1] = np.angle(state) % (2 * np.pi), np.abs(state)
    return out


def parts(batch: Batch, fitted: FittedModes) -> Array:
    """(n_rows, n_listed, n_channels)."""
    states = fitted.states(batch)
    out = np.empty((len(states), fitted.n_listed, len(fitted.channels.active)))
    for k, mode in enumerate(fitted.listed):
        out[:, k] = fitted.part(mode, states)
    return out


def _span(shapes: Array) -> Array:
    """Orthonormal columns that span the real directions in which these modes move the channels."""
    shapes = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
    directions, sizes, _ = np.linalg.svd(np.vstack([shapes.real, shapes.imag]).T, full_matrices=False)
    return directions[:, sizes > _THIN]


def _onto_the_others(fitted: FittedModes, own: Mode, others: list[Mode]) -> Array | None:
    """The projection onto the other rhythms' directions along this one's, if the channels tell them well apart."""
    leaders = [mode.oscillators[0] for mode in others if mode.fundamental < 0 and mode.share > _FAINT * own.share]
    if not leaders:
        return None
    mine, theirs = _span(fitted.shapes[[own.family]]), _span(fitted.shapes[leaders])
    both = np.hstack([theirs, mine])
    if both.shape[1] > len(both) or (least := np.linalg.svd(both, compute_uv=False).min()) < _THIN:
        return None
    noise = np.sqrt(fitted.bank.channels[:, WHITE].mean() / (len(both) * own.share))
    is_harmless = least > _WELL_APART or noise / least < _TOLERABLE_NOISE
    return theirs @ np.linalg.pinv(both)[: theirs.shape[1]] if is_harmless else None


def without_others(batch: Batch, fitted: FittedModes, k: int) -> Array:
    """The channels, less every mode that is not this one or a harmonic of the same fundamental.

    A nonlinear rhythm is more than its modes. So where it has directions of its own, all that lies in them goes too.
    """
    states = fitted.states(batch)
    family = [mode for mode in fitted.modes if mode.family == fitted.modes[k].family]
    others = [mode for mode in fitted.modes if mode not in family]
    values = np.concatenate(batch.values, dtype=float) - sum(fitted.part(mode, states) for mode in others)
    if (projection := _onto_the_others(fitted, family[0], others)) is None:
        return values
    left = fitted.channels.standardise([values])
    left = np.where(np.isnan(left), sum(part_of(mode, states, fitted.shapes) for mode in family), left)
    return values - fitted.channels.restore(left @ projection.T, shift=False)
