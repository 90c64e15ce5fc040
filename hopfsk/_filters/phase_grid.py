"""The exact filter and smoother of a diffusing phase, on a grid, for waveforms too sharp to linearise.

The grid turns at omega, so a step is a short blur. Each bin carries its own estimate of each channel's red noise
or drifting level. Innovations have Student's tails, and a variance that depends on the phase.

Everything that runs over the bins is in single precision, which is twice as fast and far finer than the grid.
"""

import math
from typing import NamedTuple

import numpy as np

from .._data.series import Samples
from .._model.noise import RED, RED_TIME, WHITE
from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel, pasted
from .._runtime.lanes import SINGLE_LANES, as_lanes, lanes_at, put_lanes, total, zero_singles

TAILS = 5.0  # degrees of freedom; with an odd number, the density needs no root or exponential
_PEAK = math.gamma((TAILS + 1) / 2) / math.gamma(TAILS / 2) / math.sqrt(math.pi * TAILS)
_BLUR_WIDTH = 4.5  # SDs
_RESETS = 1e-4  # chance of a jump to any phase, for each rad² of diffusion
# These three keep every product within the range of single precision.
_MIN_LIKELIHOOD = 1e-18
_MIN_LEAK = 1e-15
_LARGEST_VALUE = 1e12
_LARGEST_PRODUCT = 1e100  # of densities, which share one logarithm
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
    masses: Array  # (1 + n_channels, 3 n_bins): in the middle third, each bin's chance, then that times each level
    clock: Array


class GridTape(NamedTuple):
    chances: Array  # (n_rows, n_bins)
    likelihoods: Array
    scores: Array  # (n_rows, n_channels, n_bins): squared innovations, weighed against outliers
    aheads: Array  # (n_rows,)


class Work(NamedTuple):
    taps: Array
    memories: Array  # the share of each channel's level that outlives the last step
    blurred: Array  # (1 + n_channels, n_bins)
    circle: Array  # (2, n_bins): each bin's cosine and sine
    later: Array  # (3 n_bins,): the likelihood of the rows to come, padded as the masses are


class Blur(NamedTuple):
    width: int  # the taps on each side
    leak: float  # the share of the whole that each bin gets


@inlined
def start(belief: Belief, sizes: Array, time: float) -> None:
    masses = as_lanes(belief.masses)
    n_bins = belief.masses.shape[1] // 3
    for row in range(len(masses)):
        for p in range(masses.shape[1]):
            masses[row, p] = zero_singles() + (0.0 if row else 1 / n_bins)
    belief.clock[LAST_TIME] = belief.clock[ORIGIN] = time
    belief.clock[AHEAD] = 0.0
    for c in range(len(sizes)):
        belief.clock[LEVEL_VARIANCE + c] = sizes[c, RED]


@inlined
def _fill_taps(variance: float, n_bins: int, taps: Array) -> Blur:
    """One side of the blur, for a variance in rad²."""
    leak = min(_RESETS * variance, 0.5) + _MIN_LEAK
    variance *= (n_bins / (2 * math.pi)) ** 2
    if variance < 0.5:
        taps[0] = (1 - leak) * (1 - variance)
        taps[1] = (1 - leak) * variance / 2
        return Blur(1, leak / n_bins)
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
        taps[k] *= (1 - leak) / mass
    return Blur(width, leak / n_bins)


