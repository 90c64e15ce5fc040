"""From trajectories in the data's units to a fitted model."""

from dataclasses import replace

import numpy as np

from .._data.channels import Channels, describe_channels
from .._data.series import channel_means
from .._data.trajectories import Trajectories
from .._learning.settings import Settings
from .._runtime.arrays import Array
from .._runtime.workers import Mapper
from .choosing import fit_model
from .cleaning import find_rhythm
from .fit import Fit
from .fitted import Fitted
from .remainder import with_remainder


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


def _train_on(
    trajectories: Trajectories,
    channels: Channels,
    step: float,
    settings: Settings,
    mapper: Mapper,
    previous: Fit | None,
) -> Fitted | None:
    """None if `previous` does not describe the data."""
    standardised = channels.series(trajectories.batch(0, len(trajectories.values)), step)
    rhythm, limits = find_rhythm(standardised, channels, settings)
    blanked = (channels := replace(channels, limits=limits)).blank(standardised)
    if settings.priors.observation is not None:
        variances = _prior_variances(standardised.values, channels.loadings, settings.priors.observation)
        settings = replace(settings, priors=settings.priors._replace(observation=variances))
    working = replace(standardised, values=channels.project(standardised.values))
    fit = fit_model(working, rhythm, settings, channels.loadings[0], mapper, previous)
    if fit is None:
        return None
    # The solver's likelihoods are of the working channels; users compare them in the data's units.
    units = np.sum(~np.isnan(standardised.values), axis=0) @ np.log(channels.scale[channels.active])
    fit = replace(fit, history=[value - float(units) for value in fit.history])
    counts = len(standardised), len(standardised.values), *blanked
    return with_remainder(Fitted(fit, channels, step, None, counts), standardised)


def train(
    trajectories: Trajectories, step: float, settings: Settings, mapper: Mapper, previous: Fitted | None
) -> Fitted:
    """`settings.priors.observation` is still a fraction of each channel's variance."""
    trajectories = _in_canonical_order(trajectories)
    channels = describe_channels(
        trajectories.values, trajectories.channel_names or list(range(trajectories.n_channels))
    )
    starts: list[tuple[Channels, Fit | None]] = [(channels, None)]
    if previous is not None and np.array_equal(channels.active, previous.channels.active):
        # The new data may be the same rhythm in other units, or more of it in the same units, or neither.
        starts[:0] = [(channels, previous.fit), (previous.channels, previous.fit)]
    return next(filter(None, (_train_on(trajectories, each, step, settings, mapper, fit) for each, fit in starts)))
