"""A model of degree 1, and each segment's first state, by demodulation."""

import numpy as np

from .._data.series import channel_means, moving_mean
from .._model.dynamics import Dynamics
from .._model.forcing_guess import guess_forcing, without_direct
from .._model.model import Model
from .._model.noise import Noise
from .._model.process_noise import ProcessNoise
from .._paper.observation_map import Polynomial
from .._runtime.arrays import Array
from .scoring import Start
from .stage import Stage

_FIRST_TREND_BANDWIDTH = 0.3  # times omega
_MIN_AMPLITUDE = 1e-3  # in SDs of a channel, so that the map is never flat
_MIN_NOISE = 1e-3  # in its variance, so that the first filter is never too sure
_FURTHEST_START = 1.5  # the largest first radius


def first_guess(stage: Stage, omega: float, slope_sd: float, kind: type[Dynamics], window_cycles: float = 1.0) -> Start:
    """`slope_sd` is for a trend, if the stage has one."""
    series = stage.thinned.series
    forcing = guess_forcing(series, 2 * np.pi / omega)
    series = without_direct(series)
    window = min(window_cycles * 2 * np.pi / omega, series.durations.max() + 1)
    n_channels = series.values.shape[1]
    baseline, level, slope_sd = stage.first_baseline(series, window, slope_sd)
    carrier = np.exp(1j * omega * series.elapsed)[:, None]
    clock = series.joined_times(window)
    centred = series.values - baseline
    analytic = 2 * moving_mean(clock, centred / carrier, window, series.offsets) * carrier
    pattern = np.linalg.eigh(analytic.T @ analytic.conj())[1][:, -1]
    pattern = pattern * np.exp(-1j * np.angle(pattern[np.argmax(np.abs(pattern) > 0.3)]))
    state = analytic @ pattern.conj()
    # Trajectories end nearer the cycle than they begin, and weak stretches may not be on it at all.
    settled = series.offsets[:-1] + (kind.transient_share * series.lengths).astype(int)
    late = np.abs(state)[np.arange(len(state)) >= np.repeat(settled, series.lengths)]
    amplitude = max(float(np.sqrt(np.sum(late**3) / (late.sum() + 1e-300))), _MIN_AMPLITUDE)
    coef = np.column_stack([level, amplitude * pattern.real, -amplitude * pattern.imag])

    squares = (centred - np.outer(state, pattern).real) ** 2 * (series.counts if len(series.counts) else 1)
    white = channel_means(squares) + _MIN_NOISE
    sizes = np.column_stack([white, white, np.ones(n_channels), white * (_FIRST_TREND_BANDWIDTH * omega) ** 4])
    dynamics = kind.first_guess(omega, np.abs(state) ** 2, series.elapsed)
    first: Array = state[series.offsets[:-1]] / amplitude
    first *= np.minimum(1, _FURTHEST_START / (np.abs(first) + 1e-300))
    own = np.column_stack([first.real, first.imag, np.zeros((len(series), stage.n_gains))])
    return Start(
        Model(dynamics, ProcessNoise(1.0), Polynomial.of(coef), Noise(sizes, slope_sd=slope_sd), forcing),
        own,
        np.ones(2),
    )
