"""Plots against time."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._runtime.arrays import Array
from ..results import StateEstimate
from ._base import MAX_CHANNELS, PHASE_COLOURS, PHASE_TICKS, Display, channel_labels, time_label, views_of


def _first_cycles(times: Array, period: float, max_cycles: float | None) -> slice:
    return slice(None if max_cycles is None else max(500, int(np.searchsorted(times, times[0] + max_cycles * period))))


@dataclass
class FitDisplay(Display):
    """The data, the denoised fit, and the band in which 95% of observations should lie, for up to four channels."""

    times: Array
    observed: Array
    denoised: Array
    spread: Array
    labels: list[str]
    xlabel: str = "time"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        trajectory: int = 0,
        max_cycles: float | None = None,
        time_unit: str | None = None,
        ax: Any = None,
    ) -> Self:
        ssm, (seen,) = views_of(estimator, X, trajectory)
        rows = _first_cycles(seen.times, ssm.period_, max_cycles)
        arrays = seen.times[rows], seen.observed[rows], seen.denoised[rows], seen.spread[rows]
        return cls(*arrays, channel_labels(ssm), time_label(ssm, time_unit)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        n = min(len(self.labels), MAX_CHANNELS)
        axes = self._panels(ax, n, 1, (9, 1 + 1.8 * n), share_x=True)
        for c, panel in enumerate(axes):
            fit, half = self.denoised[:, c], 1.96 * self.spread[:, c]
            panel.fill_between(
                self.times, fit - half, fit + half, color="C0", alpha=0.25, linewidth=0, label="95% band"
            )
            panel.plot(
                self.times, self.observed[:, c], ".", color="0.3", markersize=4 if len(fit) < 300 else 1.5, label="data"
            )
            panel.plot(self.times, fit, "C0", linewidth=1.2, label="fit")
            panel.set_ylabel(self.labels[c])
        axes[0].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)
        axes[-1].set_xlabel(self.xlabel)
        return self


@dataclass
class PhaseDisplay(Display):
    """Phase and radius over time, with their 95% intervals."""

    times: Array
    state: StateEstimate
    xlabel: str = "time"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        trajectory: int = 0,
        max_cycles: float | None = None,
        time_unit: str | None = None,
        ax: Any = None,
    ) -> Self:
        ssm, (seen,) = views_of(estimator, X, trajectory)
        rows = _first_cycles(seen.times, ssm.period_, max_cycles)
        state = StateEstimate(seen.state.means[rows], seen.state.covariances[rows], seen.state.origin_std)
        return cls(seen.times[rows], state, time_label(ssm, time_unit)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        upper, lower = self._panels(ax, 2, 1, (9, 4.5), share_x=True)
        phase = self.state.phase
        upper.vlines(self.times, *self.state.phase_interval(), color="0.7", linewidth=1)
        upper.scatter(self.times, phase, c=phase, cmap=PHASE_COLOURS, vmin=0, vmax=2 * np.pi, s=8, zorder=2)
        upper.set(ylabel="phase (rad)", ylim=(-0.2, 2 * np.pi + 0.2))
        upper.set_yticks(*PHASE_TICKS)
        lower.fill_between(self.times, *self.state.radius_interval(), color="C0", alpha=0.25, linewidth=0)
        lower.plot(self.times, self.state.radius, "C0")
        lower.axhline(1, color="k", linestyle=":", linewidth=1)
        lower.set(xlabel=self.xlabel, ylabel="radius (1 on the cycle)")
        return self
