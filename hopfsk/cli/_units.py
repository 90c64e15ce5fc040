"""The unit in which a period is shown, so that a day reads as 24 h and not as 8.64e+04 s."""

from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple

from ..io._times import SECONDS
from ..summary import Estimate

_READABLE = 1e-3, 1e3  # a period within this range keeps the file's unit
_FEWEST = 2.0  # of a unit in the period, so that a day is in hours
_SHOWN_UNITS = "y", "d", "h", "min", "s", "ms", "µs"
_TIMES = "period", "peak_time", "period_spread", "period_range", "other_periods"
_RATES = "omega", "floquet_exponent", "alpha", "growth_rate", "large_amplitude_rate"


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, Estimate):
        return Estimate(*_scaled((value.value, value.standard_error, value.interval), factor))
    if isinstance(value, list | tuple):
        return type(value)(_scaled(each, factor) for each in value)
    return value and value * factor


class ShownUnit(NamedTuple):
    name: str | None
    of_the_file: str | None
    factor: float = 1.0  # from the file's times to those that are shown

    @property
    def suffix(self) -> str:
        return f" {self.name}" if self.name else ""

    def sentence(self) -> str:
        shown = f"Times and rates are in {self.name or 'the time unit of the input'}"
        return f"{shown}." if self.factor == 1 else f"{shown} here, and in {self.of_the_file} in plots and saved files."

    def converted(self, summary: Any) -> Any:
        """Any kind of summary, with its times and rates in this unit."""
        changes = {}
        for name, value in ((field.name, getattr(summary, field.name)) for field in fields(summary)):
            if name in _TIMES + _RATES:
                changes[name] = _scaled(value, self.factor if name in _TIMES else 1 / self.factor)
            elif name == "candidates":
                changes[name] = [(period * self.factor, chance) for period, chance in value]
            elif isinstance(value, list) and all(map(is_dataclass, value)):
                changes[name] = [self.converted(each) for each in value]
        return replace(summary, **changes)


def unit_for(period: float | None, unit: str | None) -> ShownUnit:
    if unit not in SECONDS or period is None or not (period < _READABLE[0] or period >= _READABLE[1]):
        return ShownUnit(unit, unit)
    name = next((name for name in _SHOWN_UNITS if period * SECONDS[unit] >= _FEWEST * SECONDS[name]), _SHOWN_UNITS[-1])
    return ShownUnit(name, unit, SECONDS[unit] / SECONDS[name])
