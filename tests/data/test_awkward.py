"""Input that trips similar libraries, and what must not matter."""

import numpy as np
import pytest
from helpers import wrapped
from hypothesis import given, settings
from hypothesis import strategies as st

from hopfsk import HopfNormalFormSSM
from hopfsk.exceptions import DataWarning


def with_values(X, where, value=np.nan):
    X = X.copy()
    X[where] = value
    return X


def mixed(X, n):
    rng = np.random.default_rng(n)
    return X @ rng.normal(size=(2, n)) + rng.normal(0, 0.05, (*X.shape[:2], n))


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def one_at_a_time(X):
    return np.where(np.arange(X.shape[1])[:, None] % X.shape[2] == np.arange(X.shape[2]), X, np.nan)


CASES = {
    "constant channel": lambda X: np.dstack([np.ones(X.shape[:2]), X]),
    "duplicated channel": lambda X: X[..., [0, 1, 0]],
    "only duplicates": lambda X: X[..., [0, 0]],
    "70 correlated channels": lambda X: mixed(X, 70),
    "many channels with holes": lambda X: with_values(mixed(X, 6), np.random.default_rng(0).random((4, 200, 6)) < 0.3),
    "flat stretch": lambda X: with_values(X, np.s_[0, 60:130], 0.7),
    "offset": lambda X: X + 1e7,
    "tiny": lambda X: X * 1e-12,
    "different units": lambda X: X * [1e6, 1e-6],
    "integers": lambda X: (100 * X).astype(np.int16),
    "float32": lambda X: X.astype(np.float32),
    "read-only": read_only,
    "non-contiguous": lambda X: np.asfortranarray(np.repeat(X, 2, axis=1))[:, ::2],
    "masked": lambda X: np.ma.masked_greater(with_values(X, np.s_[:, ::7], 1e9), 1e8),
    "never together": one_at_a_time,
    "many never together": lambda X: one_at_a_time(mixed(X, 5)),
    "missing trajectory": lambda X: with_values(X, 1),
    "missing start": lambda X: with_values(X, np.s_[:, :30]),
    "one-sample trajectory": lambda X: [*X, X[0, :1]],
}


@pytest.mark.parametrize("case", CASES)
def test_frequency_is_right_and_results_are_finite(small, case):
    X = CASES[case](small.observed[:4])
    model = HopfNormalFormSSM(0.1, degree=3, baseline="constant").fit(X)
    assert model.omega_ == pytest.approx(small.oscillator.cycle.omega, rel=0.01)
    for result in (model.transform(X), model.denoise(X), model.forecast(X, 2), model.sample(3), [[model.score(X)]]):
        assert np.isfinite(np.concatenate(result)).all()


def test_many_channels_are_each_denoised(small):
    mixing = np.random.default_rng(70).normal(size=(2, 70))
    model = HopfNormalFormSSM(0.1, degree=5).fit(X := mixed(small.clean, 70))
    assert np.std(model.denoise(X) - small.clean @ mixing) < 0.03
    assert np.median(np.diag(model.observation_noise_)) == pytest.approx(0.05**2, rel=0.3)


def test_noise_free_circle():
    t = 0.1 * np.arange(400)
    model = HopfNormalFormSSM(0.1).fit(X := np.column_stack([np.cos(1.3 * t), np.sin(1.3 * t)]))
    assert model.omega_ == pytest.approx(1.3, rel=1e-5)
    np.testing.assert_allclose(wrapped(model.transform(X)[:, 0] - 1.3 * t), 0, atol=1e-3)
    assert model.standard_errors_["floquet_exponent"] == np.inf


def test_half_a_cycle_is_no_evidence_of_a_rhythm_but_a_guess_finds_its_frequency():
    t = np.linspace(0, np.pi, 100)
    X = np.column_stack([np.cos(t), np.sin(t)]) + np.random.default_rng(0).normal(0, 0.01, (100, 2))
    assert HopfNormalFormSSM(t[1]).fit(X).summary().period.value is None
    with pytest.warns(DataWarning, match="too few cycles"):
        model = HopfNormalFormSSM(t[1], period=5).fit(X)
    assert model.omega_ == pytest.approx(1, rel=0.1)
    assert model.summary().period.value is None


def test_trajectory_without_values_has_an_unknown_phase(ssm):
    with pytest.warns(DataWarning, match="no usable values"):
        assert ssm.smooth(np.full((5, 2), np.nan)).phase_std.min() > 1.8


def test_memory_mapped_input(small, ssm, tmp_path):
    np.save(tmp_path / "X.npy", small.observed)
    assert HopfNormalFormSSM(0.1, degree=5).fit(np.load(tmp_path / "X.npy", mmap_mode="r")).omega_ == ssm.omega_


@pytest.fixture(scope="module", params=["standard", "auto"])
def reference(small, request):
    X, form = small.observed[:3, :150], request.param
    return X, HopfNormalFormSSM(0.1, degree=3, baseline="constant", normal_form=form).fit(X)


@settings(max_examples=5)
@given(scales=st.tuples(*[st.floats(-12, 9)] * 2), shift=st.floats(-1e4, 1e4))
def test_shifting_and_rescaling_change_neither_phase_nor_period(reference, scales, shift):
    X, expected = reference
    moved = (X + shift) * 10.0 ** np.array(scales)
    model = HopfNormalFormSSM(**expected.get_params()).fit(moved)
    moves = np.abs(wrapped(model.transform(moved) - expected.transform(X)))
    if expected.normal_form_ == "standard":
        assert model.period_ == pytest.approx(expected.period_, rel=1e-6) and moves.max() < 1e-4
    else:  # the shear trades with the map, so rounding decides where on that ridge the fit stops
        assert abs(model.period_ - expected.period_) < 0.25 * expected.standard_errors_["period"]
        assert np.all(moves[..., 0] < [0.25 * state.phase_std for state in expected.smooth(X)])
        assert np.quantile(moves, 0.95) < 5e-3


@settings(max_examples=4)
@given(dt=st.sampled_from([1e-6, 1e4]) | st.floats(1e-6, 1e4), order=st.permutations(range(3)))
def test_dt_changes_only_the_rates_and_the_order_nothing(reference, dt, order):
    X, expected = reference
    model = HopfNormalFormSSM(**expected.get_params() | {"dt": dt}).fit(X[order])
    assert model.omega_ * dt == pytest.approx(expected.omega_ * 0.1, rel=1e-14)
    assert model.floquet_exponent_ * dt == pytest.approx(expected.floquet_exponent_ * 0.1, rel=1e-14)
    np.testing.assert_array_equal(model.transform(X), expected.transform(X))


def test_a_record_that_the_search_cuts_up_without_thinning_it():
    t = np.arange(12_100.0)
    y = np.sin(t / 3) + np.random.default_rng(0).normal(0, 0.3, len(t))
    assert HopfNormalFormSSM(degree=1).fit(y[:, None]).omega_ == pytest.approx(1 / 3, rel=1e-4)
