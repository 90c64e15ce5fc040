"""A plain cosine from 10 to a million samples and from 2 to 100,000 cycles, however its period is asked for."""

import argparse
import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from simulations import header, row, run_parts

from hopfsk import HopfNormalFormSSM

FIRST_SEED = 900_000
SAMPLES = 10, 16, 24, 50, 51, 100, 150, 151, 400, 1000, 4000, 16_000, 16_001, 40_000, 200_000, 1_000_000
CYCLES = 2, 3, 5, 12, 50, 51, 200, 1000, 10_000, 100_000
FEWEST_SAMPLES_IN_A_CYCLE = 4
NOISES = 0.0, 0.3  # in half ranges, for 100 samples or more
MOST_CLEAN_SAMPLES = 40_000  # with no noise to hide anything, a fit of a million can take over a minute
ASKED = {
    "no period": lambda period: None,
    "a guess": lambda period: 1.15 * period,
    "a range": lambda period: (0.8 * period, 1.3 * period),
    "a known period": lambda period: (period, period),
}
LEVEL, SIZE = 5.0, 2.0


class Case(NamedTuple):
    n_samples: int
    n_cycles: int
    noise: float
    asked: str


def cases() -> list[Case]:
    every = map(Case._make, product(SAMPLES, CYCLES, NOISES, ASKED))
    resolved = (case for case in every if case.n_samples >= FEWEST_SAMPLES_IN_A_CYCLE * case.n_cycles)
    return [case for case in resolved if case.noise or case.n_samples <= MOST_CLEAN_SAMPLES]


def fit(case: Case, seed: int) -> dict[str, object]:
    """Each measure is right if it lies within four standard errors of the truth, or within a hundredth of it.

    For the period, that is a hundredth of a cycle over the whole record.
    """
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([seed, case.n_samples, case.n_cycles])
    period = case.n_samples / (case.n_cycles + 0.2 * rng.random())
    wave = np.cos(2 * np.pi * (np.arange(case.n_samples) / period + rng.random()))
    noise = case.noise * min(case.n_samples / 100, 1) * rng.standard_normal(case.n_samples)
    model = HopfNormalFormSSM(period=ASKED[case.asked](period)).fit((LEVEL + SIZE * (wave + noise))[:, None])
    summary = model.summary()
    truths = {
        "period": (summary.period, period, period / case.n_cycles),
        "half range": (summary.half_range, SIZE, SIZE),
        "mean level": (summary.mean_level, LEVEL, SIZE),
    }
    found = summary.period.value is not None and model.regime_ in ("limit_cycle", "undecided")
    wrong = [
        name
        for name, (estimate, truth, scale) in truths.items()
        if found and not abs(estimate.value - truth) <= max(4 * estimate.standard_error, 0.01 * scale)
    ]
    # No unbiased estimate of a tone's period has a smaller error (Rife and Boorstyn, 1974).
    least_error = np.sqrt(24 / case.n_samples) * noise.std() * period / (2 * np.pi * case.n_cycles)
    is_estimated = found and case.noise > 0 and case.asked != "a known period"
    return case._asdict() | {
        "fault": ", ".join(wrong) if found else f"{model.regime_}, with a confidence of {model.confidence_:.2f}",
        "error_over_least": summary.period.standard_error / least_error if is_estimated else np.nan,
    }


def sweep(arguments: argparse.Namespace) -> None:
    chosen = [case for case in cases() if case.n_samples <= arguments.most_samples]
    fits = pd.DataFrame(Parallel()(delayed(fit)(case, arguments.first_seed) for case in chosen))
    header("Samples", "Fits", *ASKED, "The period's error, over the least possible")
    for n_samples, part in fits.groupby("n_samples"):
        counts = [np.sum(part.fault[part.asked == asked] == "") for asked in ASKED]
        row(f"{n_samples:,}", len(part) // len(ASKED), *counts, f"{part.error_over_least.median():.1f}")
    header("Samples", "Cycles", "Noise", "Asked", "What is wrong")
    for each in fits[fits.fault != ""].itertuples():
        row(each.n_samples, each.n_cycles, each.noise, each.asked, each.fault)


if __name__ == "__main__":
    run_parts(
        __doc__,
        [sweep],
        most_samples={"type": int, "default": SAMPLES[-1]},
        first_seed={"type": int, "default": FIRST_SEED},
    )
