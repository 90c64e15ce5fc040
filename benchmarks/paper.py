"""Rerun the paper's van der Pol experiment, and write its four tables and three result figures.

Each finished realisation is kept in the output folder, so an interrupted run goes on where it stopped.
"""

import argparse
import json
import sys
import time
import warnings
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from paper_report import GAMMAS, NOISES, write_report
from tqdm import tqdm

import hopfsk
from hopfsk import baselines, datasets, metrics

PHASES = np.linspace(0, 2 * np.pi, 100, endpoint=False)
PAPER_SETTINGS = {"degree": 5, "solver": "em", "discretization": "euler", "baseline": "constant", "max_iter": 10}


def curve_scores(
    cycle: datasets.Cycle, psf: np.ndarray, asf: np.ndarray | None = None, suffix: str = ""
) -> dict[str, Any]:
    scores = {
        f"psf{suffix}": metrics.sensitivity_r2(cycle.phase_sensitivity(PHASES), psf),
        f"psf{suffix}_curve": psf.tolist(),
    }
    if asf is not None:
        scores[f"asf{suffix}"] = metrics.sensitivity_r2(cycle.amplitude_sensitivity(PHASES), asf, free_scale=True)
        scores[f"asf{suffix}_curve"] = asf.tolist()
    return scores


def run_hopfsk(data: datasets.Simulation, seed: int, **settings: Any) -> dict[str, Any]:
    began = time.perf_counter()
    pipe = hopfsk.make_hopf_pipeline(dt=data.dt, random_state=seed, **settings).fit(data.observed)
    ssm, joint, cycle = pipe[0], pipe[0].transform(data.observed), data.oscillator.cycle
    return {
        "seconds": time.perf_counter() - began,
        "degree": ssm.degree_,
        "warnings": ssm.summary().warnings,
        "omega": ssm.omega_,
        "floquet": ssm.floquet_exponent_,
        "rmse": metrics.rmse(data.clean, joint[..., :2]),
        "rho": metrics.phase_similarity(data.phase, np.arctan2(joint[..., 3], joint[..., 2])),
        "trace": joint[0, :, 0].tolist(),
        **curve_scores(cycle, *hopfsk.sensitivity(ssm, PHASES), "_map"),
        **curve_scores(cycle, *hopfsk.sensitivity(pipe, PHASES), "_gp"),
    }


def run_baselines(data: datasets.Simulation, seed: int) -> dict[str, Any]:
    X, cycle = data.observed, data.oscillator.cycle
    emp = baselines.EMP(data.dt).fit(X)
    denoised = emp.denoise(X)
    found = SimpleNamespace(omega=emp.omega_, floquet_exponent=emp.floquet_exponent_, limit_cycle=emp.limit_cycle)
    # DPR gets the settings that score best against the truth, which no user could choose.
    fits = [
        baselines.DPR(data.dt, degree=degree, window=window, amplitude_ridge=ridge, reference=found).fit(X)
        for degree, window, ridge in ((10, 15, 0.1), (10, 15, 1e-3), (6, 15, 1.0), (6, 61, 0.1))
    ]
    dpr = [curve_scores(cycle, fit.phase_sensitivity(PHASES), fit.amplitude_sensitivity(PHASES)) for fit in fits]
    gppi = baselines.GPPI(data.dt, reference=found, random_state=seed).fit(X)
    hilbert = baselines.HilbertPhase(data.dt, period=emp.period_, width=0.8).fit_transform(X)
    return {
        "EMP": {
            "omega": emp.omega_,
            "floquet": emp.floquet_exponent_,
            "rmse": metrics.rmse(data.clean, denoised),
            "rho": metrics.phase_similarity(data.phase, emp.transform(X)[..., 0]),
            "trace": denoised[0, :, 0].tolist(),
        },
        "DPR": {key: max(dpr, key=lambda scores: scores[key[:3]])[key] for key in dpr[0]},
        "GPPI": curve_scores(cycle, gppi.phase_sensitivity(PHASES)),
        "Hilbert": {"rho": metrics.phase_similarity(data.phase, hilbert[..., 0])},
    }


def realise(gamma: float, noise: float, seed: int, n_trajectories: int, path: Path) -> None:
    warnings.simplefilter("ignore", UserWarning)  # they are recorded with the results
    oscillator = datasets.van_der_pol(gamma)
    data = oscillator.simulate(n_trajectories, noise=noise, random_state=[seed, round(10 * gamma), round(100 * noise)])
    cycle = oscillator.cycle
    truth = {"omega": cycle.omega, "floquet": cycle.floquet_exponent, "trace": data.clean[0, :, 0].tolist()}
    truth |= curve_scores(cycle, cycle.phase_sensitivity(PHASES), cycle.amplitude_sensitivity(PHASES))
    result = {"gamma": gamma, "noise": noise, "truth": truth, "observed": data.observed[0, :, 0].tolist()}
    result |= {"defaults": run_hopfsk(data, seed), "EM after search": run_hopfsk(data, seed, **PAPER_SETTINGS)}
    partial = path.with_suffix(".part")
    partial.write_text(json.dumps(result | run_baselines(data, seed)))
    partial.replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-results/paper"))
    parser.add_argument("--realisations", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=-1, help="realisations that run at once")
    parser.add_argument("--quick", action="store_true", help="one cell, once, with 20 trajectories")
    arguments = parser.parse_args()
    grid = [(0, 0.6, 0.1)] if arguments.quick else product(range(arguments.realisations), GAMMAS, NOISES)
    size = 20 if arguments.quick else 100
    (arguments.out / "runs").mkdir(parents=True, exist_ok=True)
    runs = [
        (g, n, seed, size, arguments.out / "runs" / f"gamma{g}-noise{n}-size{size}-seed{seed}.json")
        for seed, g, n in grid
    ]
    pending = [run for run in runs if not run[-1].exists()]
    finished = Parallel(1 if arguments.quick else arguments.jobs, return_as="generator_unordered")(
        delayed(realise)(*run) for run in pending
    )
    for _ in tqdm(finished, total=len(runs), initial=len(runs) - len(pending), unit="realisation", file=sys.stderr):
        pass
    print(write_report([json.loads(run[-1].read_text()) for run in runs], arguments.out))


if __name__ == "__main__":
    main()
