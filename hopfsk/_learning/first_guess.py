"""A model of degree 1, and each segment's first state, by demodulation."""

import numpy as np

from .._data.series import Series, channel_means, moving_mean
from .._model.model import Model
from .._model.noise import Noise
from .._model.normal_form import FOCUS, NormalForm
from .._model.polynomial import Polynomial
from .._runtime.arrays import Array
from .forcing_coordinates import FIRST_HARMONICS, first_forcing, without_direct
from .scoring import Start

_FIRST_RATE = 0.2  # times omega
_FIRST_TREND_BANDWIDTH = 0.3  # times omega
_LEAST_AMPLITUDE = 1e-3
_LEAST_NOISE = 1e-3
_FURTHEST_START = 1.5


def _focus(series: Series, omega: float, state: Array) -> NormalForm:
    """The power of a ring-down has its mean time at one over the rate."""
    powers = np.abs(state) ** 2
    elapsed = series.elapsed
    return NormalForm(omega, float(powers.sum() / (powers @ elapsed + 1e-12)) + 1e-9, diffusion=1.0, scheme=FOCUS)


def first_guess(
    series: Series, omega: float, slope_sd: float, gains: bool, coherent: bool = False, damped: bool = False
) -> Start:
    forcing = first_forcing(series, 2 * np.pi / omega, FIRST_HARMONICS) if len(series.inputs) else None
    series = without_direct(series)
    window = series.durations.max() + 1 if coherent else 2 * np.pi / omega
    n_channels = series.values.shape[1]
    level = channel_means(series.values)
    carrier = np.exp(1j * omega * series.elapsed)[:, None]
    clock = series.joined_times(window)
    centred = series.values - (moving_mean(clock, series.values, window, series.offsets) if slope_sd else level)
    analytic = 2 * moving_mean(clock, centred / carrier, window, series.offsets) * carrier
    pattern = np.linalg.eigh(analytic.T @ analytic.conj())[1][:, -1]
    pattern = pattern * np.exp(-1j * np.angle(pattern[np.argmax(np.abs(pattern) > 0.3)]))
    state = analytic @ pattern.conj()
    # Trajectories end nearer the cycle than they begin, and weak stretches may not be on it at all.
    late = np.abs(state)[np.arange(len(state)) >= np.repeat(series.offsets[:-1] + series.lengths // 3, series.lengths)]
    late = np.abs(state) if damped else late
    amplitude = max(float(np.sqrt(np.sum(late**3) / (late.sum() + 1e-300))), _LEAST_AMPLITUDE)
    coef = np.column_stack([level * (slope_sd == 0), amplitude * pattern.real, -amplitude * pattern.imag])

    squares = (centred - np.outer(state, pattern).real) ** 2 * (series.counts if len(series.counts) else 1)
    white = channel_means(squares) + _LEAST_NOISE
    sizes = np.column_stack([white, white, np.ones(n_channels), white * (_FIRST_TREND_BANDWIDTH * omega) ** 4])
    dynamics = _focus(series, omega, state) if damped else NormalForm(omega, _FIRST_RATE * omega, diffusion=1.0)
    first: Array = state[series.offsets[:-1]] / amplitude
    first *= np.minimum(1, _FURTHEST_START / (np.abs(first) + 1e-300))
    own = np.column_stack([first.real, first.imag, np.zeros((len(series), n_channels * gains))])
    return Start(
        Model(dynamics, Polynomial.of(coef), Noise(sizes, slope_sd=slope_sd), forcing=forcing), own, np.ones(2)
    )
