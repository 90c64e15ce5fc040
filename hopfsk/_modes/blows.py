"""Blows within a trajectory. Each starts its states afresh, as steady noise cannot stand for one large kick."""

from dataclasses import replace

import numpy as np

from .._data.series import Series
from .bank import OMEGA, Bank
from .kalman import innovations

# Empirical choices.
_SURPRISE = 6.0  # SDs of an innovation
_LOUDER = 2.0  # the usual size after a blow, over that before it. An outlier leaves it as it was
_FEWEST_ROWS = 8  # on each side, over which it is measured
_MAX_ROUNDS = 40  # each finds the next blow in every trajectory
_MAX_TRIED = 200  # surprises in a trajectory and a round


def split_at_blows(series: Series, bank: Bank) -> Series:
    omegas = bank.oscillators[:, OMEGA]
    reach = max(_FEWEST_ROWS, int(2 * np.pi / np.median(omegas[omegas > 0]))) if np.any(omegas > 0) else _FEWEST_ROWS
    for _ in range(_MAX_ROUNDS):
        errors, variances = (
            each[:, 0].reshape(series.values.shape) for each in innovations(series, bank, bank.vector[None])
        )
        is_surprise = np.any(errors**2 > _SURPRISE**2 * variances, axis=1)
        blows = []
        for first, end in series.spans.tolist():
            for row in first + 1 + np.flatnonzero(is_surprise[first + 1 : end])[:_MAX_TRIED]:
                sides = (
                    np.nan_to_num(series.values[max(row - reach, first) : row]),
                    np.nan_to_num(series.values[row : min(row + reach, end)]),
                )
                before, after = (np.median(np.abs(side - np.median(side, axis=0))) for side in sides)
                if after > _LOUDER * before:
                    blows.append(row)
                    break
        if not blows:
            break
        series = replace(series, offsets=np.union1d(series.offsets, blows))
    return series
