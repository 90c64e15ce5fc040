"""Says in under ten minutes whether anything that was right has gone wrong, against the committed record.

It fails if so. Times and memory are left to speed.py, scale.py and reading.py.
"""

import argparse
import sys
import traceback
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import recordings
from joblib import Parallel, delayed
from loss_samples import Error, Sample, real_recordings, simulated
from tqdm import tqdm

RECORD = Path(__file__).with_name("losses.csv")
TOLERATED = 1.25  # the factor by which an error may grow, besides its floor


def run(sample: Sample) -> list[Error]:
    """A sample that fails gives no errors, so all that the record has of it counts as lost."""
    warnings.simplefilter("ignore", UserWarning)
    try:
        return list(sample())
    except Exception:
        traceback.print_exc()
        return []


def changes(errors: list[Error], record: dict[str, float]) -> tuple[list[str], list[str]]:
    """What was lost, and what was gained. An error that can no longer be measured is a loss."""
    now = {error.name: error for error in errors if not np.isnan(error.value)}
    lost, gained = [], []
    for name, before in record.items():
        _, value, floor = now.get(name, Error(name, np.inf, 0.0))
        text = f"{name} (error {before:.3g}, now {value:.3g})"
        lost += [text] * bool(value > TOLERATED * before + floor)
        gained += [text] * bool(before > TOLERATED * value + floor)
    return lost, gained


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="the real recordings, which are left out without it")
    parser.add_argument("--update", action="store_true", help="accept the simulations' results as the new record")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    real = real_recordings(arguments.folder) if arguments.folder else []
    samples = real + simulated()
    finished = Parallel(arguments.jobs, return_as="generator")(delayed(run)(sample) for sample in samples)
    results = list(tqdm(finished, total=len(samples), leave=False, disable=None))

    record = pd.read_csv(RECORD, index_col="name")["value"].to_dict()
    record |= dict.fromkeys(recordings.RECORD.read_text().splitlines() if real else [], 0.0)
    lost, gained = changes([error for errors in results for error in errors], record)
    for title, texts in (("Gained", gained), ("Lost", lost)):
        print(f"{title}, of {len(record)}:", *(texts or ["none"]), sep="\n  ")
    if arguments.update:
        table = pd.DataFrame([error for errors in results[len(real) :] for error in errors]).dropna()
        table.sort_values("name")[["name", "value"]].to_csv(RECORD, index=False, float_format="%.3g")
    return int(bool(lost))


if __name__ == "__main__":
    sys.exit(main())
