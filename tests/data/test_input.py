"""Containers, time columns and errors."""

import numpy as np
import pandas as pd
import pytest
from helpers import wrapped
from sklearn.base import clone

from hopfsk import HopfNormalFormSSM
from hopfsk.exceptions import DataWarning, HopfWarning


def test_every_container_comes_back_as_it_went_in(small, ssm):
    expected = ssm.transform(small.observed)
    assert expected.shape == (6, 200, 2)
    np.testing.assert_array_equal(ssm.transform(small.observed[2]), expected[2])
    np.testing.assert_array_equal(ssm.transform(small.observed[2].tolist()), expected[2])
    ragged = ssm.transform([small.observed[0], small.observed[1, :50]])
    assert [part.shape for part in ragged] == [(200, 2), (50, 2)]
    np.testing.assert_array_equal(ragged[0], expected[0])


def test_shuffled_long_table_keeps_its_row_order(small, ssm):
    table = pd.DataFrame(small.observed.reshape(-1, 2), columns=["x", "v"])
    table = table.assign(well=np.repeat(list("abcdef"), 200), t=np.tile(0.1 * np.arange(200), 6))
    shuffled = table.sample(frac=1, random_state=0)
    model = HopfNormalFormSSM(degree=5, time_column="t", trajectory_column="well").fit(shuffled)
    assert model.omega_ == pytest.approx(ssm.omega_, rel=1e-9)
    denoised = model.denoise(shuffled)
    assert list(denoised.columns) == ["x", "v"]
    np.testing.assert_allclose(denoised.sort_index(), ssm.denoise(small.observed).reshape(-1, 2), atol=1e-8)
    first = shuffled.well == shuffled.well.iloc[0]
    np.testing.assert_allclose(model.smooth(shuffled)[0].phase, model.transform(shuffled)[first, 0], atol=1e-8)


def test_list_of_series_is_one_channel_each(small):
    traces = [pd.Series(values[:, 0], name=f"well {i}") for i, values in enumerate(small.observed)]
    model = HopfNormalFormSSM(0.1, degree=3).fit(traces)
    assert model.n_features_in_ == 1
    assert model.omega_ == pytest.approx(small.oscillator.cycle.omega, rel=0.005)
    with pytest.raises(ValueError, match="One channel cannot"):
        model.phase_sensitivity([0.0])


@pytest.mark.parametrize("kind", ["number", "datetime", "zoned", "timedelta"])
def test_uneven_times_of_every_kind(small, kind):
    kept = np.sort(np.random.default_rng(0).choice(200, 120, replace=False))
    elapsed = pd.to_timedelta(100 * kept, unit="ms")
    start = pd.Timestamp("2024-03-31 01:59:55", tz="Europe/Paris" if kind == "zoned" else None)
    times = 0.1 * kept + 1e6 if kind == "number" else elapsed if kind == "timedelta" else start + elapsed
    X = [pd.DataFrame({"x": values[kept, 0], "when": times}) for values in small.observed]
    model = HopfNormalFormSSM(time_column="when", degree=3).fit(X)
    assert model.omega_ == pytest.approx(small.oscillator.cycle.omega, rel=0.005)


@pytest.mark.parametrize("output", ["phase_amplitude", "polar", "cartesian", "denoised", "joint"])
def test_inverse_transform_of_every_output_is_the_denoised_data(small, ssm, output, monkeypatch):
    monkeypatch.setattr(ssm, "output", output)
    columns = ssm.transform(small.observed)
    assert columns.shape[-1] == len(ssm.get_feature_names_out())
    np.testing.assert_allclose(ssm.inverse_transform(columns), ssm.denoise(small.observed), atol=1e-9)


