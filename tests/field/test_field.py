"""The vector-field estimator, against known fields and a plain Gaussian calculation."""

import json

import fields
import numpy as np
import pandas as pd
import pytest
from helpers import wrapped
from joblib import parallel_config
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import hopfsk
from hopfsk import ComplexGPRegressor, HopfNormalFormSSM, VectorFieldSSM, datasets, metrics, plotting
from hopfsk._data.series import Series
from hopfsk._field.basis import Field, dictionary, flow
from hopfsk._field.noise import FieldNoise
from hopfsk._field.path_smoother import FieldTape, backward, forward
from hopfsk.cli import main
from hopfsk.exceptions import NoOscillationWarning, PoorFitWarning, UndeterminedWarning

STIFF = datasets.van_der_pol(3.0)
TERMS, REACH = dictionary(np.random.default_rng(0).normal(size=(200, 2))), np.array([[-9.0, -9.0], [9.0, 9.0]])


def simulate(oscillator, n=24, seed=0, per_cycle=150, **options):
    cycle = oscillator.cycle
    return oscillator.simulate(
        n, 2 * per_cycle, cycle.period / per_cycle, 0.05 * cycle.orbit.std(axis=0), random_state=seed, **options
    )


@pytest.fixture(scope="module")
def data():
    return simulate(STIFF)


@pytest.fixture(scope="module")
def model(data):
    return VectorFieldSSM(data.dt).fit(data.observed)


def test_the_flow_and_its_slopes_are_those_of_a_plain_integrator():
    field = Field(TERMS, 0.05 * np.random.default_rng(1).standard_normal((2, len(TERMS.groups))), REACH, 0.02)

    def end(start, weights):
        def velocity(_, x):
            bumps = np.exp(-0.5 * np.sum(TERMS.precisions * (x - TERMS.centres) ** 2, axis=1))
            return weights @ (np.prod(x**TERMS.powers, axis=1) * bumps[TERMS.bumps])

        return solve_ivp(velocity, (0, 0.5), start, rtol=1e-11, atol=1e-12).y[:, -1]

    x, start, slopes = np.array([0.4, -0.7]), np.array([0.4, -0.7]), np.eye(2, 2 + field.weights.size)
    flow(field, x, 0.5, field.scratch(), slopes)
    np.testing.assert_allclose(x, end(start, field.weights), atol=1e-7)
    nudge = 1e-6 * np.random.default_rng(2).standard_normal(slopes.shape[1])
    np.testing.assert_allclose(
        slopes @ nudge,
        end(start + nudge[:2], field.weights + nudge[2:].reshape(2, -1)) - end(start, field.weights),
        rtol=1e-3,
    )


def test_a_linear_field_is_smoothed_as_one_joint_gaussian():
    matrix, n, noise = np.array([[-0.1, 0.3], [-0.4, 0.0]]), 8, FieldNoise(np.array([0.02, 0.05]), np.array([0.3, 0.1]))
    field, step = Field(TERMS.take(np.arange(1, 3)), matrix, REACH, 0.05), expm(matrix)
    values = np.random.default_rng(0).normal(0, 0.5, (n, 2))
    values[3, 0] = np.nan
    sources = np.kron(np.eye(n), (np.diag(noise.process) + step @ np.diag(noise.process) @ step.T) / 2)
    sources[:2, :2] = 10 * np.eye(2)
    carry = np.block([[np.linalg.matrix_power(step, i - j) * (i >= j) for j in range(n)] for i in range(n)])
    prior, seen = carry @ sources @ carry.T, ~np.isnan(values.ravel())
    total = (prior + np.diag(np.tile(noise.observation, n)))[np.ix_(seen, seen)]
    series = Series(values, np.arange(float(n)), np.array([0, n]))
    forward(
        series, field, (np.diag(noise.process)[None], noise.observation), np.zeros((n, 2)), tape := FieldTape.of(series)
    )
    (means, covs), gain = backward(series, field, tape, covariances=True), prior[:, seen] @ np.linalg.inv(total)
    assert tape.densities.sum() == pytest.approx(stats.multivariate_normal(cov=total).logpdf(values.ravel()[seen]))
    np.testing.assert_allclose(means.ravel(), gain @ values.ravel()[seen], atol=1e-6)
    np.testing.assert_allclose(covs[3], (prior - gain @ prior[seen])[6:8, 6:8], atol=1e-6)


