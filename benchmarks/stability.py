"""The growth rate and the verdict near a Hopf bifurcation, and on real recordings whose kind or rate is known."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mode_systems import table_of
from onset_systems import DT, SYSTEMS, record
from scipy import signal
from simulations import header, row

from hopfsk import HopfNormalFormSSM

REGIMES = {"self_sustained": "limit_cycle", "free_decay": "damped", "noise_driven": "damped", "chaotic": "irregular"}
RATES = -0.15, -0.05, 0.0, 0.05, 0.15  # in a cycle
FAULTS = "a drifting gain", "a second mode", "subcritical"


def one_run(seed: int, rate: float, fault: str = "") -> dict[str, float]:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    X = record(rng, fault if fault in SYSTEMS else SYSTEMS[seed % 5], rate, noise=(0.1, 0.5)[seed // 5 % 2])
    if fault == "a drifting gain":
        X = X * np.geomspace(1, rng.choice([0.4, 2.5]), len(X))[:, None]
    if fault == "a second mode":
        other = signal.resample(record(rng, "van der Pol", -0.1, 300 * 1.25), len(X))
        X = X + 0.6 * X.std() / other.std() * other
    summary = HopfNormalFormSSM(DT).fit(X).summary()
    found = summary.growth_rate
    low, high = found.interval or (np.nan, np.nan)
    is_warned = any("growth rate may be biased" in text for text in summary.warnings)
    return {
        "cycle": summary.regime == "limit_cycle",
        "damped": summary.regime == "damped",
        "determined": found.value is not None,
        "warned": is_warned,
        "covered": np.nan if is_warned or found.value is None else low < rate < high,
        "wrong sign": low * rate < 0 and high * rate < 0,
        "error": np.nan if found.value is None else abs(found.value - rate),
    }


def table(cases: dict[str, list[tuple]]) -> None:
    header("Data", "Cycle", "Damped", "Determined", "Warned", "Covered, if not", "Wrong sign", "Median error")
    for name, runs in cases.items():
        found = pd.DataFrame(Parallel(-1)(delayed(one_run)(*run) for run in runs), dtype=float)
        row(name, *(f"{share:.0%}" for share in found.mean()[:-1]), f"{found['error'].median():.3f}")


def near_the_onset(seeds: range) -> None:
    table({f"μ = {rate}": [(seed + 1000 * i, rate) for seed in seeds] for i, rate in enumerate(RATES)})


def faults(seeds: range) -> None:
    table({fault: [(seed, RATES[seed // 2 % 5], fault) for seed in seeds] for fault in FAULTS})


def log_envelope_slope(X: np.ndarray, period: float, kind: str) -> float:
    """The simple method, which is told the kind: a line through the log envelope where it rises or falls."""
    step = np.median(np.diff(X[:, 0]))
    band = signal.butter(2, np.array([0.6, 1.6]) * 2 * step / period, "band", output="sos")
    sizes = np.abs(signal.hilbert(signal.sosfiltfilt(band, np.nan_to_num(X[:, 1] - np.nanmean(X[:, 1])))))
    after_peak = np.arange(len(X)) > sizes.argmax()
    low, high = (0.15, 0.95) if kind == "free_decay" else (0.03, 0.4)
    rows = (after_peak == (kind == "free_decay")) & (sizes > low * sizes.max()) & (sizes < high * sizes.max())
    return float(np.polyfit(X[rows, 0], np.log(sizes[rows]), 1)[0]) if kind != "noise_driven" else np.nan


def judged(folder: Path, known: pd.Series) -> dict:
    """By the rule of the recordings' index."""
    warnings.simplefilter("ignore")
    X = table_of(folder / f"{known.file}.npz")
    model = HopfNormalFormSSM(time_column=0).fit(X)
    rate, error = model.growth_rate_, model.standard_errors_["growth_rate"]
    is_kind = model.regime_ == REGIMES[known.kind]
    found = {"name": known.file, "truth": known.kind, "regime": model.regime_, "rate": rate, "error": error}
    if np.isnan(known.rate_low):
        return found | {"right": is_kind, "wrong": not is_kind and model.regime_ in REGIMES.values()}

    def is_near(value: float) -> bool:
        nearest = np.clip(value, known.rate_low, known.rate_high)
        return bool(abs(value - nearest) <= known.tolerance * abs(nearest))

    rounded = HopfNormalFormSSM(time_column=0).fit(np.column_stack([X[:, 0], X[:, 1:].astype(np.float32)]))
    return found | {
        "known": (known.rate_low + known.rate_high) / 2,
        "right": is_kind and np.isfinite(error) and is_near(rate),
        "wrong": not is_near(rate) and abs(rate - np.clip(rate, known.rate_low, known.rate_high)) > 3 * error,
        "line": is_near(log_envelope_slope(X, model.period_, known.kind)),
        "rounding": abs(rounded.growth_rate_ - rate) / error,
    }


def real(folder: Path) -> None:
    index = pd.read_csv(folder / "dynamics" / "index.csv").dropna(subset="kind")
    found = pd.DataFrame(Parallel(-1)(delayed(judged)(folder, known) for _, known in index.iterrows()))
    header("Recording", "Kind", "Regime", "Known rate", "Growth rate", "Error", "Right")
    for each in found.itertuples():
        figures = (f"{value:.3g}".replace("nan", "") for value in (each.known, each.rate, each.error))
        row(each.name, each.truth, each.regime, *figures, "yes" if each.right else "WRONG" if each.wrong else "no")
    header("Recordings", "Number", "Right", "Confidently wrong", "The line is right", "Rounding, in errors")
    for has_rate, part in found.groupby(found["known"].notna()):
        extras = (part["line"].sum(), f"{part['rounding'].max():.1g}") if has_rate else ("", "")
        row("with a rate" if has_rate else "the others", len(part), part["right"].sum(), part["wrong"].sum(), *extras)


def main() -> None:
    parts = {part.__name__: part for part in (near_the_onset, faults)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="the real recordings, which are left out without it")
    parser.add_argument("--only", nargs="*", default=list(parts), choices=parts)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first_seed", type=int, default=50_000)
    given = parser.parse_args()
    for name in given.only:
        parts[name](range(given.first_seed, given.first_seed + given.seeds))
    if given.folder:
        real(given.folder)


if __name__ == "__main__":
    main()
