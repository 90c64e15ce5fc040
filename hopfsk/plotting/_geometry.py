"""Plots of the cycle and its surroundings."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._model.cycle import phase_of
from .._runtime.arrays import Array
from ..pipeline import _parts, sensitivity
from ..results import Band
from ._base import (
    MAX_CHANNELS,
    Display,
    channel_labels,
    named_legend,
    phase_axis,
    phase_colourbar,
    phase_colours,
    views_of,
)

_PHASES = np.linspace(0, 2 * np.pi, 201)
_UNSURE = 0.1  # the GP's SD, in units of the cycle's radius, at which the picture has faded out


@dataclass
class LatentDisplay(Display):
    """A plot of smoothed trajectories in the latent plane, where the cycle is the unit circle.

    Parameters
    ----------
    paths : list of ndarray of shape (n_times, 2)
        The latent states of each trajectory.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    paths: list[Array]

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, *, max_trajectories: int = 30, ax: Any = None) -> Self:
        """Plot the first 20,000 smoothed states of each trajectory in the latent plane.

        Parameters
        ----------
        estimator : estimator
            A fitted smoother, or a pipeline with one.
        X : array-like, DataFrame or list of them
            One or more trajectories, with the columns of the training data.
        max_trajectories : int, default=30
            How many trajectories to show at most, from the first on.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        return cls([view.state.means[:20_000] for view in views_of(estimator, X, slice(max_trajectories))[1]]).plot(ax)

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
        (ax,) = self._panels(ax, 1, 1, (5.5, 4.5))
        for path in self.paths:
            ax.plot(*path.T, color="0.8", linewidth=0.4, zorder=1)
        points = np.concatenate(self.paths)
        points = points[:: 1 + len(points) // 20_000]
        dots = ax.scatter(*points.T, c=phase_of(points @ [1, 1j]), **phase_colours(), s=4, zorder=2)
        ax.plot(np.cos(_PHASES), np.sin(_PHASES), "k--", linewidth=1)
        ax.set(xlabel="Re z (cycle radii)", ylabel="Im z (cycle radii)", aspect="equal")
        phase_colourbar(dots, ax)
        return self


@dataclass
class IsochronDisplay(Display):
    """A plot of a two-channel pipeline's cycle, with the GP's isochrons and radius contours.

    The picture fades where the GP is unsure.

    Parameters
    ----------
    axes : (ndarray of shape (n_x,), ndarray of shape (n_y,))
        The grid's values of the first and the second channel.
    state : ndarray of shape (n_y, n_x)
        The GP's complex state on the grid.
    std : ndarray of shape (n_y, n_x)
        Its SD.
    cycle : ndarray of shape (n_phases, 2)
        The channels on the cycle.
    labels : list of str
        The names of the channels.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    axes: tuple[Array, Array]
    state: Array
    std: Array
    cycle: Array
    labels: list[str]

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any = None, *, resolution: int = 120, ax: Any = None) -> Self:
        """Plot the isochrons and radius contours around a fitted cycle.

        Parameters
        ----------
        estimator : estimator
            A pipeline with a GP, fitted on two channels.
        X : None
            Not needed, and accepted for symmetry with the other displays.
        resolution : int, default=120
            The number of grid points along each axis.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        _, ssm, gp = _parts(estimator)
        labels = channel_labels(ssm)
        if gp is None or len(labels) != 2:
            raise ValueError(
                "Isochrons need a pipeline with a GP, fitted on two channels. See hopfsk.make_hopf_pipeline."
            )
        cycle = ssm.limit_cycle(_PHASES)
        x, y = (np.linspace(c.min() - 0.3 * np.ptp(c), c.max() + 0.3 * np.ptp(c), resolution) for c in cycle.T)
        state, std = gp.predict(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), return_std=True)
        return cls((x, y), state.reshape(len(y), -1), std.reshape(len(y), -1), cycle, labels).plot(ax)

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
        (ax,) = self._panels(ax, 1, 1, (5.8, 4.8))
        extent = [*self.axes[0][[0, -1]], *self.axes[1][[0, -1]]]
        placed = {"extent": extent, "origin": "lower", "aspect": "auto"}
        image = ax.imshow(
            phase_of(self.state),
            **phase_colours(),
            interpolation="nearest",
            alpha=0.8,
            **placed,
        )
        for phase in np.pi * np.arange(12) / 6:
            turned = self.state * np.exp(-1j * phase)
            ax.contour(*self.axes, np.ma.masked_where(turned.real <= 0, turned.imag), [0], colors="w", linewidths=0.7)
        radii = ax.contour(
            *self.axes, np.abs(self.state), [0.4, 0.6, 0.8, 1.2, 1.4], colors="0.1", linewidths=0.6, linestyles="--"
        )
        ax.clabel(radii, fmt="r = %.1f", fontsize=7, zorder=3)
        veil = np.ones((*self.std.shape, 4))
        veil[..., 3] = np.clip(self.std / _UNSURE, 0, 0.97)
        ax.imshow(veil, zorder=4, **placed)
        ax.plot(*self.cycle.T, "k", linewidth=2, zorder=5)
        ax.set(xlabel=self.labels[0], ylabel=self.labels[1])
        phase_colourbar(image, ax)
        return self


@dataclass
class SensitivityDisplay(Display):
    """Two panels with the phase and amplitude sensitivity functions and their 95% bands, for up to four channels.

    For a pipeline the curves are the GP's, and the bands have the width that the smoother gives.

    Parameters
    ----------
    phases : ndarray of shape (n_phases,)
        The phases of the curves, in radians.
    psf, asf : Band
        The phase and the amplitude sensitivity, of shape (n_phases, n_channels).
    labels : list of str
        The names of the channels.

    Attributes
    ----------
    ax_ : matplotlib Axes or ndarray of them
        The axes of the panels.
    figure_ : matplotlib Figure
        Their figure.
    """

    phases: Array
    psf: Band
    asf: Band
    labels: list[str]

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any = None, *, ax: Any = None) -> Self:
        """Plot both sensitivity functions of a fitted model, with 95% bands.

        Parameters
        ----------
        estimator : estimator
            A smoother, or a pipeline with one, fitted on two or more channels.
        X : None
            Not needed, and accepted for symmetry with the other displays.
        ax : matplotlib Axes or array of them, optional
            One for each panel, or one to divide. By default, a new figure is made.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        ssm = _parts(estimator)[1]
        curves = sensitivity(estimator, _PHASES)
        bands = [band for band in ssm.cycle_bands(_PHASES)[1:] if band is not None]
        psf, asf = (
            Band(*(side - band.estimate + curve for side in band)) for band, curve in zip(bands, curves, strict=True)
        )
        return cls(_PHASES, psf, asf, channel_labels(ssm)).plot(ax)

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
        axes = self._panels(ax, 1, 2, (9, 3.5))
        titles = "phase sensitivity (rad per unit kick)", "amplitude sensitivity\n(1 − radius, per unit kick)"
        curves = []
        for panel, band, title in zip(axes, (self.psf, self.asf), titles, strict=True):
            is_determined = np.isfinite(band.upper).all()
            for c, label in enumerate(self.labels[:MAX_CHANNELS]):
                panel.fill_between(
                    self.phases, band.lower[:, c], band.upper[:, c], color=f"C{c}", alpha=0.25, linewidth=0
                )
                style = "-" if is_determined else ":"
                curves += panel.plot(self.phases, band.estimate[:, c], f"C{c}{style}", label=label)
            panel.axhline(0, color="0.6", linewidth=0.6)
            panel.set_ylabel(title)
            panel.set_title("" if is_determined else "not determined by these data")
            phase_axis(panel)
        named_legend(axes[0], curves[: len(curves) // 2], title="kick to")
        return self
