"""Random recordings of many kinds, with and without a rhythm, through an imperfect instrument."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.validation import as_generator, check_choice
from .._runtime.arrays import Array
from . import _brief_kinds, _changing_kinds, _dynamic_kinds, _fading_kinds, _noise_kinds, _rhythm_kinds
from ._ingredients import Draw, Rng, low_pass
from ._rhythms import _log_uniform

_RHYTHMS = _rhythm_kinds.RHYTHM_KINDS | _dynamic_kinds.DYNAMIC_KINDS | _changing_kinds.CHANGING_KINDS
_RHYTHMS |= _brief_kinds.BRIEF_KINDS | _fading_kinds.FADING_KINDS
_KINDS = _RHYTHMS | _noise_kinds.NOISE_KINDS
RHYTHM_KINDS = tuple(_RHYTHMS)
NOISE_KINDS = tuple(_noise_kinds.NOISE_KINDS)


@dataclass(frozen=True)
class SimulatedRecording:
    """Trajectories from `random_recording`, with their truth.

    Attributes
    ----------
    kind : str
        One of `RHYTHM_KINDS` or `NOISE_KINDS`.
    times : ndarray of shape (n_times,)
        The time of each sample, which the trajectories share.
    observed : ndarray of shape (n_trajectories, n_times, n_channels)
        The recorded values. NaN is missing.
    period : float
        NaN if there is no rhythm. Under a changing clock, the time with a rhythm over the cycles in it.
    regime : str
        The true `regime_`. It is "undecided" for a rhythm that is neither plainly self-sustained nor plainly damped.
    periods : ndarray of shape (n_times,) or None
        Under a changing clock, the period at each time.
    rhythm : ndarray of shape (n_times,) or None
        The first channel of the first trajectory without its noise, trend and faults. None for noise, and for a rhythm
        in the variance.
    """

    kind: str
    times: Array
    observed: Array  # (n_trajectories, n_times, n_channels)
    period: float
    regime: str
    periods: Array | None = None
    rhythm: Array | None = None

    @property
    def tables(self) -> list[Array]:
        """The trajectories as tables, for `time_column=0`.

        Returns
        -------
        list of ndarray of shape (n_times, 1 + n_channels)
            The times, and then the channels, of each trajectory.
        """
        return [np.column_stack([self.times, values]) for values in self.observed]


def _with_faults(rng: Rng, draw: Draw, values: Array) -> tuple[Array, int]:
    """One channel of one trajectory, with each fault in a few draws, and the sign that it is to be given."""
    n = len(values)
    size = values.std()
    along = (draw.times - draw.times[0]) / np.ptp(draw.times)
    if rng.random() < 0.12:
        values = values + size * _log_uniform(rng, 0.3, 5) * low_pass(rng, n, n * rng.uniform(0.5, 2))
    if rng.random() < 0.05:
        values = values + size * _log_uniform(rng, 5, 200) * np.exp(-along / _log_uniform(rng, 0.03, 0.5))
    if rng.random() < 0.1:
        spikes = rng.random(n) < _log_uniform(rng, 0.001, 0.02)
        values = values + spikes * size * _log_uniform(rng, 4, 50) * rng.normal(rng.integers(2), 0.7, n)
    if rng.random() < 0.06:
        values = np.minimum(values, np.interp(rng.uniform(0.8, 0.95), [0, 1], [values.min(), values.max()]))
    if rng.random() < 0.1:
        quantum = size * _log_uniform(rng, 0.05, 1)
        values = quantum * np.rint(values / quantum)
    if rng.random() < 0.1:
        values = np.where(rng.random(n) < rng.uniform(0.02, 0.2), np.nan, values)
    if rng.random() < 0.08:
        lost = np.abs(along - rng.random()) < rng.uniform(0.02, 0.12)
        values = np.where(lost, rng.choice([np.nan, np.nanmin(values)]), values)
    return values, rng.choice([-1, 1])


def random_recording(random_state: Any = None, kind: str | None = None, faults: bool = True) -> SimulatedRecording:
    """Draw a random recording of a rhythm or of noise.

    Its length, sampling, irregularity and noise are drawn at random. hopfsk's score is fitted on these kinds, so later
    releases may add to them, and change what a seed draws.

    Parameters
    ----------
    random_state : int or generator, optional
        Seeds the draw.
    kind : str, optional
        One of `RHYTHM_KINDS` or `NOISE_KINDS`. By default, any of the rhythms.
    faults : bool, default=True
        Give some draws drift, a steep decay, outliers, clipping, rounding, missing values or a dead stretch. Draws of
        several trajectories get none.

    Returns
    -------
    SimulatedRecording
        The trajectories, with their true period and regime.

    Examples
    --------
    >>> from hopfsk import datasets
    >>> datasets.random_recording(0, "fading").regime
    'damped'
    >>> datasets.random_recording(0, "random_walk").period
    nan
    """
    rng = as_generator(random_state)
    kind = str(rng.choice(RHYTHM_KINDS)) if kind is None else kind
    check_choice("kind", kind, tuple(_KINDS))
    draw = _KINDS[kind](rng)
    observed = draw.values if draw.values.ndim == 3 else draw.values.reshape(1, len(draw.times), -1)
    rhythm = draw.rhythm
    if faults and len(observed) == 1:
        channels, signs = zip(*(_with_faults(rng, draw, channel) for channel in observed[0].T), strict=True)
        observed = (np.column_stack(channels) * signs)[None]
        rhythm = None if rhythm is None else signs[0] * rhythm
    return SimulatedRecording(kind, draw.times, observed, float(draw.period), draw.regime, draw.periods, rhythm)
