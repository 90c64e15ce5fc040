"""From trajectories in the data's units to a fitted model."""

from dataclasses import replace
from functools import cmp_to_key
from typing import Any

import numpy as np

from .._data import settling
from .._data.channels import Channels, describe_channels
from .._data.gaps import split_trajectories
from .._data.series import Series, channel_means, spread_over
from .._data.times import as_number
from .._data.trajectories import Trajectories
from .._filters.causal import DENSITY
from .._inference.fitted import Fitted, Settling
from .._inference.solution import Fit
from .._learning.settings import Settings
from .._periods.rhythm import Rhythm
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .._short.regression import regress
from .._timing.timing import Timing
from .cleaning import for_events, for_the_judge, limits_sparing
from .clock_choice import mean_paces, share_present
from .judging import choose_period
from .maps import turned_to_phase_zero
from .pooling import pool_partially
from .refining import refine
from .remainder import with_remainder
from .rhythmic_inputs import with_rhythmic_inputs_tested
from .short_fit import as_fitted, short_trace, with_regressions_test
from .survey import surveyed
from .verdict import with_verdict

_LOOSENINGS = 10.0 ** np.arange(11)  # of a causal filter's trend
_CAUSAL_ROWS = 2**12  # on which they are tried
_POOLED_SLACK = 1.3  # the factor within which the centre of the periods lies of the one period for all


def check_size(trajectories: Trajectories) -> None:
    longest = max(map(len, trajectories.values))
    n_channels = trajectories.n_channels
    if n_channels >= 20 and longest <= min(16, n_channels / 4):
        raise ValueError(
            f"X has {longest} sample{'s' * (longest > 1)} of {n_channels} channels, so it looks transposed. "
            "Put time along the rows, as in X.T."
        )
    if longest < 2:
        raise ValueError("No trajectory has more than 1 sample. A rhythm needs several samples in a row.")


def typical_step(trajectories: Trajectories, dt: float) -> float:
    if trajectories.times is None:
        return float(dt)
    steps = np.concatenate([np.diff(times[: 2**20]) for times in trajectories.times])
    if not len(steps := steps[steps > 0]):
        raise ValueError("All the rows of a trajectory have the same time. Check time_column and trajectory_column.")
    median = float(np.quantile(steps, 0.5, method="lower"))
    regular = steps[np.abs(steps / median - 1) < 1e-3]  # their mean is free of the rounding in each
    return float(regular.mean())


