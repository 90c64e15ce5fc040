"""From trajectories and their control to the onset. One mode is followed from step to step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._data.channels import Channels, describe_channels
from .._data.controls import FEWEST_VALUES, check_enough, stretches, without_jitter
from .._data.gaps import split_trajectories
from .._data.series import Series, channel_means, without_replicates
from .._data.trajectories import Trajectories
from .._growth.envelope import Envelope, envelope_of, forgetting, lasting_size, refined_period, still_grows
from .._growth.growth import as_sizes
from .._learning.settings import Settings
from .._model.regime_names import NONE
from .._onset.locating import FittedOnset, Onset, locate
from .._onset.rate_curve import RateCurve, fit_rate_curve
from .._onset.steps import Step
from .._periods.judge import Judge
from .._periods.rhythm import Rhythm
from .._periods.significance import SIGNIFICANCE_LEVEL
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .neighbours import Neighbours, find_neighbours
from .regimes import judge_stability
from .training import in_canonical_order

# Empirical choices.
_FEWEST_ROWS = 12  # in which a rhythm is sought
_SAME_MODE = 1.3  # the factor within which the period stays from one step to the next, unless both are cycles
_LAGS = 4  # windows, the most over which the forgetting is measured
_FEWEST_LINKS = 20  # between windows, for a fit of the rate

Band = tuple[float, float] | None


class _Stretch(NamedTuple):
    series: Series  # one trajectory
    controls: Array

    @property
    def blank(self) -> Step:
        lowest, highest = float(self.controls.min()), float(self.controls.max())
        return Step(float(np.clip(self.controls.mean(), lowest, highest)), lowest, highest)

    @property
    def sd(self) -> float:
        values = self.series.values
        return float(np.sqrt(channel_means((values - channel_means(values)) ** 2).mean()))


class _Measured(NamedTuple):
    """A step, and what its envelope can be taken from again."""

    step: Step
    stretch: _Stretch
    neighbours: Neighbours
    period: float
    envelope: Envelope


def _rhythm_in(stretch: _Stretch, band: Band, mapper: Mapper) -> tuple[Series, Rhythm] | None:
    """With the series as the judge saw it, in units of its SD."""
    series = without_replicates(stretch.series)
    is_too_short = band is not None and series.durations[0] < band[0]
    if series.n_observed < _FEWEST_ROWS * series.values.shape[1] or not stretch.sd > 0 or is_too_short:
        return None
    series = replace(series, values=(series.values - channel_means(series.values)) / stretch.sd)
    rhythm = Judge(series, band, may_change=False, mapper=mapper).verdict()
    return (series, rhythm) if rhythm.is_present else None


def _strongest_mixture(stretches: list[_Stretch], band: Band, mapper: Mapper) -> tuple[int, Array] | None:
    """The loudest stretch that has a rhythm, and the unit weights of the channels that show it best."""
    for i in sorted(range(len(stretches)), key=lambda i: -stretches[i].sd):
        if found := _rhythm_in(stretches[i], band, mapper):
            shape = found[1].waveform.harmonics[0, :, 1]
            return i, np.linalg.eigh(np.outer(shape, shape.conj()).real)[1][:, -1]
    return None


def _mixed(stretch: _Stretch, weights: Array) -> _Stretch:
    """Channels that a row lacks are stood in for by the others."""
    values = stretch.series.values - channel_means(stretch.series.values)
    shares = ~np.isnan(values) @ weights**2
    mixed = np.nan_to_num(values) @ weights / np.where(shares > 0.1, shares, np.nan)
    return stretch._replace(series=replace(stretch.series, values=mixed[:, None]))


def _swing(rhythm: Rhythm) -> float:
    harmonics = rhythm.waveform.harmonics[0, 0]
    return float(np.ptp(np.fft.irfft(harmonics, 4 * len(harmonics)))) * 2 * len(harmonics)


def _measure(stretch: _Stretch, band: Band, period: float, mapper: Mapper) -> _Measured:
    """Without a rhythm of its own, the size is measured at the period that is given."""
    step, neighbours = stretch.blank, Neighbours()
    if found := _rhythm_in(stretch, band, mapper):
        series, rhythm = found
        neighbours = find_neighbours(series, rhythm, Settings(periods=band, strict_periods=True))
        stability = judge_stability(series, series, rhythm, neighbours, bool(band))
        if neighbours.alone is not None:
            neighbours = neighbours._replace(
                alone=replace(neighbours.alone, values=neighbours.alone.values * stretch.sd)
            )
        period = neighbours.own or rhythm.period
        step = step._replace(regime=stability.regime, growth=stability.growth, period_error=rhythm.error)
        step = step._replace(swing=stretch.sd * _swing(rhythm))
    envelope = neighbours.envelope(stretch.series, period)
    if found:
        period, error = refined_period(envelope, period, step.period_error)
        step = step._replace(period=period, period_error=error)
    size, size_error = lasting_size(envelope)
    step = step._replace(size=size, size_error=size_error, is_settled=step.is_on_a_ramp or not still_grows(envelope))
    return _Measured(step, stretch, neighbours, period, envelope)


def _next_to(known: _Measured, stretch: _Stretch, band: Band, mapper: Mapper) -> _Measured:
    """The same mode at the next step. A cycle may change its period freely, as it does before that diverges."""
    shortest, longest = band or (2.0, np.inf)
    period = float(np.clip(known.period, shortest, longest))
    near = max(period / _SAME_MODE, shortest), min(period * _SAME_MODE, longest)
    if known.step.is_cycle:
        free = _measure(stretch, band, period, mapper)
        is_alike = free.step.is_cycle and free.step.swing > known.step.swing / _SAME_MODE**2
        if is_alike or near[0] <= free.step.period <= near[1]:
            return free
    return _measure(stretch, near, period, mapper)


def _follow(stretches: list[_Stretch], band: Band, mapper: Mapper) -> tuple[list[_Measured], Array] | None:
    if (strongest := _strongest_mixture(stretches, band, mapper)) is None:
        return None
    start, weights = strongest
    stretches = [_mixed(stretch, weights) for stretch in stretches]
    if (found := _rhythm_in(stretches[start], band, mapper)) is None:
        return None
    measured = {start: _measure(stretches[start], band, found[1].period, mapper)}
    for outwards in (range(start + 1, len(stretches)), range(start - 1, -1, -1)):
        known = measured[start]
        for i in outwards:
            measured[i] = _next_to(known, stretches[i], band, mapper)
            known = known if measured[i].step.regime == NONE else measured[i]
    return [measured[i] for i in range(len(stretches))], weights


def _rate_curve(chosen: list[_Measured]) -> RateCurve | None:
    """All their envelopes are taken in windows of as many cycles, so that one noise describes them."""
    if not (chosen := [each for each in chosen if len(each.envelope.times)]):
        return None
    n_cycles = int(np.quantile([round(each.envelope.width / each.period) for each in chosen], 0.5, method="lower"))
    envelopes = [
        envelope_of(each.neighbours.alone or each.stretch.series, each.period, n_cycles=n_cycles) for each in chosen
    ]
    controls = [
        np.interp(envelope.times, each.stretch.series.elapsed, each.stretch.controls)
        for each, envelope in zip(chosen, envelopes, strict=True)
    ]
    joined = Envelope.joined(envelopes)
    control = np.concatenate(controls)
    if len(np.unique(control)) < FEWEST_VALUES - 1 or np.count_nonzero(joined.spans) < _FEWEST_LINKS:
        return None
    if not np.quantile(joined.sizes, 0.98) > 0:
        return None
    return fit_rate_curve(as_sizes(joined, control), joined.owners, joined.width, joined.weight)


def _p_of_no_slowing(measured: list[_Measured], curve: RateCurve) -> float:
    """That the rhythm's memory does not lengthen towards the onset. Noise that grows hardly changes that."""
    fitted = [each for each in measured if curve.lowest <= each.step.control <= curve.highest]
    points = np.array(
        [(each.step.control, forgetting(each.envelope)) for each in fitted if len(each.envelope.times) > _LAGS]
    )
    if len(points) < FEWEST_VALUES or not np.ptp(points[:, 0]):
        return 0.0
    line = stats.linregress(*points.T)
    return float(min(2 * stats.norm.cdf(curve.direction * line.slope / (line.stderr + 1e-300)), 1.0))


