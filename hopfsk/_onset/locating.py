"""The onset and its kind, from the curve of the rate and from the steps that reach the cycle."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.controls import FEWEST_VALUES
from .._model.regime_names import DAMPED, NONE, UNDECIDED
from .._periods.significance import SIGNIFICANCE_LEVEL
from .._statistics.populations import Z95
from .rate_curve import RateCurve
from .steps import Step, nearest, squared_frequencies, squared_sizes

SUPERCRITICAL, SUBCRITICAL, INFINITE_PERIOD = KINDS = "supercritical", "subcritical", "infinite_period"
UNDETERMINED = "undetermined"
# Empirical choices.
_JUMP = 2.5  # the ratio of sizes between the last stable step and the first cycle
_STAYS, _VANISHES = 0.65, 0.5  # of the first cycle's squared size, which its line has left at the last stable step
_SLOWING = 1.3  # the longest period of the cycles over the shortest, from which it may run to infinity
_KEEPS_ITS_SIZE = 0.6  # the slowest cycle's swing over the largest
_SAGS = 0.8  # of the largest cycle's size, above which a piece of a ramp is on the cycle
_MISFIT = 10.0  # of the rate's curve, from which the steps that are farthest from the onset are left out
_UNSEEN_BEND = 0.3  # of the line through the squared sizes, as a share of the way to its zero

CurveOf = Callable[[list[Step]], RateCurve | None]


class Onset(NamedTuple):
    value: float = math.nan
    lower: float = -math.inf
    upper: float = math.inf
    p_value: float = 1.0
    kind: str = UNDETERMINED
    is_bracketed: bool = False  # by the steps on either side of a jump, and not by the rate


class FittedOnset(NamedTuple):
    onset: Onset
    steps: list[Step]  # in the order of the control
    curve: RateCurve | None
    step: float  # the sampling interval
    counts: tuple[int, int]  # trajectories and samples


class _Sides(NamedTuple):
    """The steps on either side of the onset."""

    direction: float  # of the control, from the stable side to the cycles
    stable: Step  # the last, if need be of a sweep with hysteresis
    cycle: Step  # the first beyond it, or else the last before it
    cycles: list[Step]
    sure: float  # the last control that is known to be stable

    @property
    def jumps(self) -> bool:
        return _is_far_smaller(self.stable, self.cycle)

    def bracket(self) -> tuple[float, float]:
        edge = self.cycle.highest if self.direction > 0 else self.cycle.lowest
        is_beyond = self.direction * (edge - self.stable.control) > 0
        low, high = sorted([self.sure, edge if is_beyond else self.direction * math.inf])
        return low, high


def _is_far_smaller(step: Step, cycle: Step) -> bool:
    return not step.size * _JUMP > cycle.size


def _n_controls(steps: list[Step]) -> int:
    return len({step.control for step in steps})


def _cycles(steps: list[Step]) -> list[Step]:
    """Sizes correct the verdicts of single steps. A cycle is larger than what is damped, and on a ramp it may sag."""
    if not (cycles := [step for step in steps if step.is_cycle and np.isfinite(step.size)]):
        return []
    largest = max(cycles, key=lambda step: step.size)
    damped = [step.size for step in steps if step.regime == DAMPED and step.size * _JUMP < largest.size]
    sagging = [s for s in steps if s.is_on_a_ramp and s.regime in (DAMPED, UNDECIDED) and s.size > _SAGS * largest.size]
    return [step for step in cycles if step.size > max(damped, default=0)] + sagging


def _without(steps: list[Step], others: list[Step]) -> list[Step]:
    return [step for step in steps if not any(step is other for other in others)]


def _sides(steps: list[Step]) -> _Sides | None:
    """A step without a verdict counts as stable only if it is far smaller than the cycles.

    On a ramp that is no proof, as a rhythm takes time to grow out of the noise.
    """
    if not (cycles := _cycles(steps)):
        return None
    smallest = min(cycles, key=lambda step: step.size)
    others = _without(steps, cycles)
    if not (stable := [step for step in others if step.regime == DAMPED or _is_far_smaller(step, smallest)]):
        return None
    direction = math.copysign(1.0, np.mean([s.control for s in cycles]) - np.mean([s.control for s in stable]))
    last = max(stable, key=lambda step: direction * step.control)
    ordered = sorted(cycles, key=lambda step: direction * step.control)
    first = next((step for step in ordered if direction * (step.control - last.control) > 0), ordered[-1])
    proved = [s for s in stable if not s.is_on_a_ramp or (s.regime == DAMPED and _is_far_smaller(s, smallest))]
    sure = direction * max((direction * step.control for step in proved), default=-math.inf)
    return _Sides(direction, last, first, cycles, sure)


def _kind(sides: _Sides) -> str:
    last = sides.stable.control
    edge = sides.stable.highest if sides.direction > 0 else sides.stable.lowest
    overlaps = any(
        sides.direction * (step.control - edge) <= 0 and _is_far_smaller(sides.stable, step) for step in sides.cycles
    )
    if overlaps or any(np.isfinite(step.growth.threshold) for step in sides.cycles):
        return SUBCRITICAL
    if _n_controls(settled := [step for step in sides.cycles if step.is_settled]) < 2:
        return UNDETERMINED
    line = squared_sizes(near := nearest(settled, last, 3))
    size = min(near, key=lambda step: (sides.direction * (step.control - last) <= 0, abs(step.control - last))).size
    left, error = (each(last) / size**2 for each in (line.at, line.error_at))
    if left > _STAYS and left - error > _STAYS / 2 and sides.jumps:
        return SUBCRITICAL
    own = (sides.stable.size / size) ** 2  # what noise alone keeps up
    grows = sides.direction * line.slope > line.slope_error
    return SUPERCRITICAL if grows and left < max(_VANISHES, own) else UNDETERMINED


def _where_the_period_diverges(steps: list[Step]) -> Onset | None:
    """The interval reaches to the slowest cycle, as the period can diverge far more steeply than at a saddle-node."""
    cycles = [step for step in steps if step.is_cycle and np.isfinite(step.period + step.size)]
    if _n_controls(cycles) < 3:
        return None
    slowest = max(cycles, key=lambda step: step.period)
    line = squared_frequencies(near := nearest(cycles, slowest.control, 3))
    slows = slowest.period > _SLOWING * min(step.period for step in cycles) and abs(line.slope) > Z95 * line.slope_error
    if not (slows and slowest.swing > _KEEPS_ITS_SIZE * max(step.swing for step in cycles)):
        return None
    direction = math.copysign(1.0, line.slope)
    distance = slowest.period**-2 / abs(line.slope)
    beyond = [step for step in steps if direction * (step.control - slowest.control) < 0]
    if distance > np.ptp([step.control for step in cycles]) or any(step.is_cycle for step in beyond):
        return None
    margin = Z95 * float(line.error_at(slowest.control - direction * distance)) / abs(line.slope)
    spacing = np.ptp([step.control for step in near]) / 2
    farthest = 1.5 * distance + margin + 0.1 * spacing
    if silent := [abs(step.control - slowest.control) for step in beyond if step.regime in (NONE, DAMPED)]:
        farthest = min(farthest, min(silent))
    lower, upper = sorted([slowest.control - direction * farthest, slowest.control])
    value = slowest.control - direction * (distance if distance <= farthest else farthest / 2)
    p_value = float(2 * special.ndtr(-abs(line.slope) / (line.slope_error + 1e-300)))
    return Onset(value, lower, upper, p_value, INFINITE_PERIOD)


def _by_the_rate(curve: RateCurve | None) -> Onset:
    if curve is None:
        return Onset()
    crossing = curve.crossing() if curve.p_value < SIGNIFICANCE_LEVEL else None
    return Onset(*(crossing or Onset()[:3]), p_value=curve.p_value)


def _by_the_sizes(steps: list[Step]) -> Onset:
    """Where the squared size of the cycles would be zero. The interval reaches to the smallest, as it may jump."""
    if _n_controls(cycles := [step for step in _cycles(steps) if step.is_settled]) < FEWEST_VALUES:
        return Onset()
    smallest = min(cycles, key=lambda step: step.size).control
    line = squared_sizes(nearest(cycles, smallest, FEWEST_VALUES))
    p_value = float(2 * special.ndtr(-abs(line.slope) / (line.slope_error + 1e-300)))
    if not p_value < SIGNIFICANCE_LEVEL:
        return Onset()
    value = line.centre - line.level / line.slope
    if not 0 < (smallest - value) * np.sign(line.slope) < np.ptp([step.control for step in cycles]):
        return Onset()
    margin = Z95 * float(line.error_at(value)) / line.slope + _UNSEEN_BEND * (smallest - value)
    lower, upper = sorted([value - margin, smallest])
    return Onset(value, lower, upper, p_value)


def _by_the_bracket(sides: _Sides, forecast: Onset) -> Onset:
    lower, upper = sides.bracket()
    middle = (sides.stable.control + (upper if sides.direction > 0 else lower)) / 2
    middle = middle if math.isfinite(middle) else sides.stable.control
    errors = np.minimum([sides.stable.size_error, sides.cycle.size_error], 1.0)
    z = math.log(sides.cycle.size / (np.nan_to_num(sides.stable.size) + 1e-300)) / math.hypot(*errors, 0.01)
    value = forecast.value if lower <= forecast.value <= upper else middle
    return Onset(value, lower, upper, min(forecast.p_value, float(2 * special.ndtr(-z))), is_bracketed=True)


def where_it_stops_again(steps: list[Step]) -> float:
    """The control of the largest cycle, if there are far smaller steps on both sides of the cycles. Otherwise NaN."""
    if not (cycles := _cycles(steps)):
        return math.nan
    largest = max(cycles, key=lambda step: step.size)
    quiet = [step for step in steps if not step.is_cycle and _is_far_smaller(step, largest)]
    is_below = any(step.highest < min(cycle.control for cycle in cycles) for step in quiet)
    is_above = any(step.lowest > max(cycle.control for cycle in cycles) for step in quiet)
    return largest.control if is_below and is_above else math.nan


def _towards_the_onset(steps: list[Step], curve: RateCurve) -> float:
    """The control around which steps are kept: the first cycle, or else the end at which the rate rises most."""
    if sides := _sides(steps):
        return sides.stable.control
    rated = [step for step in steps if np.isfinite(step.growth.error)]
    ends = [
        each[-1] for each in (rated[-2:], rated[1::-1]) if len(each) > 1 and each[1].growth.rate > each[0].growth.rate
    ]
    return ends[0].control if ends else curve.direction * max(curve.direction * step.control for step in steps)


def _fitting_curve(steps: list[Step], curve_of: CurveOf) -> RateCurve | None:
    """Where the rate is far from a line, as with a hump in the damping, only the steps nearest the onset tell of it."""
    curve, kept = curve_of(steps), steps
    while curve is not None and curve.misfit > _MISFIT and (n := _n_controls(kept)) > FEWEST_VALUES:
        kept = nearest(kept, _towards_the_onset(kept, curve), max(3 * n // 4, FEWEST_VALUES))
        if (local := curve_of(kept)) is None:
            break
        curve = local._replace(
            lowest=kept[0].lowest if kept[0] is not steps[0] else -math.inf,
            highest=kept[-1].highest if kept[-1] is not steps[-1] else math.inf,
        )
    return curve


def locate(steps: list[Step], curve_of: CurveOf) -> tuple[Onset, RateCurve | None]:
    """One model cannot span a jump, so there the rate is fitted on the stable side alone."""
    if math.isfinite(top := where_it_stops_again(steps)):
        onset, curve = locate([step for step in steps if step.control <= top], curve_of)
        return onset, curve and curve._replace(highest=min(curve.highest, top))
    if diverging := _where_the_period_diverges(steps):
        return diverging, None
    sides = _sides(steps)
    kind = _kind(sides) if sides else UNDETERMINED
    has_cycles = sides is not None and any(step.is_settled for step in sides.cycles)
    is_apart = sides is not None and has_cycles and sides.jumps and kind != SUPERCRITICAL
    curve = _fitting_curve(_without(steps, sides.cycles) if sides and is_apart else steps, curve_of)
    onset = _by_the_rate(curve)
    if sides is not None and sides.jumps:
        lower, upper = sides.bracket()
        if is_apart or not lower <= onset.value <= upper:
            onset = _by_the_bracket(sides, _by_the_sizes(steps) if kind == SUPERCRITICAL else onset)
        else:
            onset = onset._replace(lower=max(onset.lower, lower), upper=min(onset.upper, upper))
    elif math.isnan(onset.value) and math.isfinite((by_sizes := _by_the_sizes(steps)).value):
        onset = by_sizes
    return onset._replace(kind=kind if math.isfinite(onset.value) else UNDETERMINED), curve