def in_canonical_order(trajectories: Trajectories) -> tuple[Trajectories, list[int]]:
    """Sorted by content, so that the order of the input changes nothing, not even rounding."""

    def key(i: int) -> tuple[float, ...]:
        values = trajectories.values[i]
        return len(values), *np.nan_to_num(values[:: max(1, len(values) // 4), :3], nan=np.inf).ravel().tolist()

    def compare(i: int, j: int) -> int:
        """In full. Sparse trains of events agree in the few values of their keys."""
        for part in (trajectories.values, trajectories.times, trajectories.inputs):
            if part is not None:
                one, other = (np.nan_to_num(part[k], nan=np.inf).ravel() for k in (i, j))
                if one[first := np.argmax(one != other)] != other[first]:
                    return -1 if one[first] < other[first] else 1
        return 0

    in_full = cmp_to_key(compare)
    order = sorted(range(len(trajectories.values)), key=lambda i: (key(i), in_full(i)))
    parts: dict[str, Any] = {name: getattr(trajectories, name) for name in ("values", "times", "origins", "inputs")}
    parts = {name: None if part is None else [part[i] for i in order] for name, part in parts.items()}
    return replace(trajectories, **parts), order


def start_times(trajectories: Trajectories) -> Array:
    starts = np.array([as_number(origin) for origin in trajectories.origins or [0.0] * len(trajectories.values)])
    return starts + ([times[0] for times in trajectories.times] if trajectories.times else 0.0)


def _prior_variances(standardised: Array, loadings: Array, fraction: Array) -> Array:
    """A fraction of each channel's variance, carried over to the working channels."""
    variances = np.maximum(channel_means(standardised**2) - channel_means(standardised) ** 2, 1e-12)
    return np.linalg.pinv(loadings) ** 2 @ (fraction * variances)


def _has_steep_trends(working: Series, rhythm: Rhythm, settings: Settings, previous: Fit | None) -> bool:
    """An input's own effect on a channel may look like a trend, so inputs rule this out."""
    drifts = settings.baseline != "constant" and not settings.plain_em and (not previous or previous.model.noise.drifts)
    plain = rhythm.is_present and not rhythm.sparse and not len(working.inputs)
    return drifts and plain and settling.any_steep_trend(working, rhythm.period, settings.steep_share)


def _with_working_priors(settings: Settings, standardised: Series, channels: Channels) -> Settings:
    if settings.priors.observation is None:
        return settings
    variances = _prior_variances(standardised.values, channels.loadings, settings.priors.observation)
    return replace(settings, priors=settings.priors._replace(observation=variances))


def _with_settling(fitted: Fitted, standardised: Series, share: float) -> Fitted:
    sample = fitted.working(standardised.take(spread_over(standardised.slices(), _CAUSAL_ROWS, _CAUSAL_ROWS // 4)))

    def log_likelihood(trial: Fitted) -> float:
        total = sum(trial.new_causal_filter().update(values, times)[:, DENSITY].sum() for times, values in sample)
        return np.nan_to_num(total, nan=-np.inf)

    return max((replace(fitted, settling=Settling(share, float(factor))) for factor in _LOOSENINGS), key=log_likelihood)


def fit_series(
    standardised: Series,
    channels: Channels,
    step: float,
    settings: Settings,
    mapper: Mapper,
    previous: Fit | None,
) -> tuple[Fitted, Timing] | None:
    """One whole fit. None if `previous` does not describe the data. Their artefacts are blanked in place."""
    # Propose periods, measure each, and score them.
    asked = settings
    settings = for_events(standardised, settings)
    judged = for_the_judge(standardised, channels, settings.keep_artefacts)
    judge, winner = choose_period(judged, standardised, channels, settings, mapper)

    # Clean the data of what is no part of that rhythm.
    channels = replace(channels, limits=limits_sparing(winner, standardised, channels, settings.keep_artefacts))
    blanked = channels.blank(standardised)
    settings = _with_working_priors(settings, standardised, channels)
    working = replace(standardised, values=channels.project(standardised.values))
    if len(working) > 1:  # they share their drift
        settings = replace(settings, steep_share=settling.NOTABLE)
    steep = _has_steep_trends(working, winner, settings, previous)
    if steep:
        settings = replace(settings, baseline="drift")
        working = settling.settled(working, winner.period, settings.steep_share)

    # Refine the winner on its own clock.
    refined = refine(working, judge, winner, settings, channels.loadings[0], mapper, previous)
    if refined is None:
        return None

    # Report it, in the data's units.
    fit, winner, timing, clock, modelled_share = refined
    winner = with_regressions_test(winner, judged, settings)
    fit = turned_to_phase_zero(with_verdict(fit, winner, asked, clock), channels.loadings[0])
    # The solver's likelihoods are of the working channels; users compare them in the data's units.
    units = np.sum(~np.isnan(standardised.values), axis=0) @ np.log(channels.scale[channels.active])
    fitted = Fitted(
        fit=replace(fit, history=[value - float(units * modelled_share) for value in fit.history]),
        channels=channels,
        step=step,
        remainder=None,
        counts=(len(standardised), len(standardised.values), *blanked),
        clock=clock,
        time_present=share_present(standardised, timing) * winner.is_present,
        intermittent=modelled_share < 1,
        n_replicates=int(standardised.repeats.sum()),
    )
    fitted = _with_settling(fitted, standardised, settings.steep_share) if steep else fitted
    return with_remainder(fitted, standardised), timing


def train(
    trajectories: Trajectories, step: float, settings: Settings, mapper: Mapper, previous: Fitted | None
) -> Fitted:
    """`settings.priors.observation` is still a fraction of each channel's variance."""
    sessions, owners = split_trajectories(trajectories)
    is_first = np.diff(owners, prepend=-1) > 0
    fitted = _train_on_sessions(sessions, is_first, step, settings, mapper, previous)
    pool = fitted.pool
    if pool is not None and not is_first.all():
        pool = pool._replace(paces=np.bincount(owners, pool.paces) / np.bincount(owners))
    return replace(fitted, pool=pool, counts=(len(trajectories.values), *fitted.counts[1:]))


def _train_on_sessions(
    trajectories: Trajectories,
    is_first: Array,
    step: float,
    settings: Settings,
    mapper: Mapper,
    previous: Fitted | None,
) -> Fitted:
    """`is_first` marks the sessions that begin a trajectory."""
    if (trace := short_trace(trajectories, step, settings)) and (regression := regress([trace])[0]):
        return as_fitted(regression, trace, trajectories, step)
    trajectories, order = in_canonical_order(trajectories)
    channels = describe_channels(
        trajectories.values, trajectories.channel_names or list(range(trajectories.n_channels))
    )
    starts: list[tuple[Channels, Fit | None]] = [(channels, None)]
    if previous is not None and np.array_equal(channels.active, previous.channels.active):
        # The new data may be the same rhythm in other units, or more of it in the same units, or neither.
        starts[:0] = [(channels, previous.fit), (previous.channels, previous.fit)]
    batch = trajectories.batch(0, len(order))
    for channels, fit in starts:
        if found := fit_series(series := channels.series(batch, step), channels, step, settings, mapper, fit):
            break
    assert found is not None  # the last start is from nothing
    fitted, timing = found
    if settings.partial_pooling and fitted.clock is not None:
        fitted = replace(fitted, pool=mean_paces(series, timing))
    elif settings.partial_pooling and len(series) > 1:
        period = fitted.model.dynamics.period
        near = replace(settings, periods=settings.periods or (period / _POOLED_SLACK, period * _POOLED_SLACK))

        def refit(paces: Array) -> Fitted:
            on_clocks = Timing.at_paces(series, paces).on_clock(channels.series(batch, step))
            again = fit_series(on_clocks, channels, step, near, mapper, None)
            assert again is not None
            return again[0]

        fitted = pool_partially(fitted, series, refit, mapper)
        assert fitted.pool is not None
        timing = timing._replace(paces=Timing.at_paces(series, fitted.pool.paces).paces)
    fitted = with_rhythmic_inputs_tested(fitted, series, timing)
    fitted = surveyed(fitted, series, timing, np.where(is_first[order], start_times(trajectories), np.nan))
    return replace(fitted, pool=fitted.pool and fitted.pool._replace(paces=fitted.pool.paces[np.argsort(order)]))
