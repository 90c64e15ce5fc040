"""Fits white plus red noise to a waveform's residuals, by a grid search over correlation times and variances."""

import math

import numpy as np

from .._data.series import Samples, Series
from .._model.noise import RED, RED_TIME, WHITE
from .._runtime.arrays import Array
from .._runtime.compiling import kernel
from .._runtime.lanes import LANES, as_lanes, lane_arrays, zero_lanes

# The variance that the red noise gains in a row, over that of the white noise. An empirical grid, one for each lane.
_LOG_RATIOS = np.log([1e-5, 1e-3, 1e-2, 0.06, 0.3, 1.5, 8.0, 100.0])
_ROWS_PER_LOG = 16  # rows whose variances can be multiplied without overflow
_MIN_VARIANCE = 1e-10  # keeps its logarithm finite
_SQUARES, _LOG_VARIANCES, _COUNT, _PRODUCT = range(4)


@kernel
def _try_backgrounds(samples: Samples, spans: Array, times: Array, reds: Array, out: Array) -> None:
    """Kalman-filter each span and channel under unit white noise and each red noise of the span's model."""
    for s in range(len(spans)):
        m = spans[s, 2]
        for c in range(samples.values.shape[1]):
            for k in range(times.shape[1]):
                red = as_lanes(reds[m, k])[0]
                sums = out[m, c, k]
                level = zero_lanes()
                variance = red
                squares = zero_lanes()
                product = zero_lanes() + 1.0
                last_dt = 0.0
                decay = 1.0
                n = 0
                for t in range(spans[s, 0], spans[s, 1]):
                    dt = samples.times[t] - samples.times[max(t - 1, spans[s, 0])]
                    if dt != last_dt:
                        last_dt = dt
                        decay = math.exp(-dt / times[m, k])
                    level = decay * level
                    variance = red + decay * decay * (variance - red)
                    if not math.isnan(samples.values[t, c]):
                        white = 1 / samples.counts[t, c] if len(samples.counts) else 1.0
                        error = samples.values[t, c] - level
                        precision = 1.0 / (variance + white)
                        squares = squares + error * error * precision
                        product = product * precision
                        n = n + 1
                        level = level + variance * precision * error
                        variance = variance * white * precision
                    if t % _ROWS_PER_LOG == 0 or t == spans[s, 1] - 1:
                        as_lanes(sums[_PRODUCT])[0], product = product, zero_lanes() + 1.0
                        for lane in range(LANES):
                            sums[_LOG_VARIANCES, lane] -= math.log(sums[_PRODUCT, lane])
                as_lanes(sums[_SQUARES])[0] += squares
                as_lanes(sums[_COUNT])[0] += float(n)


def _parabolic_minimum(costs: Array, values: Array) -> list[Array]:
    """The lowest cost along the last axis by a parabola, and the log ratio and the values there."""
    at = np.argmin(costs, axis=-1)[..., None].clip(1, LANES - 2) + np.arange(-1, 2)
    left, middle, right = np.moveaxis(np.take_along_axis(costs, at, -1), -1, 0)
    bend = left + right - 2 * middle
    shift = np.where(bend > 0, (left - right) / (2 * np.maximum(bend, 1e-300)), np.sign(left - right)).clip(-1, 1)
    weights = np.stack([shift * (shift - 1) / 2, 1 - shift**2, shift * (shift + 1) / 2], axis=-1)
    return [
        (part * weights).sum(axis=-1)
        for part in (np.take_along_axis(costs, at, -1), _LOG_RATIOS[at], np.take_along_axis(values, at, -1))
    ]


def fit_background(
    residuals: Series, owners: Array, row_steps: Array, row_counts: Array, times: Array
) -> tuple[Array, Array]:
    """The noise's sizes, for each model and channel, and the log-likelihood under each of that model's `times`.

    `row_steps` and `row_counts` are each model's usual time between rows, and its samples in one.
    """
    n_models, n_times = times.shape
    n_channels = residuals.values.shape[1]
    per_ratio = 1 / (-np.expm1(-2 * row_steps[:, None] / times) * row_counts[:, None])
    reds, out = lane_arrays((n_models, n_times, LANES), (n_models, n_channels, n_times, 4, LANES))
    reds[:] = per_ratio[..., None] * np.exp(_LOG_RATIOS)
    _try_backgrounds(
        residuals.samples, np.column_stack([residuals.spans, owners]), np.ascontiguousarray(times), reds, out
    )
    counts = np.maximum(out[..., _COUNT, :], 1)
    log_whites = np.log(out[..., _SQUARES, :] / counts + _MIN_VARIANCE)
    costs, log_ratios, log_whites = _parabolic_minimum(counts * log_whites + out[..., _LOG_VARIANCES, :], log_whites)
    models = np.arange(n_models)[:, None]
    channels = np.arange(n_channels)
    best = np.argmin(costs, axis=-1)
    sizes = np.ones((n_models, n_channels, 4))
    sizes[..., WHITE], sizes[..., RED_TIME] = np.exp(log_whites[models, channels, best]), times[models, best]
    sizes[..., RED] = sizes[..., WHITE] * np.exp(log_ratios[models, channels, best]) * per_ratio[models, best]
    return sizes, -0.5 * costs.sum(axis=1)
