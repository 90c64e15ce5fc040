"""The exact filter and smoother of a diffusing phase, on a grid, for waveforms too sharp to linearise.

The grid turns at omega, so a step is a short blur. Each bin carries its own estimate of each channel's red noise
or drifting level. Innovations have Student's tails, and a variance that depends on the phase.

Everything that runs over the bins is in single precision, which is twice as fast and far finer than the grid.
"""

import math
from typing import NamedTuple

from .._data.series import Samples
from .._model.noise import RED, RED_TIME, WHITE
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel, pasted
from .._runtime.lanes import LANES, as_lanes, lanes_at, total, zero_singles

TAILS = 5.0  # degrees of freedom; with an odd number, the density needs no root or exponential
_LOG_PEAK = math.lgamma((TAILS + 1) / 2) - math.lgamma(TAILS / 2) - 0.5 * math.log(math.pi * TAILS)
_BLUR_WIDTH = 4.5  # SDs
_RESETS = 1e-4  # chance of a jump to any phase, for each rad² of diffusion
# These three keep every product within the range of single precision.
_LEAST_LIKELIHOOD = 1e-18
_LEAST_LEAK = 1e-15
_LARGEST_VALUE = 1e12
# Rows of a table, for each channel.
MEAN, ROOT_PRECISION = range(2)
# Rows of the sums, for each channel.
WEIGHT, TARGET, SCORE = range(3)
# Columns of a tracked row. The channels' expected values follow.
COS, SIN, DENSITY, EXPECTED = range(4)
# Entries of a belief's clock. Inputs have turned the grid AHEAD by an angle. Each channel's level variance follows.
LAST_TIME, ORIGIN, AHEAD, LEVEL_VARIANCE = range(4)


class GridModel(NamedTuple):
    omega: float
    diffusion: float
    sizes: Array  # (n_channels, 4), as in Noise
    tables: Array  # (n_offsets, n_channels, 2, 2 n_bins): twice round the cycle, at each offset within a bin
    responses: Array | None  # (n_inputs, 2 n_bins): the phase response, twice round the cycle


class Belief(NamedTuple):
    masses: Array  # (1 + n_channels, 2 n_bins): in the middle half, each bin's chance, then that times each level
    clock: Array


class Tape(NamedTuple):
    chances: Array  # (n_rows, n_bins)
    likelihoods: Array
    scores: Array  # (n_rows, n_channels, n_bins): squared innovations, weighed against outliers
    aheads: Array  # (n_rows,)


class Work(NamedTuple):
    taps: Array
    memories: Array  # the share of each channel's level that outlives the last step
    blurred: Array  # (1 + n_channels, n_bins)
    circle: Array  # (2, n_bins): each bin's cosine and sine
    later: Array  # (2 n_bins,): the likelihood of the rows to come, padded as the masses are


