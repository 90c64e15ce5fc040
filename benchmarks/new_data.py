"""How often a model warns of new data: of more of its own recording, and of that recording changed."""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from simulations import header, row, run_parts

from hopfsk import HopfNormalFormSSM, datasets

FIRST_SEED = 800_000
# In these, the second half of a recording is by design unlike its first, or too short to show anything.
UNSTEADY = {"drifting", "short_trace", "fading", "whole_period", "growing", "sheared", "intermittent", "on_a_trend"}
UNSTEADY |= {"transients", "changing", "exercise", "on_a_slower_rhythm", "single_cell", "culture"}
UNSTEADY |= {"brief_ring_down", "after_a_burst", "slowing_cell", "brief_tone", "over_a_slow_tone"}
KINDS = [kind for kind in datasets.RHYTHM_KINDS if kind not in UNSTEADY]
Change = Callable[[np.ndarray, np.ndarray, np.random.Generator], tuple[np.ndarray, np.ndarray]]
CHANGES: dict[str, Change] = {
    "the second half": lambda times, values, _: (times, values),
    "its level, two SDs higher": lambda times, values, _: (times, values + 2 * values.std(axis=0)),
    "its gain, three times as high": lambda times, values, _: (times, 3 * values - 2 * values.mean(axis=0)),
    "its period, 1.4 times as long": lambda times, values, _: (1.4 * times, values),
    "its values, shuffled": lambda times, values, rng: (times, rng.permutation(values)),
}
ALIKE = "the training data", "the second half"
BY_DRIFT = "its level, two SDs higher", "its gain, three times as high"  # a drifting baseline allows for these


def is_warned_of(model: HopfNormalFormSSM, times: np.ndarray, values: np.ndarray) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.transform(np.column_stack([times, values]))
    return any("unlike those" in str(each.message) for each in caught)


def draw(seed: int, kind: str) -> dict[str, object] | None:
    """None unless the period is found in the first half."""
    warnings.simplefilter("ignore", UserWarning)
    recording = datasets.random_recording(seed, kind, faults=False)
    (early, times), (first, second) = (np.array_split(each, 2) for each in (recording.times, recording.observed[0]))
    model = HopfNormalFormSSM(time_column=0).fit(np.column_stack([early, first]))
    if not (np.isfinite(model.standard_errors_["period"]) and abs(model.period_ / recording.period - 1) < 0.1):
        return None
    rng = np.random.default_rng(seed)
    found = {name: is_warned_of(model, *change(times, second, rng)) for name, change in CHANGES.items()}
    found |= dict.fromkeys(BY_DRIFT * (model.baseline_ == "drift"), np.nan)
    for method in ("smooth", "filter"):
        found[method] = np.mean(getattr(model, method)(np.column_stack([early, first])).phase_std > 1.5)
    return {"kind": kind, "seed": seed, ALIKE[0]: is_warned_of(model, early, first)} | found


def draws(n_draws: int, first_seed: int) -> pd.DataFrame:
    jobs = (delayed(draw)(first_seed + i * n_draws + j, kind) for i, kind in enumerate(KINDS) for j in range(n_draws))
    return pd.DataFrame(filter(None, Parallel()(jobs)))


def generator(arguments: argparse.Namespace) -> None:
    found = draws(arguments.draws, arguments.first_seed)
    header("New data", "Draws", "Warned of")
    for name in (ALIKE[0], *CHANGES):
        row(name, found[name].count(), f"{found[name].astype(float).mean():.1%}")
    header("On the training data", "The phase is unknown")
    for method in ("smooth", "filter"):
        row(f"`{method}`", f"{found[method].mean():.1%}")


if __name__ == "__main__":
    run_parts(__doc__, [generator], draws={"type": int, "default": 10}, first_seed={"type": int, "default": FIRST_SEED})
