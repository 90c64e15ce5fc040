"""Rhythms that speed up, slow down, start and stop, beside pyBOAT's ridge and a threshold on an envelope."""

import argparse
import logging

import numpy as np
from scipy import signal
from simulations import header, repeat, row, run_parts

from hopfsk import HopfNormalFormSSM, datasets

FIRST_SEED = 700_000
COURSES = "chirp", "hump", "step"
SHAPES = {
    "smooth": lambda phase: np.cos(phase) + 0.25 * np.cos(2 * phase + 1),
    "spiky": lambda phase: 2 * np.exp(12 * (np.cos(phase) - 1)),
}


def true_periods(rng: np.random.Generator, course: str) -> np.ndarray:
    """15 to 500 cycles of 25 to 50 samples on average. A chirp spans up to fivefold, and the others up to twofold."""
    n_cycles, mean = np.exp(rng.uniform(np.log(15), np.log(500))), rng.uniform(25, 50)
    along = np.linspace(0, 1, int(n_cycles * mean))
    ratio = np.exp(rng.choice([-1, 1]) * rng.uniform(np.log(1.4), np.log(5 if course == "chirp" else 2.2)))
    if course == "chirp":
        periods = ratio**along if rng.random() < 0.5 else 1 + (ratio - 1) * along
    elif course == "hump":
        periods = 1 + (ratio - 1) * np.exp(-0.5 * ((along - 0.5) / 0.17) ** 2)
    else:
        periods = np.where(along > rng.uniform(0.35, 0.65), ratio, 1.0)
    return periods * mean * np.mean(1 / periods)


def ridge_of(values: np.ndarray, periods: np.ndarray) -> np.ndarray:
    from peer import pyboat_ridge

    logging.disable(logging.INFO)  # pyBOAT sets up the root logger
    return pyboat_ridge(values, 1.0, (periods.min() / 1.4, 1.4 * periods.max()))["periods"].to_numpy()


def follow(seed: int, course: str, shape: str, first_seed: int, with_rival: bool = True) -> list[float]:
    rng = np.random.default_rng([first_seed + seed, COURSES.index(course)])
    periods = true_periods(rng, course)
    phase = 2 * np.pi * (np.cumsum(1 / periods) + rng.random())
    values = SHAPES[shape](phase) + rng.normal(0, rng.uniform(0.05, 0.3), len(phase))
    model = HopfNormalFormSSM().fit(values[:, None])
    band = model.period_over_time(values[:, None])
    ridge = ridge_of(values, periods) if with_rival else np.nan
    errors = [np.sqrt(np.mean((np.minimum(each / periods, 10) - 1) ** 2)) for each in (band.estimate, ridge)]
    off = abs(model.period_ * np.mean(1 / periods) - 1)
    wrong = off > max(0.1, 3 * model.standard_errors_["period"] / model.period_)
    return [*errors, np.mean((band.lower < periods) & (periods < band.upper)), model.clock_ == "changing", wrong]


def periods(arguments: argparse.Namespace) -> None:
    header("Rhythm", "RMS error", "Of pyBOAT's ridge", "Band covers", "Changing clock", "Confidently wrong")
    runs = {
        f"{shape} {course}": repeat(arguments.runs, follow, course, shape, arguments.first_seed)
        for course in COURSES
        for shape in SHAPES
    }
    for name, results in (runs | {"all": np.concatenate(list(runs.values()))}).items():
        ours, theirs, *shares = results.mean(axis=0)
        row(name, f"{ours:.2%}", f"{theirs:.2%}", *(f"{share:.1%}" for share in shares))


def find_bursts(seed: int, first_seed: int) -> list[float]:
    """Bursts of eight cycles, each at a phase of its own, 4 to 12 cycles apart."""
    rng = np.random.default_rng(first_seed + seed)
    period = rng.uniform(10, 40)
    lengths = np.column_stack([rng.uniform(4, 12, 9), np.full(9, 8)]).ravel()[:-1]
    stretch = np.repeat(np.arange(len(lengths)), np.rint(period * lengths).astype(int))
    present, times = stretch % 2 == 1, np.arange(len(stretch))
    values = present * np.cos(2 * np.pi * (times / period + rng.random(len(lengths))[stretch]))
    values += rng.normal(0, 0.4, len(times))
    model = HopfNormalFormSSM().fit(values[:, None])
    found = np.zeros(len(times), dtype=bool)
    for start, end in model.episodes(values[:, None]):
        found |= (times >= start) & (times <= end)
    band = signal.butter(2, np.array([0.75, 1.25]) / period, "bandpass", fs=1, output="sos")
    above = np.abs(signal.hilbert(signal.sosfiltfilt(band, values))) > 0.5
    size = model.summary().half_range.value or np.nan
    return [np.mean(found == present), np.mean(above == present), abs(model.period_ / period - 1), abs(size - 1)]


def bursts(arguments: argparse.Namespace) -> None:
    header("`episodes` is right", "The threshold is right", "Error of the period", "Error of the half range")
    row(*(f"{share:.1%}" for share in np.nanmean(repeat(arguments.runs, find_bursts, arguments.first_seed), axis=0)))


def heart(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Three minutes of ECG at 125 Hz, from 60 to 170 beats a minute, and the sample of each R peak."""
    beats = [rng.random()]
    while beats[-1] < 180:
        rate = 60 + 110 * np.clip((beats[-1] - 20) / 140, 0, 1)
        beats.append(beats[-1] + 60 / rate * (1 + 0.02 * rng.standard_normal()))
    times = np.arange(0, 180, 0.008)
    values = 0.15 * np.sin(1.6 * times) + rng.normal(0, 0.05, len(times))
    for beat, length in zip(beats, np.diff(beats), strict=False):
        for delay, height, width in ((0, 1, 0.012), (0.03, -0.25, 0.012), (0.28 * length**0.5, 0.3, 0.04)):
            values += height * np.exp(-0.5 * ((times - beat - delay) / width) ** 2)
    return values, np.array(beats[:-1]) / 0.008


def stream_heart(seed: int, first_seed: int) -> list[float]:
    rng = np.random.default_rng(first_seed + seed)
    model = HopfNormalFormSSM(0.008).fit(heart(rng)[0][:, None])
    values, beats = heart(rng)
    stream = model.stream()
    causal = np.concatenate([stream.update(second).phase for second in np.array_split(values, 180)])
    phases = causal, model.transform(values[:, None])[:, 0]
    turns = [np.diff(np.interp(beats, np.arange(len(values)), np.unwrap(each))) / (2 * np.pi) for each in phases]
    return [np.mean(np.abs(each - 1) >= 0.5) for each in turns]


def stream(arguments: argparse.Namespace) -> None:
    header("Beats that `stream` slips", "Beats that `transform` slips")
    row(*(f"{share:.2%}" for share in repeat(arguments.runs // 4, stream_heart, arguments.first_seed).mean(axis=0)))


def is_taken_as_changing(seed: int, first_seed: int) -> list[float]:
    return [HopfNormalFormSSM(time_column=0).fit(datasets.random_rhythm(first_seed + seed).table).clock_ == "changing"]


def steady(arguments: argparse.Namespace) -> None:
    header("Draws of `random_rhythm`", "Changing clock")
    row(n := 5 * arguments.runs, f"{repeat(n, is_taken_as_changing, arguments.first_seed).mean():.1%}")


if __name__ == "__main__":
    run_parts(
        __doc__,
        [periods, bursts, stream, steady],
        runs={"type": int, "default": 40},
        first_seed={"type": int, "default": FIRST_SEED},
    )
