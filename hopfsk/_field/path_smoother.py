"""The Kalman filter and smoother of a field whose channels are its state, linearised on a path.

Smoothing gives a better path, so passes in turn are Gauss-Newton steps on all the states. Unlike shooting, they cannot
stray while the field is still wrong. But a smoothed path has seen the very process noise that the filter scores, which
biases the likelihood. So where there is such noise, the filter's own mean takes the path's place.
"""

import math
from typing import NamedTuple

import numpy as np

from .._data.series import Samples, Series
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel
from .basis import Field, Scratch, flow, multiply

_START_VARIANCE = 10.0  # of a first state
_CLIP = 4.0  # SDs, beyond which an innovation is an outlier
_LOG_TWO_PI = math.log(2 * math.pi)
# Columns of FieldTape.updates. The state's covariance with the value follows.
_PRECISION, _ERROR, _CROSS = range(3)


class FieldTape(NamedTuple):
    """Each row's linearised step, as a matrix with the offset beside it; its prediction, likewise; and its updates."""

    steps: Array  # (n_rows, n, n + 1)
    beliefs: Array  # (n_rows, n, n + 1)
    updates: Array  # (n_rows, n, n + 2)
    densities: Array

    @classmethod
    def of(cls, series: Series) -> "FieldTape":
        n_rows, n = series.values.shape
        return cls(
            np.zeros((n_rows, n, n + 1)),
            np.zeros((n_rows, n, n + 1)),
            np.zeros((n_rows, n, n + _CROSS)),
            np.zeros(n_rows),
        )

    @property
    def innovations(self) -> Array:
        precisions = self.updates[..., _PRECISION]
        return self.updates[..., _ERROR] * np.sqrt(
            np.where((precisions > 0) & (precisions < np.inf), precisions, np.nan)
        )


@inlined
def _sandwich(matrix: Array, cov: Array, spare: Array) -> None:
    """matrix cov matrixᵀ, in place."""
    multiply(matrix, cov, spare)
    for i in range(len(cov)):
        for j in range(i):
            cov[i, j], cov[j, i] = cov[j, i], cov[i, j]
    multiply(matrix, cov, spare)


@kernel
def _forward(
    field: Field,
    noise: tuple[Array, Array],
    samples: Samples,
    spans: Array,
    path: Array,
    tape: FieldTape,
    work: Scratch,
    state: Array,
    slopes: Array,
    rows: Array,
) -> None:
    """Without rows in `path`, the tape's steps are used again. Where the path is NaN, the filter's mean stands in.

    `rows` gets each standardised prediction's derivatives by the weights, with the gains held, and then its error.
    """
    n = samples.values.shape[1]
    process, observation = noise
    cov = state[:n]
    mean = state[n]
    anchor = state[n + 1]
    spare = state[n + 2]
    for s in range(len(spans)):
        for i in range(n):
            mean[i] = path[spans[s, 0], i] if len(path) and not math.isnan(path[spans[s, 0], i]) else 0.0
            for j in range(n):
                cov[i, j] = _START_VARIANCE * (i == j)
            for p in range(slopes.shape[1]):
                slopes[i, p] = 0.0
        for t in range(spans[s, 0], spans[s, 1]):
            step = tape.steps[t]
            dt = samples.times[t] - samples.times[max(t - 1, 0)]
            if t > spans[s, 0]:
                if len(path):
                    for i in range(n):
                        anchor[i] = step[i, n] = mean[i] if math.isnan(path[t - 1, i]) else path[t - 1, i]
                        for j in range(n):
                            slopes[i, j] = i == j
                    flow(field, anchor, dt, work, slopes)
                    for i in range(n):
                        for j in range(n):
                            step[i, j], anchor[i] = slopes[i, j], anchor[i] - slopes[i, j] * step[j, n]
                    for i in range(n):
                        step[i, n] = anchor[i]
                gained = process[min(t, len(process) - 1)]
                for i in range(n):  # half of the step's noise goes through it
                    anchor[i] = step[i, n]
                    for j in range(n):
                        cov[i, j] += gained[i, j] * dt / 2
                        anchor[i] += step[i, j] * mean[j]
                _sandwich(step, cov, spare)
                for i in range(n):
                    mean[i] = anchor[i]
                    for j in range(n):
                        cov[i, j] += gained[i, j] * dt / 2
            tape.densities[t] = 0.0
            for i in range(n):
                tape.beliefs[t, i, n] = mean[i]
                for j in range(n):
                    tape.beliefs[t, i, j] = cov[i, j]
            for c in range(n):
                update = tape.updates[t, c]
                error = samples.values[t, c] - mean[c]
                if math.isnan(error):
                    update[_PRECISION] = 0.0
                    continue
                n_averaged = samples.counts[t, c] if len(samples.counts) else 1.0
                variance = max(cov[c, c], 0.0) + observation[c] / n_averaged
                size = abs(error) / math.sqrt(variance)
                precision = min(1.0, _CLIP / (size + 1e-300)) / variance
                tape.densities[t] -= 0.5 * (
                    _LOG_TWO_PI + math.log(variance) + (size**2 if size < _CLIP else _CLIP * (2 * size - _CLIP))
                )
                update[_PRECISION], update[_ERROR] = precision, error
                for i in range(n):
                    update[_CROSS + i] = cov[i, c]
                if len(rows):
                    row = rows[t * n + c]
                    root = math.sqrt(precision)
                    for p in range(len(row) - 1):
                        row[p] = root * slopes[c, n + p]
                    row[-1] = root * error
                    for i in range(n):
                        gain = update[_CROSS + i] * root
                        into = slopes[i, n:]
                        for p in range(len(into)):
                            into[p] -= gain * row[p]
                for i in range(n):
                    mean[i] += update[_CROSS + i] * precision * error
                    for j in range(n):
                        cov[i, j] -= update[_CROSS + i] * precision * update[_CROSS + j]


