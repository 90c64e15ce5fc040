"""The period over time, on a picture of the data that owes nothing to the model."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._data.times import as_number, on_clock
from .._periods.scalogram import Scalogram, cell_width, scalogram
from .._runtime.arrays import Array
from .._statistics.populations import Z95
from ..results import Band
from ._base import Display, time_label, views_of, without_strays

_N_FRAMES = 600
_BELOW = 4.0  # the factor by which the picture reaches past the shortest period, to show its harmonics
_ABOVE = 2.2
_WINDOW = 2.0  # cycles, under a steady clock
_MAX_POINTS = 4000
_PIECE = 100_000  # cells; in a much longer piece, they would widen until the rhythm is lost
_MAX_PIECES = 20


def _in_pieces(times: Array, values: Array, shortest: float, longest: float) -> Scalogram:
    """Of a very long record, each piece shows only its start."""
    length = _PIECE * cell_width(0, shortest)
    n_pieces = int(np.clip(np.ceil(np.ptp(times) / length), 1, _MAX_PIECES))
    starts = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], n_pieces, endpoint=False)))
    stops = np.minimum([*starts[1:], len(times)], np.searchsorted(times, times[starts] + length, "right"))
    pieces = [
        scalogram(times[rows], values[rows], shortest, longest, _N_FRAMES // len(starts))
        for rows in map(slice, starts, stops)
    ]
    frames, periods, powers = zip(*pieces, strict=True)
    return Scalogram(np.concatenate(frames), periods[0], np.concatenate(powers))


@dataclass
class ScalogramDisplay(Display):
    """A picture of the first channel's wavelet amplitude by time and period, under the fitted period and its 95% band.

    The line should follow a bright ridge, or that of a harmonic at a half or a third of it. It is drawn only within the
    episodes.

    Parameters
    ----------
    frames : ndarray of shape (n_frames,)
        The times of the picture's columns.
    periods : ndarray of shape (n_periods,)
        The periods of its rows.
    amplitudes : ndarray of shape (n_frames, n_periods)
        The wavelet amplitude, in the first channel's units.
    times : ndarray of shape (n_times,)
        The times of the line.
    band : Band
        The fitted period at those times; NaN outside the episodes.
    xlabel : str, default="time"
        The label of the time axis.
    ylabel : str, default="period"
        The label of the period axis.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    frames: Array
    periods: Array
    amplitudes: Array  # (n_frames, n_periods)
    times: Array
    band: Band
    xlabel: str = "time"
    ylabel: str = "period"

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, trajectory: int = 0, time_unit: str | None = None, ax: Any = None
    ) -> Self:
        """Plot one trajectory's fitted period over a wavelet scalogram of its first channel.

        Parameters
        ----------
        estimator : estimator
            A fitted smoother, or a pipeline with one.
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        trajectory : int, default=0
            The position in X of the trajectory to show.
        time_unit : str, optional
            The name of the unit of time, such as "h", for the labels.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        ssm, (view,) = views_of(estimator, X, trajectory)
        if len(view.times) < 2:
            raise ValueError("A scalogram needs more than one sample. Pass a longer trajectory.")
        view = without_strays(view)
        band = np.full((3, len(view.times)), np.nan)
        periods = np.array(view.periods(ssm.period_, ssm._fitted.period_error, _WINDOW, Z95))
        for rows in view.episode_rows:
            band[:, rows] = periods[:, rows]
        known = np.r_[band[0, np.isfinite(band[0])], ssm.period_]
        step = ssm.sampling_interval_
        values = view.observed[:, :1].astype(float)
        scale = np.nanmax(np.abs(values), initial=1e-300)
        shortest, longest = np.quantile(known, [0.01, 0.99]) / step
        picture = _in_pieces(view.times / step, values / scale, shortest / _BELOW, longest * _ABOVE)
        frames = step * picture.times
        frames = (
            on_clock(frames, view.origin) if isinstance(view.origin, np.datetime64) else frames + as_number(view.origin)
        )
        shown = slice(None, None, 1 + len(view.times) // _MAX_POINTS)
        return cls(
            frames,
            step * picture.periods,
            scale * np.sqrt(picture.power),
            view.shown_times[shown],
            Band(*band[:, shown]),
            time_label(ssm, time_unit),
            time_label(ssm, time_unit, "period"),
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
        (ax,) = self._panels(ax, 1, 1, (9, 3.8))  # first, as it explains a missing matplotlib
        from matplotlib import ticker

        top = np.quantile(self.amplitudes, 0.99)
        mesh = ax.pcolormesh(self.frames, self.periods, self.amplitudes.T, vmin=0, vmax=top, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label="wavelet amplitude")
        ax.fill_between(self.times, self.band.lower, self.band.upper, color="C3", alpha=0.35, linewidth=0)
        ax.plot(self.times, self.band.estimate, "C3", linewidth=1.2)
        ax.set(xlabel=self.xlabel, ylabel=self.ylabel, yscale="log", ylim=self.periods[[0, -1]])
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        return self
