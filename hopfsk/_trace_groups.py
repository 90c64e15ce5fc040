"""A group of traces that were fitted one by one: whether it has a rhythm, and its mean period, peak, size and level."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._periods.significance import SIGNIFICANCE_LEVEL
from ._runtime.arrays import Array
from ._statistics.cosinor import Cosinors, cosinors, mean_peak
from ._statistics.populations import Z95, Mean, mean_of, mean_on_circle, q_values, welch
from ._trace_fits import fit_alone
from ._training.arguments import checked_period, is_known
from .ssm import HopfNormalFormSSM
from .summary import _BOUNDED, _UNKNOWN, Estimate

_UNKNOWN_MEAN = Mean(np.nan, np.inf, np.inf)
_CLEAR_PEAK = 0.01  # the p-value of the mean sinusoid; empirical. It is a second look at data that passed by chance
_CYCLES_FOR_A_TREND = 1.5  # empirical


class Samples(NamedTuple):
    """The first channel of one trace."""

    times: Array
    values: Array

    def standardised(self) -> Array:
        return (self.values - np.nanmean(self.values)) / (np.nanstd(self.values) or 1.0)

    def cosinor(self, start: float, period: float) -> Cosinors:
        with_trend = bool(np.ptp(self.times) > _CYCLES_FOR_A_TREND * period)
        return cosinors(self.values[None], self.times - start, period, with_trend)


def by_time(traces: list[Samples]) -> Any:
    """A column for each trace, with the mean of its replicates. Times that differ between traces go into bins."""
    times = np.concatenate([trace.times for trace in traces])
    if len(np.unique(times)) > 2 * max(len(trace.times) for trace in traces):
        step = np.median(np.concatenate([np.diff(np.unique(trace.times)) for trace in traces]))
        times = times.min() + step * np.round((times - times.min()) / step)
    owners = np.repeat(np.arange(len(traces)), [len(trace.times) for trace in traces])
    return pd.Series(np.concatenate([trace.values for trace in traces])).groupby([times, owners]).mean().unstack()


class Quantity(NamedTuple):
    values: Array  # of the traces that count
    mean: Mean = _UNKNOWN_MEAN


class Context(NamedTuple):
    """What the groups of one plate share."""

    samples: dict[int, Samples]  # by position, for each trace that has a fit
    start: float
    period: Any  # as the estimator was given it
    usual_period: float  # the median of all rhythmic traces


class Group:
    """`rows` are its rows of the table, with the times as numbers."""

    def __init__(self, rows: Any, context: Context) -> None:
        self.n_traces = len(rows)
        self.rows = rows[rows.index.isin(list(context.samples))]
        self.rhythmic = self.rows[self.rows["rhythmic"]]
        self.traces = [context.samples[i] for i in self.rows.index]
        self._context = context
        self._is_mostly_rhythmic = 2 * len(self.rhythmic) > len(self.rows)

    @cached_property
    def _mean_trace(self) -> tuple[float, Estimate]:
        """Its p-value and its period. Each trace is standardised, so that no loud one stands for the group."""
        if len(self.traces) < 2 or self._is_mostly_rhythmic:
            return np.nan, _UNKNOWN
        mean = by_time([trace._replace(values=trace.standardised()) for trace in self.traces]).mean(axis=1)
        fit = fit_alone(HopfNormalFormSSM(time_column=0, period=self._context.period), np.c_[mean.index, mean])
        return (np.nan, _UNKNOWN) if isinstance(fit, str) else (fit.fitted.p_value_, fit.summary().period)

    @cached_property
    def p_value(self) -> float:
        """That no member has a rhythm. Simes' rule finds a few strong ones, and the mean trace many weak ones."""
        p_values = self.rows["p_value"].dropna().to_numpy()
        if not len(p_values):
            return np.nan
        simes, together = q_values(p_values).min(), self._mean_trace[0]
        return float(simes if np.isnan(together) else min(2 * simes, 2 * together, 1.0))

    @property
    def is_rhythmic(self) -> bool:
        return self._is_mostly_rhythmic if np.isnan(self.p_value) else self.p_value < SIGNIFICANCE_LEVEL

    @cached_property
    def _members(self) -> Any:
        """The rows that give the period and the peak time. One that passes alone among several may do so by chance."""
        rows = self.rhythmic[self.rhythmic["period"].notna()]
        return rows if self.is_rhythmic and len(rows) >= min(2, len(self.rows)) else rows[:0]

    @cached_property
    def cycle(self) -> float:
        """The period at which traces without one of their own are measured."""
        if is_known(given := checked_period(self._context.period)):
            return float(np.mean(given))  # type: ignore[arg-type]
        if len(self._members):
            return float(self._members["period"].mean())
        return (self.is_rhythmic and self._mean_trace[1].value) or self._context.usual_period

    def _waves(self, positions: Any) -> Array:
        if np.isnan(self.cycle):
            return np.full((len(positions), 2), np.nan)
        fits = [self._context.samples[i].cosinor(self._context.start, self.cycle) for i in positions]
        return np.reshape([fit.waves for fit in fits], (-1, 2))

    def _period(self) -> Quantity:
        if len(values := self._members["period"].to_numpy()):
            return Quantity(values, mean_of(values))
        period = self._mean_trace[1].value if self.is_rhythmic else None
        return Quantity(values, _UNKNOWN_MEAN._replace(value=period or np.nan))

    def _peak_time(self) -> Quantity:
        """From the start. Where few members are rhythmic alone, it is the peak of the mean sinusoid of them all."""
        if self.is_rhythmic and not self._is_mostly_rhythmic:
            mean, p_value = mean_peak(waves := self._waves(self.rows.index), self.cycle)
            if p_value < _CLEAR_PEAK:
                peaks = np.angle(waves @ [1, 1j]) * self.cycle / (2 * np.pi)
                return Quantity(peaks - self.cycle * np.round((peaks - mean.value) / self.cycle), mean)
        rows = self._members[self._members["peak_time"].notna()]
        peaks, periods = rows["peak_time"].to_numpy() - self._context.start, rows["period"].to_numpy()
        mean = mean_on_circle(peaks, None, periods)
        nearest = peaks - periods * np.round((peaks - mean.value) / periods)
        return Quantity(nearest, mean if np.isfinite(mean.error) or len(rows) == 1 else _UNKNOWN_MEAN)

    def _over_every_trace(self, name: str) -> Quantity:
        values = self.rows[name].to_numpy(copy=True)
        lacking = self.rows.index[np.isnan(values)]
        levels = [np.nanmean(self._context.samples[i].values) for i in lacking]
        values[np.isnan(values)] = levels if name == "mean_level" else np.hypot(*self._waves(lacking).T)
        return Quantity(known := values[~np.isnan(values)], mean_of(known))

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        sizes = {name: self._over_every_trace(name) for name in ("half_range", "mean_level")}
        return {"period": self._period(), "peak_time": self._peak_time()} | sizes

    def as_row(self) -> dict[str, Any]:
        row: dict[str, Any] = {"n": self.n_traces, "n_rhythmic": len(self.rhythmic)}
        row |= {"rhythmic": self.is_rhythmic, "p_value": self.p_value}
        for name in _BOUNDED:
            values, mean = self.quantities[name]
            value = mean.value + self._context.start * (name == "peak_time")
            half = Z95 * mean.widened_error if np.isfinite(mean.error) else np.nan
            spread = values.std(ddof=1) if len(values) > 1 else np.nan
            row |= {name: value, f"{name}_sd": spread, f"{name}_lower": value - half, f"{name}_upper": value + half}
        return row

    def against(self, reference: "Group", name: str) -> dict[str, Any]:
        """One row of a comparison."""
        ours, theirs = self.quantities[name], reference.quantities[name]
        difference = ours.mean.value - theirs.mean.value
        if name == "peak_time":
            ways = difference + np.array([0, -self.cycle, reference.cycle])
            difference = ways[np.argmin(np.abs(ways))]
        lower, upper, p_value = welch(difference, ours.mean, theirs.mean)
        finding = ""
        if name == "half_range" and self.is_rhythmic != reference.is_rhythmic:
            finding = "gained" * bool(lower > 0) if self.is_rhythmic else "lost" * bool(upper < 0)
        counts = {"n": len(ours.values), "n_reference": len(theirs.values), "finding": finding}
        return {"difference": difference, "lower": lower, "upper": upper, "p_value": p_value} | counts
