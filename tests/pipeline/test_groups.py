import warnings
from dataclasses import asdict, is_dataclass

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold, LeaveOneGroupOut, cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import hopfsk
from hopfsk import HopfNormalFormSSM, VectorFieldSSM, metrics
from hopfsk.exceptions import DataWarning

SHARED = ["transform", "denoise", "smooth", "crossings", "period_over_time", "score"]
NORMAL_FORM_ONLY = ["filter", "episodes", "size_over_time", "cycles"]
LENGTHS = [200, 150, 180, 200, 120, 170]
GROUPS = np.repeat(list("fbdace"), LENGTHS)


@pytest.fixture(scope="module")
def listed(small):
    return [values[:length] for values, length in zip(small.observed, LENGTHS, strict=True)]


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


@pytest.fixture
def no_seams():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        yield


def small_pipeline(**parameters):
    return hopfsk.make_hopf_pipeline(dt=0.1, degree=3, random_state=0, **parameters).set_params(gp__max_samples=60)


def flat(result):
    if is_dataclass(result):
        return flat(list(asdict(result).values()))
    return np.concatenate([flat(part) for part in result]) if isinstance(result, list | tuple) else np.ravel(result)


@pytest.mark.parametrize("model", [HopfNormalFormSSM(0.1, degree=3), VectorFieldSSM(0.1)], ids=["normal form", "field"])
def test_stacked_rows_give_what_the_list_gives(listed, model, no_seams):
    X = np.vstack(listed)
    stacked, plain = clone(model).fit(X, groups=GROUPS), clone(model).fit(listed)
    assert stacked.summary() == plain.summary()
    is_normal_form = isinstance(model, HopfNormalFormSSM)
    for method in SHARED + NORMAL_FORM_ONLY * is_normal_form:
        np.testing.assert_equal(flat(getattr(stacked, method)(X, groups=GROUPS)), flat(getattr(plain, method)(listed)))
    if is_normal_form:
        np.testing.assert_equal(stacked.forecast(X, 3, groups=GROUPS), plain.forecast(listed, 3))


def test_interleaved_rows_of_a_frame_with_times(small):
    table = pd.DataFrame(small.observed.transpose(1, 0, 2).reshape(-1, 2), columns=["x", "v"])
    table["t"] = np.repeat(0.1 * np.arange(200), 6)
    result = HopfNormalFormSSM(degree=3, time_column="t").fit_transform(table, groups=pd.Series(np.arange(1200) % 6))
    expected = HopfNormalFormSSM(0.1, degree=3).fit_transform(small.observed)
    np.testing.assert_allclose(result.reshape(200, 6, 2).transpose(1, 0, 2), expected, atol=1e-6)


@pytest.mark.parametrize("routed", [False, True])
def test_the_pipeline_takes_groups_with_or_without_routing(listed, routed, no_seams):
    X, plain = np.vstack(listed), small_pipeline().fit(listed)
    with config_context(enable_metadata_routing=routed):
        pipe = small_pipeline()
        np.testing.assert_equal(pipe.fit_transform(X, groups=GROUPS), np.vstack(plain.transform(listed)))
        np.testing.assert_equal(pipe.predict(X, groups=GROUPS), np.concatenate(plain.predict(listed)))
        assert pipe.score(X, groups=GROUPS) == plain.score(listed)
        frozen = small_pipeline().set_params(ssm=FrozenEstimator(plain[0])).fit(X, groups=GROUPS)
        assert frozen.score(X, groups=GROUPS) == plain.score(listed)


def folds_of_the_list():
    labels = np.array(list("fbdace"))
    folds = GroupKFold(2).split(GROUPS, groups=GROUPS)
    return [[np.flatnonzero(np.isin(labels, GROUPS[rows])) for rows in fold] for fold in folds]


