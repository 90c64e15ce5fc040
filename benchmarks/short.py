"""Two days of samples at a known period or in a range, beside a cosinor; and a screen of liver genes."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal, stats
from simulations import header, row, run_parts

from hopfsk import HopfNormalFormSSM, fit_each

FIRST_SEED = 800_000
KNOWN, RANGE = (24, 24), (20, 28)
DESIGNS = [(12, 1), (24, 1), (48, 1), (12, 2), (24, 2), (48, 2), (48, 4)]  # samples, and replicates at each time
MEASURES = "period", "peak_time", "half_range", "mean_level"
SIGNAL_SQUARES = 8  # the rhythm's sum of squares over the noise's variance, at which a cosinor has middling power


def hours_of(n_samples: int, n_replicates: int) -> np.ndarray:
    return np.repeat(np.linspace(0, 48, n_samples // n_replicates, endpoint=False), n_replicates)


def cosinor_p_values(hours: np.ndarray, traces: np.ndarray) -> np.ndarray:
    """Given the true period."""
    columns = np.column_stack([np.ones(len(hours)), np.cos(np.pi * hours / 12), np.sin(np.pi * hours / 12)])
    left = np.linalg.lstsq(columns, traces.T)[1]
    explained = len(hours) * traces.var(axis=1) - left
    return stats.f.sf(explained / 2 / (left / (len(hours) - 3)), 2, len(hours) - 3)


def table_of(hours: np.ndarray, traces: np.ndarray, period: tuple[int, int], alone: bool) -> pd.DataFrame:
    """Under 30 traces borrow nothing from each other."""
    estimator, tables = HopfNormalFormSSM(time_column=0, period=period), [np.column_stack([hours, y]) for y in traces]
    size = 25 if alone else len(tables)
    return pd.concat([fit_each(estimator, tables[i : i + size]).table for i in range(0, len(tables), size)])


def peaked(phases: np.ndarray) -> np.ndarray:
    """With a variance of about 1."""
    return np.exp(3 * np.cos(phases)) / 6.6


def drawn(rng: np.random.Generator, kind: str, hours: np.ndarray, n_traces: int) -> np.ndarray:
    noise, size = rng.standard_normal((n_traces, len(hours))), np.sqrt(SIGNAL_SQUARES / len(hours))
    phases = 2 * np.pi * (hours / 24 + rng.random((n_traces, 1)))
    if kind == "AR(1)":  # in each replicate's own series
        n_times = len(np.unique(hours))
        series = signal.lfilter(
            [1], [1, -0.5], rng.standard_normal((n_traces, 20 + n_times, len(hours) // n_times)), axis=1
        )
        return series[:, 20:].reshape(noise.shape)
    added = {
        "white": 0,
        "trend": rng.uniform(-5, 5, (n_traces, 1)) * hours / 48,
        "outlier": 6 * np.eye(len(hours))[rng.integers(len(hours), size=n_traces)],
        "sine": size * np.sqrt(2) * np.cos(phases),
        "peaked": size * peaked(phases),
    }
    return noise + added[kind]


def rejections(seed: int, design: tuple[int, int], kind: str, n_traces: int) -> str:
    hours = hours_of(*design)
    traces = drawn(np.random.default_rng([seed, *design]), kind, hours, n_traces)
    ways = (KNOWN, True), (KNOWN, False), (RANGE, False)
    p_values = [table_of(hours, traces, *way)["p_value"] for way in ways] + [cosinor_p_values(hours, traces)]
    return ", ".join(f"{100 * np.mean(each < 0.05):.1f}" for each in p_values)


def tests(arguments: argparse.Namespace) -> None:
    """Each cell: alone at a known period, together at it, together in a range, and the cosinor."""
    kinds = "white", "trend", "outlier", "AR(1)", "sine", "peaked"
    header("Samples", "Replicates", *kinds)
    for design in DESIGNS:
        cells = (delayed(rejections)(arguments.first_seed, design, kind, arguments.traces) for kind in kinds)
        row(*design, *Parallel()(cells))


def covered(seed: int, design: tuple[int, int], period: tuple[int, int], n_traces: int) -> str:
    """Sinusoids with 3 to 10 standard errors of size, and in a range with periods all over its middle."""
    rng, hours = np.random.default_rng([seed, *design]), hours_of(*design)
    truth = {
        "period": rng.uniform(22, 26, n_traces) if period == RANGE else np.full(n_traces, 24.0),
        "peak_time": rng.uniform(0, 22, n_traces),
        "half_range": rng.uniform(3, 10, n_traces) * np.sqrt(2 / len(hours)),
        "mean_level": np.full(n_traces, 5.0),
    }
    waves = truth["half_range"] * np.cos(2 * np.pi * (hours[:, None] - truth["peak_time"]) / truth["period"])
    table = table_of(hours, 5 + waves.T + rng.standard_normal(waves.T.shape), period, alone=True)
    turns = np.round((table["peak_time"] - truth["peak_time"]) / truth["period"])
    truth["peak_time"] = truth["peak_time"] + turns * truth["period"]
    given, names = table["peak_time"].notna(), MEASURES[period == KNOWN :]
    inside = [((table[f"{name}_lower"] < truth[name]) & (truth[name] < table[f"{name}_upper"])) for name in names]
    return ", ".join(f"{100 * each[given].mean():.1f}" for each in inside)


def coverage(arguments: argparse.Namespace) -> None:
    header("Samples", "Replicates", "Known: peak time, half range, level", "Range: period, and the same")
    for design in DESIGNS:
        cells = (delayed(covered)(arguments.first_seed, design, period, arguments.traces) for period in (KNOWN, RANGE))
        row(*design, *Parallel()(cells))


def liver(arguments: argparse.Namespace) -> None:
    genes, theirs = (
        pd.read_csv(arguments.folder / "liver" / name, index_col=0) for name in ("genes.csv", "metacycle.csv")
    )
    hours, sure = genes.columns.to_numpy(float), (theirs.filter(like="BH.Q") < 0.01).all(axis=1).to_numpy()
    shuffled = np.random.default_rng(0).permuted(genes.to_numpy(), axis=1)
    table, by_chance = (table_of(hours, each, RANGE, alone=False) for each in (genes.to_numpy(), shuffled))
    found = table["q_value"].to_numpy() < 0.05
    apart = np.abs((table["peak_time"].to_numpy() - theirs["meta2d_phase"].to_numpy() + 12) % 24 - 12)
    header("Sure genes found", "Their peaks from MetaCycle's (h)", "All found", "By a cosinor", "Found when shuffled")
    by_cosinor = stats.false_discovery_control(cosinor_p_values(hours, genes.to_numpy())) < 0.05
    counts = found.sum(), by_cosinor.sum(), np.sum(by_chance["q_value"] < 0.05)
    row(f"{found[sure].sum()} of {sure.sum()}", f"{np.median(apart[sure]):.2f}", *counts)


def timed(file: Path, out: Path) -> tuple[str, str, str]:
    command = [sys.executable, "-m", "hopfsk", "fit", file, "--layout", "traces", "--each", "--period", "24", "24"]
    start = time.perf_counter()
    subprocess.run([*command, "--out", out], check=True, capture_output=True)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return f"{seconds:.1f}", f"{peak / 1024:.0f}", f"{(out / 'report.html').stat().st_size / 1e6:.2f}"


def speed(arguments: argparse.Namespace) -> None:
    header("Genes", "Time (s)", "Peak memory (MB)", "Report (MB)")
    rng, hours = np.random.default_rng(arguments.first_seed), hours_of(48, 1)
    with tempfile.TemporaryDirectory() as scratch:
        row("1000 of the liver", *timed(arguments.folder / "liver" / "genes.csv", Path(scratch, "liver")))
        for n in (2000, 20_000):
            traces = np.vstack([drawn(rng, "sine", hours, n // 2), drawn(rng, "white", hours, n // 2)])
            file = Path(scratch, f"{n}.csv")
            pd.DataFrame(traces.round(3), columns=hours).rename("g{}".format).to_csv(file, index_label="gene")
            row(n, *timed(file, file.with_suffix("")))


if __name__ == "__main__":
    run_parts(
        __doc__,
        [tests, coverage, liver, speed],
        folder={"type": Path, "default": Path("."), "help": "the recordings, for the liver"},
        traces={"type": int, "default": 2000},
        first_seed={"type": int, "default": FIRST_SEED},
    )
