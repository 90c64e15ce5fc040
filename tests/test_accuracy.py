"""The right answers on simulated oscillators."""

import numpy as np
import pytest
from helpers import as_columns, red_noise, wrapped

import hopfsk
from hopfsk import HopfNormalFormSSM, datasets, metrics


def test_the_papers_benchmark_with_defaults():
    data = datasets.van_der_pol(0.6).simulate(noise=0.1, random_state=1)
    pipe, cycle = hopfsk.make_hopf_pipeline(dt=data.dt, random_state=0).fit(data.observed), data.oscillator.cycle
    assert pipe[0].omega_ == pytest.approx(cycle.omega, rel=0.003)
    assert pipe[0].floquet_exponent_ == pytest.approx(cycle.floquet_exponent, rel=0.05)
    assert metrics.phase_similarity(data.phase, [state.phase for state in pipe[0].smooth(data.observed)]) >= 0.999
    assert metrics.rmse(data.clean, pipe[0].denoise(data.observed)) <= 0.017
    for route in (pipe, pipe[0]):
        psf, asf = hopfsk.sensitivity(route, cycle.phases)
        assert metrics.sensitivity_r2(cycle.psf, psf) >= 0.97
        assert metrics.sensitivity_r2(cycle.asf, asf, free_scale=True) >= 0.979
        assert np.sum(asf * cycle.asf) > 0
    assert (pipe[0].baseline_, pipe[0].summary().warnings) == ("constant", [])


def test_one_channel_gives_the_phase():
    data = datasets.van_der_pol(0.6).simulate(30, 500, dt=0.02, noise=0.1, random_state=2)
    phase = HopfNormalFormSSM(data.dt).fit_transform(data.observed[..., :1])[..., 0]
    assert metrics.phase_similarity(data.phase, phase) >= 0.999


@pytest.mark.parametrize("harmonic", [2, 3])
def test_finds_the_fundamental_under_a_taller_harmonic(harmonic):
    t = 0.1 * np.arange(600)
    y = 0.4 * np.cos(t) + np.cos(harmonic * t + 1) + np.random.default_rng(0).normal(0, 0.1, 600)
    assert HopfNormalFormSSM(0.1).fit(y[:, None]).omega_ == pytest.approx(1, rel=0.002)


@pytest.mark.parametrize(("period", "expected"), [((1, 3), 1.7), ((5, 12), 8.0), (7.0, 8.0), (13.0, 8.0)])
def test_period_chooses_among_rhythms(period, expected):
    t = 0.1 * np.arange(900)
    y = np.cos(2 * np.pi * t / 1.7) + 0.6 * np.cos(2 * np.pi * t / 8) + np.random.default_rng(0).normal(0, 0.1, 900)
    assert HopfNormalFormSSM(0.1, period=period, degree=1).fit(y[:, None]).period_ == pytest.approx(expected, rel=0.02)


def test_extended_form_finds_the_shear_and_the_asymptotic_phase():
    data = datasets.stuart_landau(0.2, 1.0, shear=1.0).simulate(8, 200, dt=0.1, noise=0.02, random_state=0)
    model, cycle = HopfNormalFormSSM(0.1, degree=1, normal_form="extended").fit(data.observed), data.oscillator.cycle
    assert [model.shear_, model.radial_exponent_, model.floquet_exponent_] == pytest.approx([1, 2, -0.4], rel=0.05)
    state = model.smooth(data.observed)[0]
    np.testing.assert_allclose(wrapped(model.transform(data.observed)[..., 0] - data.phase), 0, atol=0.03)
    np.testing.assert_allclose(model.phase_sensitivity(cycle.phases), cycle.psf, atol=0.05)
    restored = model.inverse_transform(np.column_stack([state.phase, state.amplitude]))
    np.testing.assert_allclose(restored, data.clean[0], atol=0.02)


@pytest.mark.parametrize("trend", [0.0, 2.0])
def test_drift_is_noticed_and_handled_on_unseen_trajectories(trend):
    data, rng = datasets.van_der_pol(0.3).simulate(8, 300, dt=0.15, noise=0, random_state=3), np.random.default_rng(3)
    t = np.linspace(0, 1, 300)[:, None]
    clean = data.clean[..., :1] * np.geomspace(0.4, 3, 8)[[0, 2, 3, 4, 5, 7, 1, 6], None, None]
    clean = clean + trend * (rng.normal(0, 3, (8, 1, 1)) + rng.normal(size=(8, 1, 1)) * t**2)
    X = clean + rng.normal(0, 0.05, clean.shape)
    model = HopfNormalFormSSM(0.15, degree=5).fit(X[:6])
    assert model.baseline_ == "drift"
    assert model.omega_ == pytest.approx(data.oscillator.cycle.omega, rel=0.005)
    unseen, far = X[6:] + 1000, clean[6:] + 1000
    assert metrics.rmse(far, model.denoise(unseen)) < 0.05
    assert metrics.phase_similarity(data.phase[6:], model.transform(unseen)[..., 0]) > 0.99
    assert metrics.phase_similarity(data.phase[6:, 100:], [state.phase[100:] for state in model.filter(unseen)]) > 0.99
    assert metrics.rmse(far[:, 280:], model.forecast(unseen[:, :280], 20)) < 0.3


