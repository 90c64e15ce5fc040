"""Plots of the response to inputs."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np

from .._runtime.arrays import Array
from ..pipeline import _parts
from ..results import Entrainment, ResponseBands
from ._base import Display, phase_axis, plain

_PHASES = np.linspace(0, 2 * np.pi, 201)
_STRONGEST_PULL = 0.2  # the default strengths reach a push that could change the frequency by about this share


def _with_inputs(estimator: Any) -> Any:
    ssm = _parts(estimator)[1]
    if not hasattr(ssm, "response_bands"):
        raise ValueError(
            "A vector field has no inputs. SensitivityDisplay draws its response to a kick. For that to a known "
            "stimulus, fit HopfNormalFormSSM with input_columns."
        )
    return ssm


@dataclass
class ResponseDisplay(Display):
    """Panels of the phase response to each input, and that of the amplitude if the model has one, with 95% bands.

    Parameters
    ----------
    phases : ndarray of shape (n_phases,)
        The phases of the curves, in radians.
    bands : ResponseBands
        The responses at those phases.
    labels : list of str
        The title of each input's row of panels.

    Attributes
    ----------
    ax_ : matplotlib Axes or ndarray of them
        The axes of the panels.
    figure_ : matplotlib Figure
        Their figure.
    """

    phases: Array
    bands: ResponseBands
    labels: list[str]

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any = None, *, ax: Any = None) -> Self:
        """Plot the response curves of each input, with 95% bands.

        Parameters
        ----------
        estimator : estimator
            A `HopfNormalFormSSM` that was fitted with `input_columns`, or a pipeline with one.
        X : None
            Not needed, and accepted for symmetry with the other displays.
        ax : matplotlib Axes or array of them, optional
            One for each panel, or one to divide. By default, a new figure is made.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        ssm = _with_inputs(estimator)
        bands = ssm.response_bands(_PHASES)
        effects = ssm.summary().inputs
        labels = [plain(effect.name) + " (not determined)" * (not effect.determined) for effect in effects]
        return cls(_PHASES, bands, labels).plot(ax)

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
        bands = [band for band in self.bands if band is not None]
        n = len(self.labels)
        axes = np.reshape(self._panels(ax, n, len(bands), (4.5 * len(bands), 3.2 * n)), (n, -1))
        titles = "phase advance\n(rad per input × time)", "1 − radius\n(per input × time)"
        for j, label in enumerate(self.labels):
            for panel, band, title in zip(axes[j], bands, titles, strict=False):
                panel.fill_between(
                    self.phases, band.lower[:, j], band.upper[:, j], color=f"C{j}", alpha=0.25, linewidth=0
                )
                panel.plot(self.phases, band.estimate[:, j], f"C{j}")
                panel.axhline(0, color="0.6", linewidth=0.6)
                panel.set(ylabel=title, title=label)
                phase_axis(panel)
        return self


@dataclass
class EntrainmentDisplay(Display):
    """A plot of Arnold's tongues: the periods and strengths of a stimulus that lock the rhythm, by cycles to stimuli.

    Parameters
    ----------
    entrainment : Entrainment
        The result of `HopfNormalFormSSM.entrainment`.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    entrainment: Entrainment

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        *,
        periods: Any = None,
        strengths: Any = None,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Plot where a periodic stimulus locks a fitted rhythm.

        Parameters
        ----------
        estimator : estimator
            A `HopfNormalFormSSM` that was fitted with `input_columns`, or a pipeline with one.
        X : None
            Not needed, and accepted for symmetry with the other displays.
        periods : array-like of shape (n_periods,), optional
            The periods of the stimulus. By default 57, from 0.7 to 1.4 times `period_`.
        strengths : array-like of shape (n_strengths,), optional
            Its strengths. By default 14, up to one that could change the frequency by about a fifth.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.
        **options : dict
            `input`, `shape` and `duty`, as for `HopfNormalFormSSM.entrainment`.

        Returns
        -------
        display : object
            The drawn display, with its `ax_` and `figure_`.
        """
        ssm = _with_inputs(estimator)
        response = ssm.phase_response(_PHASES)[:, ssm._which(options.get("input", 0))]
        periods = ssm.period_ * np.linspace(0.7, 1.4, 57) if periods is None else periods
        if strengths is None:
            strengths = np.linspace(0, 2 * _STRONGEST_PULL * ssm.omega_ / max(np.abs(response).max(), 1e-300), 15)[1:]
        return cls(ssm.entrainment(periods, strengths, **options)).plot(ax)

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
        (ax,) = self._panels(ax, 1, 1, (7, 4))  # first, as it explains a missing matplotlib
        from matplotlib.colors import ListedColormap

        periods, strengths, locked, ratio, _ = self.entrainment
        ax.pcolormesh(periods, strengths, locked, cmap=ListedColormap(["0.95"]))
        for i, each in enumerate(sorted(np.unique(ratio[locked]), key=lambda each: -np.sum(ratio == each))[:10]):
            ax.pcolormesh(periods, strengths, np.ma.masked_where(ratio != each, ratio), cmap=ListedColormap([f"C{i}"]))
            fraction = Fraction(each).limit_denominator(12)
            ax.plot([], [], f"C{i}s", label=f"{fraction.numerator}:{fraction.denominator}")
        ax.set(xlabel="period of the stimulus", ylabel="strength of the stimulus")
        if locked.any():
            ax.legend(title="cycles:stimuli", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        return self
