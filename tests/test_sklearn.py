import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import hopfsk
from hopfsk import ComplexGPRegressor, HopfNormalFormSSM, HopfOnset, OscillatorModes, VectorFieldSSM, metrics

TIME_SERIES = {
    "check_methods_sample_order_invariance": "rows are successive times, so their order matters",
    "check_methods_subset_invariance": "the state at a time depends on the neighbouring rows",
}


@estimator_checks.parametrize_with_checks(
    [HopfNormalFormSSM(), VectorFieldSSM(), OscillatorModes(), HopfOnset(), ComplexGPRegressor()],
    expected_failed_checks=lambda estimator: {} if isinstance(estimator, ComplexGPRegressor) else TIME_SERIES,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "name",
    [
        "check_dataframe_column_names_consistency",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
    ],
)
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_further_checks(name):
    getattr(estimator_checks, name)("HopfNormalFormSSM", HopfNormalFormSSM(degree=1, baseline="constant"))
    getattr(estimator_checks, name)("VectorFieldSSM", VectorFieldSSM())
    getattr(estimator_checks, name)("OscillatorModes", OscillatorModes())


def test_grid_search_on_the_pipeline_prefers_the_better_smoother(small):
    grid = {
        "ssm__degree": [1, 5],
        "ssm__observation_noise_prior": [0.001, 0.5],
        "ssm__process_noise_prior": [1e-4],
        "gp__max_samples": [40],
    }
    search = GridSearchCV(
        hopfsk.make_hopf_pipeline(dt=0.1, baseline="constant", random_state=0),
        grid,
        cv=KFold(2),
        scoring=metrics.log_likelihood_scorer,
    )
    search.fit(list(small.observed))
    assert (search.best_params_["ssm__degree"], search.best_params_["ssm__observation_noise_prior"]) == (5, 0.001)
    assert hopfsk.sensitivity(search, [0.0])[0].shape == (1, 2)


def test_long_table_splits_like_a_list(small):
    table = pd.DataFrame(small.observed.reshape(-1, 2), columns=["x", "v"]).assign(cell=np.repeat(list("abcdef"), 200))
    by_group = cross_val_score(
        HopfNormalFormSSM(0.1, degree=3, trajectory_column="cell"), table, groups=table.cell, cv=GroupKFold(6)
    )
    by_item = cross_val_score(HopfNormalFormSSM(0.1, degree=3), list(small.observed), cv=KFold(6))
    np.testing.assert_allclose(np.sort(by_group), np.sort(by_item))


def test_scaler_in_front_changes_no_phase(small):
    X = small.observed[0]
    scaled = make_pipeline(StandardScaler(), HopfNormalFormSSM(0.1, degree=3, output="cartesian")).fit(X)
    bare = HopfNormalFormSSM(0.1, degree=3, output="cartesian").fit(X)
    np.testing.assert_allclose(scaled.transform(X), bare.transform(X), atol=1e-4)
    expected = bare.score(X) + np.log(X.std(axis=0)).sum()
    assert metrics.log_likelihood_scorer(scaled, X) == pytest.approx(expected, abs=1e-3)


def test_pandas_output_for_every_container(small):
    frames = [pd.DataFrame(values, columns=["x", "v"], index=np.arange(200) + 7) for values in small.observed]
    pipe = hopfsk.make_hopf_pipeline(dt=0.1, degree=3, random_state=0).set_params(gp__max_samples=100)
    pipe = clone(pipe.set_output(transform="pandas")).fit(frames)
    joint = pipe[0].transform(frames)
    assert [list(part.columns) for part in joint] == [["x", "v", "z_real", "z_imag"]] * 6
    assert joint[0].index[0] == 7
    np.testing.assert_allclose(
        pipe[-1].predict(joint[0][["x", "v"]]), joint[0].z_real + 1j * joint[0].z_imag, atol=0.05
    )
    with config_context(transform_output="pandas"):
        assert list(HopfNormalFormSSM(0.1, degree=1).fit_transform(frames[0]).columns) == ["phase", "amplitude"]


def test_unpickles_in_a_fresh_process(small, pipe, tmp_path):
    (tmp_path / "model.pickle").write_bytes(pickle.dumps((pipe, small.observed[0])))
    code = "import pickle, numpy; m, X = pickle.load(open('model.pickle', 'rb')); numpy.save('out.npy', m.predict(X))"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), pipe.predict(small.observed[0]), atol=1e-9)
