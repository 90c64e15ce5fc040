"""What was measured at each value of the control, and the curves through those measurements."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._growth.growth import Growth
from .._model.regime_names import LIMIT_CYCLE, NONE
from .._runtime.arrays import Array
from .._statistics.populations import Z95

_NEAREST = 4  # steps, through which a line is continued; an empirical choice


class Step(NamedTuple):
    """One recording at a fixed control, or one piece of a ramp. Times are in sampling steps."""

    control: float  # its mean
    lowest: float
    highest: float
    regime: str = NONE
    period: float = math.nan
    period_error: float = math.inf  # relative
    size: float = math.nan  # the RMS amplitude of the fundamental, once any transient is over
    size_error: float = math.inf  # relative
    growth: Growth = Growth()
    swing: float = math.nan  # the range of its mean waveform, in standardised units
    is_settled: bool = True  # its size had stopped growing by its end

    @property
    def is_on_a_ramp(self) -> bool:
        return self.highest > self.lowest

    @property
    def is_cycle(self) -> bool:
        return self.regime == LIMIT_CYCLE


class Line(NamedTuple):
    """A weighted straight line. Its errors grow if the points scatter more than their own errors allow."""

    centre: float
    level: float
    slope: float
    level_error: float
    slope_error: float

    @classmethod
    def through(cls, x: Array, y: Array, errors: Array) -> "Line":
        weights = 1 / (errors**2 + np.mean(errors) ** 2 + 1e-300)  # no one point may rule
        weights /= weights.sum()
        centre, level = weights @ x, weights @ y
        leverage = weights * (x - centre) / (weights @ (x - centre) ** 2 + 1e-300)
        slope = leverage @ y
        spare = len(x) - 2
        misfit = np.sum((y - level - slope * (x - centre)) ** 2) / spare if spare > 0 else 0.0
        variances = np.maximum(errors**2, misfit * (stats.t.ppf(0.975, max(spare, 2)) / Z95) ** 2)
        return cls(centre, level, slope, np.sqrt(weights**2 @ variances), np.sqrt(leverage**2 @ variances))

    def at(self, x: Array | float) -> Array:
        return self.level + self.slope * (np.asarray(x) - self.centre)

    def error_at(self, x: Array | float) -> Array:
        return np.hypot(self.level_error, self.slope_error * (np.asarray(x) - self.centre))


def nearest(steps: list[Step], control: float, most: int = _NEAREST) -> list[Step]:
    """The steps at so many values of the control."""
    values = sorted({step.control for step in steps}, key=lambda value: abs(value - control))[:most]
    return [step for step in steps if step.control in values]


def squared_frequencies(steps: list[Step]) -> Line:
    """They fall along a line to zero at a saddle-node on the cycle."""
    controls, periods, errors = np.array([(step.control, step.period, step.period_error) for step in steps]).T
    return Line.through(controls, periods**-2, 2 * errors * periods**-2)


def squared_sizes(steps: list[Step]) -> Line:
    """They fall along a line to zero at a supercritical Hopf bifurcation."""
    controls, sizes, errors = np.array([(step.control, step.size, step.size_error) for step in steps]).T
    return Line.through(controls, sizes**2, 2 * errors * sizes**2)


def _between(steps: list[Step], values: Array, errors: Array, controls: Array) -> Array:
    """The estimate and the bounds, joined by lines. Where steps share a control, the bounds span them all."""
    own = np.array([step.control for step in steps])
    distinct = np.unique(own)
    spreads = np.exp(Z95 * np.minimum(errors, 10))
    parts = (np.median, values), (np.min, values / spreads), (np.max, values * spreads)
    return np.array([np.interp(controls, distinct, [pick(each[own == c]) for c in distinct]) for pick, each in parts])


def size_curve(steps: list[Step], controls: Array) -> Array:
    """The estimate and its bounds. Beyond the data the size is unknown."""
    curve = np.tile([[np.nan], [0.0], [np.inf]], len(controls))
    if steps := [step for step in steps if np.isfinite(step.size)]:
        is_inside = (controls >= min(s.lowest for s in steps)) & (controls <= max(s.highest for s in steps))
        sizes, errors = np.array([(step.size, step.size_error) for step in steps]).T
        curve[:, is_inside] = _between(steps, sizes, errors, controls[is_inside])
    return curve


def period_curve(steps: list[Step], controls: Array) -> Array:
    """The estimate and its bounds. Beyond the data, the squared frequency goes on along a line."""
    if not (steps := [step for step in steps if np.isfinite(step.period)]):
        return np.tile([[np.nan], [0.0], [np.inf]], len(controls))
    periods, errors = np.array([(step.period, step.period_error) for step in steps]).T
    curve = _between(steps, periods, errors, controls)
    own = [step.control for step in steps]
    for end, is_beyond in ((min(own), controls < min(own)), (max(own), controls > max(own))):
        line = squared_frequencies(nearest(steps, end))
        distances = controls[is_beyond] - end
        margins = Z95 * np.outer([0, 1, -1], np.abs(distances) * math.hypot(line.slope_error, line.slope / 4))
        squares = curve[:, is_beyond] ** -2 + line.slope * distances + margins
        curve[:, is_beyond] = np.where(squares > 0, np.maximum(squares, 1e-300) ** -0.5, np.inf)
    return curve
