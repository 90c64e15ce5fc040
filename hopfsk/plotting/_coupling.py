"""Plots of the links between rhythms."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._periods.significance import SIGNIFICANCE_LEVEL
from .._runtime.arrays import Array
from ..results import Band
from ._base import Display, phase_axis, plain

_PHASES = np.linspace(0, 2 * np.pi, 201)
_MAX_NAMED = 30


def _per(time_unit: str | None) -> str:
    return f"rad per {plain(time_unit or 'unit of time')}"


@dataclass
class LinkDisplay(Display):
    """A matrix of the strength of each link with q < 0.05, from the row's rhythm to the column's.

    Untested pairs are hatched.

    Parameters
    ----------
    names : list
        The name of each rhythm.
    strengths : ndarray of shape (n_nodes, n_nodes)
        The strength of each link; NaN without evidence of one.
    untested : ndarray of bool of shape (n_nodes, n_nodes)
        Which pairs were not tested.
    label : str, default="strength"
        The label of the colour bar.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    names: list[Any]
    strengths: Array  # NaN without evidence of a link
    untested: Array
    label: str = "strength"

    @classmethod
    def from_coupling(cls, coupling: Any, *, time_unit: str | None = None, ax: Any = None) -> Self:
        """Plot the matrix of links between rhythms.

        Parameters
        ----------
        coupling : Coupling
            The result of `hopfsk.fit_coupling` or `hopfsk.coupling_from_events`.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        table = coupling.table
        places = {name: i for i, name in enumerate(coupling.names)}
        cells = [places[name] for name in table["source"]], [places[name] for name in table["target"]]
        strengths = np.full((len(places), len(places)), np.nan)
        strengths[cells] = table["strength"].where(table["q_value"] < SIGNIFICANCE_LEVEL)
        untested = np.ones(strengths.shape, dtype=bool)
        untested[cells] = table["p_value"].isna()
        return cls(coupling.names, strengths, untested, f"strength ({_per(time_unit)})").plot(ax)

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
        (ax,) = self._panels(ax, 1, 1, (6, 5))
        n = len(self.names)
        edges = np.arange(n + 1) - 0.5
        top = np.nanmax(self.strengths, initial=0) or 1.0
        mesh = ax.pcolormesh(edges, edges, self.strengths, cmap="viridis_r", vmin=0, vmax=top)
        blank = np.ma.masked_array(np.zeros((n, n)), ~self.untested)
        ax.pcolor(edges, edges, blank, facecolor="none", edgecolor="0.75", hatch="//", linewidth=0)
        ax.figure.colorbar(mesh, ax=ax, label=self.label)
        if n <= _MAX_NAMED:
            labels = [plain(name)[:20] for name in self.names]
            ax.set_xticks(range(n), labels, rotation=90 * (n * max(map(len, labels)) > 40))
            ax.set_yticks(range(n), labels)
        ax.set(xlabel="target", ylabel="source", aspect="equal", ylim=(n - 0.5, -0.5))
        return self


@dataclass
class CouplingFunctionDisplay(Display):
    """A plot of what a source adds to its target's frequency, with a 95% band.

    Parameters
    ----------
    differences : ndarray of shape (n_phases,)
        The source's phase less the target's, in radians.
    band : Band
        The coupling function at those differences.
    title : str, default=""
        The title of the axes.
    ylabel : str, default="added frequency"
        The label of the vertical axis.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    differences: Array
    band: Band
    title: str = ""
    ylabel: str = "added frequency"

    @classmethod
    def from_coupling(
        cls, coupling: Any, source: Any, target: Any, *, time_unit: str | None = None, ax: Any = None
    ) -> Self:
        """Plot the coupling function of one link, with a 95% band.

        Parameters
        ----------
        coupling : Coupling
            The result of `hopfsk.fit_coupling` or `hopfsk.coupling_from_events`.
        source, target : hashable
            Two different entries of `coupling.names`.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        band = coupling.function(source, target, _PHASES)
        title = f"{plain(source)[:25]} → {plain(target)[:25]}"
        return cls(_PHASES, band, title, f"added frequency\n({_per(time_unit)})").plot(ax)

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
        (ax,) = self._panels(ax, 1, 1, (5, 3.4))
        ax.fill_between(self.differences, self.band.lower, self.band.upper, color="C0", alpha=0.25, linewidth=0)
        ax.plot(self.differences, self.band.estimate, "C0")
        if np.isnan(self.band.estimate).all():
            ax.text(0.5, 0.6, "no curve: locked, or too brief", ha="center", transform=ax.transAxes)
        ax.axhline(0, color="0.6", linewidth=0.6)
        phase_axis(ax)
        ax.set(xlabel="source's phase less target's (rad)", ylabel=self.ylabel, title=self.title)
        return self
