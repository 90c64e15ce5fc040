"""The timing of a path of phases: when it passes zero, and how long its cycles take."""

import numpy as np

from .._runtime.arrays import Array
from .._waveform_em.cycles import crossing_times
from ..results import Band, StateEstimate


def unwrapped(times: Array, phases: Array, omega: float) -> Array:
    """Between samples far apart, the phase turns at about omega."""
    turned = omega * (times - times[0])
    return np.unwrap(phases - turned) + turned


def zero_crossings(times: Array, phases: Array, omega: float) -> Array:
    """Each turn counts once, when it is first reached. A model without a cycle has no omega, and no crossings."""
    if np.isnan(omega):
        return np.empty(0)
    path = unwrapped(times, phases, omega)
    return crossing_times(times, path, 2 * np.pi * np.arange(np.ceil(path[0] / (2 * np.pi)), path.max() / (2 * np.pi)))


def local_periods(
    times: Array, state: StateEstimate, period: float, error: float, n_cycles: float, quantile: float
) -> Band:
    """The mean period in a window around each time, slid inwards at the ends. `error` is the model's, relative."""
    width = min(n_cycles * period, times[-1] - times[0])
    path = unwrapped(times, state.phase, 2 * np.pi / period)
    begin = np.clip(times - width / 2, times[0], times[-1] - width)
    variances = StateEstimate(state.means, state.covariances).phase_std ** 2
    turned = np.interp(begin + width, times, path) - np.interp(begin, times, path)
    doubt = np.sqrt(np.interp(begin, times, variances) + np.interp(begin + width, times, variances))
    half = quantile * np.hypot(doubt, error * turned)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Band(*(2 * np.pi * width / np.maximum(turned + shift, 0) for shift in (0, half, -half)))
