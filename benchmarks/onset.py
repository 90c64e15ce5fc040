"""The onset from steps and from ramps, beside the simple methods, and on real sweeps whose onset is known."""

import argparse
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from onset_systems import DT, SAMPLES_PER_CYCLE, SYSTEMS, record, saddle_node
from scipy import signal
from simulations import header, row

from hopfsk import HopfNormalFormSSM, HopfOnset

START = -0.3  # the rate in a cycle at a control of 0. It is zero at 1, so errors are shares of the way
BELOW, BOTH = np.linspace(0, 0.75, 6), np.linspace(0.3, 1.6, 6)
FINE = np.linspace(0, 2, 8)


def steps(rng, system, controls, noise, **options):
    return [record(rng, system, START * (1 - control), noise=noise, **options) for control in controls], controls


def ramp(rng, system, end, noise):
    controls = np.linspace(0, end, 1800 * SAMPLES_PER_CYCLE)
    return [record(rng, system, START * (1 - controls), 1800, noise)], controls


def growing(rng, system, forcings, noises):
    pairs = zip(*np.broadcast_arrays(forcings, noises, BELOW)[:2], strict=True)
    return [record(rng, system, -0.15, noise=noise, forcing=forcing) for forcing, noise in pairs], BELOW


DESIGNS = {
    "steps below": lambda rng, system, noise: steps(rng, system, BELOW, noise),
    "a ramp below": lambda rng, system, noise: ramp(rng, system, 0.75, noise),
    "steps below, strongly forced": lambda rng, system, noise: steps(rng, system, BELOW, noise, forcing=0.08),
    "steps on both sides": lambda rng, system, noise: steps(rng, system, BOTH, noise),
    "a ramp through it": lambda rng, system, noise: ramp(rng, system, 1.6, noise),
}
NULLS = {
    "nothing changes": lambda rng, system, noise: growing(rng, system, 0.04, noise),
    "the forcing grows": lambda rng, system, noise: growing(rng, system, np.linspace(0.02, 0.06, 6), noise),
    "the sensor's noise grows": lambda rng, system, noise: growing(rng, system, 0.04, np.linspace(0.1, 1.5, 6)),
}
KINDS = {
    "supercritical": lambda rng, system, noise: steps(rng, system, FINE, noise, forcing=rng.choice([0.01, 0.04])),
    "subcritical": lambda rng, _, noise: steps(rng, "subcritical", FINE, noise, forcing=rng.choice([0.01, 0.04])),
    "infinite_period": lambda rng, _, noise: ([saddle_node(rng, control, noise) for control in FINE], FINE),
}


def decay_of_autocorrelation(x: np.ndarray) -> float:
    z = signal.hilbert(x - x.mean())
    first, later = (abs(np.vdot(z[:-lag], z[lag:])) for lag in SAMPLES_PER_CYCLE * np.array([1, 3]))
    return np.log(first / later) / 2


SIMPLE = {"1 / variance": lambda x: 1 / x.var(), "autocorrelation": decay_of_autocorrelation}


def by_a_line(X, controls, indicator) -> tuple[float, bool]:
    """Where a line through the indicator reaches zero, and whether its fall is significant. A ramp is cut in six."""
    if len(X) == 1:
        X, controls = np.split(X[0], 6), controls.reshape(6, -1).mean(axis=1)
    (slope, level), covariance = np.polyfit(controls, [indicator(x[:, 0]) for x in X], 1, cov=True)
    return -level / slope, slope < -2.78 * np.sqrt(covariance[0, 0])


