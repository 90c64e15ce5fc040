"""The facts about a finished fit from which its warnings follow."""

from typing import NamedTuple

import numpy as np

from .._data.series import Series, moving_mean
from .._learning.candidate import Candidate
from .._learning.residuals import Whiteness
from .._learning.scoring import Optimiser
from .._model.cycle import CYCLE, is_folded
from .._model.model import Model

_ON_THE_BOUND = 3e-4  # in log frequency
_OFF_PLANE = 3.0  # the early residuals' mean square over the late ones'
_NEGLIGIBLE = 1e-3  # in variances of a channel
_MIN_EARLY = 10  # rows


class Diagnostics(NamedTuple):
    n_cycles: float
    longest_cycles: float
    samples_per_cycle: float
    constrained: bool  # the bandwidth rests on its bound, or a waveform's phase had to be kept steady
    correlation: float
    white: bool
    outlier_share: float
    rate_error: float
    radius: float
    keeps_the_rhythm: bool  # the phase turns at omega, on the cycle
    excursion: float
    signal_to_noise: float
    period_at_bound: bool
    rate_at_bound: bool
    folded: bool  # the observation map cannot be inverted all along the cycle
    off_plane: bool = False  # transients come in from a third direction
    in_variance: bool = False  # the rhythm is one of the noise's size, and not of the mean
    follows_transients: bool = False  # the state strays far more than the process noise would carry it
    regressed: bool = False  # the model is a harmonic regression, as of a short series


def coverage(series: Series, period: float) -> tuple[float, float, float]:
    """The cycles in all, those in the longest trajectory, and the samples in one."""
    n_cycles = series.durations / period
    n_rows = series.n_observed / series.values.shape[1]
    n_rows *= 1 - series.repeats.mean()
    return float(n_cycles.sum()), float(n_cycles.max()), float(n_rows / max(n_cycles.sum(), 1 / period))


def _leaves_the_plane(searched: Candidate) -> bool:
    """A first state has two coordinates, so a third shows as residuals that die away along each trajectory."""
    series = searched.optimiser.passes.series
    period = searched.model.dynamics.period
    if series.values.shape[1] < 3:
        return False
    elapsed = series.elapsed
    residuals = searched.residuals
    if searched.model.noise.drifts:
        residuals = residuals - moving_mean(series.joined_times(period), residuals, period, series.offsets)
    squares = np.nansum(residuals**2 * (series.counts if len(series.counts) else 1), axis=1)
    early = squares[elapsed < period / 4]
    late = squares[elapsed > series.durations.max() / 2]
    return bool(len(early) >= _MIN_EARLY and len(late) and early.mean() > _OFF_PLANE * late.mean() + _NEGLIGIBLE)


def diagnose(model: Model, final: Optimiser, searched: Candidate, whiteness: Whiteness) -> Diagnostics:
    freedom = searched.optimiser.freedom
    path = searched.path
    from_bounds = np.log(model.dynamics.omega / freedom.omega / np.array(freedom.range("omega")))
    rests = final.rests_on_lowest("rate") or final.rests_on_highest("rate")
    return Diagnostics(
        *coverage(final.passes.series, model.dynamics.period),
        constrained=searched.constrained and final.rests_on_highest("diffusion"),
        correlation=whiteness.correlation,
        white=whiteness.white,
        outlier_share=whiteness.outlier_share,
        rate_error=path.rate_error,
        radius=path.radius,
        keeps_the_rhythm=path.keeps_the_rhythm,
        excursion=path.excursion,
        signal_to_noise=float(model.observation.values(CYCLE).var(axis=0).sum() / model.noise.variances.sum()),
        period_at_bound=bool(np.abs(from_bounds).min() < _ON_THE_BOUND),
        rate_at_bound=rests and "rate" not in final.freedom.frozen,
        folded=is_folded(model.observation),
        follows_transients=searched.follows_transients,
        off_plane=_leaves_the_plane(searched),
    )
