"""The phase of a train of events, which passes the waveform's peak at each one.

The grid cannot follow such a train. To it, an event is one outlier among thousands of samples that say "not yet".
"""

import numpy as np

from .._data.events import one_in_each_cycle
from .._data.series import Series
from .._model.noise import WHITE
from .._model.waveform import on_grid
from .._runtime.arrays import Array
from .grid_passes import STUDENT_SCALE, Grid, Tracked, Waveforms

_ALMOST_A_TURN = 0.98 * 2 * np.pi  # the most that the phase turns before the first event or after the last

Trains = list[Array | None]  # for each trajectory, its events if it is a train


def trains_in(series: Series, period: float) -> Trains:
    return [one_in_each_cycle(times, values, period) for times, values in series]


def _lags(times: Array, events: Array, omega: float, diffusion: float) -> Array:
    """The mean of exp(i (phase - omega × elapsed)): a Brownian bridge from each event to the next."""
    before, after = np.minimum(omega * np.abs(times[[0, -1]] - events[[0, -1]]), _ALMOST_A_TURN)
    turns = 2 * np.pi * np.arange(len(events))
    phases = np.interp(times, np.r_[times[0], events, times[-1]], np.r_[-before, turns, turns[-1] + after])
    following = np.searchsorted(events, times)
    since = times - np.r_[-np.inf, events][following]
    until = np.r_[events, np.inf][following] - times
    variances = diffusion / (1 / (since + 1e-9) + 1 / (until + 1e-9))
    return np.exp(1j * (phases - omega * (times - times[0])) - np.minimum(variances, 4.0) / 2)


def pinned(tracked: Tracked, model: Waveforms, grid: Grid, series: Series, trains: Trains, targets: Array) -> Tracked:
    """What the grid tracked under one model, with the phases of the trains set by their events."""
    if all(events is None for events in trains):
        return tracked
    omega = model.omega[0]
    curve = on_grid(model.harmonics[0, 0], grid.size)
    peak = np.exp(2j * np.pi * np.argmax(np.abs(curve - np.median(curve))) / grid.size)
    lags, expected = tracked.lags.copy(), tracked.expected.copy()
    places = np.empty(len(lags), dtype=int)
    for rows, events in zip(series.slices(), trains, strict=True):
        times = series.times[rows]
        if events is not None:
            lags[rows] = peak * _lags(times, events, omega, model.diffusion[0])
        phases = np.angle(lags[rows]) + omega * (times - times[0])
        places[rows] = np.rint(phases * grid.size / (2 * np.pi)).astype(int) % grid.size
        if events is not None:
            expected[rows, 0] = curve[places[rows]]
    if not len(targets):
        return tracked._replace(lags=lags, expected=expected)
    counts = series.counts[:, 0] if len(series.counts) else 1.0
    noise = model.sizes[0, 0, WHITE] * np.exp(on_grid(model.log_spread[0, 0], grid.size))[places]
    scores = STUDENT_SCALE * counts * (series.values - expected)[:, 0] ** 2 / noise
    observed = ~np.isnan(scores)
    sums = [
        np.bincount(places[observed], weights, grid.size) for weights in (None, targets[observed, 0], scores[observed])
    ]
    return Tracked(tracked.log_likelihoods, np.array(sums)[:, None, None], lags, expected)
