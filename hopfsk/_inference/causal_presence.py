"""Whether the rhythm is present at each sample, from the samples up to it.

It is while the data correlate with the wave that the filter foresaw, about as well as the training data would.
"""

import math
from typing import NamedTuple

import numpy as np

from .._model.cycle import on_circle
from .._runtime.arrays import Array
from .._runtime.compiling import kernel
from .fitted import Fitted

_N_HARMONICS = 3  # sharper detail cannot be foreseen
_TREND_CYCLES = 0.3  # the memory of each of the two means that are taken off
_MIN_CYCLES = 0.7  # in the memory of the correlation
_LOWEST_SHARE = 0.35  # of the expected correlation
_SURE = 3.0  # standard errors, by which a correlation that low must lie beneath the expected one
_TIME, _PHASE, _WEIGHT, _SQUARED_WEIGHT, _PRODUCT, _DATA, _WAVE = range(7)


class _Expectation(NamedTuple):
    """What the model says of the channels, each in units of its SD."""

    omega: float
    harmonics: Array  # (n_channels, _N_HARMONICS, 2): the weights of the cosine and the sine
    scales: Array
    correlation: float  # of the data with the wave
    trend_memory: float
    memory: float  # of that correlation


@kernel
def _mark_absence(
    expected: _Expectation, values: Array, times: Array, states: Array, trends: Array, sums: Array, out: Array
) -> int:
    """Each row of `states` begins with the filtered mean. Returns the number of rows that are marked in `out`."""
    n_absent = 0
    for t in range(len(times)):
        step = 0.0 if math.isnan(sums[_TIME]) else times[t] - sums[_TIME]
        foreseen = sums[_PHASE] + expected.omega * step
        sums[_TIME], sums[_PHASE] = times[t], math.atan2(states[t, 1], states[t, 0])
        trend_kept = math.exp(-step / expected.trend_memory)
        kept = math.exp(-step / expected.memory)
        for k in range(_WEIGHT, _WAVE + 1):
            sums[k] *= kept * kept if k == _SQUARED_WEIGHT else kept
        for c in range(len(trends)):
            trend = trends[c]  # its weight, and then two stages of sums for the data and for the wave
            for k in range(len(trend)):
                trend[k] *= trend_kept
            data, wave = values[t, c] / expected.scales[c], 0.0
            for k in range(expected.harmonics.shape[1]):
                angle = (k + 1) * foreseen
                wave += expected.harmonics[c, k, 0] * math.cos(angle) + expected.harmonics[c, k, 1] * math.sin(angle)
            if math.isnan(data + wave):
                continue
            trend[0] += 1
            for stage in range(2):
                trend[1 + stage] += data
                trend[3 + stage] += wave
                data -= trend[1 + stage] / trend[0]
                wave -= trend[3 + stage] / trend[0]
            sums[_WEIGHT] += 1
            sums[_SQUARED_WEIGHT] += 1
            sums[_PRODUCT] += data * wave
            sums[_DATA] += data * data
            sums[_WAVE] += wave * wave
        correlation = sums[_PRODUCT] / math.sqrt(sums[_DATA] * sums[_WAVE] + 1e-300)
        n_values = sums[_WEIGHT] ** 2 / (sums[_SQUARED_WEIGHT] + 1e-300)
        is_low = correlation < _LOWEST_SHARE * expected.correlation
        out[t] = is_low and (expected.correlation - correlation) * math.sqrt(n_values) > _SURE
        n_absent += out[t]
    return n_absent


class CausalPresence:
    """Of one trajectory. As in the smoother, a rhythm under inputs or at sparse times counts as always present."""

    def __init__(self, fitted: Fitted) -> None:
        model = fitted.model
        self._is_judged = (
            fitted.is_phase_followed and model.dynamics.has_cycle and not fitted.fit.diagnostics.in_variance
        )
        self._oscillates = fitted.verdict.oscillates
        curves = model.observation.values(on_circle(2 * np.pi * np.arange(512) / 512))
        totals = curves.var(axis=0) + model.noise.variances
        scales = np.sqrt(totals)
        harmonics = 2 * np.fft.rfft(curves / scales, axis=0, norm="forward")[1 : _N_HARMONICS + 1].T
        correlation = math.sqrt(np.mean(np.sum(np.abs(harmonics) ** 2, axis=1) / 2))
        # A weak rhythm needs a long memory. One of n rows weighs them as 2 n equal ones would.
        n_values = (2 * _SURE / (correlation + 1e-9)) ** 2
        longest = float(max(fitted.clock.period_range(1.0) or [model.dynamics.period]))
        self._expected = _Expectation(
            omega=float(model.dynamics.omega),
            harmonics=np.ascontiguousarray(np.stack([harmonics.real, -harmonics.imag], axis=-1)),
            scales=scales,
            correlation=correlation,
            trend_memory=max(_TREND_CYCLES * longest, 1.0),
            memory=max(_MIN_CYCLES * longest, n_values / 2 / len(totals)),
        )
        self._trends = np.zeros((len(totals), 5))
        self._sums = np.zeros(_WAVE + 1)
        self._sums[[_TIME, _PHASE]] = np.nan

    def absent_rows(self, working: Array, times: Array, filtered: Array) -> Array | None:
        """A mask of these next rows, given the causal filter's. None if the rhythm is present in all."""
        if not (self._oscillates and self._is_judged):
            return None if self._oscillates else np.ones(len(times), dtype=bool)
        if working.shape != (len(times), len(self._trends)) or len(filtered) != len(times):
            raise ValueError("The model and the data do not match.")
        absent = np.empty(len(times), dtype=bool)
        n_absent = _mark_absence(self._expected, working, times, filtered, self._trends, self._sums, absent)
        return absent if n_absent else None