def test_conventions(small, ssm):
    phases = np.linspace(-np.pi, np.pi, 2001)
    assert phases[np.argmax(ssm.limit_cycle(phases)[:, 0])] == 0
    phase, amplitude = np.moveaxis(ssm.transform(small.observed), -1, 0)
    assert phase.min() >= 0
    assert phase.max() < 2 * np.pi
    assert wrapped(np.diff(phase)).min() > 0
    assert amplitude[np.argmin(np.linalg.norm(small.clean[:, 0], axis=1)), 0] > 0.1
    velocity = (ssm.limit_cycle(phases + 1e-5) - ssm.limit_cycle(phases - 1e-5)) / 2e-5
    np.testing.assert_allclose(np.sum(ssm.phase_sensitivity(phases) * velocity, axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(np.sum(ssm.amplitude_sensitivity(phases) * velocity, axis=1), 0, atol=1e-6)


GOOD = np.column_stack([np.arange(30.0), np.sin(np.arange(30.0))])


@pytest.mark.parametrize(
    ("X", "parameters", "message"),
    [
        (GOOD[:, 1], {}, "Reshape your data"),
        (np.zeros((2, 3, 4, 5)), {}, r"shape \(2, 3, 4, 5\)"),
        ([], {}, "empty list"),
        (list(GOOD), {}, "Are they rows"),
        ([GOOD, GOOD[:, :1]], {}, "Trajectory 1 has 1 channels"),
        ([GOOD, GOOD[:0]], {}, "trajectory 1"),
        ([GOOD, np.where(GOOD == 7, np.inf, GOOD)], {}, "trajectory 1.*infinity.*row 7, channel 0"),
        ([pd.DataFrame(GOOD, columns=list(names)) for names in ("ab", "ba")], {}, "Trajectory 1 has the columns"),
        (GOOD.T, {}, "transposed"),
        (GOOD * [np.nan, 1], {}, "Channel 0 has no values"),
        (np.ones((30, 2)), {}, "constant"),
        (GOOD[[0, 1, 2, 2, 3]], {"time_column": 0}, "Row 3 repeats the time of row 2"),
        (np.where(GOOD == 4, np.nan, GOOD), {"time_column": 0}, "time in row 4"),
        (GOOD, {"time_column": "t"}, "time_column='t'"),
        (GOOD, {"time_column": 0, "trajectory_column": 1}, "No channel is left"),
        (pd.DataFrame({"t": pd.date_range("2024", periods=30), "y": GOOD[:, 1]}), {}, "time_column='t'"),
        (GOOD, {"period": 1.5}, "two sampling intervals"),
        (GOOD, {"solver": "em", "baseline": "drift"}, "needs solver"),
    ],
)
def test_bad_input_is_named(X, parameters, message):
    with pytest.raises(ValueError, match=message):
        HopfNormalFormSSM(**parameters).fit(X)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[
            ("dt", 0),
            ("dt", np.nan),
            ("degree", 0),
            ("degree", 16),
            ("degree", 2.5),
            ("period", (3, 2)),
            ("period", -1),
        ],
        *[("solver", "x"), ("discretization", None), ("baseline", "x"), ("normal_form", "x"), ("output", "x")],
        *[("observation_noise_prior", -1), ("process_noise_prior", 0), ("prior_strength", -1), ("max_iter", 0)],
        *[("tol", -1), ("n_init", 0), ("n_jobs", 0), ("random_state", "x"), ("verbose", -1), ("warm_start", "x")],
    ],
)
def test_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        HopfNormalFormSSM(**{name: value}).fit(GOOD)


def test_a_refused_fit_keeps_the_last_one(small):
    model = HopfNormalFormSSM(0.1, degree=1, n_init=3, random_state=0).fit(small.observed[0])
    before = model.transform(small.observed[0])
    with pytest.raises(ValueError, match="constant"):
        model.fit(np.ones((30, 3)))
    np.testing.assert_array_equal(model.transform(small.observed[0]), before)


@pytest.mark.parametrize("n", [2, 5, 32])
def test_short_data_warn_and_stay_finite(small, ssm, n):
    with pytest.warns(HopfWarning, match="too few cycles|Record for longer"):
        model = clone(ssm).fit(small.observed[0, 100 : 100 + n])
    assert np.isfinite([model.period_, model.floquet_exponent_, model.score(small.observed[0, :n])]).all()
    assert np.isfinite(model.transform(small.observed[0, :n])).all()
    assert model.standard_errors_["period"] == np.inf


def test_a_large_transposed_array_is_suspected(small):
    X = small.observed[0] @ np.random.default_rng(0).normal(size=(2, 40))
    with pytest.warns(DataWarning, match="may be transposed"):
        HopfNormalFormSSM(degree=1).fit(X.T)