def test_a_relaxation_oscillator_gets_its_cycle_sensitivities_and_phases(data, model):
    cycle, summary = STIFF.cycle, model.summary()
    assert not summary.warnings and summary.period.interval == pytest.approx([cycle.period] * 2, rel=0.003)
    assert abs(model.floquet_exponent_ - cycle.floquet_exponent) < 3 * model.standard_errors_["floquet_exponent"] < 0.2
    orbit, psf, _ = model.cycle_bands(cycle.phases)
    assert metrics.sensitivity_r2(cycle.psf, hopfsk.sensitivity(model, cycle.phases)[0]) > 0.999
    assert metrics.sensitivity_r2(cycle.asf, model.amplitude_sensitivity(cycle.phases), free_scale=True) > 0.999
    for band, truth in ((orbit, cycle.orbit), (psf, cycle.psf)):
        assert np.mean((band.lower < truth) & (truth < band.upper)) > 0.8 and np.median(band.upper - band.lower) < 0.1
    np.testing.assert_allclose(model.vector_field(cycle.orbit), STIFF.field(cycle.orbit.T).T, atol=0.15)
    new = simulate(STIFF, 5, seed=1, per_cycle=600)
    assert metrics.phase_similarity(new.phase, model.transform(new.observed[:, ::4])[..., 0].repeat(4, axis=1)) > 0.999
    assert metrics.rmse(data.clean, model.denoise(data.observed)) < 0.2 * metrics.rmse(data.clean, data.observed)
    assert summary.half_range.value == pytest.approx(np.ptp(cycle.orbit[:, 0]) / 2, rel=0.005)


def test_phase_and_radius_follow_the_normal_forms_conventions():
    data = simulate(oscillator := datasets.stuart_landau(0.3, 1.0, 0.5))
    model, z = VectorFieldSSM(data.dt, output="polar").fit(data.observed), data.clean @ [1, 1j]
    phase, radius = np.moveaxis(model.transform(data.observed), -1, 0)
    assert np.quantile(np.abs(wrapped(phase - np.angle(z) + 0.5 * np.log(abs(z)))), 0.95) < 0.03
    assert np.quantile(np.abs(radius - abs(z))[abs(z) < 1.1], 0.95) < 0.02
    np.testing.assert_allclose(model.amplitude_sensitivity(oscillator.cycle.phases), -oscillator.cycle.orbit, atol=0.06)


@pytest.mark.parametrize("oscillator", [datasets.morris_lecar(), datasets.goodwin()])
def test_fields_that_are_no_polynomials(oscillator):
    data, cycle = simulate(oscillator, 40), oscillator.cycle
    model = VectorFieldSSM(data.dt).fit(data.observed)
    assert metrics.sensitivity_r2(cycle.psf, model.phase_sensitivity(cycle.phases)) > 0.98
    assert model.floquet_exponent_ == pytest.approx(cycle.floquet_exponent, rel=0.1)


def test_process_noise_gaps_and_uneven_times_in_a_long_table():
    data, rng = simulate(oscillator := datasets.van_der_pol(1.0), process_noise=0.1), np.random.default_rng(0)
    X = np.where(rng.random(data.observed.shape) < 0.1, np.nan, data.observed)
    X[::2, 100:200] = np.nan
    long = pd.concat(
        pd.DataFrame(x, columns=["x", "v"]).assign(t=data.dt * np.arange(300), run=i)[rng.random(300) < 0.7]
        for i, x in enumerate(X)
    )
    model = VectorFieldSSM(time_column="t", trajectory_column="run").fit(long)
    assert model.floquet_exponent_ == pytest.approx(oscillator.cycle.floquet_exponent, rel=0.15)
    np.testing.assert_allclose(np.diag(model.process_noise_) / model.sampling_interval_, 0.01, rtol=0.4)
    assert (
        metrics.rmse(data.clean[long["run"], long.index], model.denoise(long)) < 0.15 and not model.summary().warnings
    )


