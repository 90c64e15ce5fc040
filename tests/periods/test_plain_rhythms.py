"""Rhythms that anyone can see, in few cycles, in much noise or in a long record."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, INPUTS, needs_recordings

from hopfsk import HopfNormalFormSSM, fit_each, read_recording
from hopfsk._data.series import Series
from hopfsk._periods.ringing import measure_ringing


def is_determined(model):
    return np.isfinite(model.standard_errors_["period"])


@pytest.mark.parametrize("n_cycles", [50, 51, 400])
def test_a_clean_cosine_at_a_known_period(n_cycles):
    model = HopfNormalFormSSM(period=(24, 24)).fit(np.cos(2 * np.pi * np.arange(24 * n_cycles) / 24)[:, None])
    assert model.regime_ != "none"
    assert model.p_value_ < 1e-4


@needs_recordings
def test_carbon_dioxide_at_a_known_period():
    with np.load(DATA / "recordings" / "carbon_dioxide.npz") as file:
        values = file["y"]
        times = file["t"] if "t" in file else file["dt"] * np.arange(len(values))
    assert HopfNormalFormSSM(time_column=0, period=(1, 1)).fit(np.column_stack([times, values])).p_value_ < 1e-3


@pytest.mark.parametrize("n_samples", [50, 51, 72, 100, 104, 150])
def test_a_rhythm_as_large_as_its_noise_at_a_known_period(n_samples):
    """A cosinor finds 99% of these at 50 samples."""
    noise = np.random.default_rng(n_samples).standard_normal((12, n_samples))
    traces = np.cos(2 * np.pi * np.arange(n_samples) / 24) + noise
    assert sum(HopfNormalFormSSM(period=(24, 24)).fit(y[:, None]).regime_ != "none" for y in traces) >= 11


@pytest.mark.parametrize("n_samples", [48, 72])
def test_the_test_of_a_known_period_keeps_artefacts_if_asked(n_samples):
    y = np.cos(2 * np.pi * np.arange(n_samples) / 24) + np.random.default_rng(0).normal(0, 0.7, n_samples)
    y[12] = 100
    dropped, kept = (HopfNormalFormSSM(period=(24, 24), artefacts=how).fit(y[:, None]) for how in ("auto", "keep"))
    assert dropped.p_value_ < 1e-3
    assert kept.p_value_ > 100 * dropped.p_value_


@pytest.mark.parametrize("seed", range(3))
def test_a_long_noisy_cosine(seed):
    y = np.cos(2 * np.pi * np.arange(40_000) / 20) + np.random.default_rng(seed).normal(0, 0.3, 40_000)
    model = HopfNormalFormSSM().fit(y[:, None])
    assert abs(model.period_ - 20) < 4 * model.standard_errors_["period"] < 0.004


def test_a_million_samples_of_two_cycles():
    y = np.cos(2 * np.pi * np.arange(10**6) / 4.8e5) + np.random.default_rng(0).normal(0, 0.3, 10**6)
    model = HopfNormalFormSSM().fit(y[:, None])
    assert is_determined(model)
    assert model.period_ == pytest.approx(4.8e5, rel=0.01)


def test_the_order_of_sparse_spike_trains_changes_nothing():
    rng = np.random.default_rng(0)
    trains = np.zeros((4, 3000, 1))
    for train, period in zip(trains, (95, 100, 104, 99), strict=True):
        train[np.cumsum(rng.normal(period, 3, 27)).astype(int) | 1] = 1  # in odd rows, which their keys do not hold
    assert HopfNormalFormSSM().fit(list(trains)).period_ == HopfNormalFormSSM().fit(list(trains[::-1])).period_


def test_the_wave_of_a_ring_down_is_measured_exactly():
    times = np.arange(60.0)
    values = np.exp(-times / 30) * np.cos(2 * np.pi * times / 27 + 1) + 0.01 * times
    ring_down = measure_ringing(Series(values[:, None], times, np.array([0, 60])))[0]
    assert ring_down.period == pytest.approx(27, rel=1e-4)
    assert ring_down.over_curve > 5


@pytest.mark.parametrize("e_folds", [1, 2.5])
@pytest.mark.parametrize(("n_cycles", "period"), [(2, 20), (2, 150), (3, 12), (3, 50)])
def test_a_clean_ring_down_of_few_cycles(n_cycles, period, e_folds):
    along = np.linspace(0, 1, n_cycles * period + 1)
    y = np.exp(-e_folds * along) * np.cos(2 * np.pi * n_cycles * along)
    model = HopfNormalFormSSM().fit((y + np.random.default_rng(0).normal(0, 0.005, len(y)))[:, None])
    assert is_determined(model)
    assert model.period_ == pytest.approx(period, rel=0.03)
    assert model.regime_ in ("damped", "undecided")


def test_dishes_that_begin_with_a_burst():
    plate = read_recording(INPUTS / "four_days.csv", layout="traces")
    table = fit_each(HopfNormalFormSSM(plate.dt), plate.trajectories).table
    assert (table["q_value"] < 0.05).all()
    np.testing.assert_allclose(table["period"], 25, rtol=0.06)
    assert ((table["period_lower"] < 25) & (table["period_upper"] > 25)).all()


def test_single_cells_whose_cycles_lengthen():
    rng, minutes = np.random.default_rng(0), np.arange(0, 600, 5.0)
    periods = np.linspace(70, 130, len(minutes))
    found = []
    for _ in range(8):
        pulses = (1 + np.cos(2 * np.pi * (np.cumsum(5 / periods) + rng.random()))) ** 2
        model = HopfNormalFormSSM(5.0).fit((pulses * (1 + minutes / 600) + rng.normal(0, 0.3, len(minutes)))[:, None])
        found.append(model.regime_ != "none" and 70 < model.period_ < 130)
    assert sum(found) >= 7


@needs_recordings
def test_the_chemostat():
    table = pd.read_csv(DATA / "chemostat" / "C1.csv").to_numpy()[:, :-1]
    model = HopfNormalFormSSM(time_column=0).fit(table)
    assert is_determined(model)
    assert model.period_ == pytest.approx(7.0, rel=0.1)