@inlined
def _dot(left: Array, right: Array, shift: int) -> float:
    """Over the length of `left`, and from `shift` on in `right`."""
    sums = zero_singles()
    for p in range(len(left) // SINGLE_LANES):
        sums += as_lanes(left)[p] * lanes_at(right, shift + p * SINGLE_LANES)
    return total(sums)


@inlined
def _blur(padded: Array, taps: Array, blur: Blur, out: Array) -> None:
    """Convolve the middle third of `padded` round the circle, and spread a little of it evenly."""
    n_bins = len(out)
    n_blocks = len(as_lanes(out))
    done = 0
    while done < blur.width:
        put_lanes(padded, 2 * n_bins + done, lanes_at(padded, n_bins + done))
        done += SINGLE_LANES
        put_lanes(padded, n_bins - done, lanes_at(padded, 2 * n_bins - done))
    sums = zero_singles()
    for p in range(n_blocks):
        sums += lanes_at(padded, n_bins + p * SINGLE_LANES)
    even = zero_singles() + total(sums) * blur.leak
    for p in range(n_blocks):
        at = n_bins + p * SINGLE_LANES
        left = taps[0] * lanes_at(padded, at)
        right = zero_singles()
        for k in range(1, blur.width + 1):
            left += taps[k] * lanes_at(padded, at - k)
            right += taps[k] * lanes_at(padded, at + k)
        as_lanes(out)[p] = left + right + even


@inlined
def _place(model: GridModel, elapsed: float, ahead: float) -> tuple[int, int]:
    """The offset and the bin of the tables at which the turning grid stands."""
    n_offsets = len(model.tables)
    n_bins = model.tables.shape[3] // 2
    turns = (model.omega * elapsed + ahead) / (2 * math.pi)
    place = np.uint32((turns - np.floor(turns)) * n_bins * n_offsets + 0.5)
    shift = place // np.uint32(n_offsets)
    return int(place) - int(shift) * n_offsets, int(shift)


@inlined
def _turn(responses: Array | None, ahead: float, out: Array) -> None:
    """Like `_advance`, this compiles to nothing without inputs."""
    if responses is not None:
        cos, sin = math.cos(ahead), math.sin(ahead)
        out[COS], out[SIN] = cos * out[COS] - sin * out[SIN], sin * out[COS] + cos * out[SIN]


@inlined
def _describe(
    model: GridModel, place: tuple[int, int], ahead: float, chances: Array, circle: Array, out: Array
) -> None:
    """The mean of exp(i (phase - omega elapsed)), and of each channel."""
    offset, shift = place
    cosines = sines = zero_singles()
    for p in range(len(chances) // SINGLE_LANES):
        cosines += as_lanes(chances)[p] * as_lanes(circle)[COS, p]
        sines += as_lanes(chances)[p] * as_lanes(circle)[SIN, p]
    out[COS] = total(cosines)
    out[SIN] = total(sines)
    for c in range(len(model.sizes)):
        out[EXPECTED + c] = _dot(chances, model.tables[offset, c, MEAN], shift)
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
        ahead += _dot(chances, responses[j], shift) * inputs[t, len(responses) + j]
    return ahead


@inlined
def forward(
    model: GridModel, samples: Samples, first: int, end: int, belief: Belief, tape: GridTape, work: Work, out: Array
) -> float:
    """Filter some rows onto the tape, and return their log-likelihood. `out` gets them described, if it has rows."""
    masses = belief.masses
    clock = belief.clock
    blurred = as_lanes(work.blurred)
    n_bins = work.blurred.shape[1]
    n_blocks = n_bins // SINGLE_LANES
    last_dt = -1.0
    blur = Blur(0, 0.0)
    log_likelihood = 0.0
    product = 1.0
    priors = blurred[0]
    for t in range(first, end):
        dt = samples.times[t] - clock[LAST_TIME]
        clock[LAST_TIME] = samples.times[t]
        if dt != last_dt:
            last_dt = dt
            blur = _fill_taps(model.diffusion * dt, n_bins, work.taps)
            for c in range(len(model.sizes)):
                work.memories[c] = math.exp(-dt / model.sizes[c, RED_TIME])
        for row in range(len(masses)):
            _blur(masses[row], work.taps, blur, work.blurred[row])
        elapsed = clock[LAST_TIME] - clock[ORIGIN]
        i = min(t - first, len(tape.chances) - 1)
        if dt > 0:
            clock[AHEAD] = _advance(
                model.responses, model, elapsed - dt / 2, clock[AHEAD], work.blurred[0], samples.inputs, t
            )
        offset, shift = _place(model, elapsed, clock[AHEAD])
        tape.aheads[i] = clock[AHEAD]
        likelihoods = as_lanes(tape.likelihoods[i])
        chances = as_lanes(tape.chances[i])
        factor = 1.0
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
            table = model.tables[offset, c]
            scores = as_lanes(tape.scores[i, c])
            for p in range(n_blocks):
                level = memory * levels[p] / priors[p]
                error = value - lanes_at(table[MEAN], shift + p * SINGLE_LANES) - level
                root = lanes_at(table[ROOT_PRECISION], shift + p * SINGLE_LANES)
                scaled = error * root
                tame = 1.0 / (1.0 + precision / TAILS * scaled * scaled)
                likelihoods[p] = likelihoods[p] * (tame * tame) * (tame * root) + _MIN_LIKELIHOOD
                scores[p] = (TAILS + 1) * (1.0 - tame)
                levels[p] = level + vagueness * precision * error
            clock[LEVEL_VARIANCE + c] = vagueness * white * precision
            factor *= precision * _PEAK**2
        evidence = _dot(work.blurred[0], tape.likelihoods[i], 0 * shift)
        scale = 1 / evidence
        weighted = as_lanes(masses)
        for p in range(n_blocks):
            likelihood = likelihoods[p] = scale * likelihoods[p]
            chances[p] = weighted[0, n_blocks + p] = priors[p] * likelihood
        for row in range(1, len(masses)):
            for p in range(n_blocks):
                weighted[row, n_blocks + p] = chances[p] * blurred[row, p]
        density = math.sqrt(factor) * evidence
        product *= density
        if not 1 / _LARGEST_PRODUCT < product < _LARGEST_PRODUCT:
            log_likelihood += math.log(product)
            product = 1.0
        if len(out):
            _describe(model, (offset, shift), clock[AHEAD], tape.chances[i], work.circle, out[t])
            out[t, DENSITY] = math.log(density)
    return log_likelihood + math.log(product)


@pasted
def _backward(
    model: GridModel,
    samples: Samples,
    targets: Array,
    span: tuple[int, int, int],
    tape: GridTape,
    work: Work,
    sums: Array,
    out: Array,
) -> None:
    """Smooth the rows on the tape, from the last. `span` is their first row, their end, and the trajectory's first."""
    first, end, origin = span
    n_bins = work.blurred.shape[1]
    last_dt = -1.0
    blur = Blur(0, 0.0)
    later = as_lanes(work.later[n_bins:])
    n_blocks = n_bins // SINGLE_LANES
    drift = _dot(tape.chances[end - 1 - first], work.later, n_bins)  # of the sum of the chances, by rounding
    for p in range(n_blocks):
        later[p] /= drift
    for t in range(end - 1, first - 1, -1):
        i = t - first
        elapsed = samples.times[t] - samples.times[origin]
        chances = as_lanes(tape.chances[i])
        for p in range(n_blocks):
            chances[p] *= later[p]
            later[p] *= as_lanes(tape.likelihoods[i])[p]
        offset, shift = _place(model, elapsed, tape.aheads[i])
        _describe(model, (offset, shift), tape.aheads[i], tape.chances[i], work.circle, out[t])
        for c in range(len(model.sizes) if len(targets) else 0):
            by_phase = sums[offset, c]
            target = targets[t, c]
            scores = as_lanes(tape.scores[i, c])
            for p in range(0 if math.isnan(samples.values[t, c]) else n_blocks):
                at = shift + p * SINGLE_LANES
                chance = chances[p]
                put_lanes(by_phase[WEIGHT], at, lanes_at(by_phase[WEIGHT], at) + chance)
                put_lanes(by_phase[TARGET], at, lanes_at(by_phase[TARGET], at) + chance * target)
                put_lanes(by_phase[SCORE], at, lanes_at(by_phase[SCORE], at) + chance * scores[p])
        dt = samples.times[t] - samples.times[max(t - 1, origin)]
        if dt != last_dt:
            last_dt = dt
            blur = _fill_taps(model.diffusion * dt, n_bins, work.taps)
        _blur(work.later, work.taps, blur, work.blurred[0])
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
    tape: GridTape,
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
        for p in range(len(work.later) // SINGLE_LANES):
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
def filter_rows(model: GridModel, samples: Samples, belief: Belief, tape: GridTape, work: Work, out: Array) -> None:
    """Go on from the belief, or start afresh if it has no time yet."""
    if math.isnan(belief.clock[LAST_TIME]):
        start(belief, model.sizes, samples.times[0])
    forward(model, samples, 0 * len(out), len(out), belief, tape, work, out)
