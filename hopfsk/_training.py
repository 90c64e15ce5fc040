"""From trajectories in the data's units to a fitted model."""

from dataclasses import replace

import numpy as np

from ._channels import describe_channels
from ._fitted import Fitted, pack
from ._statespace.fit import fit_model
from ._statespace.jit import Array
from ._statespace.series import Mapper, channel_means
from ._statespace.settings import Settings
from ._statespace.warmup import compile_kernels
from ._trajectories import Trajectories

_GUESS_SLACK = 1.3


def check_size(trajectories: Trajectories) -> None:
    longest, n_channels = max(map(len, trajectories.values)), trajectories.n_channels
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
    median = float(np.quantile(steps, 0.5, method="lower"))
    regular = steps[np.abs(steps / median - 1) < 1e-3]  # their mean is free of the rounding in each
    return float(regular.mean())


def periods_in_steps(period: float | tuple[float, float] | None, step: float) -> tuple[float, float] | None:
    if period is None:
        return None
    shortest, longest = period if isinstance(period, tuple) else (period / _GUESS_SLACK, period * _GUESS_SLACK)
    if (longest if isinstance(period, tuple) else period) <= 2 * step:
        raise ValueError(
            f"period={period} is no longer than two sampling intervals of {step:g}. "
            "Give period in the unit of dt or of the time column."
        )
    return max(shortest / step, 2.0), longest / step


def _in_canonical_order(trajectories: Trajectories) -> Trajectories:
    """Sorted by content, so that the order of the input changes nothing, not even rounding."""

    def key(i: int) -> tuple[float, ...]:
        values = trajectories.values[i]
        return len(values), *np.nan_to_num(values[:: max(1, len(values) // 4), :3], nan=np.inf).ravel().tolist()

    order = sorted(range(len(trajectories.values)), key=key)
    times = None if trajectories.times is None else [trajectories.times[i] for i in order]
    return replace(trajectories, values=[trajectories.values[i] for i in order], times=times)


def _prior_variances(standardised: Array, loadings: Array, fraction: Array) -> Array:
    """A fraction of each channel's variance, carried over to the working channels."""
    variances = np.maximum(channel_means(standardised**2) - channel_means(standardised) ** 2, 1e-12)
    return np.linalg.pinv(loadings) ** 2 @ (fraction * variances)


def train(
    trajectories: Trajectories, step: float, settings: Settings, mapper: Mapper, previous: Fitted | None
) -> Fitted:
    """`settings.priors.observation` is still a fraction of each channel's variance."""
    compile_kernels()
    trajectories = _in_canonical_order(trajectories)
    names = trajectories.channel_names or list(range(trajectories.n_channels))
    channels = describe_channels(trajectories.values, names) if previous is None else previous.channels
    standardised, (n_spikes, n_stuck) = pack(trajectories, channels, step)
    if standardised.n_observed < 0.2 * (standardised.n_observed + n_spikes + n_stuck):
        # A signal that is mostly flat is meant to be: a square wave, or pulses.
        channels = replace(channels, limits=channels.limits._replace(run=np.full(len(channels.limits.run), np.inf)))
        standardised, (n_spikes, n_stuck) = pack(trajectories, channels, step)
    if settings.priors.observation is not None:
        variances = _prior_variances(standardised.values, channels.loadings, settings.priors.observation)
        settings = replace(settings, priors=replace(settings.priors, observation=variances))
    working = replace(standardised, values=channels.project(standardised.values))
    fit = fit_model(working, settings, channels.loadings[0], mapper, None if previous is None else previous.fit)
    # The solver's likelihoods are of the working channels; users compare them in the data's units.
    units = np.sum(~np.isnan(standardised.values), axis=0) @ np.log(channels.scale[channels.active])
    fit = replace(fit, history=[value - float(units) for value in fit.history])
    counts = len(standardised), len(standardised.values), n_spikes, n_stuck
    return Fitted(fit, channels, step, None, counts).with_remainder(standardised, mapper)
