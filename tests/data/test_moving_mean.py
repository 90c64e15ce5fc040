"""The compiled moving mean against a plain one."""

import numpy as np
import pytest

from hopfsk._data.series import Series, moving_mean


def plain_moving_mean(times, values, width):
    means = []
    for time in times:
        begin = max(min(time - width / 2, times[-1] - width), times[0])
        window = values[(times >= begin) & (times < begin + width)]
        means.append(np.nansum(window, axis=0) / np.maximum(np.sum(~np.isnan(window), axis=0), 1))
    return np.array(means)


@pytest.mark.parametrize("width", [0.5, 7.0, 500.0])
@pytest.mark.parametrize("unit", [1.0, 1 + 2j])
def test_each_trajectory_matches_the_plain_mean(width, unit):
    rng = np.random.default_rng(0)
    lengths = [60, 1, 25]
    times = np.concatenate([np.cumsum(rng.choice([0.0, 1.0, 1.0, 9.0], n)) for n in lengths])
    values = unit * np.where(rng.random((len(times), 2)) < 0.2, np.nan, rng.normal(size=(len(times), 2)))
    series = Series(np.asfortranarray(values), times, np.cumsum([0, *lengths]))
    found = moving_mean(series.joined_times(width), series.values, width, series.offsets)
    np.testing.assert_allclose(found, np.vstack([plain_moving_mean(*each, width) for each in series]), atol=1e-12)


def test_a_stretch_of_zeros_has_a_mean_of_exactly_zero():
    values = np.append(1e9 * np.random.default_rng(0).random(50), np.zeros(50))[:, None]
    assert not moving_mean(np.arange(100), values, 10)[60:].any()
