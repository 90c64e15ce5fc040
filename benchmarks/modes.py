"""How well `OscillatorModes` counts and measures modes, beside simple methods that are given their number."""

import argparse
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mode_systems import KINDS, draw, matrix_pencil, nearest, subspace, table_of, two_cycles
from simulations import header, row
from sklearn.pipeline import make_pipeline

from hopfsk import HopfNormalFormSSM, OscillatorModes, datasets


class Run(NamedTuple):
    """The arrays have an entry for each true mode, which is matched with the estimate of the nearest period."""

    is_counted: bool
    period_errors: np.ndarray  # relative, as are the next two
    rate_errors: np.ndarray
    rival_rate_errors: np.ndarray
    period_covered: np.ndarray
    rate_covered: np.ndarray
    smoother_is_between: bool


def is_between(model: HopfNormalFormSSM, periods: np.ndarray) -> bool:
    """Whether the smoother gives a period that is over 1% and three standard errors from every mode."""
    return bool(
        np.all(np.abs(model.period_ - periods) > np.maximum(0.01 * periods, 3 * model.standard_errors_["period"]))
    )


def one_run(seed: int, kind: str, with_smoother: bool = False) -> Run:
    warnings.simplefilter("ignore")
    X, periods, rates = draw(seed, kind, 1 + seed % 5, 3 if seed % 4 == 0 else 1)
    model = OscillatorModes().fit(X)
    poles = (matrix_pencil if kind == "free" else subspace)(X, len(periods))
    rival = poles[nearest(2 * np.pi / (poles.imag + 1e-9), periods)].real / rates - 1
    between = with_smoother and is_between(HopfNormalFormSSM().fit(X), periods)
    if not model.n_modes_:
        return Run(False, *[np.ones(len(periods))] * 2, rival, *[np.zeros(len(periods))] * 2, between)
    k = nearest(model.periods_, periods)
    misses = model.periods_[k] - periods, model.growth_rates_[k] - rates
    covered = (
        np.abs(miss) < 1.96 * error[k] for miss, error in zip(misses, model.standard_errors_.values(), strict=True)
    )
    return Run(model.n_modes_ == len(periods), misses[0] / periods, misses[1] / rates, rival, *covered, between)


def accuracy(seeds: range) -> None:
    header("Modes", "Number right", "Period's error", "Covered", "Rate's error", "Covered", "Rival's rate error")
    for kind in KINDS:
        runs = Run(*map(np.hstack, zip(*Parallel(-1)(delayed(one_run)(seed, kind) for seed in seeds), strict=True)))
        errors = [f"{np.median(np.abs(each)):.2%}" for each in runs[1:4]]
        shares = [f"{np.mean(each):.0%}" for each in (runs.is_counted, runs.period_covered, runs.rate_covered)]
        row(kind, shares[0], errors[0], shares[1], errors[1], shares[2], errors[2])


def smoother(seeds: range) -> None:
    header("Modes", "Runs with several", "The smoother's period is none of them")
    for kind in KINDS:
        several = [seed for seed in seeds[: len(seeds) // 2] if seed % 5]
        runs = Parallel(-1)(delayed(one_run)(seed, kind, with_smoother=True) for seed in several)
        row(kind, len(runs), sum(run.smoother_is_between for run in runs))


def claims_a_mode(seed: int, kind: str) -> bool:
    warnings.simplefilter("ignore")
    return OscillatorModes(time_column=0).fit(datasets.random_recording(seed, kind).tables).n_modes_ > 0


def noise(seeds: range) -> None:
    header("Noise", "A mode is claimed")
    many = range(seeds.start, seeds.start + 2 * len(seeds))
    for kind in datasets.NOISE_KINDS:
        row(kind, f"{np.mean(Parallel(-1)(delayed(claims_a_mode)(seed, kind) for seed in many)):.0%}")


def exponents_through_the_pipeline(seed: int, steady: bool) -> list[float]:
    """The relative error of each cycle's Floquet exponent, from the slower. It is NaN if that is not determined."""
    warnings.simplefilter("ignore")
    X, dt, periods, exponents = two_cycles(seed, steady)
    modes = OscillatorModes(dt).fit(X)
    errors = []
    for k, exponent in zip(nearest(modes.periods_, periods), exponents, strict=True):
        pipe = make_pipeline(modes.set_params(mode=int(k)), HopfNormalFormSSM(dt))
        found = pipe[-1].fit(pipe[0].transform(X)).summary().floquet_exponent.value
        errors.append(np.nan if found is None else found / exponent - 1)
    return errors


def pipeline(seeds: range) -> None:
    header("Two cycles in four channels", "Exponents", "Determined", "Within 15%", "Median error")
    for name, steady in (("transients", False), ("one steady run", True)):
        errors = np.ravel(Parallel(-1)(delayed(exponents_through_the_pipeline)(seed, steady) for seed in seeds[:5]))
        sizes = np.abs(errors)
        row(name, len(errors), np.isfinite(errors).sum(), np.sum(sizes < 0.15), f"{np.nanmedian(sizes):.1%}")


def speed(seeds: range) -> None:
    warnings.simplefilter("ignore")
    header("Modes", "60,000 samples (s)", "The smoother (s)", "600,000 samples (s)")
    for kind, n_modes, n_channels in (("forced", 1, 1), ("forced", 3, 1), ("forced", 5, 1), ("circular", 3, 3)):
        X = draw(seeds.start, kind, n_modes, n_channels, 600_000).X
        seconds = []
        for estimator, n in ((OscillatorModes(), 60_000), (HopfNormalFormSSM(), 60_000), (OscillatorModes(), len(X))):
            estimator.fit(X[:1000])
            began = time.process_time()
            estimator.fit(X[:n])
            seconds.append(f"{time.process_time() - began:.2f}")
        row(f"{n_modes} {kind}, in {n_channels} channel{'s' * (n_channels > 1)}", *seconds)


def real(folder: Path) -> None:
    warnings.simplefilter("ignore")
    header("Recording", "Period", "Found", "Rate", "Found", "Modes", "The smoother's period")
    for name, known in pd.read_csv(folder / "dynamics" / "modes.csv").groupby("file", sort=False):
        X = table_of(folder / f"{name}.npz")
        model, alone = OscillatorModes(time_column=0).fit(X), HopfNormalFormSSM(time_column=0).fit(X).summary().period
        for period, rate, k in zip(
            known.period, known.rate, nearest(model.periods_, known.period.to_numpy()), strict=True
        ):
            figures = period, model.periods_[k], rate, model.growth_rates_[k]
            own = "not determined" if alone.value is None else f"{alone.value:.4g}"
            row(Path(name).name, *(f"{each:.4g}".replace("nan", "") for each in figures), model.n_modes_, own)


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, smoother, noise, pipeline, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="the real recordings, which are left out without it")
    parser.add_argument("--only", nargs="*", default=list(parts), choices=parts)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first_seed", type=int, default=5000)
    given = parser.parse_args()
    for name in given.only:
        parts[name](range(given.first_seed, given.first_seed + given.seeds))
    if given.folder:
        real(given.folder)


if __name__ == "__main__":
    main()
