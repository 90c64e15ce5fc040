"""Comparisons between conditions and groups: false alarms, power and coverage, beside a cosinor with an interaction."""

import argparse

import numpy as np
from scipy import stats
from simulations import header, repeat, row, run_parts

from hopfsk import HopfNormalFormSSM, compare_rhythms, fit_each

FIRST_SEED = 9000  # development used lower ones
DESIGNS = {"6 times, twice": np.repeat(np.arange(0, 24, 4.0), 2), "24 times, once": np.arange(0, 48, 2.0)}
# The second condition's factor on the size, shift of the peak in hours, added level, and factor on the noise.
NO_CHANGE = {
    "nothing": {},
    "the level": {"level": 5.0},
    "the noise, threefold": {"noise": 3.0},
    "the noise, threefold in a fifth of the genes": {"noise": 3.0, "share": 0.2},
    "nothing, with a peaked waveform": {"is_peaked": True},
    "nothing, with heavy tails": {"has_tails": True},
}
CHANGES = {"the rhythm is lost": {"size": 0.0}, "it is halved": {"size": 0.5}, "it peaks 3 h later": {"shift": 3.0}}


def screen(
    rng: np.random.Generator,
    hours: np.ndarray,
    n_genes: int,
    size: float = 1.0,
    shift: float = 0.0,
    level: float = 0.0,
    noise: float = 1.0,
    share: float = 1.0,
    is_peaked: bool = False,
    has_tails: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, times and conditions. The first condition's half range is 1, and each gene has its own noise."""
    peaks, sds = rng.uniform(0, 24, (n_genes, 1)), 0.5 * rng.lognormal(0, 0.4, (n_genes, 1))
    factors = np.where(rng.random((n_genes, 1)) < share, noise, 1.0)
    parts = []
    for own_size, own_shift, own_level, own_sds in ((1.0, 0.0, 0.0, sds), (size, shift, level, sds * factors)):
        angles = 2 * np.pi * (hours - peaks - own_shift) / 24
        errors = rng.standard_t(4, angles.shape) / np.sqrt(2) if has_tails else rng.standard_normal(angles.shape)
        parts.append(own_level + own_size * (np.cos(angles) + 0.4 * is_peaked * np.cos(2 * angles)) + own_sds * errors)
    return np.hstack(parts), np.tile(hours, 2), np.repeat(["first", "second"], len(hours))


def interaction_p_values(X: np.ndarray, hours: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """The F test of a cosinor with an interaction, and one noise for both conditions."""
    is_second, angles = (conditions != conditions[0])[:, None], 2 * np.pi * hours / 24
    waves = np.column_stack([np.cos(angles), np.sin(angles)])
    shared = np.column_stack([is_second, ~is_second, waves])
    without, whole = (np.linalg.lstsq(design, X.T)[1] for design in (shared, np.hstack([shared, waves * is_second])))
    return stats.f.sf((without - whole) / 2 / (whole / (len(hours) - 6)), 2, len(hours) - 6)


def rejected(seed: int, hours: np.ndarray, n_genes: int, change: dict) -> list[float]:
    data = screen(np.random.default_rng(FIRST_SEED + seed), hours, n_genes, **change)
    return [np.mean(p < 0.05) for p in (compare_rhythms(*data, period=24)["p_value"], interaction_p_values(*data))]


def conditions(arguments: argparse.Namespace) -> None:
    for title, changes in (("What differs", NO_CHANGE), ("In the second condition", CHANGES)):
        header(title, "Design", "In a screen", "In sets of 20", "Cosinor")
        for (name, change), (design, hours) in ((a, b) for a in changes.items() for b in DESIGNS.items()):
            many, few = (repeat(10_000 // n, rejected, hours, n, change).mean(axis=0) for n in (1000, 20))
            row(name, design, *(f"{share:.1%}" for share in (many[0], few[0], (many[1] + few[1]) / 2)))


def coverage(arguments: argparse.Namespace) -> None:
    truths = {"half_range": 0.5, "peak_time": 3.0, "mean_level": 1.0}
    header("Design", *(f"`{name}`" for name in truths))
    for design, hours in DESIGNS.items():
        data = screen(np.random.default_rng(FIRST_SEED), hours, 10_000, 1.5, 3.0, 1.0, 2.0, has_tails=True)
        table = compare_rhythms(*data, period=24)
        known = ((table.dropna(subset=name), name, truth) for name, truth in truths.items())
        row(design, *(f"{np.mean((t[f'{n}_lower'] < x) & (x < t[f'{n}_upper'])):.1%}" for t, n, x in known))


def one_cohort(seed: int) -> list[float]:
    """Groups of 12: with a clear rhythm, without one, and with one that is too weak for a trace alone."""
    rng, hours = np.random.default_rng(FIRST_SEED + seed), np.arange(0, 48, 2.0)
    sizes = np.repeat([2.0, 0.0, 0.4], 12)[:, None]
    X = 10 + sizes * np.cos(2 * np.pi * (hours - 14 - rng.normal(0, 1, (36, 1))) / 24) + rng.normal(size=(36, 24))
    fits = fit_each(HopfNormalFormSSM(2.0, period=(24, 24)), list(X), groups=np.repeat(["clear", "flat", "weak"], 12))
    groups, found = fits.by_group().set_index("group"), fits.compare().set_index(["group", "quantity"])
    weak = groups.loc["weak"]
    return [
        groups["rhythmic"]["flat"],
        found["p_value"]["flat", "peak_time"] < 0.05,
        found["finding"]["flat", "half_range"] == "lost",
        weak["n_rhythmic"] / 12,
        weak["rhythmic"],
        np.nan if np.isnan(weak["peak_time_lower"]) else weak["peak_time_lower"] < 14 < weak["peak_time_upper"],
    ]


def cohorts(arguments: argparse.Namespace) -> None:
    names = ["a group of noise is called rhythmic", "it is given a shift of its peak", "its rhythm is called lost"]
    names += ["a weak trace is rhythmic alone", "their group is rhythmic", "its peak time is covered, where it has one"]
    header("Measure", "Share")
    for name, share in zip(names, np.nanmean(repeat(arguments.runs, one_cohort), axis=0), strict=True):
        row(name, f"{share:.1%}")


if __name__ == "__main__":
    run_parts(__doc__, [conditions, coverage, cohorts], runs={"type": int, "default": 400})
