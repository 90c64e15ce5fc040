"""The linearised smoother.

The causal filter finds where a trajectory starts. The head, where the state is still vague, is
relinearised about its own smoothed path until that settles; the rest follows the filter's mean. A long
gap or a lost lock begins a new stretch, and a long stretch is smoothed in overlapping windows.
"""

import math

import numpy as np

from .._data.series import NO_ROWS, Samples, Series, observed_rows
from .._model.model import Model, Parts
from .._model.noise import WHITE
from .._runtime.arrays import Array
from .._runtime.compiling import kernel, pasted
from .._runtime.lanes import load, store
from .abreast import suited_spans, sweep_abreast
from .bank import Bank, make_bank
from .causal import filter_spans, fresh_status
from .kalman import START_VARIANCE, Plane, confined, start_rest
from .seeds import make_seeds
from .sweep import Smoothed, Stretch, SweepTape, backward, backward_spread, copy_rest, forward, make_tape

_TAPE_NUMBERS = 2**22  # 32 MB
_SHORTEST_WINDOW = 2**13  # rows
_MAX_RELINEARISATIONS = 20  # of a head, which usually settles in a few
_FIRST_MOVE = 0.3  # radii that the path may move in one sweep; less in each later one, so that it cannot cycle
_SETTLED = 0.01  # radii; a path that moves less is final
_SETTLED_IN_NOISE = 0.3  # SDs of the noise, which it must also move less than
_MAX_TRACED = 1000  # rows
_TRACED_MOVE = 0.05  # radii, in one row
_WILD = 2.0  # times the largest value, with one SD to spare
_UNKNOWN_PHASE_VARIANCE = math.pi**2 / 3


@pasted
def _follow(reach: float, tape: SweepTape, out: Smoothed, first: int, end: int, longest_move: float) -> float:
    """Move the path towards the smoothed means, and return how far it had to go."""
    path = tape.path
    means = out.means[first:end]
    distance = 1e-30
    for i in range(len(means)):
        distance = max(distance, abs(means[i, 0] - path[i, 0]), abs(means[i, 1] - path[i, 1]))
    share = min(1.0, longest_move / distance)
    for i in range(len(means)):
        x, y = path[i, 0], path[i, 1]
        store(path[i], confined(x + share * (means[i, 0] - x), y + share * (means[i, 1] - y), reach))
    for c in range(len(tape.log_gains) if len(out.gains) else 0):
        tape.log_gains[c] += share * (math.log(out.gains[first, c]) - tape.log_gains[c])
    return distance


