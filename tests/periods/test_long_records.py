import warnings

import numpy as np
import pytest

from hopfsk import HopfNormalFormSSM


def quickening_heart_over_breathing(seed):
    """Three minutes at 125 Hz, from 60 to 170 beats a minute, and the mean length of a beat."""
    rng = np.random.default_rng(seed)
    beats = [0.5]
    while beats[-1] < 180:
        beats.append(beats[-1] + 60 / np.interp(beats[-1], [20, 160], [60, 170]) * rng.normal(1, 0.02))
    times = np.arange(0, 180, 0.008)
    values = 0.15 * np.sin(1.6 * times) + rng.normal(0, 0.1, len(times))
    for beat, length in zip(beats, np.diff(beats), strict=False):
        for delay, height, width in (0, 1, 0.012), (0.03, -0.25, 0.012), (0.28 * length**0.5, 0.3, 0.04):
            values += height * np.exp(-0.5 * ((times - beat - delay) / width) ** 2)
    return values[:, None], np.diff(beats).mean()


@pytest.mark.parametrize("seed", [2, 10, 12])  # in which the samples leave the beat in doubt
def test_a_rhythm_in_doubt_does_not_give_way_to_a_smaller_slow_one(seed):
    X, beat = quickening_heart_over_breathing(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the period may be called undetermined
        model = HopfNormalFormSSM(0.008).fit(X)
    assert model.period_ == pytest.approx(beat, rel=0.05)
