"""The single channels that `recordings/index.csv` lists, each fitted with defaults and judged by its kind's rule."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from recording_cases import CORPUS
from scipy import signal

from hopfsk import HopfNormalFormSSM

FAR_OFF = 0.1
LEAST_P_OF_NOISE = 0.001
COUNTED_SHARE = 0.95  # of the intervals between events, in which the phase must gain one turn
MOST_FREQUENCIES = 200_000


class Channel(NamedTuple):
    name: str
    kind: str  # "steady", "intermittent", "decaying", "changing" or "none"
    period: float
    tolerance: float
    table: np.ndarray  # times and values
    events: np.ndarray | None = None
    band: tuple[float, float] | None = None


class Outcome(NamedTuple):
    period: float
    confidence: float
    regime: str
    p_value: float
    right: bool
    confidently_wrong: bool


def _read(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    with np.load(path) as file:
        values = file["y"].astype(float)
        times = file["t"] if "t" in file else file["start"] + file["dt"] * np.arange(len(values))
        return np.column_stack([times, values]), file.get("events")


def listed_channels(folder: Path) -> list[Channel]:
    rows = pd.read_csv(folder / "recordings" / "index.csv").itertuples()
    return [
        Channel(row.name, row.kind, row.period, row.tolerance, *_read(folder / "recordings" / f"{row.name}.npz"))
        for row in rows
    ]


def corpus_channels(folder: Path) -> list[Channel]:
    return [
        Channel(name, "steady", period, tolerance, _read(folder / "corpus" / f"{name}.npz")[0], band=band)
        for name, (period, tolerance, band) in CORPUS.items()
        if np.isfinite(period)
    ]


def _counts_the_events(model: HopfNormalFormSSM, channel: Channel) -> bool:
    phase = np.unwrap(model.transform(channel.table)[:, 0])
    turns = np.diff(np.interp(channel.events, channel.table[:, 0], phase)) / (2 * np.pi)
    return bool(np.mean(np.abs(turns - 1) < 0.5) >= COUNTED_SHARE)


def judged(channel: Channel) -> Outcome:
    warnings.simplefilter("ignore", UserWarning)
    model = HopfNormalFormSSM(time_column=0, period=channel.band).fit(channel.table)
    error = model.standard_errors_["period"]
    determined = bool(np.isfinite(error))
    off = abs(model.period_ - channel.period)
    wrong = determined and off > max(FAR_OFF * channel.period, 3 * error)
    if channel.kind == "none":
        right = model.regime_ == "none" and model.p_value_ > LEAST_P_OF_NOISE
        wrong = determined
    elif channel.kind == "changing":
        right = determined and _counts_the_events(model, channel)
    else:
        right = determined and off <= channel.tolerance * channel.period
        right = right and not (channel.kind == "decaying" and model.regime_ == "limit_cycle")
    return Outcome(model.period_, model.confidence_, model.regime_, model.p_value_, bool(right), bool(wrong))


def tallest_peak(table: np.ndarray) -> float:
    """The period of the periodogram's tallest peak, less a cubic trend, with at least three cycles.

    A few hundred uneven times get Lomb and Scargle's periodogram, up to eight cycles in a short step.
    """
    times, values = table[~np.isnan(table[:, 1])].T
    values = values - np.polynomial.Polynomial.fit(times, values, 3)(times)
    steps, duration = np.diff(times), np.ptp(times)
    step = np.median(steps)
    if len(times) < 500 and np.std(steps) > step:
        frequencies = np.linspace(3 / duration, 8 / np.quantile(steps, 0.1), MOST_FREQUENCIES)
        return float(1 / frequencies[np.argmax(signal.lombscargle(times - times[0], values, 2 * np.pi * frequencies))])
    even = np.interp(np.arange(times[0], times[-1], step), times, values)
    frequencies, power = signal.periodogram(even, 1 / step, ("tukey", 0.3), 8 * len(even))
    return float(1 / frequencies[np.argmax(power * (frequencies > 3 / duration))])


def _binned(channel: Channel, rng: np.random.Generator) -> np.ndarray:
    times = channel.table[:, 0]
    step = np.median(np.diff(times))
    width = np.floor(channel.period / 30 / step) * step
    if width <= step:
        return channel.table
    bins = np.floor((times - times[0] + step / 2) / width)
    return pd.DataFrame(channel.table).groupby(bins).mean().to_numpy()


def _with_gaps(channel: Channel, rng: np.random.Generator) -> np.ndarray:
    times, values = channel.table.T
    return np.column_stack([times, np.where(rng.random(len(times)) < 0.1, np.nan, values)])


def _with_noise(channel: Channel, rng: np.random.Generator) -> np.ndarray:
    times, values = channel.table.T
    return np.column_stack([times, values + rng.normal(0, 0.1 * np.nanstd(values), len(times))])


HARMLESS_CHANGES: dict[str, Callable[[Channel, np.random.Generator], np.ndarray]] = {
    "first three quarters": lambda channel, _: channel.table[: 3 * len(channel.table) // 4],
    "last three quarters": lambda channel, _: channel.table[len(channel.table) // 4 :],
    "binned": _binned,
    "negated": lambda channel, _: channel.table * [1, -1],
    "a tenth missing": _with_gaps,
    "noise added": _with_noise,
}


def changed(channel: Channel, change: str) -> Channel:
    return channel._replace(table=HARMLESS_CHANGES[change](channel, np.random.default_rng(0)))
