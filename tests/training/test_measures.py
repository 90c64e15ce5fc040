"""The half range, the mean level and the peak time agree with what the data show."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, INPUTS, ROOT, needs_recordings

from hopfsk import HopfNormalFormSSM, fit_each, read_recording


def test_on_every_kind_of_the_generator(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import measures

    draws = measures.fits(1, first_seed=600_000)
    shares = measures.shares(draws)
    assert len(draws) > 30
    assert min(shares["half range"], shares["peak time"]) > 0.85
    assert shares["mean level"] > 0.95
    assert draws["size"].max() < 3


def half_ranges(path):
    plate = read_recording(path, layout="traces")
    found = fit_each(HopfNormalFormSSM(plate.dt), plate.trajectories).table["half_range"].to_numpy()
    return found, np.array([np.ptp(trace) / 2 for trace in plate.trajectories])


def test_a_swing_on_the_first_day_does_not_swell_the_size():
    found, _ = half_ranges(INPUTS / "first_day_swing.csv")
    assert np.all((found > 0.03) & (found < 0.8))


@needs_recordings
def test_no_well_swings_more_than_its_data():
    found, largest = half_ranges(DATA / "circadian" / "wt_prr_simpl.csv")
    assert np.sum(found < largest) > 55
    assert not np.any(found > largest)


@needs_recordings
def test_nor_do_bursts_of_a_brain_wave():
    with np.load(DATA / "recordings" / "beta_bursts.npz") as file:
        y = file["y"].astype(float)
    assert 0.3 * y.std() < HopfNormalFormSSM().fit(y[:, None]).summary().half_range.value < np.ptp(y) / 2


def test_a_pulse_on_a_wandering_level():
    summary = HopfNormalFormSSM(time_column=0).fit(pd.read_csv(INPUTS / "wandering_pulse.csv")).summary()
    assert summary.period.value == pytest.approx(1.15, rel=0.02)
    assert summary.half_range.value == pytest.approx(1000, rel=0.2)


def test_the_level_and_the_peak_of_wrist_activity():
    summary = HopfNormalFormSSM(time_column=0).fit(pd.read_csv(INPUTS / "wrist_mean.csv")).summary()
    assert summary.mean_level.value == pytest.approx(165.5, rel=0.05)
    assert summary.peak_time.value == pytest.approx(16, abs=1.5)


@pytest.mark.parametrize("seed", range(3))
def test_pulses_at_uneven_times(seed):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 1000, 1000))
    y = 2 * np.exp(8 * (np.cos(2 * np.pi * times / 100.3) - 1)) + rng.normal(0, 0.2, 1000)
    summary = HopfNormalFormSSM(time_column=0, observation="waveform").fit(np.column_stack([times, y])).summary()
    assert abs(summary.period.value - 100.3) < 3.5 * summary.period.standard_error
    assert summary.half_range.value == pytest.approx(1, rel=0.07)


@pytest.mark.parametrize("seed", range(2))
def test_the_zeros_between_sparse_counts_are_data(seed):
    rng, hours = np.random.default_rng(seed), np.arange(0, 240, 0.25)
    counts = rng.poisson(30 * (np.cos(2 * np.pi * (hours - 6) / 24) > 0.5)) * (rng.random(960) < 0.4)
    summary = HopfNormalFormSSM(0.25).fit(counts[:, None]).summary()
    assert summary.mean_level.value == pytest.approx(counts.mean(), rel=0.05)


def test_a_flat_top_has_no_sharp_peak_time():
    is_active = np.arange(0, 240, 0.25) % 24 < 12
    days = np.random.default_rng(0).poisson(20 * is_active, (6, 960))
    peaks = [HopfNormalFormSSM(0.25, observation="waveform").fit(y[:, None]).summary().peak_time for y in days]
    assert np.median([peak.standard_error for peak in peaks]) > 1