@kernel
def _backward(spans: Array, tape: FieldTape, state: Array, means: Array, covs: Array, scores: Array) -> None:
    """Bryson and Frazier's form, which inverts nothing. `covs` and `scores` may have no rows; `scores` needs `covs`.

    A row of `scores` gets twice the likelihood's derivatives: by a covariance added to the row's prediction, by one
    added before its step, and in the first line of the third matrix, by each value's variance.
    """
    n = means.shape[1]
    curvature = state[:n]
    matrix = state[n : 2 * n]
    adjoint = state[2 * n]
    spare = state[2 * n + 1]
    for s in range(len(spans)):
        for i in range(n):
            adjoint[i] = 0.0
            for j in range(n):
                curvature[i, j] = 0.0
        for t in range(spans[s, 1] - 1, spans[s, 0] - 1, -1):
            for c in range(n - 1, -1, -1):
                update = tape.updates[t, c]
                if update[_PRECISION] > 0:
                    pull = update[_ERROR]
                    for i in range(n):
                        pull -= update[_CROSS + i] * adjoint[i]
                    adjoint[c] += update[_PRECISION] * pull
                    if len(scores):
                        spread = 0.0
                        for i in range(n):
                            for j in range(n):
                                spread += update[_CROSS + i] * curvature[i, j] * update[_CROSS + j]
                        scores[t, 2, 0, c] = update[_PRECISION] ** 2 * (pull * pull - spread) - update[_PRECISION]
                    if len(covs):
                        for i in range(n):
                            for j in range(n):
                                matrix[i, j] = (i == j) - (i == c) * update[_PRECISION] * update[_CROSS + j]
                        _sandwich(matrix, curvature, spare)
                        curvature[c, c] += update[_PRECISION]
            belief = tape.beliefs[t]
            for i in range(n if len(scores) else 0):
                for j in range(n):
                    scores[t, 0, i, j] = adjoint[i] * adjoint[j] - curvature[i, j]
            for i in range(n):
                means[t, i] = belief[i, n]
                spare[i] = 0.0
                for j in range(n):
                    means[t, i] += belief[i, j] * adjoint[j]
                    spare[i] += tape.steps[t, j, i] * adjoint[j]
            for i in range(n):
                adjoint[i] = spare[i]
            if len(covs):
                for i in range(n):
                    for j in range(n):
                        covs[t, i, j], matrix[i, j] = -curvature[i, j], tape.steps[t, j, i]
                _sandwich(belief, covs[t], spare)
                _sandwich(matrix, curvature, spare)
                for i in range(n):
                    for j in range(n):
                        covs[t, i, j] += belief[i, j]
                        if len(scores):
                            scores[t, 1, i, j] = adjoint[i] * adjoint[j] - curvature[i, j]


def forward(
    series: Series, field: Field, noise: tuple[Array, Array], path: Array, tape: FieldTape, derivatives: bool = False
) -> Array:
    """Fill the tape. With `derivatives`, return the products of the rows: the information, bordered by the gradient.

    `noise` has the process covariance of the step into each row, or one for all, and the observations' variances.
    """
    n_rows, n = series.values.shape
    fits = noise[0].shape in ((1, n, n), (n_rows, n, n)) and len(noise[1]) == len(field.weights) == n
    if not fits or path.shape not in ((0, n), (n_rows, n)) or len(tape.steps) != n_rows:
        raise ValueError("The model and the data do not match.")
    n_weights = field.weights.size * derivatives
    rows = np.zeros((n_rows * n * derivatives, n_weights + 1))
    slopes = np.zeros((n, n + n_weights))
    _forward(
        field, noise, series.samples, series.spans, path, tape, field.scratch(), np.zeros((n + 3, n)), slopes, rows
    )
    with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses a field under which the filter breaks down
        return rows.T @ rows


def _run_backward(series: Series, tape: FieldTape, with_covs: bool, with_scores: bool) -> tuple[Array, Array, Array]:
    n_rows, n = series.values.shape
    out = np.empty((n_rows, n)), np.empty((n_rows * with_covs, n, n)), np.zeros((n_rows * with_scores, 3, n, n))
    _backward(series.spans, tape, np.zeros((2 * n + 2, n)), *out)
    return out


def backward(series: Series, field: Field, tape: FieldTape, covariances: bool = False) -> tuple[Array, Array]:
    """The smoothed states, kept within the field's reach, and on request their covariances."""
    means, covs, _ = _run_backward(series, tape, covariances, False)
    return np.clip(np.nan_to_num(means), *field.reach), covs


def noise_gradients(series: Series, tape: FieldTape) -> tuple[Array, Array]:
    """Of the tape's log-likelihood, by the two parts of the noise that `forward` took (Koopman and Shephard, 1992)."""
    scores = _run_backward(series, tape, True, True)[2]
    steps = np.diff(series.elapsed, prepend=0).clip(0)
    counts = series.counts.clip(1) if len(series.counts) else 1.0
    return (scores[:, 0] + scores[:, 1]) * steps[:, None, None] / 4, np.sum(scores[:, 2, 0] / counts, axis=0) / 2
