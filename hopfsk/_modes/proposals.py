"""Where to try another oscillator: at the band in which the innovations' spectrum stands out most."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._data.series import Series
from .._runtime.arrays import Array
from .bank import DECAY, DIFFUSIONS, FORCE, OMEGA, SHAPE, VARIANCES, Bank, oscillator
from .scoring import Point

_HEADS = 1.0, 0.25, 0.06  # shares of a trajectory from its start; a brief ring-down shows best in a short one
_FEWEST_STEPS = 16  # in a head
_SHORTEST = 1 / 16  # of the longest trajectory; a shorter one is not worth the padding
_LONGEST_TRANSFORM = 2**22  # a size budget
_NARROWNESS = 0.25  # the power of its width by which a band is discounted, so that it covers one peak and not many
_CLEAR = 0.08  # of its frequency: the greatest width of a new peak, and its least distance from an old one
_ANGLES = np.arange(8) * np.pi / 4  # at which a shared force is tried on each oscillator
_SPLIT_OFFSETS = 0.4, 0.6, 0.85, 1.2  # of an oscillator's width
_HALVES = (0.9, 0.5), (0.6, 0.45), (0.6, 0.35), (0.35, 0.3)  # each half's share of its decay, and of its variances


class Band(NamedTuple):
    gain: float  # in log-likelihood, roughly
    rank: float
    head: float  # the time from each start that it was seen in
    bins: slice
    excess: float  # the innovations' power in it, over that elsewhere


class Transform(NamedTuple):
    omegas: Array
    coefficients: Array  # (n_trajectories, n_omegas, n_channels)
    n_values: int
    oversampling: float  # frequencies that hold one independent value


def fourier(series: Series, values: Array, head: float, highest_omega: float) -> Transform:
    """Of each trajectory's start. Uneven times are moved to the nearest point of a finer lattice."""
    elapsed = series.elapsed
    is_even = bool(np.all(elapsed == np.round(elapsed))) and highest_omega <= np.pi
    spacing = max(1.0 if is_even else 1 / highest_omega, 2 * head / _LONGEST_TRANSFORM)
    is_long = series.durations >= _SHORTEST * head
    rows = (elapsed <= head) & np.repeat(is_long, series.lengths)
    n = fft.next_fast_len(int(2 * head / spacing) + 2, real=True)
    places = n * np.repeat(np.cumsum(is_long) - 1, series.lengths)[rows] + np.round(elapsed[rows] / spacing).astype(int)
    grid = np.array([np.bincount(places, column, n * is_long.sum()) for column in np.nan_to_num(values[rows]).T])
    omegas = 2 * np.pi * fft.rfftfreq(n, spacing)
    omegas = omegas[omegas <= highest_omega]
    coefficients = fft.rfft(grid.reshape(len(grid), -1, n))[..., : len(omegas)].transpose(1, 2, 0)
    oversampling = n * spacing / np.mean(np.minimum(series.durations[is_long], head) + 1)
    return Transform(omegas, coefficients, int(np.count_nonzero(~np.isnan(values[rows]))), oversampling)


