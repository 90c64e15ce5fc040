"""Plots of many traces, each fitted alone, by group."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._data.spans import main_rows
from .._model.cycle import on_circle
from .._runtime.arrays import Array
from .._statistics.populations import Z95, Mean
from ._base import Display, group_legend, plain, round_ticks, with_unit

_MAX_COLUMNS = 400
_MAX_CYCLES = 50
_MAX_NAMED = 35
_COMPARED = {"period": "period", "peak_time": "first peak", "half_range": "half range"}


class _OfFits(Display):
    @classmethod
    def from_fits(cls, fits: Any, *, time_unit: str | None = None, ax: Any = None) -> Self:
        raise NotImplementedError

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, groups: Any = None, time_unit: str | None = None, ax: Any = None
    ) -> Self:
        """Fit a clone of the estimator to each trace, and plot the fits.

        If you have the result of `fit_each`, use `from_fits`.

        Parameters
        ----------
        estimator : estimator
            A smoother, or a pipeline with one. It need not be fitted.
        X : list, 3-D array or long table
            The traces, as for `hopfsk.fit_each`.
        groups : sequence, dict or Series, optional
            The group of each trace. By default all are in one.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes or array of them, optional
            One for each panel, or one to divide. By default, a new figure is made.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        from ..each import fit_each  # it needs pandas, which the other displays do not

        return cls.from_fits(fit_each(estimator, X, groups=groups), time_unit=time_unit, ax=ax)


@dataclass
class GroupDisplay(_OfFits):
    """Three panels with each trace's period, first peak and half range as a dot, and its group's mean and 95% interval.

    Parameters
    ----------
    groups : list
        The label of each group.
    panels : dict
        For each panel's label, a list with a pair for each group: the traces' values, and their mean with its error.

    Attributes
    ----------
    ax_ : matplotlib Axes or ndarray of them
        The axes of the panels.
    figure_ : matplotlib Figure
        Their figure.
    """

    groups: list[Any]
    panels: dict[str, list[tuple[Array, Mean]]]  # by label, for each group

    @classmethod
    def from_fits(cls, fits: Any, *, time_unit: str | None = None, ax: Any = None) -> Self:
        """Plot the periods, first peaks and half ranges that count in each group's means.

        Parameters
        ----------
        fits : TraceFits
            The result of `hopfsk.fit_each`.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes or array of them, optional
            One for each panel, or one to divide. By default, a new figure is made.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        panels: dict[str, list[tuple[Array, Mean]]] = {}
        for quantity, label in _COMPARED.items():
            start = fits._start * (quantity == "peak_time")
            found = (group.quantities[quantity] for group in fits._groups.values())
            entries = [(values + start, mean._replace(value=mean.value + start)) for values, mean in found]
            panels[label if quantity == "half_range" else with_unit(label, time_unit)] = entries
        return cls(list(fits._groups), panels).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display from its stored values.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, optional
            One for each panel, or one to divide. By default, a new figure is made.

        Returns
        -------
        self : object
            This display, with `ax_` and `figure_` set.
        """
        axes = self._panels(ax, 1, len(self.panels), (9.5, min(12, 1.6 + 0.4 * len(self.groups))))
        for panel, (label, entries) in zip(axes, self.panels.items(), strict=True):
            for row, (values, mean) in enumerate(entries):
                panel.plot(values, row + np.linspace(-0.3, 0.3, len(values) + 2)[1:-1], f"C{row}.", alpha=0.7)
                if np.isfinite(mean.error):
                    panel.errorbar(mean.value, row, xerr=Z95 * mean.widened_error, fmt="k|", capsize=3)
            names = [plain(group)[:30] if panel is axes[0] else "" for group in self.groups]
            panel.set_yticks(range(len(names)), names)
            panel.set(xlabel=label, ylabel="group", ylim=(len(names) - 0.5, -0.5))
            panel.yaxis.label.set_visible(panel is axes[0])
        return self


