"""Time and peak memory at a usual size and at ten times that. Each case runs in a process of its own, on one core."""

import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import hopfsk
from hopfsk import HopfNormalFormSSM, datasets, metrics

# What grows, as (trajectories, length, channels) before and after.
GROWTH = {
    "trajectories": ((100, 1000, 2), (1000, 1000, 2)),
    "length": ((1, 10**6, 2), (1, 10**7, 2)),
    "channels": ((10, 1000, 50), (10, 1000, 500)),
}


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def write_recordings(path: Path, shape: tuple[int, int, int]) -> None:
    """A rhythm of period 50 with a wandering phase and a second harmonic."""
    rng = np.random.default_rng(0)
    phase = rng.uniform(0, 7, (shape[0], 1)) + np.cumsum(2 * np.pi / 50 + 0.01 * rng.standard_normal(shape[:2]), axis=1)
    planar = np.stack([np.cos(phase) + 0.2 * np.cos(2 * phase), np.sin(phase)], axis=-1)
    np.save(path, planar @ (np.eye(2) if shape[2] == 2 else rng.normal(size=(2, shape[2]))) + rng.normal(0, 0.1, shape))


def fit_and_transform(path: Path) -> tuple[float, float, float, float]:
    warnings.simplefilter("ignore", UserWarning)
    X, model = np.load(path, mmap_mode="r"), HopfNormalFormSSM(degree=3)
    model.fit_transform(X[:1, :200, :2])  # loads the kernels
    began = time.perf_counter()
    model.fit(X)
    fitted = time.perf_counter()
    model.transform(X)
    return fitted - began, time.perf_counter() - fitted, peak_megabytes(), model.period_


def gp_sensitivity(n_inducing: int | None) -> tuple[float, float, float]:
    data = datasets.van_der_pol(0.6).simulate(noise=0.1, random_state=0)
    pipe = hopfsk.make_hopf_pipeline(dt=data.dt, random_state=0).set_params(gp__n_inducing=n_inducing)
    joint, cycle = pipe[0].fit_transform(data.observed), data.oscillator.cycle
    began = time.perf_counter()
    pipe[1].fit(joint).predict(joint)
    return (
        time.perf_counter() - began,
        peak_megabytes(),
        metrics.sensitivity_r2(cycle.psf, hopfsk.sensitivity(pipe, cycle.phases)[0]),
    )


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    print(
        "| Grows | Shape | `fit` (s) | `transform` (s) | Peak memory (MB) | Period (50) | Time ratio |\n"
        + "| --- " * 7
        + "|"
    )
    for name, shapes in GROWTH.items():
        totals = []
        for shape in shapes:
            with tempfile.TemporaryDirectory() as folder:
                apart(write_recordings, path := Path(folder) / "X.npy", shape)
                fit, transform, memory, period = apart(fit_and_transform, path)
            totals.append(fit + transform)
            ratio = f"{totals[1] / totals[0]:.1f}" if totals[1:] else ""
            print(
                f"| {name} | {' × '.join(map(str, shape))} | {fit:.1f} | "
                f"{transform:.2f} | {memory:.0f} | {period:.2f} | {ratio} |",
                flush=True,
            )
    print("\n| GP | Fit and predict (s) | Peak memory (MB) | PSF R² |\n" + "| --- " * 4 + "|")
    for name, n_inducing in (
        ("exact, 1000 of the points", None),
        *((f"`n_inducing={m}`, all 100,000", m) for m in (500, 1000)),
    ):
        seconds, memory, psf = apart(gp_sensitivity, n_inducing)
        print(f"| {name} | {seconds:.1f} | {memory:.0f} | {psf:.6f} |", flush=True)


if __name__ == "__main__":
    main()
