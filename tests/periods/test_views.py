"""The data as a candidate period sees them."""

import numpy as np
import pytest

from hopfsk._data.series import Series
from hopfsk._periods.views import view


@pytest.mark.parametrize("early", [0.0, 5e-7, 1.5e-6, 2.5e-6, 1e-5])
def test_a_time_just_short_of_an_edge_makes_no_bin_of_its_own(early):
    width = 4
    times = np.maximum(np.arange(400.0) - early * width, 0)
    series = Series(np.cos(times / 10)[:, None], times, np.array([0, len(times)]))
    runs = np.zeros(series.values.shape, dtype=np.float32)
    periods, bins, budgets = np.full(2, 16.0 * width), np.full(2, 16), np.full(2, 1000)
    binned = view(series, runs, periods, bins, budgets, np.empty((2, 0))).series
    assert binned.counts.sum() == 2 * len(times)
    np.testing.assert_allclose(binned.lengths, len(times) / width, atol=1)