def test_it_says_what_the_data_cannot_give():
    z = np.exp((1j - 0.1) * 0.1 * np.arange(300)) * np.exp(1j * np.arange(6))[:, None]
    with pytest.warns(NoOscillationWarning, match="no stable cycle"):
        focus = VectorFieldSSM(0.1).fit(
            np.stack([z.real, z.imag], axis=-1) + np.random.default_rng(0).normal(0, 0.02, (6, 300, 2))
        )
    assert np.isnan(focus.period_) and focus.summary().period.value is None
    with pytest.raises(ValueError, match="no stable cycle"):
        focus.phase_sensitivity([0.0])
    with pytest.warns(UndeterminedWarning, match="never leave the cycle"):
        steady = VectorFieldSSM().fit(simulate(STIFF, starts=STIFF.cycle.orbit[::100]).observed)
    assert steady.summary().floquet_exponent.value is None and steady.period_ == pytest.approx(150, rel=0.005)
    with pytest.warns(PoorFitWarning, match="not a whole state"):
        VectorFieldSSM().fit(simulate(datasets.goodwin()).observed[..., :2])
    with pytest.raises(ValueError, match="two to four"):
        VectorFieldSSM().fit(z.real[..., None])


def test_the_normal_form_names_it_and_cross_validation_prefers_it(data):
    with pytest.warns(PoorFitWarning, match="VectorFieldSSM"):
        HopfNormalFormSSM(data.dt).fit(data.observed)
    for scoring in (None, metrics.forecast_scorer):
        field, normal = (
            cross_val_score(each, data.observed, cv=KFold(2), scoring=scoring)
            for each in (VectorFieldSSM(), HopfNormalFormSSM(degree=5))
        )
        assert np.all(field > normal)


def test_workers_saving_and_the_pipeline(data, model, tmp_path):
    with parallel_config(backend="loky", n_jobs=2):
        assert VectorFieldSSM(data.dt).fit(data.observed).summary() == model.summary()
    pipe = make_pipeline(
        VectorFieldSSM(data.dt, output="joint"), ComplexGPRegressor(target="joint", max_samples=300, random_state=0)
    )
    hopfsk.save(pipe.fit(data.observed), tmp_path / "m")
    loaded = hopfsk.load(tmp_path / "m")
    np.testing.assert_array_equal(loaded.predict(data.observed[0]), pipe.predict(data.observed[0]))
    assert loaded[0].summary() == model.summary()
    assert np.std(wrapped(np.angle(loaded[-1].predict(STIFF.cycle.orbit)) - STIFF.cycle.phases)) < 0.1


def test_the_command_line_fits_a_field(data, tmp_path, capsys):
    np.save(file := str(tmp_path / "runs.npy"), data.observed)
    assert main(["fit", file, "--model", "field", "--dt", str(data.dt), "--json", "--out", str(tmp_path)]) == 0
    assert json.loads(capsys.readouterr().out)["floquet_exponent"] == pytest.approx(
        STIFF.cycle.floquet_exponent, rel=0.03
    )
    assert "Sensitivity functions" in (tmp_path / "report.html").read_text("utf-8")
    assert main(["transform", str(tmp_path / "model.hopfsk"), file, "--out", str(tmp_path / "again")]) == 0
    np.testing.assert_allclose(
        *(np.cos(pd.read_csv(folder / "samples.csv")["phase"]) for folder in (tmp_path, tmp_path / "again")), atol=1e-5
    )
    assert main(["fit", file, "--model", "field", "--degree", "3"]) == 1
    assert "--degree belongs" in capsys.readouterr().err


def test_a_field_with_no_cycle_has_no_crossings():
    times = np.arange(300) / 10
    spirals = np.exp(1j * np.arange(6)[:, None] + (1j - 0.15) * times)
    X = np.stack([spirals.real, spirals.imag], -1) + np.random.default_rng(0).normal(0, 0.01, (6, 300, 2))
    focus = VectorFieldSSM(0.1).fit(X)
    assert focus.regime_ == "none" and focus.crossings(X[0]).shape == (0,)


@pytest.mark.parametrize("display", [plotting.ResponseDisplay, plotting.EntrainmentDisplay])
def test_the_response_plots_say_that_a_field_has_no_inputs(model, display):
    with pytest.raises(ValueError, match="SensitivityDisplay"):
        display.from_estimator(model)


def test_a_neuron_near_its_onset_is_right_or_warns():
    r2, _, _, is_warned, _ = fields.hard_fit(1, fields.HARD_CASES["Morris–Lecar near its SNIC"])
    assert r2 > 0.9 or is_warned
