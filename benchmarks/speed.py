"""hopfsk beside pyBOAT, dynamax, NumPy and scikit-learn, in one run. Run it on an idle machine."""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from peer import dynamax_pass, pyboat_ridge
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from hopfsk import ComplexGPRegressor, HopfNormalFormSSM, datasets, read_recording
from hopfsk._data.trajectories import read_trajectories
from hopfsk._filters.passes import Passes
from hopfsk._learning.em import run_em
from hopfsk._learning.first_guess import first_guess
from hopfsk._learning.priors import NoisePriors
from hopfsk._runtime.workers import workers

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


def compare_with_pyboat(folder: Path) -> None:
    traces = read_recording(folder / "circadian" / "wt_prr_simpl.csv", layout="traces").trajectories
    theirs, ours = medians(
        5,
        lambda: [pyboat_ridge(y[:, 0], 2.0, (16, 36)) for y in traces],
        lambda: [HopfNormalFormSSM(2).fit(y) for y in traces],
    ) / len(traces)
    result = f"{1e3 * ours:.1f} ms, {ours / theirs:.1f} times pyBOAT's {1e3 * theirs:.1f} ms"
    row("default `fit` of one circadian trace", result, "6 times; the goal is level", ours < 6 * theirs)


def compare_with_a_solve(samples: np.ndarray, model: HopfNormalFormSSM) -> None:
    matrix, stream = np.array([[2.0, 0.5], [0.5, 1.0]]), model.stream()
    theirs, ours = medians(
        15, lambda: [np.linalg.solve(matrix, row) for row in samples], lambda: [stream.update(row) for row in samples]
    ) / len(samples)
    result = f"{1e6 * ours:.1f} µs, {ours / theirs:.1f} times a 2 × 2 `np.linalg.solve`"
    row("`stream().update` of one sample", result, "8 times", ours < 8 * theirs)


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
    row("`fit`", f"{fit:.2f} s, {fit / one_pass:.1f} dynamax passes", "8 passes; the goal is 5", fit < 8 * one_pass)
    row("`fit`, `n_jobs=2` against 1", f"{fit_serial / fit:.2f} times as fast", "1.6 times", fit_serial > 1.6 * fit)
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
    start = first_guess(series, model.omega_ * model.dt, 0.0, gains=False)
    with workers(2) as mapper:
        guess = start.model._replace(observation=start.model.observation.with_degree(5)).with_dynamics(diffusion=1e-4)
        history = run_em(
            Passes.over(series, mapper), guess, start.own, NoisePriors(), EM_ITERATIONS, 0.0, lambda *_: None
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


def first_call() -> None:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-W", "ignore", "-c", FIRST_CALL]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (float(subprocess.check_output(command, env=environment)) for _ in range(2))
    row(
        "first default fit and `transform` after install",
        f"{cold:.1f} s; {warm:.1f} s in the next process",
        "30 s",
        cold < 30,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder that holds the real recordings")
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", UserWarning)
    logging.disable(logging.INFO)  # pyBOAT sets up the root logger
    data = datasets.van_der_pol(0.6).simulate(noise=0.1, random_state=0)
    model = HopfNormalFormSSM(data.dt, degree=5, n_jobs=2).fit(data.observed)
    print("| Work | Result | Target | Met |\n| --- | --- | --- | --- |")
    compare_with_pyboat(folder)
    compare_with_a_solve(data.observed[0], model)
    compare_with_dynamax(data.observed, model)
    compare_with_plain_em(data.observed, model)
    compare_gps(model.set_params(output="joint").transform(data.observed).reshape(-1, 4))
    first_call()


if __name__ == "__main__":
    main()