@inlined
def start(belief: Belief, sizes: Array, time: float) -> None:
    n_bins = belief.masses.shape[1] // 2
    for row in range(len(belief.masses)):
        for p in range(2 * n_bins // LANES):
            as_lanes(belief.masses)[row, p] = zero_singles() + (0.0 if row else 1 / n_bins)
    belief.clock[LAST_TIME] = belief.clock[ORIGIN] = time
    belief.clock[AHEAD] = 0.0
    for c in range(len(sizes)):
        belief.clock[LEVEL_VARIANCE + c] = sizes[c, RED]


@inlined
def _fill_taps(variance: float, n_bins: int, taps: Array) -> int:
    """One side of the blur, for a variance in rad². Returns its width."""
    variance *= (n_bins / (2 * math.pi)) ** 2
    if variance < 0.5:
        taps[0], taps[1] = 1 - variance, variance / 2
        return 1
    width = min(n_bins // 2, 1 + int(_BLUR_WIDTH * math.sqrt(min(variance, n_bins**2))))
    ratio = math.exp(-0.5 / variance)
    tap = 1.0
    fall = ratio
    mass = 0.0
    for k in range(width + 1):
        wrapped = math.exp(-0.5 * (n_bins - k) ** 2 / variance) if 2 * width == n_bins else 0.0
        taps[k] = (tap + wrapped) * (0.5 if 2 * k == n_bins else 1.0)
        mass += 2 * taps[k] if k else taps[k]
        tap, fall = tap * fall, fall * ratio * ratio  # a Gaussian, by its ratios
    for k in range(width + 1):
        taps[k] /= mass
    return width


@inlined
def _dot(left: Array, right: Array) -> float:
    """Over the length of `left`. Two sums at a time, so that neither waits for the adder."""
    one = other = zero_singles()
    for first in range(0, len(left), 2 * LANES):
        one += lanes_at(left, first) * lanes_at(right, first)
        other += lanes_at(left, first + LANES) * lanes_at(right, first + LANES)
    return total(one + other)


@inlined
def _blur(padded: Array, taps: Array, width: int, leak: float, out: Array) -> None:
    """Convolve the middle half of `padded` round the circle, and spread the share `leak` of it evenly."""
    n_bins = len(out)
    middle = n_bins // 2
    one = other = zero_singles()
    for first in range(middle, middle + n_bins, 2 * LANES):
        one += lanes_at(padded, first)
        other += lanes_at(padded, first + LANES)
    even = zero_singles() + total(one + other) * leak / n_bins
    for p in range((width + LANES - 1) // LANES):
        left = middle // LANES - 1 - p
        as_lanes(padded)[left] = as_lanes(padded)[left + n_bins // LANES]
        as_lanes(padded)[(middle + n_bins) // LANES + p] = as_lanes(padded)[middle // LANES + p]
    centre, beside = (1 - leak) * taps[0], (1 - leak) * taps[1]
    for p in range(n_bins // LANES):
        at = middle + p * LANES
        neighbours = lanes_at(padded, at - 1) + lanes_at(padded, at + 1)
        as_lanes(out)[p] = even + centre * lanes_at(padded, at) + beside * neighbours
    for k in range(2, width + 1):
        tap = (1 - leak) * taps[k]
        for p in range(n_bins // LANES):
            at = middle + p * LANES
            as_lanes(out)[p] += tap * (lanes_at(padded, at - k) + lanes_at(padded, at + k))


@inlined
def _leak(variance: float) -> float:
    return min(_RESETS * variance, 0.5) + _LEAST_LEAK


@inlined
def _place(model: GridModel, elapsed: float, ahead: float) -> tuple[int, int]:
    """The offset and the bin of the tables at which the turning grid stands."""
    n_offsets = len(model.tables)
    n_bins = model.tables.shape[3] // 2
    turns = (model.omega * elapsed + ahead) / (2 * math.pi)
    place = int((turns - math.floor(turns)) * n_bins * n_offsets + 0.5)
    return place % n_offsets, place // n_offsets


@inlined
def _turn(responses: Array | None, ahead: float, out: Array) -> None:
    """Like `_advance`, this compiles to nothing without inputs."""
    if responses is not None:
        cos, sin = math.cos(ahead), math.sin(ahead)
        out[COS], out[SIN] = cos * out[COS] - sin * out[SIN], sin * out[COS] + cos * out[SIN]


@inlined
def _describe(model: GridModel, elapsed: float, ahead: float, chances: Array, circle: Array, out: Array) -> None:
    """The mean of exp(i (phase - omega elapsed)), and of each channel."""
    offset, shift = _place(model, elapsed, ahead)
    for column in range(2 + len(model.sizes)):
        curve = circle[column] if column < 2 else model.tables[offset, column - 2, MEAN, shift:]
        out[column if column < 2 else EXPECTED + column - 2] = _dot(chances, curve)
    _turn(model.responses, ahead, out)


@inlined
def _advance(
    responses: Array | None, model: GridModel, elapsed: float, ahead: float, chances: Array, inputs: Array, t: int
) -> float:
    """The grid's lead after row t's doses, by the mean response over the phases that the rhythm may be at."""
    if responses is None:
        return 0.0
    shift = _place(model, elapsed, ahead)[1]
    for j in range(len(responses)):
        ahead += _dot(chances, responses[j, shift:]) * inputs[t, len(responses) + j]
    return ahead


@inlined
def forward(
    model: GridModel, samples: Samples, first: int, end: int, belief: Belief, tape: Tape, work: Work, out: Array
) -> float:
    """Filter some rows onto the tape, and return their log-likelihood. `out` gets them described, if it has rows."""
    masses = belief.masses
    clock = belief.clock
    blurred = as_lanes(work.blurred)
    n_bins = work.blurred.shape[1]
    n_blocks = n_bins // LANES
    last_dt = -1.0
    width = 0
    log_likelihood = 0.0
    priors = blurred[0]
    for t in range(first, end):
        dt = samples.times[t] - clock[LAST_TIME]
        clock[LAST_TIME] = samples.times[t]
        if dt != last_dt:
            last_dt = dt
            width = _fill_taps(model.diffusion * dt, n_bins, work.taps)
            for c in range(len(model.sizes)):
                work.memories[c] = math.exp(-dt / model.sizes[c, RED_TIME])
        for row in range(len(masses)):
            _blur(masses[row], work.taps, width, _leak(model.diffusion * dt), work.blurred[row])
        elapsed = clock[LAST_TIME] - clock[ORIGIN]
        i = (t - first) % len(tape.chances)
        if dt > 0:
            clock[AHEAD] = _advance(
                model.responses, model, elapsed - dt / 2, clock[AHEAD], work.blurred[0], samples.inputs, t
            )
        offset, shift = _place(model, elapsed, clock[AHEAD])
        tape.aheads[i] = clock[AHEAD]
        likelihoods = as_lanes(tape.likelihoods[i])
        chances = as_lanes(tape.chances[i])
        factor = 1.0
        n_seen = 0
        for p in range(n_blocks):
            likelihoods[p] = zero_singles() + 1.0
        for c in range(len(model.sizes)):
            value = samples.values[t, c]
            memory = work.memories[c]
            red = model.sizes[c, RED]
            vagueness = clock[LEVEL_VARIANCE + c] = red + memory * memory * (clock[LEVEL_VARIANCE + c] - red)
            levels = blurred[1 + c]
            if math.isnan(value):
                for p in range(n_blocks):
                    levels[p] = memory * levels[p] / priors[p]
                continue
            value = min(max(value, -_LARGEST_VALUE), _LARGEST_VALUE)
            white = model.sizes[c, WHITE] / (samples.counts[t, c] if len(samples.counts) else 1.0)
            precision = 1 / (vagueness + white)
            means = as_lanes(model.tables[offset, c, MEAN, shift:])
            roots = as_lanes(model.tables[offset, c, ROOT_PRECISION, shift:])
            scores = as_lanes(tape.scores[i, c])
            for p in range(n_blocks):
                level = memory * levels[p] / priors[p]
                error = value - means[p] - level
                scaled = error * roots[p]
                tame = 1.0 / (1.0 + precision / TAILS * scaled * scaled)
                likelihoods[p] = likelihoods[p] * (tame * tame) * (tame * roots[p]) + _LEAST_LIKELIHOOD
                scores[p] = (TAILS + 1) * (1.0 - tame)
                levels[p] = level + vagueness * precision * error
            clock[LEVEL_VARIANCE + c] = vagueness * white * precision
            factor *= precision
            n_seen += 1
        scale = 1 / _dot(work.blurred[0], tape.likelihoods[i])
        posteriors = as_lanes(masses[0, n_bins // 2 :])
        for p in range(n_blocks):
            likelihood = likelihoods[p] = scale * likelihoods[p]
            chances[p] = posteriors[p] = priors[p] * likelihood
        for row in range(1, len(masses)):
            weighted = as_lanes(masses[row, n_bins // 2 :])
            for p in range(n_blocks):
                weighted[p] = chances[p] * blurred[row, p]
        log_density = math.log(math.sqrt(factor) / scale) + n_seen * _LOG_PEAK
        log_likelihood += log_density
        if len(out):
            _describe(model, elapsed, clock[AHEAD], tape.chances[i], work.circle, out[t])
            out[t, DENSITY] = log_density
    return log_likelihood


@pasted
def _backward(
    model: GridModel,
    samples: Samples,
    targets: Array,
    span: tuple[int, int, int],
    tape: Tape,
    work: Work,
    sums: Array,
    out: Array,
) -> None:
    """Smooth the rows on the tape, from the last. `span` is their first row, their end, and the trajectory's first."""
    first, end, origin = span
    n_bins = work.blurred.shape[1]
    last_dt = -1.0
    width = 0
    later = as_lanes(work.later[n_bins // 2 :])
    n_blocks = n_bins // LANES
    for t in range(end - 1, first - 1, -1):
        i = t - first
        elapsed = samples.times[t] - samples.times[origin]
        chances = as_lanes(tape.chances[i])
        for p in range(n_blocks):
            chances[p] *= later[p]
            later[p] *= as_lanes(tape.likelihoods[i])[p]
        _describe(model, elapsed, tape.aheads[i], tape.chances[i], work.circle, out[t])
        offset, shift = _place(model, elapsed, tape.aheads[i])
        for c in range(len(model.sizes) if len(targets) else 0):
            weights = as_lanes(sums[offset, c, WEIGHT, shift:])
            weighted_targets = as_lanes(sums[offset, c, TARGET, shift:])
            weighted_scores = as_lanes(sums[offset, c, SCORE, shift:])
            target, scores = targets[t, c], as_lanes(tape.scores[i, c])
            for p in range(0 if math.isnan(samples.values[t, c]) else n_blocks):
                chance = chances[p]
                weights[p] += chance
                weighted_targets[p] += chance * target
                weighted_scores[p] += chance * scores[p]
        dt = samples.times[t] - samples.times[max(t - 1, origin)]
        if dt != last_dt:
            last_dt = dt
            width = _fill_taps(model.diffusion * dt, n_bins, work.taps)
        _blur(work.later, work.taps, width, _leak(model.diffusion * dt), work.blurred[0])
        for p in range(n_blocks):
            later[p] = as_lanes(work.blurred)[0, p]


@inlined
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def track_spans(
    models: tuple[Array, Array, Array, Array, Array | None],
    samples: Samples,
    targets: Array,
    spans: Array,
    beliefs: Belief,
    tape: Tape,
    work: Work,
    results: tuple[Array, Array, Array],
) -> None:
    """Smooth each span (first row, end, model), or only find its likelihood if there is no room for its rows.

    A span longer than the tape is filtered once to keep the belief before each window, and again window by window.
    """
    log_likelihoods, sums, out = results
    for s in range(len(spans)):
        first = spans[s, 0]
        end = spans[s, 1]
        m = spans[s, 2]
        model = GridModel(models[0][m], models[1][m], models[2][m], models[3][m], models[4])
        belief = Belief(beliefs.masses[0], beliefs.clock[0])
        window = len(tape.chances) if len(out) else end - first
        n_windows = (end - first + window - 1) // window
        start(belief, model.sizes, samples.times[first])
        for p in range(len(work.later) // LANES):
            as_lanes(work.later)[p] = zero_singles() + 1.0
        for turn in range(2 * n_windows - 1):
            w = turn if turn < n_windows else 2 * n_windows - 2 - turn
            if w < n_windows - 1:
                source, target = (0, 1 + w) if turn < n_windows else (1 + w, 0)
                _copy(beliefs.clock[source], beliefs.clock[target])
                for row in range(len(belief.masses)):
                    _copy(beliefs.masses[source, row], beliefs.masses[target, row])
            low = first + w * window
            high = min(end, first + (w + 1) * window)
            value = forward(model, samples, low, high, belief, tape, work, out[:0])
            log_likelihoods[m] += value if turn < n_windows else 0.0
            if len(out) and turn >= n_windows - 1:
                _backward(model, samples, targets, (low, high, first), tape, work, sums[m], out)


@kernel
def filter_rows(model: GridModel, samples: Samples, belief: Belief, tape: Tape, work: Work, out: Array) -> None:
    """Go on from the belief, or start afresh if it has no time yet."""
    if math.isnan(belief.clock[LAST_TIME]):
        start(belief, model.sizes, samples.times[0])
    forward(model, samples, 0 * len(out), len(out), belief, tape, work, out)