@kernel
def _smooth_stretches(
    parts: Parts,
    seeds: Array,
    tape: SweepTape,
    samples: Samples,
    spans: Array,
    statuses: Array,
    out: Smoothed,
    heads_only: bool,
) -> None:
    """Smooth each span from the seed and head in its status, and put the end of the stretch in its stop.

    With `heads_only`, the stretch ends with the head, and its means are the settled path.
    """
    window = len(tape.planes)
    settling = min(_SETTLED, _SETTLED_IN_NOISE * math.sqrt(parts.noise.sizes[0, WHITE]))
    for s in range(len(spans)):
        first = spans[s, 0]
        last = spans[s, 1]
        status = statuses[s]
        head = min(last, first + 3 * (status.stop - first) // 2 + 4, first + window)
        for c in range(len(tape.log_gains)):
            tape.log_gains[c] = 0.0
        for i in range(head - first):
            store(tape.path[i], (0.0, 0.0))
        start = first
        stop = first
        sweep = 0
        settled = False
        plane = load(Plane, seeds[status.origin])
        while True:
            if start == first:
                parts.noise.fill_rules(1.0, tape.rules)
                start_rest(tape.rests[-1], tape.rules)
            end = min(last, start + window) if settled else head
            stretch = Stretch(start, head if sweep and start == first else start, end)
            stop = forward(parts, tape, samples, stretch, plane, sweep == 0)
            backward(parts, tape, samples.times, start, stop, out)
            if not settled:
                longest = _FIRST_MOVE / sweep if sweep else 1e9
                head = stop
                distance = _follow(parts.observation.reach, tape, out, first, stop, longest)
                settled = sweep > 0 and (distance < settling or sweep == _MAX_RELINEARISATIONS)
                sweep = sweep + 1
                plane = Plane(0.0, 0.0, START_VARIANCE, 0.0, START_VARIANCE)
                if not (settled and heads_only):
                    continue
                for i in range(head - first):
                    store(out.means[first + i], (tape.path[i, 0], tape.path[i, 1]))
                break
            if len(out.covs):
                backward_spread(parts.noise, tape, samples.times, start, stop, out.covs)
            if stop < end or stop == last:
                break
            resume = 3 * window // 4
            start = start + resume
            plane = load(Plane, tape.planes[resume])
            copy_rest(tape.rests[resume], tape.rests[-1])
        for t in range(first, min(head, stop) if len(out.covs) else first):
            out.covs[t, 0] += status.doubt
            out.covs[t, 2] += status.doubt
        status.stop = stop


class Smoother:
    """Smooths any number of series under one model, from any thread."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._parts = model.parts()
        self._seeds = make_seeds(model, unknown_scale=False)

    def __call__(self, series: Series, covariances: bool = True) -> Smoothed:
        noise = self._parts.noise
        n_rows, n_channels = series.values.shape
        self._model.check_data(series.values, series.inputs, n_rows)
        row_size = (2 + noise.n_states + n_channels) * (7 + noise.n_states)
        tape = make_tape(noise, min(int(series.lengths.max()), max(_SHORTEST_WINDOW, _TAPE_NUMBERS // row_size)))
        by_channel = (n_rows * noise.drifts, n_channels)
        out = Smoothed(
            np.empty((n_rows, 2)), np.zeros((n_rows * covariances, 3)), np.zeros(by_channel), np.ones(by_channel)
        )
        bank = make_bank(self._parts, len(self._seeds.planes))
        spans = series.spans.copy()
        late = []
        for s in np.flatnonzero(~observed_rows(series.values[spans[:, 0]])):
            first, last = spans[s]
            observed = observed_rows(series.values[first:last])
            spans[s, 0] = first + np.argmax(observed) if observed.any() else last
            late.append((first, min(spans[s, 0], last - 1)))
            out.means[last - 1] = 1.0, 0.0  # without any data, any phase will do
            out.covs[last - 1 : last] = _UNKNOWN_PHASE_VARIANCE, 0.0, _UNKNOWN_PHASE_VARIANCE
        if not covariances:
            spans = self._smooth_abreast(series, spans, bank, tape, out)
        cut_short = []
        while len(spans := spans[spans[:, 0] < spans[:, 1]]):
            stretches = self._smooth_in_turn(series, spans, bank, tape, out)
            cut_short += stretches[stretches[:, 1] < spans[:, 1]].tolist()
            spans[:, 0] = stretches[:, 1]
        for first, stop in reversed(cut_short):
            if self._went_wild(series, first, stop, out):
                self._extend_back(series.times, first, stop, out)
                self._trace_back(series, first, stop, out)
        for first, start in late:
            self._extend_back(series.times, first, start, out)
        return out

    def _smooth_in_turn(
        self, series: Series, spans: Array, bank: Bank, tape: SweepTape, out: Smoothed, heads_only: bool = False
    ) -> Array:
        """Smooth the first stretch of each span, and return those stretches."""
        status = fresh_status(len(spans))
        filter_spans(self._parts, self._seeds, bank, series.samples, spans, status, NO_ROWS)
        _smooth_stretches(self._parts, self._seeds.planes, tape, series.samples, spans, status, out, heads_only)
        return np.column_stack([spans[:, 0], status["stop"]])

    def _smooth_abreast(self, series: Series, spans: Array, bank: Bank, tape: SweepTape, out: Smoothed) -> Array:
        """Smooth the spans that suit the lanes. Returns the others, and any that lost their lock."""
        suited = suited_spans(self._parts, series.samples, spans)
        if not len(suited):
            return spans
        first, end = spans[suited[0]]
        heads = self._smooth_in_turn(series, spans[suited], bank, tape, out, heads_only=True)
        locked = sweep_abreast(self._parts, series.values, heads, end - first, out.means)
        return np.delete(spans, suited[locked], axis=0)

    def _went_wild(self, series: Series, first: int, stop: int, out: Smoothed) -> bool:
        """Whether a stretch that lost its lock strayed to where the map is far beyond any data."""
        trend, gains = out.baseline_at(slice(first, stop))
        expected = self._model.observation.values(out.means[first:stop]) * gains + trend
        values = series.values[first:stop]
        return bool(np.any(np.abs(expected) > _WILD * (1 + np.nanmax(np.abs(values), initial=0))))

    def _trace_back(self, series: Series, first: int, stop: int, out: Smoothed) -> None:
        """Follow the data backwards from the next stretch, by one short Gauss-Newton step for each row."""
        model = self._model
        if len(out.trend) or model.forcing.n_inputs or stop - first > _MAX_TRACED:
            return
        noise_sds = np.sqrt(model.noise.variances)
        for t in range(stop - 1, first - 1, -1):
            turn = np.exp(-1j * model.dynamics.omega * (series.times[t + 1] - series.times[t]))
            state = (out.means[t + 1 : t + 2].view(complex) * turn).view(float)
            observed = ~np.isnan(series.values[t])
            errors = ((series.values[t] - model.observation.values(state)[0]) / noise_sds)[observed]
            slopes = (model.observation.jacobian(state)[0] / noise_sds[:, None])[observed]
            move = np.linalg.solve(slopes.T @ slopes + np.eye(2) / _TRACED_MOVE**2, slopes.T @ errors)
            out.means[t] = state[0] + move / max(1, np.hypot(*move) / _TRACED_MOVE)

    def _extend_back(self, times: Array, first: int, start: int, out: Smoothed) -> None:
        """Fill the rows before `start` by turning its state back."""
        dynamics = self._parts.dynamics
        lead = times[start] - times[first:start]
        turned = complex(*out.means[start]) * np.exp(-1j * dynamics.omega * lead)
        out.means[first:start] = np.column_stack([turned.real, turned.imag])
        if len(out.covs):
            variance = out.covs[start, 0] + out.covs[start, 2] + lead * self._parts.process.diffusion
            out.covs[first:start] = np.outer(variance, [1, 0, 1])
        if len(out.trend):
            out.trend[first:start], out.gains[first:start] = out.trend[start], out.gains[start]
