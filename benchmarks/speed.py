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
from functools import partial
from pathlib import Path

import neurokit2
import numpy as np
import workloads
from joblib import Parallel, delayed
from peer import dynamax_pass, pyboat_ridge
from simulations import FOLDER, header, run_parts
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from workloads import ECG_RATE, Work, seconds_of

from hopfsk import HopfNormalFormSSM, fit_each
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
FIRST_CALL = """
import time, numpy as np
from hopfsk import HopfNormalFormSSM
X = np.cos(0.2 * np.arange(300))[:, None] + np.random.default_rng(0).normal(0, 0.1, (300, 1))
began = time.perf_counter()
HopfNormalFormSSM().fit_transform(X)
print(time.perf_counter() - began)
"""
EM_ITERATIONS = 100


def median_results(n: int, *timers: Callable[[], float]) -> np.ndarray:
    """The timers take turns, so that a busy spell of the machine slows them alike."""
    return np.median([[timer() for timer in timers] for _ in range(n)], axis=0)


def medians(n: int, *works: Work) -> np.ndarray:
    return median_results(n, *(partial(seconds_of, work) for work in works))


def row(work: str, result: str) -> None:
    print(f"| {work} | {result} |", flush=True)


def ratio_row(work: str, ours: float, theirs: float, rival: str) -> None:
    row(work, f"{ours:.3g} s, {ours / theirs:.2f} times {rival} {theirs:.3g} s")


def short_traces(arguments: argparse.Namespace) -> None:
    traces = workloads.circadian_traces(arguments.folder)
    times = medians(
        3, workloads.fit_traces(arguments.folder), lambda: [pyboat_ridge(y[:, 0], 2.0, (16, 36)) for y in traces]
    )
    ratio_row("`fit` of one circadian trace", *times / len(traces), "pyBOAT's")
    neurons = workloads.neurons(arguments.folder)
    times = medians(3, workloads.fit_plate(arguments.folder), lambda: [pyboat_ridge(y, 1.0, (16, 36)) for y in neurons])
    ratio_row(f"`fit_each` on {len(neurons)} neurons", *times, "pyBOAT's")


def poor_fits(arguments: argparse.Namespace) -> None:
    times = medians(3, workloads.fit_mixtures(2), workloads.fit_mixtures(1)) / workloads.N_MIXTURES
    ratio_row("`fit` of two limit cycles in four channels", *times, "one cycle's")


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
    X, fitted = workloads.transients()
    model = HopfNormalFormSSM(fitted.dt, degree=5).fit(X)
    ecg = workloads.simulated_ecg(60)[:, None]
    neurons = workloads.neurons(arguments.folder)[::16]
    fits = {
        "circadian traces": workloads.fit_traces(arguments.folder),
        "neurons": lambda: fit_each(HopfNormalFormSSM(), neurons, n_jobs=1),
        "a minute of ECG": lambda: HopfNormalFormSSM(1 / ECG_RATE).fit(ecg),
        "100 × 1000": lambda: model.fit(X),
    }
    stages = {
        "the_judge": "choose_period",
        "the_model": "fit_best_map",
        "the_growth_rate_and_other_modes": "judge_stability|find_neighbours",
        "and_within_those,_the_compiled_filters": "_filter_segments|track_spans",
    }
    for name, fit in fits.items():
        fit()
        row(f"profile of `fit`, {name}", shares(fit, **stages))
    stages = {
        "the_sweep": "_sweep",
        "finding_the_first_states": "filter_spans|_smooth_stretches",
        "the_check_for_unlike_data": "differences",
        "the_phase_and_amplitude": "state_columns",
    }
    model.transform(X)  # loads its kernels
    row("profile of `transform`", shares(lambda: [model.transform(X) for _ in range(20)], **stages))


def long_records(arguments: argparse.Namespace) -> None:
    for name, seconds, n_repeats in ("a minute of ECG, to beat times", 60, 7), ("half an hour of it", 1800, 3):
        theirs = partial(neurokit2.ecg_process, workloads.simulated_ecg(seconds), ECG_RATE)
        ratio_row(name, *medians(n_repeats, workloads.find_beats(seconds), theirs), "NeuroKit2's")
    times = medians(3, workloads.run_command(with_out=True), workloads.run_command(with_out=False))
    ratio_row("`hopfsk fit --out` on that half hour", *times, "the same command's, without it,")