@dataclass
class PeakTimeDisplay(_OfFits):
    """A plot of each trace's first peak on a clock face of its own period.

    A group's hand is long if its peaks agree.

    Parameters
    ----------
    angles : dict
        For each group, an array of its peaks in radians, clockwise from the start of the recording, at the top.
    start : float
        The time at which the recording starts.
    period : float
        The median period, which labels the face.
    label : str, default="first peak"
        The label under the face.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    angles: dict[Any, Array]  # clockwise from the start of the recording, at the top
    start: float
    period: float  # the median, which labels the face
    label: str = "first peak"

    @classmethod
    def from_fits(cls, fits: Any, *, time_unit: str | None = None, ax: Any = None) -> Self:
        """Plot the first peak of each rhythmic trace on a clock face, by group.

        Parameters
        ----------
        fits : TraceFits
            The result of `hopfsk.fit_each`.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        angles = {
            group: (2 * np.pi * (rows["peak_time"] - fits._start) / rows["period"]).dropna().to_numpy()
            for group, rows in fits._rhythmic().items()
        }
        periods = fits.table["period"].dropna()
        return cls(
            angles, fits._start, periods.median() if len(periods) else np.nan, with_unit("first peak", time_unit)
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display from its stored values.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        self : object
            This display, with `ax_` and `figure_` set.
        """
        (ax,) = self._panels(ax, 1, 1, (6.5, 4.5))
        ax.plot(*on_circle(np.linspace(0, 2 * np.pi, 200)).T, color="0.7", linewidth=1)
        dots = []
        for i, (group, angles) in enumerate(self.angles.items()):
            if len(points := on_circle(np.pi / 2 - angles)):
                radius = 1 - 0.3 * i / len(self.angles)
                dots += ax.plot(*radius * points.T, f"C{i}o", markersize=4, alpha=0.7, label=plain(group))
                ax.plot(*np.outer(points.mean(axis=0), [0, 1]), f"C{i}", linewidth=2)
        ticks = round_ticks(self.start, self.period, 8)
        places = on_circle(np.pi / 2 - 2 * np.pi * (ticks - self.start) / self.period)
        for tick, point in zip(ticks, places, strict=True):
            ax.plot(*np.outer(point, [1, 1.04]), color="0.7", linewidth=1)
            ax.text(*1.17 * point, f"{tick:.10g}", ha="center", va="center")
        ax.set(xlabel=self.label, ylabel=f"one turn is a period, typically {self.period:.3g}", aspect="equal")
        ax.set(xticks=[], yticks=[], xlim=(-1.35, 1.35), ylim=(-1.3, 1.3), frame_on=False)
        group_legend(ax, dots)
        return self


@dataclass
class SynchronyDisplay(_OfFits):
    """A plot of Kuramoto's order parameter of each group over time.

    Parameters
    ----------
    synchrony : pandas.DataFrame
        A row for each time and a column for each group, as from `TraceFits.synchrony`.
    xlabel : str, default="time"
        The label of the time axis.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    synchrony: Any  # as `TraceFits.synchrony` gives it
    xlabel: str = "time"

    @classmethod
    def from_fits(cls, fits: Any, *, time_unit: str | None = None, ax: Any = None) -> Self:
        """Plot the synchrony of each group over time.

        Parameters
        ----------
        fits : TraceFits
            The result of `hopfsk.fit_each`.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        synchrony = fits.synchrony()
        return cls(synchrony.iloc[main_rows(synchrony.index.to_numpy())], with_unit("time", time_unit)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display from its stored values.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        self : object
            This display, with `ax_` and `figure_` set.
        """
        (ax,) = self._panels(ax, 1, 1, (9, 3.2))
        for i, (group, values) in enumerate(self.synchrony.items()):
            ax.plot(values.index.to_numpy(), values.to_numpy(), f"C{i}", label=plain(group))
        ax.set(xlabel=self.xlabel, ylabel="synchrony (1 is in phase)", ylim=(0, 1.02))
        group_legend(ax, ax.lines[-self.synchrony.shape[1] :])
        return self


@dataclass
class HeatMapDisplay(_OfFits):
    """A heat map of the rhythmic traces, sorted by peak time.

    Each is the mean of its replicates, in units of its own SD. Of long traces, it shows the first 50 cycles.

    Parameters
    ----------
    times : ndarray of shape (n_times,)
        The time of each column.
    values : ndarray of shape (n_traces, n_times)
        The first channel of each trace, in SDs from its mean.
    names : list
        The name of each trace.
    xlabel : str, default="time"
        The label of the time axis.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    times: Array
    values: Array  # (n_traces, n_times)
    names: list[Any]
    xlabel: str = "time"

    @classmethod
    def from_fits(cls, fits: Any, *, time_unit: str | None = None, ax: Any = None) -> Self:
        """Plot the rhythmic traces as a heat map, sorted by peak time.

        Parameters
        ----------
        fits : TraceFits
            The result of `hopfsk.fit_each`.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        table = fits._numbers
        rows = table[table["rhythmic"]].dropna(subset="peak_time")
        order = ((rows["peak_time"] - fits._start) / rows["period"] % 1).sort_values(kind="stable").index
        clocks = [own[main_rows(own)] for own in map(fits._times, order)]
        times = np.unique(np.concatenate([np.empty(0), *clocks]))
        if len(times) > _MAX_COLUMNS:  # too few columns for each cycle would show an alias
            end = min(times[-1], times[0] + _MAX_CYCLES * rows["period"].median())
            times = np.linspace(times[0], end, _MAX_COLUMNS)
        values = np.empty((len(order), len(times)))
        for i, into in zip(order, values, strict=True):
            observed = fits._views[i].observed[:, 0]
            own, places = np.unique(fits._times(i)[~np.isnan(observed)], return_inverse=True)
            means = np.bincount(places, observed[~np.isnan(observed)]) / np.bincount(places)
            into[:] = np.interp(times, own, (means - means.mean()) / means.std(), np.nan, np.nan)
        return cls(times, values, list(table["name"][order]), with_unit("time", time_unit)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display from its stored values.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        self : object
            This display, with `ax_` and `figure_` set.
        """
        (ax,) = self._panels(ax, 1, 1, (9, 6))
        n = len(self.names)
        ax.set(xlabel=self.xlabel, ylabel=f"{n} rhythmic traces, by peak time")
        if n:
            image = ax.pcolormesh(self.times, np.arange(n), self.values, cmap="RdBu_r", vmin=-2.5, vmax=2.5)
            ax.figure.colorbar(image, ax=ax, label="SDs from the mean")
            ax.invert_yaxis()
        if n <= _MAX_NAMED:
            ax.set_yticks(range(n), [plain(name)[:25] for name in self.names], fontsize="small")
        return self
