"""Scores every real recording against the record of what is right, beside a periodogram.

It fails if something that the record lists is no longer right.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed, parallel_config
from recording_cases import CASES, Row
from recording_channels import (
    HARMLESS_CHANGES,
    Channel,
    Outcome,
    changed,
    corpus_channels,
    judged,
    listed_channels,
    tallest_peak,
)
from simulations import header, row

RECORD = Path(__file__).with_name("recordings_right.txt")
QUICK_SAMPLES = 5000


def outcomes_of(channels: list[Channel]) -> list[Outcome]:
    return Parallel()(delayed(judged)(channel) for channel in channels)


def periodogram_is_right(channel: Channel, period: float) -> bool:
    """It always names a period, and is let off the rule's other demands."""
    return abs(period / channel.period - 1) <= channel.tolerance


def score_channels(channels: list[Channel]) -> dict[str, bool]:
    outcomes = outcomes_of(channels)
    peaks = [tallest_peak(channel.table) for channel in channels]
    header("Recording", "Kind", "Truth", "hopfsk", "Confidence", "Regime", "p", "Right", "Periodogram")
    for channel, outcome, peak in zip(channels, outcomes, peaks, strict=True):
        verdict = "yes" if outcome.right else "NO, and confident" if outcome.confidently_wrong else "NO"
        figures = f"{channel.period:.5g}", f"{outcome.period:.5g}", f"{outcome.confidence:.2f}"
        row(channel.name, channel.kind, *figures, outcome.regime, f"{outcome.p_value:.1g}", verdict, f"{peak:.5g}")

    header("Kind", "Recordings", "hopfsk is right", "Confidently wrong", "The periodogram is right")
    kinds = np.array([channel.kind for channel in channels])
    counts = np.array(
        [
            (outcome.right, outcome.confidently_wrong, periodogram_is_right(channel, peak))
            for channel, outcome, peak in zip(channels, outcomes, peaks, strict=True)
        ]
    )
    for kind in np.unique(kinds):
        row(kind, np.sum(kinds == kind), *counts[kinds == kind].sum(axis=0))
    row("all", len(kinds), *counts.sum(axis=0))
    return {channel.name: outcome.right for channel, outcome in zip(channels, outcomes, strict=True)}


def _rows(case: Callable[[Path], Iterator[Row]], folder: Path) -> list[Row]:
    warnings.simplefilter("ignore", UserWarning)
    return list(case(folder))


def score_cases(folder: Path) -> dict[str, bool]:
    rows = [each for rows in Parallel()(delayed(_rows)(case, folder) for case in CASES) for each in rows]
    header("Recording", "hopfsk", "Simple method", "Reference")
    for each in rows:
        ours = each.ours if isinstance(each.ours, str) else f"{each.ours:.5g}"
        rival = "" if np.isnan(each.rival) else f"{each.rival:.4g}"
        row(each.name, ours, rival, each.reference)
    return {each.name: each.met for each in rows}


def score_changes(channels: list[Channel]) -> None:
    """Of the rhythms that are right as they stand."""
    rhythms = [channel for channel in channels if channel.kind not in ("none", "changing")]
    right = [pair for pair in zip(rhythms, outcomes_of(rhythms), strict=True) if pair[1].right]
    header("Change", "Fits", "The period survives", "Lost", "Cycles turned into ring-downs")
    for change in HARMLESS_CHANGES:
        outcomes = outcomes_of([changed(channel, change) for channel, _ in right])
        lost, damped = [], []
        for (channel, before), after in zip(right, outcomes, strict=True):
            if not after.right:
                lost.append(f"{channel.name} ({after.period:.4g})")
            if before.regime == "limit_cycle" and after.regime == "damped":
                damped.append(channel.name)
        row(change, len(right), len(right) - len(lost), ", ".join(lost), ", ".join(damped))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--quick", action="store_true", help=f"only the channels of up to {QUICK_SAMPLES} samples")
    parser.add_argument("--changes", action="store_true", help="also fit each rhythm after six harmless changes")
    parser.add_argument("--update", action="store_true", help="add what is newly right to the record")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    channels = listed_channels(arguments.folder)
    with parallel_config(n_jobs=arguments.jobs):
        if arguments.quick:
            scores = score_channels([channel for channel in channels if len(channel.table) <= QUICK_SAMPLES])
        else:
            scores = score_channels(channels) | score_cases(arguments.folder)
        if arguments.changes:
            score_changes(channels + corpus_channels(arguments.folder))

    recorded = set(RECORD.read_text().splitlines())
    right = {name for name, is_right in scores.items() if is_right}
    lost = (recorded & scores.keys() if arguments.quick else recorded) - right
    print(f"\nNewly right: {'; '.join(sorted(right - recorded)) or 'none'}")
    print(f"Lost: {'; '.join(sorted(lost)) or 'none'}")
    if arguments.update:
        RECORD.write_text("".join(f"{name}\n" for name in sorted(recorded | right)))
    return int(bool(lost))


if __name__ == "__main__":
    sys.exit(main())
