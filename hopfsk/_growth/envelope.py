"""The size of a rhythm in each of a row of windows, by harmonic regression."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.series import Series, binned, spread_over
from .._runtime.arrays import Array

# Empirical choices.
_FEW_CYCLES = 12  # in a trajectory; with fewer, the windows overlap by half
_MIN_ROWS = 6  # in a window, which takes more cycles if need be
_MAX_NOISE = 3.0  # the variance of a window's size, over the usual one's, beyond which too much of it is missing
_WHOLE = 0.9  # of a window, which the last must fill
_BINS = 24  # in a cycle, to which dense samples are reduced
_MAX_ROWS = 2**18  # this and the next bound the time
_MAX_WINDOWS = 2000
_COHERENT = 0.75  # the amplitude's autocorrelation over the widest window
_CLEAR = 5.0  # the rhythm's power over the noise's, for which windows are widened
_N_BLOCKS = 8
_TRANSIENT = 4.0  # the ratio of the powers in the first and the last quarter
_STILL_GROWS = 1.15  # and that from each quarter to the next
_LONGEST_SPAN = 4  # windows, across which the size is followed


class Envelope(NamedTuple):
    """Times are in steps. Each array has an entry for each window."""

    amplitudes: Array  # complex
    noises: Array  # the variance of each, relative to the usual one's
    times: Array  # of its centre
    owners: Array  # its trajectory
    spans: Array  # the time since the window before, or zero where the size must be found afresh
    width: float
    weight: float  # one, or a half if the windows overlap

    @property
    def sizes(self) -> Array:
        return np.abs(self.amplitudes)

    @classmethod
    def joined(cls, parts: list["Envelope"]) -> "Envelope":
        """Each becomes one trajectory."""
        parts = [part._replace(owners=np.full(len(part.times), i)) for i, part in enumerate(parts)]
        amplitudes, noises, times, owners, spans = map(np.concatenate, zip(*(part[:5] for part in parts), strict=True))
        width, weight = np.mean([part[5:] for part in parts], axis=0)
        return cls(amplitudes, noises, times, owners, spans, float(width), float(weight))

    def take(self, kept: Array) -> "Envelope":
        spans = self.spans * np.r_[False, kept[:-1]]
        amplitudes, noises, times, owners = (each[kept] for each in self[:4])
        return Envelope(amplitudes, noises, times, owners, spans[kept], self.width, self.weight)


def _sums(series: Series, period: float, half: float) -> tuple[Array, Array, Array]:
    """The normal equations for 1, cos and sin by half window and channel, and where each trajectory's begin."""
    elapsed = series.elapsed
    counts = ((series.durations + 0.5) / half).astype(int) + 1
    firsts = np.r_[0, np.cumsum(counts)]
    places = np.repeat(firsts[:-1], series.lengths) + ((elapsed + 0.5) / half).astype(int)
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    wave = np.exp(2j * np.pi / period * elapsed)[:, None]
    is_seen = ~np.isnan(series.values)
    values = np.where(is_seen, series.values, 0.0)
    sums = np.zeros((5, firsts[-1], values.shape[1]), dtype=complex)
    for total, terms in zip(sums, (is_seen, is_seen * wave, is_seen * wave**2, values, values * wave), strict=True):
        total[places[starts]] = np.add.reduceat(terms, starts, dtype=complex)
    return sums, firsts, counts


def _amplitudes(sums: Array) -> tuple[Array, Array]:
    """The complex amplitudes, with each window's own mean taken off, and their variances for a unit noise."""
    n, once, twice, total, product = sums
    n = np.maximum(n.real, 1e-9)
    power, pseudo, cross = n - np.abs(once) ** 2 / n, twice - once**2 / n, product - once * total / n
    determinant = np.maximum(power**2 - np.abs(pseudo) ** 2, 1e-12)
    is_known = (n > 2.5) & (determinant > 1e-3 * n**2)
    amplitudes = 2 * (power * cross - pseudo * cross.conj()).conj() / determinant
    return amplitudes * is_known, np.where(is_known, power / determinant, np.inf)


def demodulate(series: Series, period: float, n_cycles: int = 1) -> Envelope:
    """In windows of at least so many cycles. The channels are mixed so that the rhythm is largest."""
    rows_per_cycle = period * max(series.n_observed, 1) / series.values.shape[1] / (series.durations.sum() + 1)
    width = period * max(n_cycles, int(np.ceil(_MIN_ROWS / rows_per_cycle - 0.1)))
    halves, firsts, counts = _sums(series, period, width / 2)
    owners = np.repeat(np.arange(len(series)), counts)[:-1]
    along = np.arange(len(owners)) - firsts[owners]
    stride = 1 if series.median_duration < _FEW_CYCLES * width else 2
    is_inside = (along % stride == 0) & ((along / 2 + _WHOLE) * width <= series.durations[owners] + 1)
    is_inside &= along + 1 < counts[owners]
    amplitudes, variances = _amplitudes((halves[:, :-1] + halves[:, 1:])[:, is_inside])
    mixture = np.linalg.eigh(amplitudes.T @ amplitudes.conj())[1][:, -1].conj()
    # A channel that a window lacks is stood in for by the others.
    weights = np.abs(mixture) ** 2 * np.isfinite(variances)
    shares = np.maximum(weights.sum(axis=1), 1e-9)
    noises = np.sum(weights * np.nan_to_num(variances, posinf=0.0), axis=1) / shares**2
    is_seen = shares > 0.1
    kept = is_seen & (noises < _MAX_NOISE * (np.median(noises[is_seen]) if is_seen.any() else 0.0))
    owners, times = owners[is_inside][kept], (along[is_inside][kept] + 1) * width / 2
    spans = np.diff(times, prepend=0.0)
    spans *= (np.diff(owners, prepend=-1) == 0) & (spans < _LONGEST_SPAN * width)
    mixed = (amplitudes @ mixture)[kept] / shares[kept]
    return Envelope(
        mixed, noises[kept] / (np.median(noises[kept]) if kept.any() else 1.0), times, owners, spans, width, stride / 2
    )


