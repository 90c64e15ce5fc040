"""The onset and its kind, from the curve of the rate and from the steps that reach the cycle."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._model.regime_names import DAMPED, NONE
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

    @property
    def jumps(self) -> bool:
        return _is_far_smaller(self.stable, self.cycle)

    def bracket(self) -> tuple[float, float]:
        edge = self.cycle.highest if self.direction > 0 else self.cycle.lowest
        is_beyond = self.direction * (edge - self.stable.control) > 0
        low, high = sorted([self.stable.control, edge if is_beyond else self.direction * math.inf])
        return low, high


def _is_far_smaller(step: Step, cycle: Step) -> bool:
    return not step.size * _JUMP > cycle.size


def _n_controls(steps: list[Step]) -> int:
    return len({step.control for step in steps})


def _sides(steps: list[Step]) -> _Sides | None:
    """A step without a verdict counts as stable only if it is far smaller than the cycles."""
    if not (cycles := [step for step in steps if step.is_cycle and np.isfinite(step.size)]):
        return None
    smallest = min(cycles, key=lambda step: step.size)
    others = [step for step in steps if not step.is_cycle]
    if not (stable := [step for step in others if step.regime == DAMPED or _is_far_smaller(step, smallest)]):
        return None
    direction = math.copysign(1.0, np.mean([s.control for s in cycles]) - np.mean([s.control for s in stable]))
    last = max(stable, key=lambda step: direction * step.control)
    ordered = sorted(cycles, key=lambda step: direction * step.control)
    first = next((step for step in ordered if direction * (step.control - last.control) > 0), ordered[-1])
    return _Sides(direction, last, first, cycles)


def _kind(sides: _Sides) -> str:
    last = sides.stable.control
    overlaps = any(
        sides.direction * (step.control - last) <= 0 and _is_far_smaller(sides.stable, step) for step in sides.cycles
    )
    if overlaps or any(np.isfinite(step.growth.threshold) for step in sides.cycles):
        return SUBCRITICAL
    if _n_controls(sides.cycles) < 2:
        return UNDETERMINED
    line = squared_sizes(nearest(sides.cycles, last, 3))
    left, error = (each(last) / sides.cycle.size**2 for each in (line.at, line.error_at))
    if left > _STAYS and left - error > _STAYS / 2 and sides.jumps:
        return SUBCRITICAL
    own = (sides.stable.size / sides.cycle.size) ** 2  # what noise alone keeps up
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


def _by_the_bracket(sides: _Sides, forecast: Onset) -> Onset:
    lower, upper = sides.bracket()
    middle = (lower + upper) / 2 if math.isfinite(upper - lower) else sides.stable.control
    errors = np.minimum([sides.stable.size_error, sides.cycle.size_error], 1.0)
    z = math.log(sides.cycle.size / (np.nan_to_num(sides.stable.size) + 1e-300)) / math.hypot(*errors, 0.01)
    value = forecast.value if lower <= forecast.value <= upper else middle
    return Onset(value, lower, upper, min(forecast.p_value, float(2 * special.ndtr(-z))), is_bracketed=True)


def locate(steps: list[Step], curve_of: Callable[[list[Step]], RateCurve | None]) -> tuple[Onset, RateCurve | None]:
    """One model cannot span a jump, so there the rate is fitted on the stable side alone."""
    if diverging := _where_the_period_diverges(steps):
        return diverging, None
    sides = _sides(steps)
    kind = _kind(sides) if sides else UNDETERMINED
    is_apart = sides is not None and sides.jumps and kind != SUPERCRITICAL
    curve = curve_of([step for step in steps if not (is_apart and step.is_cycle)])
    onset = _by_the_rate(curve)
    if sides is not None and sides.jumps:
        lower, upper = sides.bracket()
        if is_apart or not lower <= onset.value <= upper:
            onset = _by_the_bracket(sides, onset)
        else:
            onset = onset._replace(lower=max(onset.lower, lower), upper=min(onset.upper, upper))
    return onset._replace(kind=kind if math.isfinite(onset.value) else UNDETERMINED), curve
