"""The seeded simulations on which the scores are fitted, and what hopfsk measures of each."""

import zlib
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from hopfsk import datasets
from hopfsk._data.channels import describe_channels
from hopfsk._data.series import Series
from hopfsk._data.trajectories import read_trajectories
from hopfsk._periods.judge import Judge
from hopfsk._periods.measurements import Candidates
from hopfsk._periods.rhythm import PERIOD_RTOL
from hopfsk._periods.ridges import Ridge
from hopfsk._periods.scores import Terms
from hopfsk._periods.terms import Record
from hopfsk._training.cleaning import for_the_judge
from hopfsk._training.regimes import regime_terms
from hopfsk._training.training import typical_step

FIRST_SEED = 1_000_000  # the benchmarks use lower ones
# A round has a draw of every kind, and more of the commonest and the hardest.
PERIOD_ROUND = Counter(datasets.RHYTHM_KINDS + datasets.NOISE_KINDS) + Counter(
    random_rhythm=7,
    sine=1,
    brief_ring_down=1,
    slowing_cell=1,
    brief_tone=1,
    culture=2,
    changing=3,
    sheared=1,
    under_hum=1,
    chaos=2,
    on_a_slower_rhythm=2,
    over_a_slow_tone=2,
    population=1,
    spindles=1,
    activity=2,
    week_of_activity=2,
    short_trace=1,
    on_a_trend=1,
    varying=1,
    star=1,
    brain_wave=1,
    irregular_cycles=1,
    smooth_noise=2,
    shot_noise=2,
    red_noise=1,
    trend=1,
)
UNSTEADY_KINDS = "changing", "exercise", "on_a_slower_rhythm", "over_a_slow_tone"
STEADY_KINDS = [kind for kind in datasets.RHYTHM_KINDS if kind not in UNSTEADY_KINDS]
REGIME_ROUND = Counter(STEADY_KINDS) + Counter(
    random_rhythm=2, fading=2, focus=2, noisy_cycle=2, transients=2, short_trace=2, tones=1, chaos=1, waning=2
)
RANGED_SHARE = 0.1  # of the draws, which are given period=(shortest, longest)
KNOWN_SHARE = 0.05  # of the draws, which are given the period itself


class Measured(NamedTuple):
    kind: str
    period: float  # the true one, in steps
    candidates: Candidates
    record: Record
    ridge: Ridge | None
    sweep: float  # the range of the true log period
    errors: np.ndarray  # of each candidate, relative; infinite in noise


def simulate(kind: str, seed: int) -> datasets.SimulatedRecording:
    if kind != "random_rhythm":
        return datasets.random_recording(seed, kind)
    rhythm = datasets.random_rhythm(seed)
    return datasets.SimulatedRecording(kind, rhythm.times, rhythm.observed[None, :, None], rhythm.period, "limit_cycle")


def as_judged(tables: list[np.ndarray]) -> tuple[Series, float]:
    """The data as a fit hands them to the judge, and the time in one of their steps."""
    trajectories = read_trajectories(tables, 0, None, [])
    step = typical_step(trajectories, 1.0)
    channels = describe_channels(trajectories.values, list(range(trajectories.n_channels)))
    series = channels.series(trajectories.batch(0, len(trajectories.values)), step)
    return for_the_judge(series, channels, keep_artefacts=False), step


def errors_of(
    candidates: Candidates, ridge: Ridge | None, recording: datasets.SimulatedRecording, step: float
) -> np.ndarray:
    """A changing candidate is right if it follows the period for two thirds of the time."""
    errors = np.nan_to_num(np.abs(step * candidates.period / recording.period - 1), nan=np.inf)
    if ridge is not None and recording.periods is not None:
        ratios = step * np.exp(ridge.log_periods) / np.interp(step * ridge.times, recording.times, recording.periods)
        along = np.abs(np.outer(candidates.period / ridge.period, ratios) - 1)
        followed = np.quantile(along, 2 / 3, axis=1)
        errors = np.where(candidates.changing, np.minimum(errors, followed), errors)
    return errors


def measure_periods(kind: str, seed: int) -> Measured:
    recording = simulate(kind, seed)
    series, step = as_judged(recording.tables)
    rng = np.random.default_rng([seed, 1])
    band = None
    if (chance := rng.random()) < RANGED_SHARE + KNOWN_SHARE:
        any_period = np.exp(rng.uniform(np.log(4), np.log(max(series.durations.max() / 3, 5))))
        centre = np.nan_to_num(recording.period / step, nan=any_period)
        band = centre / np.exp(rng.uniform(0.05, 0.6)), centre * np.exp(rng.uniform(0.05, 0.6))
        band = band if chance < RANGED_SHARE else (centre, centre)
    judge = Judge(series, band)
    errors = errors_of(judge.candidates, judge.ridge, recording, step)
    sweep = 0.0 if recording.periods is None else np.ptp(np.log(recording.periods))
    return Measured(kind, recording.period / step, judge.candidates, judge.record, judge.ridge, sweep, errors)


def measure_regime(kind: str, seed: int) -> tuple[str, str, Terms] | None:
    """The kind, the true regime and its terms. None unless the rhythm is found."""
    recording = simulate(kind, seed)
    series, step = as_judged(recording.tables)
    is_paired = kind == "chaos" and seed % 2  # the judge may take a tall and a short swing for one cycle
    period = recording.period / step * (1 + is_paired)
    judge = Judge(series, (period / 1.3, period * 1.3), may_change=False)
    rhythm = judge.verdict()
    found = rhythm.is_present and abs(rhythm.period / period - 1) < PERIOD_RTOL
    terms = regime_terms(judge.series, rhythm) if found else None
    return terms and (kind, recording.regime, terms)


def measure_kind(measure: Callable[[str, int], Any], kind: str, n_draws: int) -> list[Any]:
    """Each kind has its own seeds, so that a new one leaves the others as they were."""
    first = FIRST_SEED * (1 + zlib.crc32(kind.encode()))
    return [each for each in Parallel()(delayed(measure)(kind, first + i) for i in range(n_draws)) if each]
