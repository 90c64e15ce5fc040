"""A rhythm's waveform as a template, whose phase can be followed at any size and on any level."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data import settling
from .._data.series import Series, binned, channel_means, moving_mean
from .._filters.grid_passes import Grid, Waveforms, log_densities, track
from .._model.cycle import on_circle
from .._model.model import Model
from .._model.noise import RED, WHITE
from .._model.waveform import on_grid
from .._periods.rhythm import Rhythm
from .._periods.signals import ENVELOPE, SIGNALS
from .._periods.tracking import diffusion
from .._runtime.arrays import Array
from .._waveform_em import em

_DEGREE = 24  # harmonics that are kept
_N_PHASES = 1024  # of the template's table
_BINS = 64  # in a cycle
_GRID = Grid(96, 2)
_TREND_CYCLES = 2  # in the moving mean that is taken off
_MIN_ROWS = 4  # that count as a cycle, however sparse the times
_GAIN_CYCLES = 3  # over which the data are brought to one size
_QUIETEST = 1e-3  # share of the mean power, below which they are not amplified
_QUIET = 0.1  # share of the mean power, at which a stretch counts half
# The signal-to-noise ratio of a whole cycle, for each harmonic. With more, the phase would stall to fit a trend.
_MAX_CLARITY = 20.0
_MAX_SHARE = 0.7  # of the variance; a template that claims more locks on to whatever is nearest


class Template(NamedTuple):
    period: float
    harmonics: Array  # (n_channels, 1 + degree), complex, without a mean
    shares: Array  # of each channel's variance
    in_variance: bool  # it is the waveform of the envelope

    def at(self, phases: Array) -> tuple[Array, Array]:
        """The channels, and their slopes by the phase."""
        places = np.rint(phases * _N_PHASES / (2 * np.pi)).astype(int) % _N_PHASES
        slopes = 1j * np.arange(self.harmonics.shape[1]) * self.harmonics
        return on_grid(self.harmonics, _N_PHASES).T[places], on_grid(slopes, _N_PHASES).T[places]


def _template(period: float, means: Array, variances: Array, in_variance: bool) -> Template:
    """From the mean and the noise's variance of each channel, at even phases."""
    if in_variance:  # the size of Gaussian noise has this mean and variance
        means = np.sqrt(2 / np.pi * variances)
        variances = (1 - 2 / np.pi) * variances
    harmonics = 2 * np.fft.rfft(means, norm="forward")[:, : _DEGREE + 1]
    harmonics[:, 0] = 0
    power = means.var(axis=1) + 1e-12
    noise = variances.mean(axis=1) / max(period / _BINS, 1)
    return Template(period, harmonics, np.minimum(power / (power + noise), _MAX_SHARE), in_variance)


def of_rhythm(rhythm: Rhythm) -> Template:
    model = rhythm.waveform
    variances = model.sizes[0, :, [WHITE]].T * np.exp(on_grid(model.log_spread[0], _N_PHASES))
    return _template(rhythm.period, on_grid(model.harmonics[0], _N_PHASES), variances, rhythm.in_variance)


def of_model(model: Model, in_variance: bool) -> Template:
    circle = on_circle(2 * np.pi * np.arange(_N_PHASES) / _N_PHASES)
    variances = model.noise.variances[:, None] * (model.observation.spread(circle).T if in_variance else 1.0)
    return _template(model.dynamics.period, model.observation.values(circle).T, variances, in_variance)


def as_signal(series: Series, template: Template) -> Series:
    """The form of the data that the template describes."""
    series = settling.settled(
        Series(series.values, series.times, series.offsets), template.period, settling.NOTABLE_SHARE
    )
    return SIGNALS[ENVELOPE](series) if template.in_variance else series


def _less_trend(rows: Series, period: float) -> Series:
    """The trend is a moving mean, which goes on at its own slope over the two ends."""
    times = rows.times
    duration = rows.durations[0]
    half = _TREND_CYCLES / 2 * max(period, _MIN_ROWS * duration / len(times))
    trend = moving_mean(times, rows.values, 2 * half)
    if duration > 3 * half:
        for edge, sign in ((times[0] + half, 1), (times[-1] - half, -1)):
            outer, inner = trend[np.searchsorted(times, [edge, edge + sign * half])]
            trend += np.outer(np.maximum(sign * (edge - times), 0) / half, outer - inner)
    return replace(rows, values=rows.values - trend)


def without_drift(signal: Series, template: Template) -> Series:
    """Of one trajectory, in bins."""
    return _less_trend(binned(signal, int(template.period / _BINS)), template.period)


def _levelled(rows: Series, period: float) -> tuple[Series, Array]:
    """With each channel and each stretch of a few cycles at unit variance. Also gives the variance that they had."""
    squares = rows.values**2 / (channel_means(rows.values**2) + 1e-300)
    local = moving_mean(rows.times, squares, _GAIN_CYCLES * period).mean(axis=1, keepdims=True)
    return Series(np.sign(rows.values) * np.sqrt(squares / (local + _QUIETEST)), rows.times, rows.offsets), local[:, 0]


def _as_model(template: Template, period: float, cv: float) -> Waveforms:
    """Of levelled data."""
    powers = np.sum(np.abs(template.harmonics) ** 2, axis=1) / 2 + 1e-300
    sizes = np.ones((1, len(powers), 4))
    sizes[0, :, WHITE] = 1 - template.shares
    sizes[0, :, RED] = 1e-6
    model = em.flat(np.array([2 * np.pi / period]), np.array([diffusion(period, cv)]), sizes)
    return model._replace(harmonics=(template.harmonics * np.sqrt(template.shares / powers)[:, None])[None])


def follow_phase(rows: Series, template: Template, cv: float) -> Array:
    """The unwrapped phase along one trajectory without drift, whose cycles may differ in length by this share."""
    model = _as_model(template, template.period, cv)
    powers = np.abs(model.harmonics[0]) ** 2
    sharpness = np.sqrt(powers.sum(axis=0) @ np.arange(powers.shape[1]) ** 2 / powers.sum())
    rows_in_cycle = len(rows.times) * template.period / max(rows.durations[0], template.period)
    clarity = rows_in_cycle * np.sum(template.shares / (1 - template.shares))
    model.sizes[0, :, WHITE] *= max(clarity / (_MAX_CLARITY * sharpness), 1)
    tracked = track(model, _GRID, _levelled(rows, template.period)[0], np.zeros(1, dtype=int))
    return em.unwrapped(tracked.lags) + model.omega * rows.elapsed


def gains_at(rows: Series, template: Template, period: float, cv: float) -> Array:
    """What each row of one trajectory gains in log-likelihood over noise, if the template has this period.

    Quiet stretches count for less, as what a trend leaves there can pass for a slow cycle.
    """
    levelled, variances = _levelled(_less_trend(rows, period), period)
    rhythm = log_densities(_as_model(template, period, cv), _GRID, levelled)
    silence = log_densities(_as_model(template._replace(shares=0 * template.shares), period, cv), Grid(16, 1), levelled)
    return (rhythm - silence) * variances / (variances + _QUIET)