def _unit_of_size(channels: Channels, weights: Array) -> float:
    """That of the channel that the rhythm moves most, for its SD."""
    shape = np.abs(channels.loadings @ weights)
    return float((shape * channels.scale[channels.active])[shape.argmax()])


def train_onset(trajectories: Trajectories, step: float, band: Band, mapper: Mapper) -> FittedOnset:
    """The control is the one input of the trajectories."""
    counts = len(trajectories.values), int(trajectories.offsets[-1])
    trajectories = in_canonical_order(split_trajectories(trajectories)[0])[0]
    controls = without_jitter([each[:, 0] for each in trajectories.inputs or []])
    rows = [(i, span) for i, each in enumerate(controls) for span in stretches(each)]
    check_enough([controls[i][span] for i, span in rows])
    channels = describe_channels(
        trajectories.values, trajectories.channel_names or list(range(trajectories.n_channels))
    )
    whole = channels.series(trajectories.batch(0, len(controls))._replace(inputs=None), step)
    whole = replace(whole, values=channels.project(whole.values))
    parts = [
        _Stretch(whole.take([slice(whole.offsets[i] + span.start, whole.offsets[i] + span.stop)]), controls[i][span])
        for i, span in rows
    ]
    parts.sort(key=lambda stretch: stretch.blank.control)
    measured, weights = _follow(parts, band, mapper) or ([], np.ones(whole.values.shape[1]))
    unit = _unit_of_size(channels, weights)
    measured = [each._replace(step=each.step._replace(size=unit * each.step.size)) for each in measured]
    steps = [each.step for each in measured] or [part.blank for part in parts]

    def curve_of(chosen: list[Step]) -> RateCurve | None:
        kept = set(map(id, chosen))
        return _rate_curve([each for each in measured if id(each.step) in kept])

    onset, curve = locate(steps, curve_of)
    if curve is not None and not onset.is_bracketed and not any(step.is_cycle for step in steps):
        p_value = max(onset.p_value, _p_of_no_slowing(measured, curve))
        onset = onset._replace(p_value=p_value) if p_value < SIGNIFICANCE_LEVEL else Onset(p_value=p_value)
    return FittedOnset(onset, steps, curve, step, counts)
