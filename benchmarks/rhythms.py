"""The period of random rhythms, given only the times, beside a periodogram and an autocorrelation peak."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal
from tqdm import tqdm

from hopfsk import HopfNormalFormSSM, datasets

FIRST_SEED = 20_000  # development used lower ones
TOLERANCE, FAR_OFF = 0.05, 0.1
METHODS = "hopfsk", "periodogram", "autocorrelation"


def evenly(rhythm: datasets.Rhythm) -> np.ndarray:
    """At unit steps, less a cubic trend."""
    times = np.arange(rhythm.times[0], rhythm.times[-1])
    values = np.interp(times, rhythm.times, rhythm.observed)
    return values - np.polynomial.Polynomial.fit(times, values, 3)(times)


def periodogram_peak(values: np.ndarray) -> float:
    """The tallest, among periods that fit three times into the record."""
    frequencies, power = signal.periodogram(values, window=("tukey", 0.3), nfft=8 * len(values))
    return float(1 / frequencies[np.argmax(power * (frequencies > 3 / len(values)))])


def autocorrelation_peak(values: np.ndarray) -> float:
    """The tallest in the first positive lobe that reaches 80% of the tallest of all."""
    lags = signal.correlate(values, values, method="fft")[len(values) - 1 :][: len(values) // 3 + 2]
    lags[: np.argmax(lags < 0)] = 0
    first = np.argmax(lags >= 0.8 * lags.max())
    end = first + np.argmax(np.append(lags[first:], -1) < 0)
    return float(first + np.argmax(lags[first : end + 1]))


def draw(seed: int) -> dict[str, object]:
    warnings.simplefilter("ignore", UserWarning)
    rhythm = datasets.random_rhythm(seed)
    model = HopfNormalFormSSM(time_column=0).fit(rhythm.table)
    told = HopfNormalFormSSM(time_column=0, period=rhythm.period).fit(rhythm.table)
    periods = model.period_, periodogram_peak(evenly(rhythm)), autocorrelation_peak(evenly(rhythm)), told.period_
    errors = {name: period / rhythm.period - 1 for name, period in zip((*METHODS, "told"), periods, strict=True)}
    return errors | {"seed": seed, "shape": rhythm.recipe.shape, "se": model.standard_errors_["period"] / rhythm.period}


def steep_draw(seed: int) -> tuple[float, float]:
    """The relative error and its standard error, on a decay from 10 to 300 SDs that lasts 3 to 30% of the record."""
    warnings.simplefilter("ignore", UserWarning)
    rhythm, rng = datasets.random_rhythm(seed), np.random.default_rng(seed)
    along = (rhythm.times - rhythm.times[0]) / np.ptp(rhythm.times)
    size, lifetime = np.exp(rng.uniform(np.log([10, 0.03]), np.log([300, 0.3])))
    values = rhythm.observed + size * np.nanstd(rhythm.observed) * np.exp(-along / lifetime)
    model = HopfNormalFormSSM(time_column=0).fit(np.column_stack([rhythm.times, values]))
    return model.period_ / rhythm.period - 1, model.standard_errors_["period"] / rhythm.period


def steep_report(errors: np.ndarray, standard_errors: np.ndarray) -> str:
    off = np.abs(errors)
    return (
        f"On a steep decay, of {len(off)} draws: {np.mean(off <= TOLERANCE):.0%} within 5%, "
        f"{np.mean(~np.isfinite(standard_errors)):.0%} not determined, "
        f"{np.mean((off > FAR_OFF) & (off > 3 * standard_errors)):.0%} confidently wrong"
    )


def report(draws: pd.DataFrame) -> str:
    feasible, off = draws[draws.told.abs() <= TOLERANCE], draws.hopfsk.abs()
    lines = [f"| Within 5% | Draws | {' | '.join(METHODS)} |", "| --- " * (2 + len(METHODS)) + "|"]
    for name, rows in [*feasible.groupby("shape"), ("all feasible", feasible), ("all", draws)]:
        shares = (f"{np.mean(rows[method].abs() <= TOLERANCE):.1%}" for method in METHODS)
        lines.append(f"| {name} | {len(rows)} | {' | '.join(shares)} |")
    confident, determined = draws[(off > FAR_OFF) & (off > 3 * draws.se)], np.isfinite(draws.se)
    return "\n".join(
        [
            *lines,
            f"\nConfidently wrong: {len(confident) / len(draws):.1%} of all draws, seeds {confident.seed.tolist()}",
            f"Missed though feasible: seeds {feasible.seed[feasible.hopfsk.abs() > TOLERANCE].tolist()}",
            f"Not determined: {1 - determined.mean():.1%}",
            f"The 95% interval covers {np.mean((off <= 1.96 * draws.se)[determined]):.1%} of the others",
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=520, help="about 500 of 520 are feasible")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.draws)
    finished = Parallel(arguments.jobs, return_as="generator")(delayed(draw)(seed) for seed in seeds)
    print(report(pd.DataFrame(tqdm(finished, total=len(seeds), leave=False))))
    steep = Parallel(arguments.jobs)(delayed(steep_draw)(seed) for seed in seeds[::5])
    print(steep_report(*np.transpose(steep)))


if __name__ == "__main__":
    main()
