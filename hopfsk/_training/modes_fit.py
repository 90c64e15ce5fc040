"""From trajectories in the data's units to their modes."""

from dataclasses import replace

import numpy as np
from sklearn.utils.extmath import randomized_svd

from .._data.channels import MAX_WORKING_CHANNELS, Channels, describe_channels
from .._data.gaps import split_trajectories
from .._data.series import Series, spread_over, without_replicates
from .._data.trajectories import Trajectories
from .._modes.blows import split_at_blows
from .._modes.fitted_modes import FittedModes, centred, modes_at, working
from .._modes.grouping import BROADEST, Mode
from .._modes.search import MAX_OSCILLATORS, search, with_one_more
from .._periods.judge import Judge
from .._periods.significance import SIGNIFICANCE_LEVEL
from .._runtime.workers import Mapper
from .training import in_canonical_order

_SAMPLE_ROWS = 2**15  # from which the components are found and the rhythm is tested, to bound the time
_BLOW_ROUNDS = 2  # the first fit is too loose to show every blow
_SHARP = 0.01  # the relative error of a period, below which chance seldom gives a mode with most of the variance
_N_COMPONENTS = 3 * MAX_WORKING_CHANNELS
_NOT_WHITE = 0.1  # the autocorrelation from which a component holds more than noise


def _sample(series: Series) -> Series:
    return series.take(spread_over(series.slices(), _SAMPLE_ROWS, _SAMPLE_ROWS))


def _with_weaker_components(channels: Channels, standardised: Series) -> Channels:
    """Adds each further principal component that is not white to one of the first four, so that no mode is lost."""
    mixing = channels.mixing
    if mixing is None or mixing.shape[1] < MAX_WORKING_CHANNELS or np.count_nonzero(mixing) == MAX_WORKING_CHANNELS:
        return channels
    values = np.nan_to_num(centred(_sample(standardised)).values)
    scores, _, axes = randomized_svd(values, min(_N_COMPONENTS, *values.shape), n_iter=4, random_state=0)
    correlations = np.max([np.abs(np.sum(scores[lag:] * scores[:-lag], axis=0)) for lag in (1, 2)], axis=0)
    weaker = axes[MAX_WORKING_CHANNELS:][correlations[MAX_WORKING_CHANNELS:] > _NOT_WHITE + 3 / np.sqrt(len(values))]
    if not len(weaker):
        return channels
    folded = axes[:MAX_WORKING_CHANNELS].copy()
    np.add.at(folded, -1 - np.arange(len(weaker)) % MAX_WORKING_CHANNELS, weaker)
    return replace(channels, mixing=folded.T * np.linalg.norm(mixing[:, 0]) / np.linalg.norm(folded, axis=1))


def _p_value(series: Series, band: tuple[float, float] | None, mapper: Mapper) -> float:
    """The judge's test also holds against trends, steps and bursts, for which a bank would spend oscillators."""
    return Judge(without_replicates(_sample(series)), band, may_change=False, mapper=mapper).verdict().p_value


def _are_unmistakable(modes: list[Mode], duration: float) -> bool:
    """The judge can miss a brief ring-down in a long record, or several modes in a short one."""
    sharp = [mode for mode in modes if mode.omega_error < _SHARP * mode.omega and duration > 3 * mode.period]
    return sum(mode.share for mode in sharp if abs(mode.decay) < BROADEST / 2 * mode.omega) > 0.5


def train_modes(
    trajectories: Trajectories, step: float, n_modes: int | None, band: tuple[float, float] | None, mapper: Mapper
) -> FittedModes:
    """`band` has the shortest and the longest period of the modes to list, in steps."""
    n_trajectories = len(trajectories.values)
    trajectories = in_canonical_order(split_trajectories(trajectories)[0])[0]
    names = trajectories.channel_names or list(range(trajectories.n_channels))
    channels = describe_channels(trajectories.values, names)
    standardised = channels.series(trajectories.batch(0, len(trajectories.values)), step)
    channels = _with_weaker_components(channels, standardised)
    series = working(standardised, channels)
    whole = None if channels.mixing is None else centred(standardised).values
    p_value = _p_value(series, band, mapper)
    shortest, longest = band or (2.0, np.inf)

    def is_asked_for(mode: Mode) -> bool:
        return shortest <= mode.period <= longest

    point = search(series, highest_omega := 2 * np.pi / min(shortest, 2.0), mapper)
    for _ in range(_BLOW_ROUNDS):
        if len(struck := split_at_blows(series, point.bank)) == len(series):
            break
        point = search(series := struck, highest_omega, mapper)
    modes, _, shapes = modes_at(point, series, whole)
    is_supported = p_value < SIGNIFICANCE_LEVEL or _are_unmistakable(modes, point.data.limits.duration)
    modes = modes if is_supported or n_modes else []
    for _ in range(len(point.bank.oscillators), MAX_OSCILLATORS):
        if sum(map(is_asked_for, modes)) >= (n_modes or 0):
            break
        modes, _, shapes = modes_at(point := with_one_more(point), series, whole)
    return FittedModes(
        bank=point.bank,
        shapes=shapes,
        modes=sorted(modes, key=lambda mode: not is_asked_for(mode)),
        n_listed=min(sum(map(is_asked_for, modes)), n_modes or MAX_OSCILLATORS),
        channels=channels,
        step=step,
        counts=(n_trajectories, len(series.values)),
        p_value=float(p_value),
        is_supported=is_supported,
        converged=point.converged or not modes,
        is_full=is_supported and len(point.bank.oscillators) >= MAX_OSCILLATORS,
    )
