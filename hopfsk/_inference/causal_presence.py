"""Whether the rhythm is present at each sample, from the samples up to it.

It is while the data correlate with the wave that the filter foresaw, about as well as the training data would.
"""

import math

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


@kernel
def _correlate(
    pairs: Array, steps: Array, memories: tuple[float, float], trends: Array, sums: Array, out: Array
) -> None:
    """`pairs` is (n_rows, n_channels, 2): the data and the wave. `out` gets their correlation, and its rows' number."""
    for t in range(len(steps)):
        trend_kept = math.exp(-steps[t] / memories[0])
        kept = math.exp(-steps[t] / memories[1])
        for k in range(_WEIGHT, _WAVE + 1):
            sums[k] *= kept * kept if k == _SQUARED_WEIGHT else kept
        for c in range(pairs.shape[1]):
            trend = trends[c]  # its weight, and then two stages of sums for the data and for the wave
            for k in range(len(trend)):
                trend[k] *= trend_kept
            data, wave = pairs[t, c, 0], pairs[t, c, 1]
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
        out[t, 0] = sums[_PRODUCT] / math.sqrt(sums[_DATA] * sums[_WAVE] + 1e-300)
        out[t, 1] = sums[_WEIGHT] ** 2 / (sums[_SQUARED_WEIGHT] + 1e-300)


class CausalPresence:
    """Of one trajectory. As in the smoother, a rhythm under inputs or at sparse times counts as always present."""

    def __init__(self, fitted: Fitted) -> None:
        model = fitted.model
        self._omega = model.dynamics.omega
        self._is_judged = (
            fitted.is_phase_followed and model.dynamics.has_cycle and not fitted.fit.diagnostics.in_variance
        )
        self._oscillates = fitted.verdict.oscillates
        curves = model.observation.values(on_circle(2 * np.pi * np.arange(512) / 512))
        self._harmonics = 2 * np.fft.rfft(curves, axis=0, norm="forward")[1 : _N_HARMONICS + 1]
        totals = curves.var(axis=0) + model.noise.variances
        self._scales = np.sqrt(totals)
        self._expected = math.sqrt(np.mean(np.sum(np.abs(self._harmonics) ** 2, axis=0) / 2 / totals))
        # A weak rhythm needs a long memory. One of n rows weighs them as 2 n equal ones would.
        n_values = (2 * _SURE / (self._expected + 1e-9)) ** 2
        longest = max(fitted.clock.period_range(1.0) or [model.dynamics.period])
        self._memories = max(_TREND_CYCLES * longest, 1.0), max(_MIN_CYCLES * longest, n_values / 2 / len(totals))
        self._trends = np.zeros((len(totals), 5))
        self._sums = np.zeros(_WAVE + 1)
        self._sums[[_TIME, _PHASE]] = np.nan

    def update(self, working: Array, times: Array, means: Array) -> Array:
        """For each row, given the filtered states."""
        if not (self._oscillates and self._is_judged):
            return np.full(len(times), self._oscillates)
        steps = np.nan_to_num(np.diff(times, prepend=self._sums[_TIME]))
        phases = np.r_[self._sums[_PHASE], np.arctan2(means[:, 1], means[:, 0])]
        self._sums[[_TIME, _PHASE]] = times[-1], phases[-1]
        foreseen = phases[:-1] + self._omega * steps
        wave = (np.exp(1j * np.outer(foreseen, np.arange(1, _N_HARMONICS + 1))) @ self._harmonics).real
        pairs = np.stack([working, wave], axis=-1) / self._scales[:, None]
        out = np.empty((len(times), 2))
        _correlate(np.ascontiguousarray(pairs), steps, self._memories, self._trends, self._sums, out)
        correlations, n_values = out.T
        is_low = correlations < _LOWEST_SHARE * self._expected
        return ~(is_low & ((self._expected - correlations) * np.sqrt(n_values) > _SURE))
