"""The half range, the mean level and the peak time on every kind of simulated recording, against their truth."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from simulations import header, row, run_parts

from hopfsk import HopfNormalFormSSM, datasets

FIRST_SEED = 700_000
# Their first trajectory does not stand for the others, or their rhythm is in the variance.
KINDS = [kind for kind in datasets.RHYTHM_KINDS if kind not in ("transients", "bursts")]
SIZE_FACTOR = 1.5
LEVEL_SHARE = 0.2  # of the half range
PEAK_SHARE = 0.15  # of a cycle


def true_cycles(recording: datasets.SimulatedRecording) -> list[np.ndarray]:
    """The rows of each whole cycle. At sparse times, where the rhythm is steady, all the rows make one."""
    times = recording.times
    if len(times) < 3 * np.ptp(times) / recording.period:
        return [np.arange(len(times))]
    periods = np.full(len(times), recording.period) if recording.periods is None else recording.periods
    turns = np.cumsum(np.diff(times, prepend=times[0]) / periods)
    return [np.flatnonzero(np.abs(turns - middle) <= 0.6) for middle in np.arange(0.5, max(turns[-1] - 0.5, 1), 0.5)]


def true_sizes(recording: datasets.SimulatedRecording) -> tuple[float, float]:
    """The range of half ranges that can be called typical: from the median cycle to that of the greatest power."""
    sizes = np.array([np.ptp(recording.rhythm[rows]) / 2 for rows in true_cycles(recording) if len(rows)])
    loud = np.quantile(sizes, 0.5, weights=sizes**2, method="inverted_cdf")
    return float(np.median(sizes[sizes > 0.2 * loud])), float(loud)


def peak_error(recording: datasets.SimulatedRecording, time: float) -> float:
    """In cycles, from the nearest time at which the true rhythm is within a tenth of its range from its top."""
    times, period = recording.times, recording.period
    offsets = (times - time) / (period if recording.periods is None else np.interp(time, times, recording.periods))
    if len(true_cycles(recording)) == 1:
        offsets = (offsets + 0.5) % 1 - 0.5
    near = np.abs(offsets) <= 0.6
    if not near.any():
        return np.nan
    values = recording.rhythm[near]
    distances = np.abs(offsets[near][values >= values.max() - 0.1 * np.ptp(values)])
    return float(np.minimum(distances, 1 - distances).min())


def fit(seed: int, kind: str) -> dict[str, object] | None:
    """None unless the period is found, and a half range is given."""
    warnings.simplefilter("ignore", UserWarning)
    recording = datasets.random_recording(seed, kind, faults=False)
    summary = HopfNormalFormSSM(time_column=0).fit(recording.tables[:1]).summary()
    if (
        None in (summary.period.value, summary.half_range.value)
        or abs(summary.period.value / recording.period - 1) > 0.1
    ):
        return None
    low, high = sorted(true_sizes(recording))
    size, level, peak = summary.half_range, summary.mean_level, summary.peak_time
    nearest = np.clip(size.value, low, high)
    # The part of a cycle that is left over moves the mean of a short record.
    slack = 0.5 * high * recording.period / np.ptp(recording.times)
    level_off = max(abs(level.value - recording.observed[0, :, 0].mean()) - slack, 0)
    return {
        "kind": kind,
        "seed": seed,
        "size": size.value / nearest,
        "size_is_covered": abs(size.value - nearest) < 1.96 * size.standard_error + 0.05 * nearest,
        "level": level_off / high,
        "peak": np.nan if peak.value is None else peak_error(recording, peak.value),
    }


def fits(n_draws: int, first_seed: int) -> pd.DataFrame:
    jobs = (delayed(fit)(first_seed + i * n_draws + j, kind) for i, kind in enumerate(KINDS) for j in range(n_draws))
    return pd.DataFrame(filter(None, Parallel()(jobs)))


def shares(draws: pd.DataFrame) -> dict[str, float]:
    """That are right."""
    return {
        "half range": np.mean(np.abs(np.log(draws["size"])) < np.log(SIZE_FACTOR)),
        "its interval": draws.size_is_covered.mean(),
        "mean level": np.mean(draws.level < LEVEL_SHARE),
        "peak time": np.mean(draws.peak < PEAK_SHARE),
    }


def generator(arguments: argparse.Namespace) -> None:
    draws = fits(arguments.draws, arguments.first_seed)
    header(
        "Kind", "Draws", "Half range", "Its interval", "Mean level", "Peak time", "Largest half range, over the truth"
    )
    for kind, part in [*draws.groupby("kind", sort=False), ("all", draws)]:
        row(kind, len(part), *(f"{share:.0%}" for share in shares(part).values()), f"{part['size'].max():.2f}")


if __name__ == "__main__":
    run_parts(__doc__, [generator], draws={"type": int, "default": 10}, first_seed={"type": int, "default": FIRST_SEED})
