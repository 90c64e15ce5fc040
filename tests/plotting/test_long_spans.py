"""Pictures show the rhythm however long the record is, and wherever a stray time lies."""

from dataclasses import replace

import numpy as np
import pytest

from hopfsk import HopfNormalFormSSM, fit_each, plotting
from hopfsk._data.spans import even_times, main_rows
from hopfsk.plotting import _scalogram
from hopfsk.plotting._base import SmoothedViews, views_of


def daily(n_samples, step=1.0):
    noise = np.random.default_rng(0).normal(0, 0.1, n_samples)
    return (np.cos(2 * np.pi * step * np.arange(n_samples) / 24) + noise)[:, None]


@pytest.fixture(scope="module")
def model():
    return HopfNormalFormSSM(degree=1).fit(daily(240))


@pytest.mark.parametrize(("row", "time"), [(0, -1e12), (-1, 1e12)])
def test_a_stray_time_is_left_out_of_the_picture(model, row, time):
    (seen,) = views_of(model, daily(240), 0)[1]
    (times := seen.times.copy())[row] = time
    X = SmoothedViews([replace(seen, times=times)])
    scalogram = plotting.ScalogramDisplay.from_estimator(model, X)
    assert np.ptp(scalogram.frames) < 240
    assert scalogram.periods[scalogram.amplitudes.mean(axis=0).argmax()] == pytest.approx(24, rel=0.06)
    peaks = plotting.ActogramDisplay.from_estimator(model, X).peaks
    np.testing.assert_allclose(peaks[-9:], np.arange(1, 10), atol=0.03)
    assert np.ptp(plotting.FitDisplay.from_estimator(model, X, max_cycles=15).times) == 238
    assert np.ptp(even_times([times], 9)) == 238


def test_a_second_session_is_no_stray():
    assert main_rows(np.r_[np.arange(90), 1e6 + np.arange(10)]) == slice(0, 100)


def test_a_clock_that_jumps_halfway_costs_no_memory(model):
    (seen,) = views_of(model, daily(240), 0)[1]
    X = SmoothedViews([replace(seen, times=seen.times + 1e12 * (seen.times >= 120))])
    assert len(plotting.ActogramDisplay.from_estimator(model, X).peaks) <= 5
    assert plotting.ScalogramDisplay.from_estimator(model, X).amplitudes.max() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("n_samples", [100_001, 100_002, 700_000])
def test_a_scalogram_keeps_a_quick_rhythm_in_a_long_record(n_samples):
    times = np.arange(float(n_samples))
    picture = _scalogram._in_pieces(times, np.cos(2 * np.pi * times / 8)[:, None], 2, 18)
    np.testing.assert_allclose(picture.periods[picture.power.argmax(axis=1)], 8)
    np.testing.assert_allclose(picture.times[[0, -1]], [0, n_samples], atol=n_samples / 500)


@pytest.mark.parametrize("n_samples", [400, 1600])
def test_a_heat_map_shows_no_alias(n_samples):
    fits = fit_each(HopfNormalFormSSM(6, degree=1), [daily(n_samples, 6)])
    display = plotting.HeatMapDisplay.from_fits(fits)
    assert np.diff(display.times).max() <= 6
    assert np.corrcoef(display.values[0], np.cos(2 * np.pi * display.times / 24))[0, 1] > 0.9


@pytest.mark.parametrize("n_samples", [10_000, 35_000])
def test_thinned_residuals_cover_every_phase(n_samples):
    display = plotting.ResidualDisplay(np.random.default_rng(0).normal(size=(n_samples, 1)), np.arange(n_samples) % 4)
    counts = np.bincount(display.plot().ax_[0].lines[0].get_xdata())
    np.testing.assert_allclose(counts, [2500] * 4, rtol=0.1)


@pytest.mark.parametrize("n_days", [120, 125])
def test_an_actogram_has_a_peak_in_each_row(model, n_days):
    display = plotting.ActogramDisplay.from_estimator(model, daily(24 * n_days))
    assert display.ax_.get_ylim() == (120.5, 0.5)
    assert set(np.rint(display.peaks)) >= set(range(1, 120))
