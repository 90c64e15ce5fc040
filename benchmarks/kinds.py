"""The judge on every kind of simulated recording, given only the times: its periods, confidence and false alarms."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from recording_channels import FAR_OFF, tallest_peak
from scipy.signal import lfilter
from simulations import header, row, run_parts

from hopfsk import HopfNormalFormSSM, datasets

FIRST_SEED = 500_000  # the score is fitted on seeds from a million, and was developed on lower ones than these
TOLERANCE = 0.05
STAR_TOLERANCE = 0.001  # an alias may lie within a few per cent

Draw = tuple[list[np.ndarray], float]  # the tables, and the true period


def generated(rng: np.random.Generator, kind: str) -> Draw:
    recording = datasets.random_recording(rng, kind)
    return recording.tables, recording.period


def noisy_sine(rng: np.random.Generator) -> Draw:
    """5 to 100 cycles of 8 to 100 samples, with noise of 2 to 70% of the half range."""
    period, n_cycles, noise = np.exp(rng.uniform(np.log([8, 5, 0.02]), np.log([100, 100, 0.7])))
    times = np.arange(period * n_cycles)
    values = np.cos(2 * np.pi * (times / period + rng.random())) + rng.normal(0, noise, len(times))
    return [np.column_stack([times, values])], period


def ten_days_of_activity(rng: np.random.Generator) -> Draw:
    """A wrist logger's counts in each minute, written apart from the generator."""
    minutes = np.arange(14_400.0)
    level = np.full(len(minutes), 0.6)
    depth, night = rng.uniform(1.2, 2.4), 1440 * rng.uniform(0.3, 0.45)
    for morning in 60 * (24 * np.arange(11) + rng.normal(7, 0.8, 11)):
        level[(minutes > morning - night) & (minutes <= morning)] -= depth
    for sd, memory in ((0.7, 8), (0.6, 70), (0.3, 600)):
        kept = np.exp(-1 / memory)
        level += sd * lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(len(minutes)))
    counts = np.rint(120 * np.exp(0.8 * level + rng.normal(0, 0.5, len(minutes))))
    counts[level + rng.normal(0, 0.4, len(minutes)) < 0] = 0
    return [np.column_stack([minutes, counts])], 1440.0


def sparse_star(rng: np.random.Generator) -> Draw:
    """An RR Lyrae star's sawtooth, on 55 nights of eight autumns, within two hours of its culmination."""
    days = np.arange(8 * 365)
    nights = np.sort(rng.choice(days[days % 365 < 90], 55, replace=False))
    times = nights - nights % 365 / 365.25 + rng.uniform(-0.08, 0.08, len(nights))
    period, rise = rng.uniform(0.3, 0.8), rng.uniform(0.12, 0.4)
    light = np.interp((times / period + rng.random()) % 1, [0, rise, 1], [0, 1, 0]) ** 1.3
    return [np.column_stack([times, light + rng.normal(0, rng.uniform(0.02, 0.08), len(times))])], period


def fit(seed: int, make: Callable[[np.random.Generator], Draw]) -> dict[str, object]:
    warnings.simplefilter("ignore", UserWarning)
    tables, period = make(np.random.default_rng(seed))
    model = HopfNormalFormSSM(time_column=0).fit(tables)
    return {
        "seed": seed,
        "error": abs(model.period_ / period - 1),
        "standard_error": model.standard_errors_["period"] / period,
        "determined": np.isfinite(model.standard_errors_["period"]),
        "confidence": model.confidence_,
        "p_value": model.p_value_,
        "none": model.regime_ == "none",
        "periodogram": abs(tallest_peak(tables[0][:, :2]) / period - 1) if np.isfinite(period) else np.nan,
    }


def fits(make: Callable[[np.random.Generator], Draw], n: int, first_seed: int) -> pd.DataFrame:
    return pd.DataFrame(Parallel()(delayed(fit)(first_seed + i, make) for i in range(n)))


def period_row(name: str, draws: pd.DataFrame, tolerance: float = TOLERANCE) -> None:
    near = draws.error <= tolerance
    wrong = draws.determined & (draws.error > np.maximum(2 * tolerance, 3 * draws.standard_error))
    shares = near, near & draws.determined, wrong, draws.periodogram <= tolerance
    row(name, len(draws), *(f"{share.mean():.1%}" for share in shares))


def period_header() -> None:
    header("Kind", "Draws", "Right", "And determined", "Confidently wrong", "The periodogram is right")


def plain(arguments: argparse.Namespace) -> None:
    period_header()
    period_row("noisy sines", fits(noisy_sine, 10 * arguments.draws, arguments.first_seed))
    period_row("ten days of activity", fits(ten_days_of_activity, arguments.draws, arguments.first_seed))
    period_row("sparse stars", fits(sparse_star, 4 * arguments.draws, arguments.first_seed), STAR_TOLERANCE)


def generator(arguments: argparse.Namespace) -> None:
    def drawn(kinds: tuple[str, ...], n: int) -> dict[str, pd.DataFrame]:
        return {
            kind: fits(partial(generated, kind=kind), n, arguments.first_seed + i * n) for i, kind in enumerate(kinds)
        }

    rhythms = drawn(datasets.RHYTHM_KINDS, arguments.draws)
    period_header()
    for kind, draws in rhythms.items():
        period_row(kind, draws)
    period_row("all", pd.concat(rhythms.values()))

    noises = drawn(datasets.NOISE_KINDS, 2 * arguments.draws)
    header("Noise", "Draws", "p < 0.05", "p < 0.001", "A period is given")
    for kind, draws in noises.items():
        shares = draws.p_value < 0.05, draws.p_value < 0.001, draws.determined
        row(kind, len(draws), *(f"{share.mean():.1%}" for share in shares))

    draws = pd.concat([*rhythms.values(), *noises.values()])
    header("`confidence_`", "Draws", "Its mean", "Within 10%")
    for fifth, part in draws.groupby(np.minimum(5 * draws.confidence // 1, 4)):
        right = np.mean(part.error < FAR_OFF)
        row(f"{fifth / 5:.1f} to {fifth / 5 + 0.2:.1f}", len(part), f"{part.confidence.mean():.3f}", f"{right:.3f}")


if __name__ == "__main__":
    run_parts(
        __doc__,
        [plain, generator],
        draws={"type": int, "default": 40},
        first_seed={"type": int, "default": FIRST_SEED},
    )