@pytest.mark.parametrize(
    ("model", "scoring"),
    [
        (HopfNormalFormSSM(0.1, degree=3), None),
        (small_pipeline(), None),
        (small_pipeline(), {"a": metrics.pipeline_scorer, "b": metrics.log_likelihood_scorer}),
        (HopfNormalFormSSM(0.1, degree=3), metrics.make_forecast_scorer(3)),
    ],
    ids=["smoother", "pipeline", "two scorers", "forecast"],
)
def test_routed_cross_validation_matches_that_of_the_list(listed, model, scoring, routing, no_seams):
    options = {"scoring": scoring, "error_score": "raise"}
    stacked = cross_validate(model, np.vstack(listed), cv=GroupKFold(2), params={"groups": GROUPS}, **options)
    plain = cross_validate(model, listed, cv=folds_of_the_list(), **options)
    for name in (name for name in plain if name.startswith("test_")):
        np.testing.assert_equal(stacked[name], plain[name])


def test_a_scaler_and_pca_in_a_routed_search(small, routing, no_seams):
    rng = np.random.default_rng(0)
    X = small.clean.reshape(-1, 2) @ rng.normal(size=(2, 8)) + rng.normal(0, 0.05, (1200, 8))
    groups = np.repeat(np.arange(6), 200)
    pipe = make_pipeline(StandardScaler(), PCA(2), HopfNormalFormSSM(0.1))
    search = GridSearchCV(pipe, {"hopfnormalformssm__degree": [1, 3]}, cv=GroupKFold(2), error_score="raise")
    best = search.fit(X, groups=groups).best_estimator_
    assert (best[-1].degree_, best[-1].summary().n_trajectories) == (3, 6)
    assert metrics.circular_std(best.transform(X, groups=groups)[:, 0] - small.phase.ravel()) < 0.05


def test_cross_val_predict_fits_across_no_seam(small, routing):
    X, groups = small.observed[:4].reshape(-1, 2), np.repeat(np.arange(4), 200)
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        states = cross_val_predict(small_pipeline(), X, cv=LeaveOneGroupOut(), params={"groups": groups})
    np.testing.assert_equal(states[:200], small_pipeline().fit(small.observed[1:4]).predict(small.observed[0]))
    with pytest.warns(DataWarning, match="fitted with groups.*LeaveOneGroupOut"):
        cross_val_predict(small_pipeline(), X, cv=GroupKFold(2), params={"groups": groups})


def test_groups_that_do_not_reach_the_fit_draw_a_warning(small):
    model = HopfNormalFormSSM(0.1, degree=1, baseline="constant", clock="steady")
    with pytest.warns(DataWarning, match="jumps at rows 200 and 400.*enable_metadata_routing"):
        cross_validate(model, small.observed.reshape(-1, 2), groups=np.repeat(np.arange(6), 200), cv=GroupKFold(2))


def test_edges_spikes_and_shifts_of_level_are_no_seams(no_seams):
    times = np.arange(1000)
    sine = np.sin(times / 8)
    for values in (times % 50 / 25, sine + 6 * (times % 300 == 200), sine + 3 * (times // 300)):
        noisy = values + np.random.default_rng(0).normal(0, 0.05, 1000)
        assert 49 < HopfNormalFormSSM(degree=1, period=(45, 55)).fit(noisy[:, None]).period_ < 52


def test_groups_that_are_only_a_splitters_change_nothing(listed):
    model = HopfNormalFormSSM(0.1, degree=1)
    period = clone(model).fit(listed).period_
    assert clone(model).fit(listed, groups=[0, 0, 0, 1, 1, 1]).period_ == period
    table = pd.DataFrame(np.vstack(listed), columns=["x", "v"]).assign(cell=GROUPS)
    model.set_params(trajectory_column="cell")
    assert model.fit(table, groups=GROUPS < "d").period_ == period
    with pytest.warns(DataWarning, match="changes within a trajectory"):
        assert model.fit(table, groups=np.arange(len(table)) // 100).period_ == period


def test_bad_groups_are_refused(listed):
    X = np.vstack(listed)
    for data, groups, words in (
        (X, GROUPS[:-1], "one label for each of the 1020 rows"),
        (X, "cell", "one label for each"),
        (X, np.where(GROUPS == "b", np.nan, 1.0), "groups is missing in row 200"),
        (listed, GROUPS, "already 6 trajectories"),
    ):
        with pytest.raises(ValueError, match=words):
            HopfNormalFormSSM(0.1).fit(data, groups=groups)
