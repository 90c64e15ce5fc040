import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import hopfsk
from hopfsk import ComplexGPRegressor, HopfNormalFormSSM, VectorFieldSSM, datasets, metrics
from hopfsk.exceptions import ScoreWarning, UndeterminedWarning

CIRCLE = datasets.stuart_landau(0.5, 1.0, 0.0)


def small_pipeline(**parameters):
    parameters = {"dt": 0.1, "degree": 3, "random_state": 0} | parameters
    return hopfsk.make_hopf_pipeline(**parameters).set_params(gp__max_samples=120)


def explained_share(clean, observed):
    return 1 - np.nanmean(np.nanmean((observed - clean) ** 2, axis=(0, 1)) / np.nanvar(observed, axis=(0, 1)))


@pytest.mark.parametrize(
    ("parameter", "bad", "good"),
    [
        ("ssm__degree", 1, 5),
        ("gp__max_samples", 10, 120),
        ("ssm__observation_noise_prior", 0.5, 0.001),
        ("ssm__process_noise_prior", 1.0, 1e-4),
    ],
)
def test_the_default_search_rejects_a_bad_setting(small, parameter, bad, good):
    search = GridSearchCV(small_pipeline(), {parameter: [bad, good]}, cv=KFold(2), refit=False)
    assert search.fit(small.observed).best_params_ == {parameter: good}


@pytest.mark.parametrize("n_channels", [1, 2, 7])
def test_a_true_model_scores_all_but_the_noise(n_channels):
    rng = np.random.default_rng(0)
    clean = CIRCLE.simulate(10, 200, 0.1, 0, random_state=0).clean @ rng.normal(size=(2, n_channels))
    X = clean + 0.3 * clean.std(axis=(0, 1)) * rng.standard_normal(clean.shape)
    X[rng.random(X.shape) < 0.1] = np.nan
    score = small_pipeline(degree=1).fit(X[:6]).score(X[6:])
    assert score == pytest.approx(explained_share(clean[6:], X[6:]), abs=0.01)


def test_the_score_follows_shear_and_uneven_times():
    data = datasets.stuart_landau(0.3, 1.0, 1.0).simulate(10, 200, 0.1, 0.03, random_state=0)
    rng = np.random.default_rng(0)
    X = [np.column_stack([0.1 * np.arange(200), x])[rng.random(200) < 0.5] for x in data.observed]
    pipe = small_pipeline(degree=1, normal_form="extended", time_column=0).fit(X[:7])
    assert pipe.score(X[7:]) == pytest.approx(explained_share(data.clean[7:], data.observed[7:]), abs=0.001)


def test_following_the_noise_gains_nothing():
    noise = np.random.default_rng(0).standard_normal((6, 200, 2))
    pipe = small_pipeline(degree=1, period=2.0, process_noise_prior=3.0, prior_strength=1e6).fit(noise[:3])
    assert pipe.score(noise[3:]) < 0.01


def test_a_long_table_in_any_order_scores_like_the_list(small, pipe):
    table = pd.DataFrame(small.observed.reshape(-1, 2), columns=["x", "v"])
    table = table.assign(t=np.tile(0.1 * np.arange(200), 6), cell=np.repeat(list("abcdef"), 200))
    long = small_pipeline(time_column="t", trajectory_column="cell", n_jobs=2).fit(table)  # the GP draws the same rows
    table = table.sort_values(["t", "cell"])
    listed = small_pipeline().fit(list(small.observed))
    assert long.score(table) == pytest.approx(listed.score(small.observed), abs=1e-6)
    first = (table.cell == "a").to_numpy()
    assert long.score(table, sample_weight=first) == pytest.approx(long.score(table[first]), abs=1e-4)
    assert long[0].score(table, sample_weight=first) == pytest.approx(long[0].score(table[first]))
    with pytest.raises(ValueError, match="for each of the 1200 rows"):
        long.score(table, sample_weight=np.ones(6))
    with pytest.raises(ValueError, match="no values to score"):
        pipe.score(np.full((20, 2), np.nan))


def test_a_pipeline_built_by_hand_warns_and_names_its_scorer(small, pipe):
    by_hand = Pipeline(pipe.steps)  # as a pickle of an earlier release is
    with pytest.warns(ScoreWarning, match="hopfsk.metrics.pipeline_scorer"):
        assert by_hand.score(small.observed) > 0.999
    assert metrics.pipeline_scorer(by_hand, small.observed) == pipe.score(small.observed)


