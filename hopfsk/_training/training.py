"""From trajectories in the data's units to a fitted model."""

from dataclasses import replace
from functools import cmp_to_key
from typing import Any

import numpy as np

from .._data import settling
from .._data.channels import MAX_WORKING_CHANNELS, Channels, describe_channels
from .._data.gaps import split_trajectories
from .._data.series import Series, channel_means, spread_over
from .._data.times import as_number
from .._data.trajectories import Batch, Trajectories
from .._filters.causal import DENSITY
from .._inference.fitted import Counts, Fitted
from .._inference.preprocessing import Exponentials
from .._inference.solution import Fit
from .._learning.settings import Settings
from .._periods.rhythm import Rhythm
from .._report.determination import is_state_planar, relative_errors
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
from .slow_plane import find_slow_plane
from .survey import surveyed
from .verdict import verdict_on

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


def _prior_variances(standardised: Array, channels: Channels, fraction: Array) -> Array:
    """A fraction of each channel's variance, carried over to the working channels."""
    variances = np.maximum(channel_means(standardised**2) - channel_means(standardised) ** 2, 1e-12)
    weights = np.linalg.pinv(channels.loadings) if channels.unmixing is None else channels.unmixing.T
    return weights**2 @ (fraction * variances)


def _has_steep_trends(working: Series, rhythm: Rhythm, settings: Settings, previous: Fit | None) -> bool:
    drifts = settings.allows("exponentials") and (not previous or previous.model.noise.drifts)
    is_plain = rhythm.is_present and not rhythm.sparse
    return drifts and is_plain and settling.any_steep_trend(working, rhythm.period, settings.steep_share)


def _with_working_priors(settings: Settings, standardised: Series, channels: Channels) -> Settings:
    if settings.priors.observation is None:
        return settings
    variances = _prior_variances(standardised.values, channels, settings.priors.observation)
    return replace(settings, priors=settings.priors._replace(observation=variances))