@pytest.mark.parametrize("fault", ["spikes", "saturation", "red noise"])
def test_artefacts_do_not_bend_the_estimates(fault):
    data = datasets.van_der_pol(0.4).simulate(16, 300, dt=0.04, noise=0.05, random_state=4)
    rng = np.random.default_rng(4)
    X, cycle = data.observed.copy(), data.oscillator.cycle
    if fault == "spikes":
        X += (rng.random(X.shape) < 0.03) * rng.normal(0, 20, X.shape)
    elif fault == "saturation":
        X[:5, :, 0] = np.minimum(X[:5, :, 0], 1.2)
        X[5, 100:200] = 50.0
    else:
        X += red_noise(rng, X.shape, 0.1, 0.8)
    model = HopfNormalFormSSM(data.dt, degree=5).fit(X)
    assert model.omega_ == pytest.approx(cycle.omega, rel=0.003)
    assert model.floquet_exponent_ == pytest.approx(cycle.floquet_exponent, rel=0.12)
    assert metrics.phase_similarity(data.phase, model.transform(X)[..., 0]) > 0.998


@pytest.mark.parametrize("row", [0, 100])
@pytest.mark.parametrize("size", [1.0, 1e6])
def test_one_outlier_does_not_throw_the_phase(small, ssm, row, size):
    X = small.observed[0].copy()
    X[row] += size
    assert np.abs(wrapped(ssm.smooth(X).phase - small.phase[0])).max() < 0.15
    assert np.abs(wrapped(ssm.filter(X).phase - small.phase[0]))[30:].max() < 0.1


def test_phase_is_found_again_after_a_long_gap_and_after_a_reset():
    rng = np.random.default_rng(5)
    t = np.r_[0.1 * np.arange(500), 5000 + 0.1 * np.arange(500)]
    phase = t + np.cumsum(0.03 * np.sqrt(np.diff(t, prepend=0)) * rng.standard_normal(1000)) + 2 * (t > 100)
    X = np.column_stack([t, as_columns(np.exp(1j * phase)) + rng.normal(0, 0.05, (1000, 2))])
    model = HopfNormalFormSSM(time_column=0).fit(X)
    assert model.omega_ == pytest.approx(1, rel=0.01)
    assert np.abs(wrapped(model.transform(X)[:, 0] - phase)).max() < 0.12
    X[250:500, 1:] *= -1
    phase[250:500] += np.pi
    assert np.mean(np.abs(wrapped(model.transform(X)[:, 0] - phase)) < 0.15) > 0.99


@pytest.mark.parametrize("sampling", ["every fifth row", "two rates", "random"])
def test_uneven_sampling_is_not_aliased(sampling):
    rng = np.random.default_rng(6)
    times = {
        "two rates": np.r_[0.01 * np.arange(600), 6 + 0.5 * np.arange(200)],
        "random": np.cumsum(rng.exponential(1.5, 300)),
    }
    t = times.get(sampling, 0.1 * np.arange(1000))
    y = np.cos(t) + 0.3 * np.cos(2 * t + 1) + rng.normal(0, 0.1, len(t))
    y[(np.arange(len(t)) % 5 > 0) & (sampling == "every fifth row")] = np.nan
    assert HopfNormalFormSSM(time_column=0).fit(np.column_stack([t, y])).omega_ == pytest.approx(1, rel=0.002)


def test_a_wrong_process_prior_does_not_move_the_frequency(small):
    model = HopfNormalFormSSM(0.1, degree=5, process_noise_prior=0.1).fit(small.observed)
    assert model.omega_ == pytest.approx(small.oscillator.cycle.omega, rel=0.005)


@pytest.mark.parametrize("seed", [3, 8])
def test_no_far_start_blows_up_in_little_noise(seed):
    data = datasets.van_der_pol(1.0).simulate(100, noise=0.01, random_state=[seed, 10, 1])
    ssm = HopfNormalFormSSM(data.dt).fit(data.observed)
    assert metrics.rmse(data.clean, ssm.denoise(data.observed)) < 0.02