def one_run(seed: int, name: str) -> dict:
    warnings.simplefilter("ignore")
    X, controls = (DESIGNS | NULLS | KINDS)[name](
        np.random.default_rng(seed), SYSTEMS[seed % 5], (0.1, 0.5)[seed // 5 % 2]
    )
    model = HopfOnset(DT).fit(X, controls)
    lower, upper = model.onset_interval_
    found = {"error": np.nan_to_num(abs(model.onset_ - 1), nan=np.inf), "alarm": np.isfinite(model.onset_)}
    found |= {"covered": lower <= 1 <= upper if found["alarm"] else np.nan, "width": upper - lower, "kind": model.kind_}
    for method, indicator in SIMPLE.items():
        value, found[f"alarm of {method}"] = by_a_line(X, controls, indicator)
        found[method] = abs(value - 1)
    return found


def runs(name: str, seeds: range) -> pd.DataFrame:
    return pd.DataFrame(Parallel(-1)(delayed(one_run)(seed, name) for seed in seeds))


def accuracy(seeds: range) -> None:
    header("Data", "Found", "Covered", "Median width", "Median error", *(f"of {method}" for method in SIMPLE))
    for name in DESIGNS:
        found = runs(name, seeds)
        shares = (f"{found[column].astype(float).mean():.0%}" for column in ("alarm", "covered"))
        row(name, *shares, *(f"{found[column].median():.3f}" for column in ("width", "error", *SIMPLE)))


def alarms(seeds: range) -> None:
    header("Data", "False alarms", *(f"of {method}" for method in SIMPLE))
    for name in NULLS:
        row(name, *(f"{share:.1%}" for share in runs(name, seeds).filter(like="alarm").mean()))


def kinds(seeds: range) -> None:
    header("Truth", "Named rightly", "Named wrongly", "Covered", "Median error")
    for name in KINDS:
        found = runs(name, seeds)
        shares = found["kind"] == name, ~found["kind"].isin([name, "undetermined"]), found["covered"].astype(float)
        row(name, *(f"{each.mean():.0%}" for each in shares), f"{found['error'].median():.3f}")


def speed(_: range) -> None:
    warnings.simplefilter("ignore")
    header("Samples", "Onset (s)", "Default fits of its recordings (s)", "Onset's peak memory (MB)")
    for n_cycles in (30, 300, 3000, 30_000):
        X, controls = steps(np.random.default_rng(0), SYSTEMS[0], BOTH, 0.1, n_cycles=n_cycles)
        started = time.perf_counter()
        HopfOnset(DT).fit(X, controls)
        between = time.perf_counter()
        for each in X:
            HopfNormalFormSSM(DT).fit(each)
        ended = time.perf_counter()
        tracemalloc.start()
        HopfOnset(DT).fit(X, controls)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        if n_cycles > 30:  # the first round loads the kernels
            row(f"{6 * len(X[0]):,}", f"{between - started:.2f}", f"{ended - between:.2f}", f"{peak:.0f}")


def sweep(folder: Path, name: str) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The recordings with their times, their controls, and whether each is a cycle."""
    data = np.load(folder / "dynamics" / f"sweep_{name}.npz")
    X = []
    for i in range(len(data["control"])):
        y = data[f"y_{i}"]
        X.append(np.column_stack([data[f"t_{i}"] if f"t_{i}" in data else data[f"dt_{i}"] * np.arange(len(y)), y]))
    return X, data["control"], data["kinds"] == "self_sustained"


# The recordings, how many of the first are used, the range of periods, and the true bracket.
REAL = {
    "tube": ("tube", None, (0.005, 0.0075), (577, 601)),
    "tube, stable steps": ("tube", 6, (0.005, 0.0075), (577, 601)),
    "tube, first four steps": ("tube", 4, (0.005, 0.0075), (577, 601)),
    "tube, first three steps": ("tube", 3, (0.005, 0.0075), (577, 601)),
    "flutter": ("flutter", None, None, (23.7, 24.1)),
    "flutter, stable steps": ("flutter", 5, None, (23.7, 24.1)),
}


def real_onset(folder: Path, name: str) -> tuple[HopfOnset, bool, int]:
    """The model, whether its interval meets the bracket, and how many stable steps it calls cycles."""
    file, n, period, (low, high) = REAL[name]
    X, controls, are_cycles = (each[:n] for each in sweep(folder, file))
    with warnings.catch_warnings(action="ignore"):
        model = HopfOnset(time_column=0, period=period).fit(X, controls)
    lower, upper = model.onset_interval_
    return model, lower <= high and upper >= low, int(np.sum((model.regimes_ == "limit_cycle") & ~are_cycles))


def real(folder: Path) -> None:
    header("Sweep", "Truth", "Onset", "Interval", "Meets the truth", "Kind", "Stable steps called cycles")
    for name, (*_, truth) in REAL.items():
        model, meets, n_wrong = real_onset(folder, name)
        interval = "{:.4g} to {:.4g}".format(*model.onset_interval_)
        row(
            name,
            "{} to {}".format(*truth),
            f"{model.onset_:.4g}",
            interval,
            "yes" if meets else "no",
            model.kind_,
            n_wrong,
        )


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, alarms, kinds, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="the real recordings, which are left out without it")
    parser.add_argument("--only", nargs="*", default=list(parts), choices=parts)
    parser.add_argument("--seeds", type=int, default=80)
    parser.add_argument("--first_seed", type=int, default=60_000)
    given = parser.parse_args()
    for name in given.only:
        parts[name](range(given.first_seed, given.first_seed + given.seeds))
    if given.folder:
        real(given.folder)


if __name__ == "__main__":
    main()
