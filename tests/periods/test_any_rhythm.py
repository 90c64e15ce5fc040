"""The period of rhythms of every kind, given only the times."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hopfsk import HopfNormalFormSSM, datasets
from hopfsk._data.series import Series
from hopfsk._waveform_em.cycles import count_cycles

SHAPES = "smooth", "notched", "spiky", "on_off", "second_harmonic", "third_harmonic"
PLAIN = {"samples_per_cycle": 40, "n_cycles": 30, "cycle_cv": 0.08, "noise": "white", "noise_size": 0.3}
PLAIN |= {"drift": 0, "hum": 0, "dead_share": 0, "uneven": False}
FAULTS = {
    "none": {},
    "irregular": {"cycle_cv": 0.18, "noise_size": 0.1},
    "red and drifting": {"noise": "red", "drift": 3.0},
    "counts and a dead stretch": {"noise": "count", "dead_share": 0.2},
    "hum and uneven times": {"hum": 1.0, "uneven": True},
}


def fit(*columns, **parameters):
    return HopfNormalFormSSM(time_column=0, **parameters).fit(np.column_stack(columns))


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("shape", SHAPES)
def test_period_of_each_shape_under_each_fault(shape, fault):
    rhythm = datasets.random_rhythm(len(shape + fault), shape=shape, **PLAIN | FAULTS[fault])
    assert fit(rhythm.table).summary().period.value == pytest.approx(rhythm.period, rel=0.05)


def test_the_generator_keeps_its_word():
    rhythm = datasets.random_rhythm(3, **PLAIN | {"shape": "third_harmonic", "n_cycles": 400, "cycle_cv": 0.1})
    lengths = np.diff(np.interp(2 * np.pi * np.arange(10, 380), rhythm.phase, rhythm.times))
    assert (lengths.mean(), lengths.std()) == pytest.approx((40, 4), rel=0.15)
    assert np.std(rhythm.observed - rhythm.clean) == pytest.approx(0.3, rel=0.03)
    first, third = (abs(np.mean(rhythm.clean * np.exp(1j * k * rhythm.phase))) for k in (1, 3))
    assert third > first > 0.3 * third
    np.testing.assert_array_equal(datasets.random_rhythm(5).table, datasets.random_rhythm(5).table)
    with pytest.raises(ValueError, match="cannot be fixed"):
        datasets.random_rhythm(0, period=3)


def test_two_tides_are_not_blended():
    t, rng = np.arange(2000.0), np.random.default_rng(0)
    model = fit(t, np.cos(2 * np.pi * t / 12.42) + 0.45 * np.cos(2 * np.pi * t / 12 + 1) + rng.normal(0, 0.1, 2000))
    assert model.period_ == pytest.approx(12.42, rel=5e-4)
    np.testing.assert_allclose(model.other_periods_, [12], rtol=1e-3)
    assert model.summary().to_dict()["other_periods"] == model.other_periods_.tolist()
    assert "other periods" in str(model.summary())


def test_hum_is_listed_and_harmonics_are_not():
    rhythm = datasets.random_rhythm(1, **PLAIN | {"shape": "spiky", "samples_per_cycle": 200, "noise_size": 0.1})
    assert len(fit(rhythm.table).other_periods_) == 0
    model = fit(rhythm.times, rhythm.observed + 2 * np.sin(2 * np.pi * rhythm.times / 5.3))
    assert model.period_ == pytest.approx(rhythm.period, rel=0.02)
    np.testing.assert_allclose(model.other_periods_, [5.3], rtol=1e-3)


@pytest.mark.parametrize("period", [0.57, 3.3, 41.0])
def test_nightly_points_with_seasons(period):
    rng = np.random.default_rng(0)
    nights = np.flatnonzero((np.arange(1200) % 365 < 200) & (rng.random(1200) < 0.35))
    t = nights + rng.uniform(-0.15, 0.15, len(nights))
    phase = 2 * np.pi * t / period
    y = np.cos(phase) + 0.35 * np.cos(2 * phase) + rng.normal(0, 0.15, len(t))
    model = fit(t, y)
    assert abs(model.period_ - period) < 4 * model.standard_errors_["period"] < 0.01 * period
    assert abs(np.mean(np.exp(1j * (model.transform(np.column_stack([t, y]))[:, 0] - phase)))) > 0.98


def test_nights_without_movement_are_data_but_a_dead_logger_is_not():
    t, rng = np.arange(10 * 144) / 6, np.random.default_rng(0)
    counts = rng.poisson(30 * np.maximum(np.sin(2 * np.pi * t / 24) + 0.3, 0)).astype(float)
    model = fit(t, counts)
    assert model.summary().period.value == pytest.approx(24, rel=0.01)
    assert model.summary().n_ignored == 0
    counts[400:900] = 0
    model = fit(t, counts)
    assert model.period_ == pytest.approx(24, rel=0.01)
    assert 500 <= model.summary().n_ignored < 620
    assert fit(t, counts, artefacts="keep").summary().n_ignored == 0


def test_a_train_of_events():
    events = np.cumsum(np.random.default_rng(0).gamma(100, 0.5, 80)).astype(int)
    X = np.bincount(events, minlength=events[-1] + 20)[:, None]
    model = HopfNormalFormSSM().fit(X)
    assert model.summary().period.value == pytest.approx(np.diff(events).mean(), rel=0.01)
    assert model.summary().n_ignored == 0
    np.testing.assert_allclose(model.crossings(X)[-80:], events, atol=1.5)


def test_stray_spikes_are_still_ignored():
    t, rng = np.arange(1000.0), np.random.default_rng(0)
    y = np.sin(t / 5) + rng.normal(0, 0.05, 1000)
    y[rng.choice(1000, 12, replace=False)] += 30
    model = fit(t, y)
    assert model.summary().n_ignored == 12
    assert model.period_ == pytest.approx(10 * np.pi, rel=0.002)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["white", "red", "walk", "random events"])
def test_noise_has_no_period(kind, seed):
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal(1500)
    y = lfilter([1], [1, -{"red": 0.9, "walk": 1.0}.get(kind, 0)], shocks)
    y = 0.01 * shocks + (rng.random(1500) < 0.03) if kind == "random events" else y
    assert fit(np.arange(1500), y).summary().period.value is None


def test_no_interval_has_zero_width():
    t = np.arange(600.0)
    low, high = fit(t, np.sin(t / 4)).summary().period.interval
    assert low < high
    assert (low, high) == pytest.approx((8 * np.pi, 8 * np.pi), rel=1e-4)


def test_cycles_of_two_lengths_still_have_a_mean():
    phases = 2 * np.pi * np.array([0, 1 / 8, 1, 9 / 8, 1.2])
    series = Series(np.zeros((5, 1)), np.array([0.0, 1, 2, 30, 31]), np.array([0, 5]))
    assert count_cycles(series, phases, 100.0).period == pytest.approx(29)
