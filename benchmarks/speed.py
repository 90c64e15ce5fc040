"""hopfsk beside pyBOAT, NeuroKit2, dynamax, scikit-learn and an earlier release, in one run, on an idle machine."""

import argparse
import cProfile
import logging
import os
import pstats
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import neurokit2
import numpy as np
from joblib import Parallel, delayed
from peer import dynamax_pass, pyboat_ridge
from simulations import FOLDER, header, run_parts
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from hopfsk import ComplexGPRegressor, HopfNormalFormSSM, datasets, fit_each, read_recording
from hopfsk._data.trajectories import read_trajectories
from hopfsk._filters.passes import Passes
from hopfsk._learning.first_guess import first_guess
from hopfsk._learning.fitter import DENSE
from hopfsk._learning.stage import Stage
from hopfsk._model.dynamics import LimitCycle
from hopfsk._model.priors import NoisePriors
from hopfsk._paper.em import run_em
from hopfsk._runtime.workers import workers

ROOT = Path(__file__).parents[1]
N_JOBS = 2
ECG_RATE = 360
ALL_RECORDINGS = """
import sys, time, numpy as np
from pathlib import Path
from hopfsk import HopfNormalFormSSM
tables = []
for path in sorted(Path(sys.argv[1]).glob("*.npz")):
    file = np.load(path)
    times = file["t"] if "t" in file else file["start"] + file["dt"] * np.arange(len(file["y"]))
    tables.append(np.column_stack([times, file["y"]]))
for table in sorted(tables, key=len)[:12]:  # compiles the kernels
    HopfNormalFormSSM(time_column=0).fit(table)
began = time.perf_counter()
for table in tables:
    HopfNormalFormSSM(time_column=0, n_jobs=2).fit(table)
print(time.perf_counter() - began)
"""
FIRST_CALL = """
import time, numpy as np
from hopfsk import HopfNormalFormSSM
X = np.cos(0.2 * np.arange(300))[:, None] + np.random.default_rng(0).normal(0, 0.1, (300, 1))
began = time.perf_counter()
HopfNormalFormSSM().fit_transform(X)
print(time.perf_counter() - began)
"""
EM_ITERATIONS = 100


def medians(n: int, *calls: Callable[[], object]) -> np.ndarray:
    """The calls take turns, so that a busy spell of the machine slows them alike."""
    times = np.empty((n, len(calls)))
    for i, j in np.ndindex(times.shape):
        began = time.perf_counter()
        calls[j]()
        times[i, j] = time.perf_counter() - began
    return np.median(times, axis=0)


def row(work: str, result: str, target: str = "", met: bool | None = None) -> None:
    print(f"| {work} | {result} | {target} | {'' if met is None else 'yes' if met else 'NO'} |", flush=True)


def ratio_row(work: str, ours: float, theirs: float, rival: str, most: float) -> None:
    row(
        work,
        f"{ours:.3g} s, {ours / theirs:.2f} times {rival} {theirs:.3g} s",
        f"{most:g} times",
        ours <= most * theirs,
    )


def short_traces(arguments: argparse.Namespace) -> None:
    traces = read_recording(arguments.folder / "circadian" / "wt_prr_simpl.csv", layout="traces").trajectories
    theirs, ours = medians(
        3,
        lambda: [pyboat_ridge(y[:, 0], 2.0, (16, 36)) for y in traces],
        lambda: [HopfNormalFormSSM(2).fit(y) for y in traces],
    ) / len(traces)
    ratio_row("default `fit` of one circadian trace", ours, theirs, "pyBOAT's", 3)

    neurons = list(np.loadtxt(arguments.folder / "scn" / "scn1.csv", delimiter=",").T)
    fit_each(HopfNormalFormSSM(), neurons[:20], n_jobs=N_JOBS)  # starts the workers
    theirs, ours = medians(
        1,
        lambda: [pyboat_ridge(y, 1.0, (16, 36)) for y in neurons],
        lambda: fit_each(HopfNormalFormSSM(), neurons, n_jobs=N_JOBS),
    )
    ratio_row(f"`fit_each` on {len(neurons)} neurons", ours, theirs, "pyBOAT's", 2)


def shares(call: Callable[[], object], **stages: str) -> str:
    """Of the time under the profiler, which slows Python's part. Each stage is a pattern of functions' names."""
    with cProfile.Profile() as profile:
        call()
    stats = pstats.Stats(profile)

    def share(pattern: str) -> float:
        inside = (entry[3] for (*_, name), entry in stats.stats.items() if re.fullmatch(pattern, name))
        return sum(inside) / stats.total_tt

    return ", ".join(f"{stage.replace('_', ' ')} {share(pattern):.0%}" for stage, pattern in stages.items())