def _with_exponentials(fitted: Fitted, standardised: Series, share: float) -> Fitted:
    always = settling.always_steep(fitted.working(standardised), fitted.model.dynamics.period, share)
    sample = fitted.working(standardised.take(spread_over(standardised.slices(), _CAUSAL_ROWS, _CAUSAL_ROWS // 4)))

    def log_likelihood(trial: Fitted) -> float:
        total = sum(trial.new_causal_filter().update(values, times)[:, DENSITY].sum() for times, values in sample)
        return np.nan_to_num(total, nan=-np.inf)

    return max(
        (replace(fitted, exponentials=Exponentials(share, float(factor), always)) for factor in _LOOSENINGS),
        key=log_likelihood,
    )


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
        settings = replace(settings, steep_share=settling.NOTABLE_SHARE)
    steep = _has_steep_trends(working, winner, settings, previous)
    if steep:
        settings = replace(settings, baseline="drift")
        working = settling.settled(working, winner.period, settings.steep_share)

    # Refine the winner on its own clock.
    refined = refine(working, judge, winner, settings, channels.loadings[0], mapper, previous)
    if refined is None:
        return None

    # Report it, in the data's units.
    winner = with_regressions_test(refined.winner, judged, settings)
    fit = turned_to_phase_zero(refined.fit, channels.loadings[0])
    # The solver's likelihoods are of the working channels; users compare them in the data's units.
    units = np.sum(~np.isnan(standardised.values), axis=0) @ np.log(channels.scale[channels.active])
    fitted = Fitted(
        fit=replace(fit, history=[value - float(units * refined.modelled_share) for value in fit.history]),
        verdict=verdict_on(refined, winner, asked),
        channels=channels,
        step=step,
        counts=Counts(len(standardised), len(standardised.values), *blanked, int(standardised.repeats.sum())),
        clock=refined.clock,
        has_pauses=refined.modelled_share < 1,
        time_present=share_present(standardised, refined.timing) * winner.is_present,
    )
    fitted = _with_exponentials(fitted, standardised, settings.steep_share) if steep else fitted
    if channels.mixing is not None:
        fitted = with_remainder(fitted, standardised, may_raise_degree=settings.degree is None)
    return fitted, refined.timing


def can_resume(previous: Fitted, trajectories: Trajectories, step: float, settings: Settings) -> bool:
    """Whether an earlier fit has the form that the settings ask for. Only a polynomial's cycle can be resumed."""
    model = previous.model
    is_plain = previous.engine.knows_the_plane and model.dynamics.has_cycle and not previous.fit.diagnostics.regressed
    return bool(
        is_plain
        and not {"waveform", "damped", "changing"} & {settings.observation, settings.regime, settings.clock}
        and not previous.clock.changes
        and len(trajectories.input_names) == previous.n_inputs
        and settings.degree in (None, model.observation.degree)
        and settings.normal_form in ("auto", model.dynamics.form)
        and settings.baseline in ("auto", previous.baseline.name)
        and (settings.allows("red noise") or not model.noise.red)
        and (settings.allows("shaped noise") or model.process.is_round)
        and np.isclose(step, previous.step, atol=0)
    )


def _resumed_or_afresh(
    batch: Batch, channels: Channels, step: float, settings: Settings, mapper: Mapper, previous: Fitted | None
) -> tuple[Fitted, Timing, Series]:
    starts: list[tuple[Channels, Fit | None]] = [(channels, None)]
    if previous is not None and np.array_equal(channels.active, previous.channels.active):
        # The new data may be the same rhythm in other units, or more of it in the same units, or neither.
        alike = [(channels, previous.fit)] * (channels.loadings.shape == previous.loadings.shape)
        starts[:0] = [*alike, (previous.channels, previous.fit)]
    for channels, fit in starts:
        if result := fit_series(series := channels.series(batch, step), channels, step, settings, mapper, fit):
            break
    assert result is not None  # the last start is from nothing
    return *result, series


def _knowledge(fitted: Fitted) -> int:
    """2 if the sensitivities are determined, 1 if only the rate is, and otherwise 0."""
    return int(np.isfinite(relative_errors(fitted)[1])) * (1 + is_state_planar(fitted))


def _on_best_channels(
    batch: Batch, channels: Channels, step: float, settings: Settings, mapper: Mapper, previous: Fitted | None
) -> tuple[Fitted, Timing, Series]:
    """Many channels are fitted on their slow plane. Three or four are too, if that determines more than they do."""

    def on_plane() -> tuple[Fitted, Timing, Series] | None:
        plane = settings.allows("slow plane") and find_slow_plane(
            channels, channels.series(batch, step), settings, mapper
        )
        if not plane:
            return None
        fitted, timing, series = _resumed_or_afresh(batch, plane[0], step, settings, mapper, previous)
        verdict = fitted.verdict._replace(p_value=max(fitted.verdict.p_value, plane[1]))  # the plane was fitted to it
        return replace(fitted, verdict=verdict), timing, series

    if len(channels.loadings) > MAX_WORKING_CHANNELS:
        return on_plane() or _resumed_or_afresh(batch, channels, step, settings, mapper, previous)
    whole = _resumed_or_afresh(batch, channels, step, settings, mapper, previous)
    fitted = whole[0]
    is_candidate = fitted.model.n_channels > 2 and fitted.engine.knows_the_plane and fitted.model.dynamics.has_cycle
    if is_candidate and not fitted.fit.diagnostics.off_plane and _knowledge(fitted) < 2:
        return max(whole, on_plane() or whole, key=lambda result: _knowledge(result[0]))
    return whole


def train(
    trajectories: Trajectories, step: float, settings: Settings, mapper: Mapper, previous: Fitted | None
) -> Fitted:
    """`settings.priors.observation` is still a fraction of each channel's variance."""
    sessions, owners = split_trajectories(trajectories)
    if (trace := short_trace(sessions, step, settings)) and (regression := regress([trace])[0]):
        return as_fitted(regression, trace, sessions, step)
    n_trajectories = len(trajectories.values)
    trajectories, order = in_canonical_order(sessions)
    is_first = (np.diff(owners, prepend=-1) > 0)[order]  # the sessions that begin a trajectory
    channels = describe_channels(
        trajectories.values, trajectories.channel_names or list(range(trajectories.n_channels))
    )
    batch = trajectories.batch(0, len(order))
    fitted, timing, series = _on_best_channels(batch, channels, step, settings, mapper, previous)
    channels = replace(fitted.channels, limits=channels.limits)
    if settings.partial_pooling and fitted.clock.changes:
        fitted = replace(fitted, clock=fitted.clock.with_pool(mean_paces(series, timing)))
    elif settings.partial_pooling and len(series) > 1:
        period = fitted.model.dynamics.period
        near = replace(settings, periods=settings.periods or (period / _POOLED_SLACK, period * _POOLED_SLACK))

        def refit(paces: Array) -> Fitted:
            on_clocks = Timing.at_paces(series, paces).on_clock(channels.series(batch, step))
            again = fit_series(on_clocks, channels, step, near, mapper, None)
            assert again is not None
            return again[0]

        fitted, paces = pool_partially(fitted, series, refit, mapper)
        timing = timing._replace(paces=Timing.at_paces(series, paces).paces)
    fitted = with_rhythmic_inputs_tested(fitted, series, timing)
    fitted = surveyed(fitted, series, timing, np.where(is_first, start_times(trajectories), np.nan))
    counts = fitted.counts._replace(trajectories=n_trajectories)
    return replace(fitted, clock=fitted.clock.regrouped(np.asarray(owners)[order]), counts=counts)
