"""The spectrum with the fitted modes on it, and each mode's part."""

from typing import Any, Self

import numpy as np
from scipy import signal

from .._data.spans import main_rows
from .._pipeline.parts import through, unfrozen
from .._runtime.arrays import Array
from ..modes import OscillatorModes
from ._base import Display, channel_labels, named_legend, time_label, with_unit

_MAX_PARTS = 6  # these are choices of layout
_MAX_POINTS = 2**20  # of the lattice on which the spectrum is taken
_RESOLUTION = 4096  # points in each piece of a long record, whose spectra are averaged
_DEPTH = 0.3  # of the lowest power that is usual in the data, at which the axis ends
_BEYOND = 2.0  # times the fastest mode's frequency, at which the axis ends


def _spectra(times: Array, curves: Array, step: float, slowest: float) -> tuple[Array, Array]:
    """Of each row of `curves`, with gaps bridged by straight lines."""
    step = max(step, np.ptp(times) / _MAX_POINTS)
    lattice = np.arange(times[0], times[-1] + step / 2, step)
    filled = [np.interp(lattice, times[rows], curve[rows]) for curve in curves for rows in [~np.isnan(curve)]]
    length = min(len(lattice), max(_RESOLUTION, len(lattice) // 8, int(50 * slowest / step)))
    return signal.welch(np.array(filled), 1 / step, ("tukey", 0.1), length, length // 2, 2 * length)


def _modes_and_input(estimator: Any, X: Any) -> tuple[OscillatorModes, Any]:
    estimator = unfrozen(getattr(estimator, "best_estimator_", estimator))
    steps = [
        unfrozen(step)
        for _, step in getattr(estimator, "steps", [("", estimator)])
        if step not in (None, "passthrough")
    ]
    for i, step in enumerate(steps):
        if isinstance(step, OscillatorModes):
            return step, through(steps[:i], X)
    raise TypeError(f"Expected an OscillatorModes or a pipeline with one; got {type(estimator).__name__}.")


class ModesDisplay(Display):
    """The spectrum of one channel with that of each mode, and each mode's part over time.

    Parameters
    ----------
    times : ndarray of shape (n_times,)
        The time of each sample.
    parts : ndarray of shape (n_modes, n_times)
        Each mode's part of the channel.
    frequencies : ndarray of shape (n_frequencies,)
        In cycles per unit of time.
    spectra : ndarray of shape (1 + n_modes, n_frequencies)
        The power density of the data, and then of each part.
    periods : ndarray of shape (n_modes,)
        Of the modes.
    labels : (str, str, str)
        Of the channel, the time and the frequency.

    Attributes
    ----------
    ax_ : matplotlib Axes or ndarray of them
        The spectrum's, and then one for each of the six strongest modes.
    figure_ : matplotlib Figure
        The figure that holds them.
    """

    def __init__(
        self,
        times: Array,
        parts: Array,
        frequencies: Array,
        spectra: Array,
        periods: Array,
        labels: tuple[str, str, str],
    ) -> None:
        self.times = times
        self.parts = parts
        self.frequencies = frequencies
        self.spectra = spectra
        self.periods = periods
        self.labels = labels

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        trajectory: int = 0,
        channel: int = 0,
        time_unit: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot the modes of one channel of one trajectory.

        Parameters
        ----------
        estimator : estimator
            A fitted `OscillatorModes`, or a pipeline with one.
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        trajectory, channel : int, default=0
            Which to draw.
        time_unit : str, optional
            For the labels of the axes.
        ax : matplotlib Axes or array of them, optional
            One for each panel, or one to divide. By default, a new figure is made.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        model, X = _modes_and_input(estimator, X)
        trajectories = model._read(X)
        for name, i, n in (
            ("trajectory", trajectory, len(trajectories.values)),
            ("channel", channel, trajectories.n_channels),
        ):
            if not 0 <= i < n:
                raise ValueError(f"{name}={i} is out of range: X has {n}.")
        fitted = model._fitted
        times = trajectories.clock(trajectory, fitted.step)[0]
        rows = main_rows(times)
        states = fitted.states(trajectories.batch(trajectory, trajectory + 1))
        curves = np.array(
            [
                trajectories.values[trajectory][:, channel],
                *(fitted.part(mode, states)[:, channel] for mode in fitted.listed),
            ],
            float,
        )[:, rows]
        if np.isnan(curves[0]).all():
            raise ValueError(f"Channel {channel} of trajectory {trajectory} has no values. Choose another.")
        frequency = with_unit("frequency", f"cycles per {time_unit}" if time_unit else "cycles per unit of time")
        labels = channel_labels(model)[channel], time_label(model, time_unit), frequency
        spectra = _spectra(times[rows], curves, fitted.step, model.periods_.max(initial=0))
        return cls(times[rows], curves[1:], *spectra, model.periods_, labels).plot(ax)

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
        shown = self.parts[:_MAX_PARTS]
        top, *below = self._panels(ax, 1 + len(shown), 1, (9, 3.5 + 1.1 * len(shown)))
        if ax is None:
            top.get_gridspec().set_height_ratios([3.5] + [1] * len(shown))
        channel, time, frequency = self.labels
        highest = _BEYOND / self.periods.min() if len(self.periods) else np.inf
        inside = (self.frequencies > 0) & (self.frequencies <= highest)
        frequencies, (data, *spectra) = self.frequencies[inside], self.spectra[:, inside] + 1e-300
        lines = top.semilogy(frequencies, data, color="0.7", linewidth=2, label="data")
        for k, (spectrum, period) in enumerate(zip(spectra, self.periods, strict=True)):
            lines += top.semilogy(frequencies, spectrum, f"C{k}", linewidth=0.8, label=f"mode {k}, period {period:.4g}")
            top.axvline(1 / period, color=f"C{k}", linewidth=0.6, linestyle=":")
        if len(data):
            top.set_ylim(_DEPTH * np.quantile(data, 0.05), 3 * data.max())
        top.set(xlabel=frequency, ylabel=f"power of {channel}", xmargin=0)
        named_legend(top, lines, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        for k, (panel, part) in enumerate(zip(below, shown, strict=True)):
            panel.plot(self.times, part, f"C{k}", linewidth=0.6)
            panel.set(ylabel=f"mode {k}", xlabel=time * (panel is below[-1]), xmargin=0)
            panel.tick_params(labelbottom=panel is below[-1])
        return self
