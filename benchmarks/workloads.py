"""The works that speed.py times. They use only public names, so that any release can run them.

As a script, it reads the name of a work from each line, does that work, and prints its time.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import neurokit2
import numpy as np

from hopfsk import ComplexGPRegressor, HopfNormalFormSSM, datasets, fit_each, read_recording

N_JOBS = 2
ECG_RATE = 360
N_MIXTURES = 3
Work = Callable[[], object]


def seconds_of(work: Work) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def circadian_traces(folder: Path) -> list[np.ndarray]:
    return list(read_recording(folder / "circadian" / "wt_prr_simpl.csv", layout="traces").trajectories)


def neurons(folder: Path) -> list[np.ndarray]:
    return list(np.loadtxt(folder / "scn" / "scn1.csv", delimiter=",").T)


@cache
def simulated_ecg(seconds: int) -> np.ndarray:
    return neurokit2.ecg_simulate(seconds, sampling_rate=ECG_RATE, heart_rate_std=3, noise=0.05, random_state=0)


@cache
def transients() -> tuple[np.ndarray, HopfNormalFormSSM]:
    """100 trajectories of 1000 samples, and their fit at degree 5."""
    data = datasets.van_der_pol(0.6).simulate(noise=0.1, random_state=0)
    return data.observed, HopfNormalFormSSM(data.dt, degree=5, n_jobs=N_JOBS).fit(data.observed)


def fit_traces(folder: Path) -> Work:
    traces = circadian_traces(folder)
    return lambda: [HopfNormalFormSSM(2).fit(y) for y in traces]


def fit_plate(folder: Path) -> Work:
    traces = neurons(folder)
    fit_each(HopfNormalFormSSM(), traces[:20], n_jobs=N_JOBS)  # starts the workers
    return lambda: fit_each(HopfNormalFormSSM(), traces, n_jobs=N_JOBS)


def fit_mixtures(n_cycles: int) -> Work:
    """One or two van der Pol cycles, whose periods have no simple ratio, mixed at random into 5000 × 4 values."""
    records = []
    for seed in range(N_MIXTURES):
        random = np.random.default_rng(seed)
        mixing, noise = random.normal(size=(2, 2, 4)), random.normal(0, 0.1, (5000, 4))
        cycles = [
            datasets.van_der_pol(mu).simulate(1, 5000, dt=dt, noise=0, random_state=seed).observed[0]
            for mu, dt in [(0.6, 0.1), (1.0, 0.17)][:n_cycles]
        ]
        records.append(noise + sum(map(np.matmul, cycles, mixing)))
    return lambda: [HopfNormalFormSSM(0.1, n_jobs=N_JOBS).fit(X) for X in records]


def find_beats(seconds: int) -> Work:
    ecg = simulated_ecg(seconds)[:, None]
    return lambda: HopfNormalFormSSM(1 / ECG_RATE, n_jobs=N_JOBS).fit(ecg).crossings(ecg)


def run_command(with_out: bool) -> Work:
    folder = tempfile.TemporaryDirectory()
    np.savetxt(Path(folder.name) / "ecg.csv", simulated_ecg(1800), fmt="%.4f")
    command = [sys.executable, "-m", "hopfsk", "fit", "ecg.csv", "--rate", str(ECG_RATE), *["--out", "out"] * with_out]
    return lambda: subprocess.run(command, cwd=folder.name, check=True, capture_output=True)


def stream_samples() -> Work:
    X, model = transients()
    stream = model.stream()
    return lambda: [stream.update(row) for row in X[0]]


def refit(degree: int | str = 5, n_jobs: int = N_JOBS) -> Work:
    X, model = transients()
    return lambda: HopfNormalFormSSM(model.dt, degree=degree, n_jobs=n_jobs).fit(X)


def long_trajectory() -> np.ndarray:
    model = transients()[1]
    phases = model.omega_ * model.dt * np.arange(100_000)
    return model.limit_cycle(phases)[None] + np.random.default_rng(0).normal(0, 0.1, (1, 100_000, 2))


def transform(X: np.ndarray) -> Work:
    return lambda: transients()[1].transform(X)


def gp_rows() -> np.ndarray:
    X, model = transients()
    joint = HopfNormalFormSSM(model.dt, degree=5, output="joint").fit_transform(X).reshape(-1, 4)
    return joint[np.random.default_rng(0).choice(len(joint), 1000, replace=False)]


def fit_gp(rows: np.ndarray) -> Callable[[], ComplexGPRegressor]:
    return lambda: ComplexGPRegressor(target="joint").fit(rows)


def fit_recordings(folder: Path) -> Work:
    tables = []
    for path in sorted((folder / "recordings").glob("*.npz")):
        file = np.load(path)
        times = file["t"] if "t" in file else file["start"] + file["dt"] * np.arange(len(file["y"]))
        tables.append(np.column_stack([times, file["y"]]))
    for table in sorted(tables, key=len)[:12]:  # compiles the kernels
        HopfNormalFormSSM(time_column=0).fit(table)
    return lambda: [HopfNormalFormSSM(time_column=0, n_jobs=N_JOBS).fit(table) for table in tables]


# What prepares each work from the folder of recordings, and how often the work is timed.
WORKS: dict[str, tuple[Callable[[Path], Work], int]] = {
    "circadian traces": (fit_traces, 3),
    "neurons": (fit_plate, 1),
    "two cycles in four channels": (lambda _: fit_mixtures(2), 1),
    "a minute of ECG": (lambda _: find_beats(60), 7),
    "half an hour of ECG": (lambda _: find_beats(1800), 3),
    "hopfsk fit --out": (lambda _: run_command(with_out=True), 3),
    "stream": (lambda _: stream_samples(), 15),
    "transform": (lambda _: transform(transients()[0]), 25),
    "transform of one trajectory": (lambda _: transform(long_trajectory()), 25),
    "fit at degree 5": (lambda _: refit(), 7),
    "fit with the degree chosen": (lambda _: refit("auto"), 3),
    "GP": (lambda _: fit_gp(gp_rows()), 3),
    "real recordings": (fit_recordings, 1),
}

if __name__ == "__main__":
    prepared = cache(lambda name: WORKS[name][0](Path(sys.argv[1])))
    for line in sys.stdin:
        print(seconds_of(prepared(line.strip())), flush=True)