def profiles(arguments: argparse.Namespace) -> None:
    traces = read_recording(arguments.folder / "circadian" / "wt_prr_simpl.csv", layout="traces").trajectories
    data = datasets.van_der_pol(0.6).simulate(noise=0.1, random_state=0)
    model = HopfNormalFormSSM(data.dt, degree=5).fit(data.observed)
    ecg = simulated_ecg(60)[:, None]
    fits = {
        "circadian traces": lambda: [HopfNormalFormSSM(2).fit(y) for y in traces],
        "a minute of ECG": lambda: HopfNormalFormSSM(1 / ECG_RATE).fit(ecg),
        "100 × 1000": lambda: model.fit(data.observed),
    }
    stages = {
        "the_judge": "choose_period",
        "the_refinement": "refine",
        "within_those,_the_climbs'_steps": "_iterate",
        "the_likelihood's_kernel": "_filter_segments",
        "the_grid's": "track_spans",
    }
    for name, fit in fits.items():
        fit()
        row(f"profile of `fit`, {name}", shares(fit, **stages))
    stages = {
        "the_sweep": "_sweep",
        "finding_the_first_states": "filter_spans|_smooth_stretches",
        "the_phase_and_amplitude": "state_columns",
    }
    row("profile of `transform`", shares(lambda: [model.transform(data.observed) for _ in range(20)], **stages))


@cache
def simulated_ecg(seconds: int) -> np.ndarray:
    return neurokit2.ecg_simulate(seconds, sampling_rate=ECG_RATE, heart_rate_std=3, noise=0.05, random_state=0)


def time_beats(seconds: int, n_repeats: int) -> np.ndarray:
    ecg = simulated_ecg(seconds)
    return medians(
        n_repeats,
        lambda: HopfNormalFormSSM(1 / ECG_RATE, n_jobs=N_JOBS).fit(ecg[:, None]).crossings(ecg[:, None]),
        lambda: neurokit2.ecg_process(ecg, ECG_RATE),
    )


def long_records(arguments: argparse.Namespace) -> None:
    ratio_row("a minute of ECG, to beat times", *time_beats(60, 7), "NeuroKit2's", 1.5)
    ratio_row("half an hour of it", *time_beats(1800, 1), "NeuroKit2's", 0.33)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder) / "ecg.csv", simulated_ecg(1800), fmt="%.4f")
        command = [sys.executable, "-m", "hopfsk", "fit", path, "--rate", str(ECG_RATE)]
        with_out, without = medians(
            3,
            lambda: subprocess.run([*command, "--out", f"{folder}/out"], check=True, capture_output=True),
            lambda: subprocess.run(command, check=True, capture_output=True),
        )
    ratio_row("`hopfsk fit --out` on that half hour", with_out, without, "the same command's, without it,", 2)


def compare_with_a_solve(samples: np.ndarray, model: HopfNormalFormSSM) -> None:
    matrix, stream = np.array([[2.0, 0.5], [0.5, 1.0]]), model.stream()
    theirs, ours = medians(
        15, lambda: [np.linalg.solve(matrix, row) for row in samples], lambda: [stream.update(row) for row in samples]
    ) / len(samples)
    result = f"{1e6 * ours:.1f} µs, {ours / theirs:.1f} times a 2 × 2 `np.linalg.solve`"
    row("`stream().update` of one sample", result, "8 times", ours < 8 * theirs)


def gain_from_a_second_core(X: np.ndarray, serial: HopfNormalFormSSM) -> float:
    """For two fits that share nothing: a yardstick for what `n_jobs=2` gains on this machine."""
    with Parallel(2, batch_size=1) as parallel:

        def fit(n_copies: int) -> None:
            parallel(delayed(serial.fit)(X) for _ in range(n_copies))

        fit(2)
        one, two = medians(7, lambda: fit(1), lambda: fit(2))
    return 2 * one / two


def compare_with_dynamax(X: np.ndarray, model: HopfNormalFormSSM) -> None:
    peer = dynamax_pass(X, model.coef_, 5, model.alpha_, model.omega_, model.dt)
    serial = HopfNormalFormSSM(model.dt, degree=5, n_jobs=1).fit(X)
    one_pass, transform, transform_serial = medians(25, peer, lambda: model.transform(X), lambda: serial.transform(X))
    row("dynamax, one pass", f"{1e3 * one_pass:.0f} ms")
    row(
        "`transform`",
        f"{1e3 * transform:.1f} ms, {one_pass / transform:.1f} times as fast",
        "10 times",
        one_pass > 10 * transform,
    )
    one_pass, fit, fit_serial = medians(7, peer, lambda: model.fit(X), lambda: serial.fit(X))
    row("`fit`", f"{fit:.2f} s, {fit / one_pass:.1f} dynamax passes", "6 passes", fit < 6 * one_pass)
    row("`fit`, `n_jobs=2` against 1", f"{fit_serial / fit:.2f} times as fast", "1.7 times", fit_serial > 1.7 * fit)
    row("two such fits in two processes, against in turn", f"{gain_from_a_second_core(X, serial):.2f} times as fast")
    row("`transform`, `n_jobs=2` against 1", f"{transform_serial / transform:.2f} times as fast")
    auto = HopfNormalFormSSM(model.dt, n_jobs=2)
    row('`fit` with `degree="auto"`', f"{medians(1, lambda: auto.fit(X))[0]:.1f} s, choosing degree {auto.degree_}")
    phases = model.omega_ * model.dt * np.arange(100_000)
    long = model.limit_cycle(phases)[None] + np.random.default_rng(0).normal(0, 0.1, (1, 100_000, 2))
    theirs, ours = medians(
        7, dynamax_pass(long, model.coef_, 5, model.alpha_, model.omega_, model.dt), lambda: model.transform(long)
    )
    row("`transform` of one trajectory of 100,000", f"{1e3 * ours:.0f} ms; dynamax {1e3 * theirs:.0f} ms")
    tracemalloc.start()
    model.fit(X).transform(X)
    row(
        "peak of arrays in `fit` and `transform`",
        f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB, on {X.nbytes / 1e6:.1f} MB of data",
    )
    tracemalloc.stop()


