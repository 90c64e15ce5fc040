"""A model of degree 1, and each segment's first state, by demodulation."""

import numpy as np

from .jit import Array
from .model import Model
from .scoring import Start
from .series import Series, channel_means, moving_mean


def first_guess(series: Series, omega: float, slope_sd: float, gains: bool) -> Start:
    period, n_channels = 2 * np.pi / omega, series.values.shape[1]
    level = channel_means(series.values)
    centred, analytic = np.empty(series.values.shape), np.empty(series.values.shape, dtype=complex)
    for rows, (times, values) in zip(series.slices(), series, strict=True):
        centred[rows] = values - (moving_mean(times, values, period) if slope_sd else level)
        carrier = np.exp(1j * omega * (times - times[0]))[:, None]
        analytic[rows] = 2 * moving_mean(times, centred[rows] / carrier, period) * carrier
    pattern = np.linalg.eigh(analytic.T @ analytic.conj())[1][:, -1]
    pattern = pattern * np.exp(-1j * np.angle(pattern[np.argmax(np.abs(pattern) > 0.3)]))
    state = analytic @ pattern.conj()
    # Trajectories end nearer the cycle than they begin, and weak stretches may not be on it at all.
    late = np.concatenate([np.abs(state[rows])[(rows.stop - rows.start) // 3 :] for rows in series.slices()])
    amplitude = max(float(np.sqrt(np.average(late**2, weights=late + 1e-300))), 1e-3)
    coef = np.column_stack([level * (slope_sd == 0), amplitude * pattern.real, -amplitude * pattern.imag])

    squares = (centred - np.outer(state, pattern).real) ** 2 * (series.counts if len(series.counts) else 1)
    white = channel_means(squares) + 1e-3
    noise = np.column_stack([white, white, np.ones(n_channels), white * (0.3 * omega) ** 4])
    model = Model(omega, 0.2 * omega, coef, noise, diffusion=1.0, slope_sd=slope_sd)
    first: Array = state[series.offsets[:-1]] / amplitude
    first *= np.minimum(1, 1.5 / (np.abs(first) + 1e-300))
    own = np.column_stack([first.real, first.imag, np.zeros((len(series), n_channels * gains))])
    return Start(model, own, np.ones(2))
