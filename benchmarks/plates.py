"""Plates of many traces: group differences, false discoveries, partial pooling, and the time for a whole plate."""

import argparse
import logging

import numpy as np
from simulations import FOLDER, header, red_noise, repeat, row, run_parts

from hopfsk import HopfNormalFormSSM, fit_each, read_recording

FIRST_SEED = 2000  # development used lower ones
N_TIMINGS = 3  # one alone says more of the machine's load than of the code
SHIFTED = {"period": 1.0, "peak_time": 2.0, "half_range": 0.2}


def wells(rng: np.random.Generator, n: int, period: float = 0, peak_time: float = 0, half_range: float = 0) -> list:
    """Five days of samples every 2 h, shifted by the arguments. The control peaks at about midnight."""
    t, (periods, peaks, sizes) = np.arange(0, 120, 2.0), rng.standard_normal((3, n, 1))
    phases = 2 * np.pi * (t - 0.5 - peak_time - peaks) / (24 + period + 0.5 * periods)
    waves = (1 + half_range + 0.15 * sizes) * np.cos(phases + 0.02 * rng.standard_normal((n, len(t))).cumsum(axis=1))
    return list(5 + waves + 0.3 * rng.standard_normal(waves.shape))


def one_plate(seed: int) -> list[float]:
    rng, n = np.random.default_rng(FIRST_SEED + seed), 6
    noise = list(5 + red_noise(rng, (3 * n, 60, 1), 0.6)[..., 0] + 0.3 * rng.standard_normal((3 * n, 60)))
    control, groups = wells(rng, n), np.repeat(["control", "equal", "shifted", "noise"], [n, n, n, 3 * n])
    fits = fit_each(HopfNormalFormSSM(2.0), control + wells(rng, n) + wells(rng, n, **SHIFTED) + noise, groups=groups)
    found, called = fits.compare().set_index(["group", "quantity"]), fits.table["q_value"] < 0.05
    covered = [
        found["lower"]["shifted", name] < true < found["upper"]["shifted", name] for name, true in SHIFTED.items()
    ]
    low, high = HopfNormalFormSSM(2.0, pooling="partial").fit(control).summary().period.interval or (0, 0)
    discoveries = called[groups == "noise"].sum() / max(called.sum(), 1), called[groups != "noise"].mean()
    return [low < 24 < high, *covered, *(found["p_value"]["equal", name] < 0.05 for name in SHIFTED), *discoveries]


def calibration(arguments: argparse.Namespace) -> None:
    names = ["the mean period is covered, under partial pooling"]
    names += [f"a difference in `{name}` is covered" for name in SHIFTED]
    names += [f"equal groups differ in `{name}` at p < 0.05" for name in SHIFTED]
    names += ["false discoveries at q < 0.05", "rhythmic wells found at q < 0.05"]
    header("Measure", "Share")
    for name, share in zip(names, repeat(arguments.runs, one_plate).mean(axis=0), strict=True):
        row(name, f"{share:.1%}")


def cosinor(y: np.ndarray) -> float:
    t, periods = np.arange(len(y)), np.linspace(16, 36, 401)
    designs = (np.column_stack([t**0, np.cos(2 * np.pi * t / p), np.sin(2 * np.pi * t / p)]) for p in periods)
    return periods[np.argmin([np.linalg.lstsq(design, y)[1][0] for design in designs])]


def short_traces(seed: int) -> list[float]:
    from peer import pyboat_ridge

    logging.disable(logging.INFO)  # pyBOAT sets up the root logger
    rng = np.random.default_rng(FIRST_SEED + seed)
    periods = 24 * (1 + 0.02 * rng.standard_normal(48))
    traces = list(
        np.cos(2 * np.pi * (np.arange(72) / periods[:, None] + rng.random((48, 1)))) + rng.normal(size=(48, 72))
    )
    estimates = (
        HopfNormalFormSSM(pooling="partial").fit(traces).periods_,
        [model.period_ for model in fit_each(HopfNormalFormSSM(period=(16, 36)), traces).models],
        [pyboat_ridge(y, 1.0, (16, 36))["periods"].median() for y in traces],
        fitted := [cosinor(y) for y in traces],
        np.mean(fitted),
    )
    return [np.mean((estimate - periods) ** 2) for estimate in estimates]


def pooling(arguments: argparse.Namespace) -> None:
    header("`periods_`", "Each alone", "pyBOAT's ridge", "Cosinor", "The mean of the cosinors")
    row(*(f"{error:.2f} h" for error in np.sqrt(repeat(10, short_traces).mean(axis=0))))


def recordings(arguments: argparse.Namespace) -> None:
    plate = read_recording(arguments.folder / "circadian" / "wt_prr_simpl.csv", layout="traces")
    genotypes = [group.split()[0] for group in plate.groups]
    found = fit_each(HopfNormalFormSSM(2.0), plate.trajectories, groups=genotypes).compare().iloc[0]
    print(f"\nprr79 less WT: {found['difference']:.2f} h, from {found['lower']:.2f} to {found['upper']:.2f}")
    order = fit_each(
        HopfNormalFormSSM(), list(np.loadtxt(arguments.folder / "scn" / "scn1.csv", delimiter=",").T)
    ).synchrony()
    print(
        "Synchrony before, late in and after the block:",
        *(f"{order['all'][a:b].mean():.2f}" for a, b in ((42, 90), (186, 234), (378, 426))),
    )


if __name__ == "__main__":
    run_parts(__doc__, [calibration, pooling, recordings], folder=FOLDER, runs={"type": int, "default": 200})