def compare_with_a_solve(samples: np.ndarray) -> None:
    matrix = np.array([[2.0, 0.5], [0.5, 1.0]])
    times = medians(15, workloads.stream_samples(), lambda: [np.linalg.solve(matrix, row) for row in samples])
    ours, theirs = times / len(samples)
    row("`stream().update` of one sample", f"{1e6 * ours:.1f} µs, {ours / theirs:.1f} times a 2 × 2 `np.linalg.solve`")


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
    row("`transform`", f"{1e3 * transform:.1f} ms, {one_pass / transform:.1f} times as fast")
    one_pass, fit, fit_serial = medians(7, peer, lambda: model.fit(X), lambda: serial.fit(X))
    row("`fit`", f"{fit:.2f} s, {fit / one_pass:.1f} dynamax passes")
    row("`fit`, `n_jobs=2` against 1", f"{fit_serial / fit:.2f} times as fast")
    row("two such fits in two processes, against in turn", f"{gain_from_a_second_core(X, serial):.2f} times as fast")
    row("`transform`, `n_jobs=2` against 1", f"{transform_serial / transform:.2f} times as fast")
    auto = HopfNormalFormSSM(model.dt, n_jobs=2)
    row('`fit` with `degree="auto"`', f"{medians(1, lambda: auto.fit(X))[0]:.1f} s, choosing degree {auto.degree_}")
    long = workloads.long_trajectory()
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


def compare_gps() -> None:
    rows = workloads.gp_rows()
    fit_ours = workloads.fit_gp(rows)
    theirs = GaussianProcessRegressor(ConstantKernel() * RBF([1.0, 1.0]) + WhiteKernel(1e-2, (1e-10, 1e2)))
    our_time, their_time = medians(3, fit_ours, lambda: theirs.fit(rows[:, :2], rows[:, 2:]))
    gain = fit_ours().log_marginal_likelihood_value_ - theirs.log_marginal_likelihood_value_
    result = f"{our_time:.2f} s, {their_time / our_time:.1f} times as fast as scikit-learn; "
    row("GP fit, 1000 points", result + f"log-likelihood {gain:+.0f} against it")


def many_trajectories(arguments: argparse.Namespace) -> None:
    X, model = workloads.transients()
    compare_with_a_solve(X[0])
    compare_with_dynamax(X, model)
    compare_with_plain_em(X, model)
    compare_gps()


@contextmanager
def fresh_install(commit: str | None) -> Iterator[dict[str, object]]:
    """The options that start Python under a commit or the working tree, with an empty cache of kernels."""
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            archive = subprocess.check_output(["git", "archive", commit, "hopfsk"], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        paths = {"NUMBA_CACHE_DIR": f"{folder}/cache", "PYTHONPATH": folder if commit else str(ROOT)}
        yield {"env": os.environ | paths | {"PYTHONWARNINGS": "ignore"}, "cwd": folder, "text": True}


def first_call(commit: str | None, n_earlier: int = 0) -> float:
    with fresh_install(commit) as options:
        times = [subprocess.check_output([sys.executable, "-c", FIRST_CALL], **options) for _ in range(n_earlier + 1)]
    return float(times[-1])


def after_install(arguments: argparse.Namespace) -> None:
    times = median_results(3, partial(first_call, None), partial(first_call, arguments.release))
    ratio_row("first fit and `transform` after install", *times, f"{arguments.release}'s")
    row("the same in the next process", f"{first_call(None, n_earlier=1):.1f} s")


@contextmanager
def timer_under(commit: str | None, folder: Path) -> Iterator[Callable[[str], float]]:
    """What times a work, by its name, in one process that stays warm."""
    command = [sys.executable, workloads.__file__, folder.resolve()]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with fresh_install(commit) as options, subprocess.Popen(command, **pipes, **options) as process:

        def seconds(name: str) -> float:
            print(name, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def earlier_release(arguments: argparse.Namespace) -> None:
    with timer_under(None, arguments.folder) as ours, timer_under(arguments.release, arguments.folder) as theirs:
        for name, (_, n_repeats) in workloads.WORKS.items():
            times = median_results(n_repeats, partial(ours, name), partial(theirs, name))
            ratio_row(name, *times, f"{arguments.release}'s")


if __name__ == "__main__":
    logging.disable(logging.INFO)  # pyBOAT sets up the root logger
    header("Work", "Result")
    parts = [short_traces, poor_fits, long_records, many_trajectories, after_install, earlier_release, profiles]
    run_parts(__doc__, parts, folder=FOLDER, release={"default": "dfc6d76", "help": "the commit to compare with"})
