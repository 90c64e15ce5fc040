"""Real recordings that each have measures of their own, beside a periodogram or Hilbert."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

from hopfsk import HopfNormalFormSSM, read_recording
from hopfsk.baselines import HilbertPhase
from hopfsk.metrics import circular_std

GAIT_RATE, STEADY_GAIT = 204.8, slice(500, 3200)
CORPUS = {  # the period, its tolerance, and the range that the fit is given
    "ecg": (1.005, 0.03, None),
    "pulse": (1.019, 0.03, None),
    "ecg_with_hum": (0.796, 0.05, None),
    "action_potentials": (0.581, 0.03, None),
    "activity": (24, 0.03, None),
    "tide": (12.4206, 0.005, None),
    "cepheid": (3.797, 0.002, None),
    "sloshing": (0.809, 0.02, None),
    "tube_unstable": (0.00611, 0.01, None),
    "tube_stable": (0.00613, 0.03, (0.004, 0.008)),
    "chaos": (np.nan, 0, None),
}
VERDICTS = {
    **dict.fromkeys(("ecg", "pulse", "ecg_with_hum", "tube_unstable"), ("limit_cycle",)),
    "sloshing": ("damped",),
    "tube_stable": ("damped", "undecided", "none"),
    "chaos": ("irregular",),
}


class Row(NamedTuple):
    name: str
    ours: Any
    rival: float
    reference: str
    met: bool  # whether it is near enough for the record of what is right


def periodogram_period(traces: list[np.ndarray], dt: float) -> float:
    """The tallest peak of the first channel's mean periodogram, less a cubic trend, with at least three cycles."""
    n, power = 16 * max(map(len, traces)), 0
    for values in traces:
        times, first = np.arange(len(values)), values.reshape(len(values), -1)[:, 0]
        detrended = first - np.polynomial.Polynomial.fit(times, first, 3)(times)
        frequencies, each = signal.periodogram(detrended, 1 / dt, ("tukey", 0.5), n)
        power = power + each / each.sum()
    return float(1 / frequencies[np.argmax(power * (frequencies > 48 / n / dt))])


def near(name: str, ours: float, rival: float, reference: float, tolerance: float) -> Row:
    return Row(name, ours, rival, f"{reference}", abs(ours / reference - 1) <= tolerance)


def scatter(name: str, model: HopfNormalFormSSM, X: np.ndarray, events: np.ndarray, period: float) -> Row:
    """Hilbert gets the true period, and whichever channel and bandwidth suit these events best."""

    def at_events(phase: np.ndarray) -> float:
        return circular_std(np.interp(events, np.arange(len(phase)), np.unwrap(phase)))

    rivals = [
        HilbertPhase(model.dt, period=period, width=w, channel=c) for w in (0.2, 0.35, 0.5) for c in range(X.shape[1])
    ]
    ours, theirs = at_events(model.transform(X)[:, 0]), min(at_events(rival.fit_transform(X)[:, 0]) for rival in rivals)
    return Row(name, ours, theirs, "", ours < theirs)


def circadian(folder: Path) -> Iterator[Row]:
    recording = read_recording(folder / "circadian" / "wt_prr_simpl.csv", layout="traces")
    for genotype, reference, tolerance in (("WT", 24.3, 0.03), ("prr79", 30.8, 0.04)):
        traces = [
            y for name, y in zip(recording.names, recording.trajectories, strict=True) if name.startswith(genotype)
        ]
        yield near(
            f"circadian, {genotype} pooled (h)",
            HopfNormalFormSSM(2).fit(traces).period_,
            periodogram_period(traces, 2),
            reference,
            tolerance,
        )


def circadian_each(folder: Path) -> Iterator[Row]:
    recording = read_recording(folder / "circadian" / "wt_prr_simpl.csv", layout="traces")
    wild = np.char.startswith(recording.names, "WT")
    periods = np.array(
        [(HopfNormalFormSSM(2).fit(y).period_, periodogram_period([y], 2)) for y in recording.trajectories]
    )
    ours, theirs = np.sum((periods < 27.5) == wild[:, None], axis=0)
    yield Row("circadian, traces on their side of 27.5 h", ours, theirs, "64", ours >= 60)


def pressure(folder: Path) -> Iterator[Row]:
    both = read_recording(folder / "pressure" / "abp_resp.csv").trajectories[0]
    X, beats = both[:, :1], np.loadtxt(folder / "pressure" / "qrs_times_s.txt") / 0.008
    model = HopfNormalFormSSM(0.008).fit(X)
    yield near("pressure, beat (s)", model.period_, periodogram_period([X], 0.008), 0.488, 0.01)
    yield scatter("pressure, scatter at the beats (rad)", model, X, beats, 0.488)
    breath = HopfNormalFormSSM(0.008, period=(2, 6)).fit(both).period_
    yield near("pressure, breath with period=(2, 6) (s)", breath, periodogram_period([both[:, 1:]], 0.008), 3.33, 0.03)


