"""The sensitivities, the Floquet exponent and the asymptotic phase, from one steady recording that noise moves."""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from steady_systems import DT, SYSTEMS, simulate

from hopfsk import HopfNormalFormSSM, VectorFieldSSM
from hopfsk.datasets import Cycle
from hopfsk.results import CycleBands

ESTIMATORS = {"normal form": HopfNormalFormSSM, "field": VectorFieldSSM}
# The number of samples, about 25 to a cycle, and the observation noise as a share of each channel's SD.
PROTOCOLS = {"300 cycles": (7500, 0.05), "1% noise": (7500, 0.01), "10% noise": (7500, 0.1), "50 cycles": (1250, 0.05)}
PHASES = np.linspace(0, 2 * np.pi, 100, endpoint=False)
N_TIMED = 200  # samples whose true phase is computed


class Run(NamedTuple):
    psf_error: float = np.nan  # relative RMS
    psf_coverage: float = 1.0
    asf_coverage: float = 1.0
    floquet_error: float = np.nan  # relative
    floquet_covered: bool = True
    phase_error: float = np.nan  # RMS, in radians
    angle_error: float = np.nan  # the same for the angle of the channels, made to turn evenly
    phase_coverage: float = 1.0
    is_determined: bool = False
    seconds: float = np.nan


def rms_angle(differences: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.angle(np.exp(1j * differences)) ** 2)))


def raw_phase(X: np.ndarray, rows: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The rank of the whitened channels' angle, with its direction and its zero set by the truth."""
    whitened = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)[0]
    ranks = 2 * np.pi * np.argsort(np.argsort(np.arctan2(*whitened.T)))[rows] / len(X)
    options = [each + np.angle(np.exp(1j * (truth - each)).mean()) for each in (ranks, -ranks)]
    return min(options, key=lambda each: rms_angle(each - truth))


def sensitivity_coverage(bands: CycleBands, cycle: Cycle) -> tuple[float, float]:
    """The share of the true PSF and ASF in their bands at `PHASES`. NaN if they are not determined."""
    _, psf, asf = bands
    if not np.isfinite(psf.upper).all():
        return np.nan, np.nan
    true_psf, true_asf = cycle.phase_sensitivity(PHASES), cycle.amplitude_sensitivity(PHASES)
    true_asf *= np.sum(asf.estimate**2) / np.sum(true_asf * asf.estimate)  # its scale is a convention
    return np.mean((psf.lower < true_psf) & (true_psf < psf.upper)), np.mean(
        (asf.lower < true_asf) & (true_asf < asf.upper)
    )


def one_run(estimator: str, name: str, states: np.ndarray, noise: float, seed: int) -> Run:
    warnings.simplefilter("ignore")
    oscillator = SYSTEMS[name].oscillator
    cycle = oscillator.cycle
    X = states + noise * states.std(axis=0) * np.random.default_rng(seed).standard_normal(states.shape)
    began = time.process_time()
    model = ESTIMATORS[estimator](DT).fit(X)
    seconds = time.process_time() - began
    if np.isnan(model.period_):
        return Run(seconds=seconds)
    bands = model.cycle_bands(PHASES)
    psf_coverage, asf_coverage = sensitivity_coverage(bands, cycle)
    true_psf = cycle.phase_sensitivity(PHASES)
    rows = np.linspace(0, len(X) - 1, N_TIMED).astype(int)
    truth = oscillator.phase(states[rows])
    state = model.smooth(X)
    misses = np.angle(np.exp(1j * (state.phase[rows] - truth)))
    interval = model.summary().floquet_exponent.interval
    return Run(
        psf_error=float(np.linalg.norm(bands.phase_sensitivity.estimate - true_psf) / np.linalg.norm(true_psf)),
        psf_coverage=psf_coverage,
        asf_coverage=asf_coverage,
        floquet_error=model.floquet_exponent_ / cycle.floquet_exponent - 1,
        floquet_covered=interval is None or interval[0] < cycle.floquet_exponent < interval[1],
        phase_error=rms_angle(misses),
        angle_error=rms_angle(raw_phase(X, rows, truth) - truth),
        phase_coverage=float(np.mean(np.abs(misses) < 1.96 * state.phase_std[rows])),
        is_determined=bool(np.isfinite(psf_coverage)),
        seconds=seconds,
    )


def runs_of(estimator: str, name: str, protocol: str, n_seeds: int, seed: int) -> list[Run]:
    n_times, noise = PROTOCOLS[protocol]
    recordings = simulate(SYSTEMS[name], n_seeds, n_times, seed)
    return [one_run(estimator, name, states, noise, seed + 1 + i) for i, states in enumerate(recordings)]


def n_silently_wrong(runs: list[Run]) -> int:
    return sum(run.psf_error > 0.3 and run.psf_coverage < 0.5 for run in runs)


def row(runs: list[Run]) -> str:
    """Errors are medians, and coverages are means over the runs whose sensitivities are determined."""
    errors = Run(*np.median(np.nan_to_num(runs, nan=np.inf), axis=0))
    determined = [run for run in runs if run.is_determined]
    means = Run(*np.mean(determined or [np.full(len(Run._fields), np.nan)], axis=0))
    return (
        f"{len(determined)} | {errors.psf_error:.0%} | {means.psf_coverage:.0%} | {means.asf_coverage:.0%} | "
        f"{errors.floquet_error:+.0%} | {means.floquet_covered:.0%} | {errors.phase_error:.3f} | "
        f"{errors.angle_error:.3f} | {means.phase_coverage:.0%} | {n_silently_wrong(runs)} | {errors.seconds:.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first_seed", type=int, default=0)
    parser.add_argument("--estimators", nargs="+", default=list(ESTIMATORS), choices=ESTIMATORS)
    parser.add_argument("--protocols", nargs="+", default=list(PROTOCOLS), choices=PROTOCOLS)
    parser.add_argument("--systems", nargs="+", default=list(SYSTEMS), choices=SYSTEMS)
    given = parser.parse_args()
    cases = [
        (each, name, protocol) for each in given.estimators for protocol in given.protocols for name in given.systems
    ]
    print(
        "| Estimator | System | Data | Determined | PSF error | Its band | ASF band | λ error | Its interval | "
        "Phase error | Raw angle's | Its interval | Silently wrong | Seconds |\n" + "| --- " * 14 + "|"
    )
    jobs = (delayed(runs_of)(*case, given.seeds, given.first_seed + 100 * i) for i, case in enumerate(cases))
    for case, runs in zip(cases, Parallel(-1, return_as="generator")(jobs), strict=True):
        print(f"| {' | '.join(case)} | {row(runs)} |", flush=True)


if __name__ == "__main__":
    main()