def test_the_scorer_measures_a_field_and_its_gp(small):
    field = VectorFieldSSM(0.1, output="joint").fit(small.observed)
    assert metrics.pipeline_scorer(field, small.observed) == pytest.approx(
        explained_share(small.clean, small.observed), abs=3e-4
    )
    starved, fed = (
        make_pipeline(FrozenEstimator(field), ComplexGPRegressor(target="joint", max_samples=n, random_state=0))
        for n in (6, 150)
    )
    starved, fed = (metrics.pipeline_scorer(each.fit(small.observed), small.observed) for each in (starved, fed))
    assert starved < 0.99 < fed


def test_a_continuous_target_is_still_scored(small, pipe):
    states = np.exp(1j * small.phase)
    errors = np.mean(np.abs(pipe.predict(small.observed) - states) ** 2)
    assert pipe.score(small.observed, states) == pytest.approx(1 - errors / states.var())


def test_slices_and_other_endings_act_as_plain_pipelines(small, pipe):
    np.testing.assert_array_equal(pipe[:-1].transform(small.observed), pipe[0].transform(small.observed))
    assert pipe[:-1].score(small.observed) == pipe[0].score(small.observed)
    assert not hasattr(pipe[:-1], "predict") and not hasattr(pipe[1:], "transform")
    assert clone(pipe).set_params(gp="passthrough").fit_transform(small.observed).shape == (6, 200, 4)


def test_a_scaler_in_front_changes_no_score(small):
    X = small.observed[0]
    scaled = hopfsk.HopfPipeline([("scale", StandardScaler()), *small_pipeline().steps])
    assert scaled.fit(X).score(X) == pytest.approx(small_pipeline().fit(X).score(X), abs=1e-5)


def test_saved_pipelines_get_the_score(small, pipe, tmp_path):
    hopfsk.save(FrozenEstimator(pipe), tmp_path / "model")
    assert hopfsk.load(tmp_path / "model").score(small.observed) == pipe.score(small.observed)
    released = hopfsk.load(ROOT / "tests" / "fixtures" / "version1-pipeline.hopfsk")
    with np.load(ROOT / "tests" / "fixtures" / "version1-expected.npz") as expected:
        X = expected["pipeline_X"]
    assert 0.9 < released.score(X) == metrics.pipeline_scorer(Pipeline(released.steps), X)


def test_too_low_a_degree_is_named_only_where_there_are_transients():
    oscillator = datasets.van_der_pol()
    with pytest.warns(UndeterminedWarning, match="degree=1.*too low") as caught:
        model = HopfNormalFormSSM(0.1, degree=1).fit(oscillator.simulate(10, 200, 0.1, random_state=0).observed)
    assert not any("transients" in str(warning.message) for warning in caught)
    assert model.set_params(degree="auto").summary().warnings == [str(warning.message) for warning in caught]
    steady = oscillator.simulate(n_times=600, dt=0.1, starts=oscillator.cycle.orbit[0], random_state=0)
    with pytest.warns(UndeterminedWarning, match="transients"):
        HopfNormalFormSSM(0.1, degree=5).fit(steady.observed)


def test_channels_of_pure_noise_do_not_favour_a_bad_prior(small):
    X = np.concatenate([small.observed, np.random.default_rng(0).normal(size=(6, 200, 3))], axis=-1)
    pipe = hopfsk.make_hopf_pipeline(dt=small.dt, degree=3, random_state=0).set_params(gp__max_samples=150)
    search = GridSearchCV(pipe, {"ssm__process_noise_prior": [10, 0.01]}, cv=KFold(2), refit=False).fit(X)
    assert search.best_params_ == {"ssm__process_noise_prior": 0.01}


def test_a_fit_says_when_a_higher_degree_fits_far_better():
    clean = hopfsk.datasets.stuart_landau(shear=0).simulate(6, 150, dt=0.1, noise=0, random_state=0).clean
    X = clean + 0.15 * clean[..., ::-1] ** 3 + np.random.default_rng(0).normal(0, 0.03, clean.shape)
    with pytest.warns(hopfsk.exceptions.PoorFitWarning, match="degree=2 is too low"):
        hopfsk.HopfNormalFormSSM(0.1, degree=2).fit(X)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*too low")
        hopfsk.HopfNormalFormSSM(0.1, degree=3).fit(X)