def compare_with_plain_em(X: np.ndarray, model: HopfNormalFormSSM) -> None:
    """Plain EM from the same first guess, rather than from the end of the search as solver="em" has it."""
    series, began = model._fitted.channels.series(read_trajectories(X).batch(0, len(X)), model.dt), time.perf_counter()
    with workers(2) as mapper:
        stage = Stage(series, model.period_ / model.dt, mapper, DENSE.gap_cycles)
        stage.thinned = passes = Passes.over(series, mapper)
        start = first_guess(stage, model.omega_ * model.dt, 0.0, LimitCycle)
        guess = start.model._replace(observation=start.model.observation.with_degree(5)).with_process(diffusion=1e-4)
        history = run_em(
            passes.chunks, mapper, guess, passes.split(start.own), NoisePriors(), EM_ITERATIONS, 0.0, lambda *_: None
        )[1]
    seconds = time.perf_counter() - began
    gaps = model.log_likelihood_[-1] - (
        np.array(history) - len(series.values) * np.log(model._fitted.channels.scale).sum()
    )
    reached = f"reached after {seconds * (1 + np.argmax(gaps <= 0)) / len(gaps):.0f} s"
    row(
        "plain EM to the same likelihood",
        reached
        if gaps.min() <= 0
        else f"still {gaps.min():.0f} nats short after {len(gaps)} iterations and {seconds:.0f} s",
    )


def compare_gps(joint: np.ndarray) -> None:
    rows = joint[np.random.default_rng(0).choice(len(joint), 1000, replace=False)]
    ours = ComplexGPRegressor(target="joint")
    theirs = GaussianProcessRegressor(ConstantKernel() * RBF([1.0, 1.0]) + WhiteKernel(1e-2, (1e-10, 1e2)))
    our_time, their_time = medians(1, lambda: ours.fit(rows), lambda: theirs.fit(rows[:, :2], rows[:, 2:]))
    gain = ours.log_marginal_likelihood_value_ - theirs.log_marginal_likelihood_value_
    result = f"{our_time:.2f} s, {their_time / our_time:.1f} times as fast as scikit-learn; "
    result += f"log-likelihood {gain:+.2f} against it"
    row("GP fit, 1000 points", result, "2 times, and no worse", their_time > 2 * our_time and gain > -0.01)


def many_trajectories(arguments: argparse.Namespace) -> None:
    data = datasets.van_der_pol(0.6).simulate(noise=0.1, random_state=0)
    model = HopfNormalFormSSM(data.dt, degree=5, n_jobs=N_JOBS).fit(data.observed)
    compare_with_a_solve(data.observed[0], model)
    compare_with_dynamax(data.observed, model)
    compare_with_plain_em(data.observed, model)
    compare_gps(model.set_params(output="joint").transform(data.observed).reshape(-1, 4))


@contextmanager
def fresh_install(commit: str | None) -> Iterator[Callable[..., float]]:
    """Runs scripts that print a time, under a commit or the working tree, with an empty cache of kernels."""
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            archive = subprocess.check_output(["git", "archive", commit, "hopfsk"], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache", "PYTHONPATH": folder if commit else str(ROOT)}

        def run(*script: str) -> float:
            command = [sys.executable, "-W", "ignore", "-c", *script]
            return float(subprocess.check_output(command, env=environment, cwd=folder))

        yield run


def earlier_release(arguments: argparse.Namespace) -> None:
    recordings = str((arguments.folder / "recordings").resolve())
    with fresh_install(None) as ours, fresh_install(arguments.release) as theirs:
        rival = f"{arguments.release}'s"
        ratio_row("first fit and `transform` after install", ours(FIRST_CALL), theirs(FIRST_CALL), rival, 1)
        row("the same in the next process", f"{ours(FIRST_CALL):.1f} s")
        times = ours(ALL_RECORDINGS, recordings), theirs(ALL_RECORDINGS, recordings)
        ratio_row("all the real single channels", *times, rival, 0.33)


if __name__ == "__main__":
    logging.disable(logging.INFO)  # pyBOAT sets up the root logger
    header("Work", "Result", "Target", "Met")
    parts = [short_traces, long_records, many_trajectories, earlier_release, profiles]
    run_parts(__doc__, parts, folder=FOLDER, release={"default": "b41485d", "help": "the commit to compare with"})