def gait(folder: Path) -> Iterator[Row]:
    whole = read_recording(folder / "gait" / "imu_sample.csv")
    X = whole.trajectories[0][STEADY_GAIT, np.char.endswith(whole.channels, "gyr_y")]
    model, strides = HopfNormalFormSSM(1 / GAIT_RATE).fit(X), pd.read_csv(folder / "gait" / "stride_events_sample.csv")
    yield near("gait, stride (s)", model.period_, periodogram_period([X], model.dt), 1.072, 0.01)
    for foot, strikes in strides[strides.ic.between(STEADY_GAIT.start, STEADY_GAIT.stop)].groupby("foot").ic:
        yield scatter(
            f"gait, scatter at {foot} heel strikes (rad)", model, X, strikes.to_numpy() - STEADY_GAIT.start, 1.072
        )
    typical = round(float(np.median(strides.ic - strides.pre_ic)) / GAIT_RATE, 3)
    ours = model.fit(whole.trajectories).period_
    yield near(
        "gait, whole file, 12 channels (s)", ours, periodogram_period(whole.trajectories, model.dt), typical, 0.03
    )


def wake(folder: Path) -> Iterator[Row]:
    X = read_recording(folder / "wake" / "vonKarman_a.dat").trajectories[0]
    for name, modes in (("wake", X[:, :2]), ("wake in 9 modes", X)):
        model = HopfNormalFormSSM(0.1).fit(modes)
        yield near(f"{name}, period", model.period_, periodogram_period([modes], 0.1), 5.585, 0.005)
        yield near(f"{name}, Floquet exponent", model.summary().floquet_exponent.value or np.nan, np.nan, -0.138, 0.2)


def populations(folder: Path) -> Iterator[Row]:
    files: list[tuple[str, Any, float]] = [
        ("chemostat/C1.csv", [1, 2], 7.0),
        ("lynx_hare/Hare_Lynx.csv", None, 9.65),
        ("sunspots/sunspots.csv", None, 11.15),
    ]
    for name, columns, reference in files:
        (table,) = read_recording(folder / name, columns=columns).with_times()
        even = np.interp(np.arange(table[0, 0], table[-1, 0] + 1), *table[~np.isnan(table[:, 1]), :2].T)
        ours = HopfNormalFormSSM(time_column=0).fit(table).period_
        yield near(f"{name.partition('/')[0]}, period", ours, periodogram_period([even], 1), reference, 0.07)


def corpus(folder: Path) -> Iterator[Row]:
    for name, (reference, tolerance, band) in CORPUS.items():
        with np.load(folder / "corpus" / f"{name}.npz") as file:
            t, y, events = file["t"], file["y"].astype(float), file.get("events")
        X, dt = np.column_stack([t, y]), float(np.median(np.diff(t)))
        model = HopfNormalFormSSM(time_column=0, period=band).fit(X)
        even = np.interp(np.arange(t[0], t[-1], dt), *X[~np.isnan(y)].T)
        if name != "chaos":
            yield near(f"{name}, period", model.period_, periodogram_period([even], dt), reference, tolerance)
        if name in VERDICTS:
            yield Row(
                f"{name}, verdict", model.regime_, np.nan, " or ".join(VERDICTS[name]), model.regime_ in VERDICTS[name]
            )
        if name == "sloshing":
            yield near("sloshing, decay rate (1/s)", -model.alpha_, np.nan, 0.065, 0.15)
        if events is not None and len(events):
            yield from at_events(name, model, X, events, reference)


def at_events(name: str, model: HopfNormalFormSSM, X: np.ndarray, events: np.ndarray, period: float) -> Iterator[Row]:
    """The events are samples, so Hilbert and the model are both read at those."""
    dt, y = model.sampling_interval_, X[:, 1]
    rivals = [HilbertPhase(dt, period=period, width=w).fit_transform(X[:, 1:])[:, 0] for w in (0.2, 0.35, 0.5)]
    phases = model.transform(X)[:, 0], min(rivals, key=lambda phase: circular_std(phase[events]))
    ours, theirs = (circular_std(phase[events]) for phase in phases)
    yield Row(f"{name}, scatter at the events (rad)", ours, theirs, "", ours <= theirs / 3)
    ours, theirs = (np.mean(np.rint(np.diff(np.unwrap(phase)[events]) / 2 / np.pi) != 1) for phase in phases)
    yield Row(f"{name}, share of cycles slipped", ours, theirs, "0", ours <= 0.02)
    half = int(period / dt / 2)
    floor = np.array([np.median(y[max(0, i - half) : i + half]) for i in events])
    kept = np.mean(model.denoise(X)[events, 0] - floor) / np.mean(y[events] - floor)
    yield Row(f"{name}, height kept by denoise", kept, np.nan, "1", kept >= 0.9)


def hes1(folder: Path) -> Iterator[Row]:
    for group, reference, allowed in (("Hes1", "10 of 19", range(8, 20)), ("Control", "0 of 25", range(3))):
        tables = [pd.read_csv(path).filter(like="Cell") for path in sorted((folder / "hes1").glob(f"{group}_*.csv"))]
        cells = [table[[name]].dropna() for table in tables for name in table]
        count = sum(HopfNormalFormSSM(0.5).fit(cell).p_value_ < 0.05 for cell in cells)
        yield Row(f"hes1, {group} cells with p < 0.05", count, np.nan, reference, count in allowed)


CASES = circadian, circadian_each, pressure, gait, wake, populations, corpus, hes1
