"""The seeded simulations on which the scores are fitted, and what hopfsk measures of each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from hopfsk import datasets
from hopfsk._data.channels import describe_channels
from hopfsk._data.series import Series
from hopfsk._data.trajectories import read_trajectories
from hopfsk._periods.judge import RIGHT, Judge
from hopfsk._periods.measurements import Candidates
from hopfsk._periods.scores import Terms
from hopfsk._periods.significance import short_trace, shoulder
from hopfsk._periods.terms import Record
from hopfsk._training.cleaning import for_the_judge
from hopfsk._training.regimes import regime_terms
from hopfsk._training.training import typical_step

FIRST_SEED = 1_000_000  # the benchmarks use lower ones
# Each round has a draw of each of its kinds. The commonest and the hardest kinds come more than once.
# A new kind goes into the last round of a list, so that the others keep their seeds.
LATER_KINDS = "under_hum", "irregular_cycles"
FIRST_KINDS = tuple(kind for kind in datasets.RHYTHM_KINDS if kind not in LATER_KINDS)
PERIOD_ROUNDS = (
    (
        *FIRST_KINDS,
        *datasets.NOISE_KINDS,
        *["random_rhythm"] * 7,
        *("short_trace", "activity", "varying", "star", "brain_wave", "smooth_noise", "red_noise"),
    ),
    (*LATER_KINDS, "activity"),
)
REGIME_ROUNDS = (
    (
        *FIRST_KINDS,
        *("random_rhythm", "fading", "focus", "noisy_cycle", "transients", "short_trace") * 2,
        *("tones", "chaos"),
    ),
)
RANGED_SHARE = 0.1  # of the draws, which are given period=(shortest, longest)

Rounds = tuple[tuple[str, ...], ...]


class Measured(NamedTuple):
    kind: str
    period: float  # the true one, in steps
    candidates: Candidates
    record: Record
    shoulder: float  # NaN unless the draw is one short trace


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


def measure_periods(kind: str, seed: int) -> Measured:
    recording = simulate(kind, seed)
    series, step = as_judged(recording.tables)
    rng = np.random.default_rng([seed, 1])
    band = None
    if rng.random() < RANGED_SHARE:
        any_period = np.exp(rng.uniform(np.log(4), np.log(max(series.durations.max() / 3, 5))))
        centre = np.nan_to_num(recording.period / step, nan=any_period)
        band = centre / np.exp(rng.uniform(0.05, 0.6)), centre * np.exp(rng.uniform(0.05, 0.6))
    judge = Judge(series, band)
    trace = short_trace(judge.series)
    by_shoulder = np.nan if trace is None else shoulder(trace)
    return Measured(kind, recording.period / step, judge.candidates, judge.record, by_shoulder)


def measure_regime(kind: str, seed: int) -> tuple[str, str, Terms] | None:
    """The kind, the true regime and its terms. None unless the rhythm is found."""
    recording = simulate(kind, seed)
    series, step = as_judged(recording.tables)
    period = recording.period / step
    judge = Judge(series, (period / 1.3, period * 1.3))
    rhythm = judge.verdict()
    found = rhythm.is_present and abs(rhythm.period / period - 1) < RIGHT
    terms = regime_terms(judge.series, rhythm) if found else None
    return terms and (kind, recording.regime, terms)


def seeded(rounds: Rounds, n_rounds: int) -> list[tuple[str, int]]:
    kinds = [kind for kinds in rounds for kind in kinds * n_rounds]
    return [(kind, FIRST_SEED + i) for i, kind in enumerate(kinds)]


def measure_all(measure: Callable[[str, int], Any], rounds: Rounds, n_rounds: int, n_jobs: int) -> list[Any]:
    draws = seeded(rounds, n_rounds)
    finished = Parallel(n_jobs, return_as="generator")(delayed(measure)(*draw) for draw in draws)
    return [each for each in tqdm(finished, total=len(draws), leave=False) if each]