def _cycles_in_a_window(finest: Envelope, period: float, beat: float) -> int:
    """Enough to lift the rhythm above the noise and to hold a whole beat, as long as the phase holds over them."""
    values = finest.amplitudes
    lags = np.unique(np.geomspace(1, max(len(values) / len(np.unique(finest.owners)) / 30, 1), 12).astype(int))
    powers = np.array([np.vdot(values[:-lag], values[lag:]).real for lag in lags])
    if len(lags) < 2 or powers[0] <= 0:
        return 1
    widest = lags[np.logical_and.accumulate(powers > _COHERENT * powers[0])].max()
    needed = max(
        _CLEAR * (np.vdot(values, values).real / powers[0] - 1), len(values) / _MAX_WINDOWS, beat / finest.width
    )
    return round(min(widest, max(int(np.ceil(needed - 0.3)), 1)) * finest.width / period)


def envelope_of(series: Series, period: float, beat: float = 0.0, n_cycles: int | None = None) -> Envelope:
    """By default in windows that suit it. `beat` is the period of the beat with the nearest mode that was taken out."""
    series = replace(series, inputs=series.inputs[:0])
    series = binned(series, int(period / _BINS)) if len(series.values) > _MAX_ROWS else series
    series = series.take(spread_over(series.slices(), _MAX_ROWS, _MAX_ROWS // 4))
    envelope = demodulate(series, period, n_cycles or 1)
    if n_cycles is None and len(envelope.times):
        n_cycles = _cycles_in_a_window(envelope, period, beat)
        envelope = demodulate(series, period, n_cycles) if n_cycles * period > 1.5 * envelope.width else envelope
    n = max(len(envelope.times), 1)
    return envelope.take(np.arange(len(envelope.times)) * _N_BLOCKS / n % 1 < 1.5 * _MAX_WINDOWS / n)


def forgetting(envelope: Envelope) -> float:
    """The decay of the amplitude's autocorrelation from one window's lag to two, on which noise has no effect."""
    lag = round(1 / envelope.weight)
    values, owners = envelope.amplitudes, envelope.owners
    near, far = (abs(np.vdot(values[:-k] * (owners[k:] == owners[:-k]), values[k:])) + 1e-300 for k in (lag, 2 * lag))
    return float(np.log(near / far) / envelope.width)


def _block_error(values: Array) -> float:
    """Of their mean."""
    means = [block.mean() for block in np.array_split(values, min(_N_BLOCKS, len(values)))]
    return float(np.std(means, ddof=1) / np.sqrt(len(means)) * (1 + 1.5 / len(means)))


def lasting_size(envelope: Envelope) -> tuple[float, float]:
    """The RMS size and its relative error. After a transient, that of the last quarter."""
    powers = envelope.sizes**2
    if len(powers) < _N_BLOCKS or not powers.any():
        return (float(np.sqrt(powers.mean())) if len(powers) else np.nan), np.inf
    early, late = powers[: len(powers) // 4], powers[-(len(powers) // 4) :]
    is_steady = early.mean() < _TRANSIENT * late.mean() and late.mean() < _TRANSIENT * early.mean()
    powers = (powers if is_steady else late) + 1e-300
    return float(np.sqrt(powers.mean())), _block_error(powers / powers.mean()) / 2


def still_grows(envelope: Envelope) -> bool:
    """Whether each of its last quarters is larger than the one before, as in a growth that was stopped early."""
    if len(envelope.sizes) < 4:
        return False
    powers = np.array([np.mean(quarter**2) for quarter in np.array_split(envelope.sizes, 4)])
    return bool(np.all(powers[2:] > _STILL_GROWS * powers[1:-1]))


def refined_period(envelope: Envelope, period: float, error: float) -> tuple[float, float]:
    """From how the amplitude turns between windows, with its relative error, if that is below the one given."""
    follows = (envelope.spans[1:] > 0) & (envelope.spans[1:] < 1.1 * envelope.width)
    turns = (envelope.amplitudes[1:] * envelope.amplitudes[:-1].conj())[follows]
    if len(turns) < _N_BLOCKS or not turns.sum():
        return period, error
    advance = 2 * np.pi / period * envelope.spans[1:][follows].mean()
    own_error = _block_error((turns / turns.mean()).imag) / advance
    return (period / (1 + np.angle(turns.sum()) / advance), own_error) if own_error < error else (period, error)
