import json

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn import config_context
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import hopfsk
from hopfsk import HopfNormalFormSSM, RhythmFeatures, VectorFieldSSM
from hopfsk.exceptions import DataWarning

TIMES = np.arange(120.0)
PERIODS = np.array([20, 28, 21, 27, 19, 29])
PEAKS = np.arange(1.0, 7)  # in radians
SIZES = np.linspace(1, 3, 6)
WELLS = 10 + SIZES[:, None] * np.cos(2 * np.pi * TIMES / PERIODS[:, None] - PEAKS[:, None])
WELLS += np.random.default_rng(0).normal(0, 0.1, WELLS.shape)
IS_SLOW = PERIODS > 24


def quick(**parameters):
    return HopfNormalFormSSM(degree=1, baseline="constant", **parameters)


@pytest.fixture(scope="module")
def features():
    return RhythmFeatures(quick()).fit(list(WELLS))


@estimator_checks.parametrize_with_checks([RhythmFeatures(HopfNormalFormSSM(period=(4, 4)))])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "name",
    [
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
    ],
)
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_further_checks(name):
    getattr(estimator_checks, name)("RhythmFeatures", RhythmFeatures(quick()))


def test_the_features_are_those_of_the_simulation(features):
    table = pd.DataFrame(features.features_, columns=features.get_feature_names_out())
    np.testing.assert_allclose(table.period, PERIODS, rtol=0.01)
    np.testing.assert_allclose(table.half_range, SIZES, rtol=0.05)
    np.testing.assert_allclose(table.mean_level, 10, atol=0.05)
    np.testing.assert_allclose(table.peak_cos + 1j * table.peak_sin, np.exp(1j * PEAKS), atol=0.1)
    assert table.evidence.min() > 2
    summary = features.summary()
    assert json.loads(json.dumps(summary.to_dict()))["quartiles"]["period"][1] == pytest.approx(24, abs=0.2)
    assert "6 recordings" in str(summary)


def test_noise_a_ring_down_and_broken_recordings_are_finite():
    rng = np.random.default_rng(0)
    fading = np.exp(-0.02 * TIMES) * np.cos(TIMES / 2) + rng.normal(0, 0.02, 120)
    X = [rng.standard_normal(120), fading, np.ones(50), np.full(50, np.nan)]
    with pytest.warns(DataWarning, match="2 of 4 recordings.*number 2: Every channel is constant"):
        noise, ring_down, *broken = RhythmFeatures().fit_transform(X)
    assert np.isfinite(noise).all() and noise[5] < 2
    assert ring_down[6] == pytest.approx(-0.02, rel=0.2)
    assert not np.any(broken)


def test_every_container_gives_the_same_rows(features):
    expected, wells = features.features_[:3], WELLS[:3]
    groups = np.tile(list("cab"), 120)
    table = pd.DataFrame({"light": wells.T.ravel(), "well": groups, "hour": np.repeat(TIMES, 3)})
    long = RhythmFeatures(quick(time_column="hour", trajectory_column="well")).set_output(transform="pandas")
    for result in (
        features.transform(wells[..., None]),
        features.transform(wells.T.reshape(-1, 1), groups=groups),
        np.vstack([features.transform(well[:, None]) for well in wells]),
        RhythmFeatures(FrozenEstimator(quick().fit(WELLS[5, :, None]))).fit_transform(wells, [0, 1, 0]),
        long.fit_transform(table),
        long.transform([table[table.well != "b"], table[table.well == "b"]]),
    ):
        np.testing.assert_allclose(result, expected, atol=1e-6)


def test_workers_change_nothing(features):
    with parallel_config(backend="threading"):
        np.testing.assert_equal(RhythmFeatures(quick(), n_jobs=2).fit_transform(list(WELLS)), features.features_)


def test_a_classifier_follows_with_routed_groups():
    pipe = make_pipeline(RhythmFeatures(quick()), StandardScaler(), LogisticRegression())
    with config_context(enable_metadata_routing=True):
        pipe.fit(WELLS[:4].reshape(-1, 1), IS_SLOW[:4], groups=np.repeat(np.arange(4), 120))
    assert pipe[0].features_.shape == (4, 7)
    assert pipe.predict(list(WELLS[:4])).tolist() == IS_SLOW[:4].tolist()


def test_labelled_samples_without_groups_draw_a_warning():
    with pytest.warns(DataWarning, match="pass groups"):
        RhythmFeatures().fit(WELLS.reshape(-1, 1), np.repeat(IS_SLOW, 120))


def test_a_field_can_describe_them(small):
    (row,) = RhythmFeatures(VectorFieldSSM(0.1)).fit_transform(small.observed[0])
    assert row[0] == pytest.approx(small.oscillator.cycle.period, rel=0.02)


@pytest.mark.parametrize("estimator", [None, quick(period=(15, 35))], ids=["default", "given"])
def test_round_trip(estimator, tmp_path):
    model = RhythmFeatures(estimator).set_output(transform="pandas").fit(WELLS[:2], IS_SLOW[:2])
    hopfsk.save(model, tmp_path / "model")
    loaded = hopfsk.load(tmp_path / "model")
    assert (repr(loaded), loaded.summary()) == (repr(model), model.summary())
    pd.testing.assert_frame_equal(loaded.transform(WELLS[2:4]), model.transform(WELLS[2:4]))


def test_a_bad_estimator_is_refused():
    with pytest.raises(TypeError, match="Expected a HopfNormalFormSSM"):
        RhythmFeatures(StandardScaler()).fit(list(WELLS))
    with pytest.raises(ValueError, match="degree"):
        RhythmFeatures(HopfNormalFormSSM(degree=0)).fit(list(WELLS))


def test_rows_that_are_recordings_leave_groups_to_the_splitter():
    periods = np.array([20, 28, 20, 28])
    rows = np.cos(2 * np.pi * np.arange(96) / periods[:, None]) + np.random.default_rng(0).normal(0, 0.1, (4, 96))
    features = RhythmFeatures()
    found = features.fit_transform(rows, periods > 24, groups=[0, 0, 1, 1])
    np.testing.assert_allclose(found[:, 0], periods, rtol=0.02)
    np.testing.assert_array_equal(features.transform(rows, groups=[0, 0, 1, 1]), found)
    np.testing.assert_array_equal(features.transform(list(rows)), found)