def _best_band(transform: Transform, head: float, taken: Array | None) -> Band:
    power = np.sum(transform.coefficients.real**2 + transform.coefficients.imag**2, axis=(0, 2))
    sums = np.r_[0, np.cumsum(power / (power.mean() + 1e-300))]
    omegas = transform.omegas
    is_open = (
        np.ones(len(omegas), bool)
        if taken is None
        else np.all(np.abs(omegas[:, None] - taken) > _CLEAR * taken, axis=1)
    )
    best = Band(0.0, 0.0, head, slice(0, 1), 1.0)
    width = 1
    while width <= len(power) // 2:
        means = (sums[width:] - sums[:-width]) / width * is_open[width // 2 :][: len(sums) - width]
        means[: 0 if taken is None else int(width / _CLEAR)] = 0.0
        first = int(np.argmax(means))
        excess = max(means[first], 1.0)
        n_free = max(width / transform.oversampling, 1) * transform.coefficients[:, 0].size
        gain = n_free * (excess - 1 - np.log(excess))
        if (rank := gain / n_free**_NARROWNESS) > best.rank:
            best = Band(gain, rank, head, slice(first, first + width), excess)
        width = 2 * width + 1
    return best


def best_band(point: Point, only_new_peaks: bool = False) -> Band:
    """A new peak is a narrow band that lies clear of every oscillator."""
    taken = point.bank.oscillators[:, OMEGA] if only_new_peaks else None
    series, limits = point.data.series, point.data.limits
    heads = [share * limits.duration for share in _HEADS if share == 1 or share * limits.duration > _FEWEST_STEPS]
    bands = [_best_band(fourier(series, point.residuals, head, limits.highest_omega), head, taken) for head in heads]
    return max(bands, key=lambda band: band.rank)


def with_another(point: Point, band: Band) -> list[Bank]:
    """Starts for a fit with one more oscillator: driven by noise, ringing down, or steady."""
    series, limits = point.data.series, point.data.limits
    of_residuals = fourier(series, point.residuals, band.head, limits.highest_omega)
    n_channels = series.values.shape[1]
    left = of_residuals.coefficients[:, band.bins].reshape(-1, n_channels)
    of_values = fourier(series, series.values, band.head, limits.highest_omega)
    whole = of_values.coefficients[:, band.bins].reshape(-1, n_channels)
    course = np.linalg.svd(left, full_matrices=False)[0][:, 0]
    shape = course.conj() @ whole
    largest = shape[np.abs(shape).argmax()] + 1e-150
    shape = np.where(np.arange(n_channels) == np.abs(shape).argmax(), 1, shape / largest)
    n_rows = of_values.n_values / n_channels
    n_bins = band.bins.stop - band.bins.start
    variance = 2 * abs(largest) ** 2 * len(of_values.coefficients) / n_rows**2 / min(n_bins, of_values.oversampling)
    variance *= 1 - 1 / band.excess
    omega = float(np.average(of_values.omegas[band.bins], weights=_power(of_residuals, band.bins)))
    decay = max(n_bins * of_values.omegas[1] / 3, 1 / band.head)
    driven = [(decay, 2 * decay * share * variance, share * variance) for share in (1.0, 0.1, 0.01)]
    first = 2 * decay * band.head * variance
    ringing = [(decay, 1e-4 * decay * first * share, first * share) for share in (1.0, 0.01)]
    steady = [(0.1 * decay, share * decay * variance, variance) for share in (0.1, 1e-3)]
    return [point.bank.with_more(oscillator(omega, *each, shape)) for each in driven + ringing + steady]


def _power(transform: Transform, bins: slice) -> Array:
    return np.sum(np.abs(transform.coefficients[:, bins]) ** 2, axis=(0, 2)) + 1e-300


def with_split(point: Point, k: int) -> list[Bank]:
    """Starts for a fit in which the last two oscillators stand for this one."""
    own = point.bank.oscillators[k]
    width = abs(own[DECAY]) + 2 / point.data.limits.duration
    starts = []
    for offset in _SPLIT_OFFSETS:
        for narrowing, share in _HALVES:
            halves = np.array([own, own])
            halves[:, OMEGA] = np.clip(
                own[OMEGA] + offset * width * np.array([-1, 1]), 0, point.data.limits.highest_omega
            )
            halves[:, DECAY] *= narrowing
            halves[:, VARIANCES] *= share
            halves[:, FORCE:SHAPE] /= 2
            starts.append(point.bank.without(k).with_more(halves))
    return starts


def with_shared_force(point: Point) -> Point:
    """Half of each oscillator's noise becomes a force that they share. Each in turn takes its best angle."""
    for k in np.argsort(point.bank.oscillators[:, OMEGA]):
        options = np.tile(point.bank.oscillators, (len(_ANGLES), 1, 1))
        options[:, k, FORCE:SHAPE] = np.sqrt(options[0, k, DIFFUSIONS].mean()) * np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]
        options[:, k, DIFFUSIONS] /= 2
        point = Point.likeliest(point.data, [Bank(each, point.bank.channels) for each in options])
    return point
