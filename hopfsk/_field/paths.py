"""From samples to the path of their states."""

from dataclasses import replace

import numpy as np

from .._data.series import Series, binned, moving_mean
from .._runtime.arrays import Array
from .basis import Field
from .noise import FieldNoise
from .path_smoother import FieldTape, backward, forward

BINS_PER_CYCLE = 100  # to which denser samples are thinned
_ROUGH_WINDOW = 1 / 16  # of a cycle
_LOOSE_BANDWIDTH = 4.0  # times omega; a filter this fast follows the data under any field
_HEAD = 0.25  # of a cycle, in which a filter is still too vague to be linearised on its own mean
_TIGHTENING = 30.0  # of the process noise, in a sweep
_MAX_SWEEPS = 14  # of the smoother, which usually settles in far fewer
_SETTLED = 3e-3  # a move, in SDs of a channel


def thinned(series: Series, period: float) -> Series:
    """Means over bins, less the bias that the path's curvature gives each."""
    bins = binned(series, int(period / BINS_PER_CYCLE))
    if bins is series:
        return series
    steps = np.diff(bins.times)
    steps[bins.offsets[1:-1] - 1] = np.nan
    slopes = np.diff(bins.values, axis=0) / steps[:, None]
    bends = np.zeros(bins.values.shape)
    bends[1:-1] = np.nan_to_num(2 * np.diff(slopes, axis=0) / (steps[1:] + steps[:-1])[:, None])
    return replace(bins, values=bins.values - bends * (bins.counts.clip(1) ** 2 - 1) / 24)


def rough_path(series: Series, period: float) -> Array:
    """A moving mean, and NaN where there are no data near."""
    clock = series.joined_times(period)
    width = max(_ROUGH_WINDOW * period, 1.0)
    observed = moving_mean(clock, 1.0 * ~np.isnan(series.values), width, series.offsets) > 0
    return np.where(observed, moving_mean(clock, series.values, width, series.offsets), np.nan)


def loose_noise(observation: Array, period: float) -> FieldNoise:
    return FieldNoise(np.maximum(observation, 0.01) * (2 * np.pi * _LOOSE_BANDWIDTH / period) ** 2, observation)


def midpoints(path: Array) -> Array:
    """Of the step into each row."""
    return np.nan_to_num(path + np.roll(path, 1, axis=0)) / 2


def noise_along(noise: FieldNoise, path: Array) -> tuple[Array, Array]:
    return noise.covariances(midpoints(path) if noise.is_driving else path), noise.observation


def anchors(series: Series, noise: FieldNoise, period: float, path: Array) -> Array:
    """Where the likelihood's filter is linearised: on the path, or if noise drives the state, on its own mean."""
    return np.where(series.elapsed[:, None] > _HEAD * period, np.nan, path) if noise.is_driving else path


def smoothed(
    series: Series, field: Field, noise: FieldNoise, period: float, covariances: bool
) -> tuple[Array, Array, FieldTape]:
    """The process noise starts large, so that the path settles near the data first."""
    bins = thinned(series, period)
    process = loose_noise(noise.observation, period).process
    least = np.diag(noise.covariance)
    path = rough_path(bins, period)
    tape = FieldTape.of(bins)
    for _ in range(_MAX_SWEEPS):
        loosened = noise._replace(process=np.maximum(process - least + noise.process, noise.process))
        forward(bins, field, noise_along(loosened, path), path, tape)
        before = path
        path = backward(bins, field, tape)[0]
        process = process / _TIGHTENING
        if np.all(process < least) and np.abs(path - before).max() < _SETTLED:
            break
    if bins is not series:
        pairs = zip(series, bins.slices(), strict=True)
        path = np.hstack(
            [[np.interp(times, bins.times[rows], column) for column in path[rows].T] for (times, _), rows in pairs]
        )
        path = np.ascontiguousarray(path.T)
        tape = FieldTape.of(series)
        forward(series, field, noise_along(noise, path), path, tape)
        path = backward(series, field, tape)[0]
    forward(series, field, noise_along(noise, path), path, tape)
    return *backward(series, field, tape, covariances), tape


def filtered(series: Series, field: Field, noise: FieldNoise, period: float, path: Array) -> FieldTape:
    """The likelihood's own pass, from a smoothed path."""
    forward(series, field, noise_along(noise, path), anchors(series, noise, period, path), tape := FieldTape.of(series))
    return tape
