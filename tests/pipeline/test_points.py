import numpy as np
import pandas as pd
import pytest
from helpers import wrapped
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import hopfsk
from hopfsk import HopfNormalFormSSM, VectorFieldSSM, datasets
from hopfsk.exceptions import DataWarning

SHEAR = 0.5
DATA = datasets.stuart_landau(0.3, 1.0, SHEAR).simulate(12, 120, 0.1, 0.01, random_state=0)
GROUPS = np.repeat(np.arange(12), 120)
STATES = np.random.default_rng(0).uniform(0.75, 1.2, 40) * np.exp(1j * np.linspace(0, 40, 40))
POINTS = np.column_stack([STATES.real, STATES.imag])
TRUE_PHASES = np.angle(STATES) - SHEAR * np.log(np.abs(STATES))
PHASES = np.linspace(0, 6, 13)


def sheared_pipeline(**parameters):
    pipe = hopfsk.make_hopf_pipeline(dt=0.1, degree=1, normal_form="extended", random_state=0, **parameters)
    return pipe.set_params(gp__max_samples=200)


@pytest.fixture(scope="module")
def sheared():
    return sheared_pipeline().fit(DATA.observed)


def test_the_gp_and_the_field_give_the_closed_form(sheared):
    for model in (sheared, FrozenEstimator(sheared), VectorFieldSSM(0.1).fit(DATA.observed)):
        phase, amplitude = hopfsk.phase_amplitude(model, POINTS).T
        assert np.abs(wrapped(phase - TRUE_PHASES)).max() < 0.03 and phase.min() >= 0
        np.testing.assert_allclose(amplitude, 1 - np.abs(STATES), atol=0.06)


def test_transform_gives_the_phase_and_amplitude_along_trajectories(sheared):
    result = sheared.transform(DATA.observed)
    assert np.sqrt(np.mean(wrapped(result[..., 0] - DATA.phase) ** 2)) < 0.02
    assert np.std(result[..., 1] - (1 - np.linalg.norm(DATA.clean, axis=-1))) < 0.02
    one_channel = hopfsk.make_hopf_pipeline(dt=0.1, degree=1, random_state=0).set_params(gp__max_samples=50)
    phases = one_channel.fit_transform(DATA.observed[..., :1])[..., 0]
    assert hopfsk.metrics.phase_similarity(DATA.phase, phases) > 0.98
    with pytest.raises(ValueError, match="one channel has no single phase"):
        hopfsk.phase_amplitude(one_channel, [[0.5]])


def test_frames_in_and_out():
    table = pd.DataFrame(DATA.observed.reshape(-1, 2), columns=["x", "y"], index=np.arange(1440) + 7).assign(id=GROUPS)
    pipe = sheared_pipeline(trajectory_column="id").set_output(transform="pandas")
    result = pipe.fit_transform(table)
    assert list(result.columns) == list(pipe.get_feature_names_out()) == ["phase", "amplitude"]
    assert result.index.equals(table.index)
    by_point = hopfsk.phase_amplitude(pipe, table[["x", "y"]])
    assert np.median(np.abs(wrapped(by_point[:, 0] - result.phase))) < 0.02
    with pytest.raises(ValueError, match="same order"):
        hopfsk.phase_amplitude(pipe, table[["y", "x"]])


def test_points_off_the_surface_of_many_channels():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    pipe = sheared_pipeline().fit(DATA.clean @ axes[:2] + 0.01 * rng.standard_normal((12, 120, 5)))
    points = POINTS @ axes[:2] + 0.3 * rng.standard_normal((40, 3)) @ axes[2:]
    assert np.std(wrapped(hopfsk.phase_amplitude(pipe, points)[:, 0] - TRUE_PHASES)) < 0.02


def test_awkward_points(sheared, ssm):
    assert hopfsk.phase_amplitude(sheared, POINTS.reshape(5, 8, 2)).shape == (5, 8, 2)
    assert hopfsk.phase_amplitude(sheared, POINTS[0]).shape == (1, 2)
    missing = np.isnan(hopfsk.phase_amplitude(sheared, [[1, 0], [np.nan, 0]]))
    assert missing.tolist() == [[False, False], [True, True]]
    with pytest.warns(DataWarning, match="far from"):
        hopfsk.phase_amplitude(sheared, 100 * POINTS)
    for model, points, words in (
        (sheared, np.ones((4, 3)), "3 channels"),
        (sheared, [[np.inf, 0]], "infinite"),
        (ssm, POINTS, "make_hopf_pipeline"),
    ):
        with pytest.raises(ValueError, match=words):
            hopfsk.phase_amplitude(model, points)
    with pytest.raises(NotFittedError):
        hopfsk.phase_amplitude(sheared_pipeline(), POINTS)


@pytest.mark.parametrize("front", [[StandardScaler()], [StandardScaler(), PCA(2, whiten=True)]], ids=len)
def test_kicks_and_points_in_the_units_before_a_scaler(front):
    scale, level = np.array([1e9, 1e-6]), np.array([5e10, -3e-6])
    X = DATA.observed.reshape(-1, 2) * scale + level
    pipe = make_pipeline(*front, sheared_pipeline()).fit(X, hopfpipeline__groups=GROUPS)
    origin = hopfsk.phase_amplitude(pipe, [scale * [1, 0] + level])[0, 0]  # PCA moves phase zero
    phases = hopfsk.phase_amplitude(pipe, POINTS * scale + level)[:, 0]
    assert np.abs(wrapped(phases - origin - TRUE_PHASES)).max() < 0.03
    psf, asf = hopfsk.sensitivity(pipe, PHASES + origin, units="input")
    outwards = np.column_stack([np.cos(PHASES), np.sin(PHASES)])
    np.testing.assert_allclose(psf * scale, outwards[:, ::-1] * [-1, 1] - SHEAR * outwards, atol=0.06)
    np.testing.assert_allclose(asf * scale, -outwards, atol=0.06)


def test_kicks_leave_out_a_label_column_and_refuse_a_nonlinear_step():
    table = pd.DataFrame({"id": GROUPS, "x": DATA.observed[..., 0].ravel(), "y": DATA.observed[..., 1].ravel()})
    scaler = make_column_transformer((StandardScaler(), ["x", "y"]), remainder="passthrough")
    scaled = make_pipeline(scaler, HopfNormalFormSSM(0.1, degree=1, trajectory_column=2)).fit(table)
    bare = HopfNormalFormSSM(0.1, degree=1).fit(DATA.observed)
    np.testing.assert_allclose(
        hopfsk.sensitivity(scaled, PHASES, units="input"), hopfsk.sensitivity(bare, PHASES), atol=1e-3
    )
    for function in (np.log, np.tanh):
        bent = make_pipeline(FunctionTransformer(function).fit(np.ones((1, 2))), bare)
        with pytest.raises(ValueError, match="linear.*FunctionTransformer"):
            hopfsk.sensitivity(bent, PHASES, units="input")


def test_frozen_models_are_unwrapped(small, pipe):
    frozen_step = make_pipeline(FrozenEstimator(pipe[0]), FrozenEstimator(pipe[1]))
    for model in (FrozenEstimator(pipe), frozen_step):
        np.testing.assert_array_equal(hopfsk.sensitivity(model, PHASES), hopfsk.sensitivity(pipe, PHASES))
        assert hopfsk.metrics.log_likelihood_scorer(model, small.observed) == pipe[0].score(small.observed)


def test_a_missing_point_passes_a_step_that_refuses_nan(small):
    pipe = hopfsk.make_hopf_pipeline(dt=small.dt, degree=3, random_state=0).set_params(gp__max_samples=100)
    pipe = hopfsk.HopfPipeline([("pca", PCA(2)), *pipe.steps]).fit(small.observed[0])
    found = hopfsk.phase_amplitude(pipe, [[np.nan, 1.0], small.clean[0, -1]])
    assert np.isnan(found).tolist() == [[True, True], [False, False]]
