"""Intervals, warnings, causal filtering, forecasts and simulation."""

import json

import numpy as np
import pytest
from helpers import as_columns, red_noise, stochastic_hopf, wrapped

import hopfsk
from hopfsk import HopfNormalFormSSM, baselines, datasets, metrics
from hopfsk._model.cycle import truncation_shift
from hopfsk._model.waveform import Waveform, from_harmonics
from hopfsk.exceptions import DataWarning, NoOscillationWarning, PoorFitWarning, UndeterminedWarning

PHASES = np.linspace(0, 2 * np.pi, 16, endpoint=False)


@pytest.fixture(scope="module")
def hopf():
    rng = np.random.default_rng(0)
    z = stochastic_hopf(rng, 40, 400)
    X = as_columns(z) + rng.normal(0, 0.1, (40, 400, 2))
    return z, X, HopfNormalFormSSM(0.1, degree=1).fit(X[:10])


def test_errors_are_calibrated():
    rng = np.random.default_rng(1)
    scores = {name: [] for name in ("omega", "floquet", "phase", "radius", "cycle", "psf")}
    for z in stochastic_hopf(rng, 4 * 24, 350).reshape(24, 4, 350):
        X = as_columns(z) + rng.normal(0, 0.1, (4, 350, 2))
        model = HopfNormalFormSSM(0.1, degree=1, baseline="constant").fit(X)
        state, bands = model.smooth(X[0]), model.cycle_bands(PHASES, level=0.6827)
        # The bands allow for a shear, so they are too wide for an estimate that holds it at its true value.
        sheared = HopfNormalFormSSM(0.1, degree=1, baseline="constant", normal_form="extended").fit(X)
        scores["omega"].append((model.omega_ - 1) / model.standard_errors_["omega"])
        scores["floquet"].append((model.floquet_exponent_ + 0.5) / model.standard_errors_["floquet_exponent"])
        scores["phase"].append(wrapped(state.phase - np.angle(z[0])) / state.phase_std)
        scores["radius"].append((state.radius - np.abs(z[0])) / state.radius_std)
        for name, band, truth in (
            ("cycle", bands[0], np.exp(1j * PHASES)),
            ("psf", sheared.cycle_bands(PHASES, level=0.6827)[1], 1j * np.exp(1j * PHASES)),
        ):
            scores[name].append((band.estimate - as_columns(truth)) / (band.upper - band.estimate))
    for name, values in scores.items():
        assert 0.65 < np.sqrt(np.mean(np.square(values))) < 1.35, name


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_noise_is_not_called_an_oscillation(memory):
    for noise in red_noise(np.random.default_rng(2), (4, 300, 1), 1.0, memory):
        with pytest.warns(NoOscillationWarning):
            model = HopfNormalFormSSM().fit(noise)
        assert model.standard_errors_["period"] == np.inf
        assert model.summary().to_dict()["period"] is None


def test_a_rhythm_that_stays_on_its_cycle_has_no_floquet_exponent():
    y = np.cos(0.2 * np.arange(600)) + np.random.default_rng(3).normal(0, 0.1, 600)
    with pytest.warns(UndeterminedWarning, match="Floquet"):
        model = HopfNormalFormSSM().fit(y[:, None])
    assert model.standard_errors_["floquet_exponent"] == np.inf
    assert "Floquet exponent      not determined" in str(model.summary())
    assert json.loads(json.dumps(model.summary().to_dict(), allow_nan=False))["period"] == pytest.approx(
        10 * np.pi, rel=1e-3
    )


def test_coarse_sampling_and_misfit_are_reported():
    noise = np.random.default_rng(4).normal(0, 0.01, (600, 1))
    with pytest.warns(DataWarning, match="samples per cycle"):
        HopfNormalFormSSM().fit(np.cos(1.7 * np.arange(100))[:, None] + noise[:100])
    with pytest.warns(PoorFitWarning, match="higher degree"):
        HopfNormalFormSSM(degree=1).fit(np.exp(2 * np.cos(0.2 * np.arange(600)))[:, None] + noise)


def test_filter_is_causal_and_the_stream_matches_it(hopf):
    _, X, model = hopf
    X = X[20].copy()
    X[50:60, 0], X[100:120] = np.nan, 0.3
    whole, stream = model.filter(X), model.stream()
    np.testing.assert_array_equal(model.filter(X[:103]).means, whole.means[:103])
    pieces = [stream.update(row) for row in X[:110]] + [stream.update(X[110:])]
    np.testing.assert_array_equal(np.concatenate([piece.means for piece in pieces]), whole.means)
    np.testing.assert_array_equal(np.concatenate([piece.covariances for piece in pieces]), whole.covariances)
    np.testing.assert_array_equal(stream.forecast(5), model.forecast(X, 5))


def test_stream_takes_times_and_survives_a_refused_sample(hopf):
    _, X, model = hopf
    stream, start = model.stream(), np.datetime64("2024-01-01")
    stream.update(X[0, :50], start + np.arange(50) * np.timedelta64(100, "ms"))
    with pytest.raises(ValueError, match="not later"):
        stream.update(X[0, 50], start)
    with pytest.raises(ValueError, match="3 channels"):
        stream.update([1, 2, 3])
    gappy = np.where((np.arange(61) < 50)[:, None] | (np.arange(61) == 60)[:, None], X[0, :61], np.nan)
    assert stream.update(X[0, 60], start + np.timedelta64(6, "s")).phase[0] == pytest.approx(
        model.filter(gappy).phase[-1], abs=0.01
    )


def test_causal_phase_beats_a_causal_band_pass(hopf):
    z, X, model = hopf
    ours = np.array([state.phase for state in model.filter(X[10:])])
    theirs = baselines.HilbertPhase(0.1, period=2 * np.pi, causal=True).fit_transform(X[10:])[..., 0]
    errors = [np.std(wrapped(phase - np.angle(z[10:]))[:, 150:]) for phase in (ours, theirs)]
    assert errors[0] < 0.6 * errors[1]


def test_forecast_intervals_cover(hopf):
    _, X, model = hopf
    mean, std = model.forecast(X[10:, :300], 100, return_std=True)
    assert 0.91 < np.mean(np.abs(X[10:, 300:] - mean) < 1.96 * std) < 0.98
    assert metrics.make_forecast_scorer(100)(model, X[10:]) == pytest.approx(-metrics.rmse(X[10:, 300:], mean))
    assert metrics.forecast_scorer(model, X[10:]) == pytest.approx(
        -metrics.rmse(X[10:, 320:], model.forecast(X[10:, :320], 80))
    )


def test_score_is_a_density_in_the_datas_units_that_does_not_peek(hopf):
    _, X, model = hopf
    axis = np.linspace(-2.4, 2.4, 33)
    for past, centre, scale in ((X[20, :0], 0, 1), (X[20, :30], X[20, 30], 0.25)):
        before = len(past) * model.score(past) if len(past) else 0
        points = centre + scale * np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 1, 2)
        totals = [(len(past) + 1) * model.score(np.vstack([past, point])) - before for point in points]
        assert np.exp(totals).sum() * (0.15 * scale) ** 2 == pytest.approx(1, abs=0.01)


def test_samples_follow_the_model(hopf):
    model = hopf[2]
    draws = model.sample(500, 12, random_state=0)
    np.testing.assert_array_equal(draws, model.sample(500, 12, random_state=0))
    again = HopfNormalFormSSM(0.1, degree=1).fit(draws)
    assert again.omega_ == pytest.approx(model.omega_, rel=0.01)
    np.testing.assert_allclose(again.observation_noise_, model.observation_noise_, rtol=0.06)
    np.testing.assert_allclose(again.process_noise_, model.process_noise_, rtol=0.2)


def test_a_gp_that_misses_the_sensitivity_says_so(small):
    pipe = hopfsk.make_hopf_pipeline(dt=0.1, degree=3, random_state=0).set_params(gp__max_samples=2)
    with pytest.warns(PoorFitWarning, match="GP's phase sensitivity"):
        hopfsk.sensitivity(pipe.fit(small.observed), PHASES)


def test_red_noise_on_short_trajectories_is_not_taken_for_a_fast_attraction():
    rng = np.random.default_rng(5)
    X = as_columns(stochastic_hopf(rng, 12, 250)) + red_noise(rng, (12, 250, 2), 0.15, 0.7)
    model = HopfNormalFormSSM(0.1).fit(X)
    assert model.summary().residuals == "red"
    assert abs(model.floquet_exponent_ + 0.5) < 3 * model.standard_errors_["floquet_exponent"] < 0.45


def test_too_low_a_degree_widens_the_error_of_the_floquet_exponent():
    data = hopfsk.datasets.van_der_pol(1.0).simulate(40, 500, dt=0.02, noise=0.1, random_state=0)
    model = HopfNormalFormSSM(data.dt, degree=5).fit(data.observed)
    bias = abs(model.floquet_exponent_ - data.oscillator.cycle.floquet_exponent)
    assert 0.05 < bias < 2 * model.standard_errors_["floquet_exponent"] < 0.5


def test_the_scores_widen_the_error_of_a_period_that_wanders_slowly():
    """Within a cycle the phase is smooth, so only the scatter over blocks shows how far it strays."""
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        phase = np.cumsum(0.5 + red_noise(rng, (3000, 1), 0.01, 0.95)[:, 0])
        model = HopfNormalFormSSM(degree=1).fit(np.cos(phase)[:, None] + rng.normal(0, 0.1, (3000, 1)))
        errors.append((model.omega_ - 0.5) / model.standard_errors_["omega"])
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.62


def test_the_floquet_exponents_error_allows_for_the_bias_of_a_strong_attraction():
    data = (oscillator := datasets.van_der_pol(1.0)).simulate(40, 300, dt=0.05, noise=0.03, random_state=0)
    model = HopfNormalFormSSM(data.dt, degree=9).fit(data.observed)
    error = model.standard_errors_["floquet_exponent"]
    assert abs(model.floquet_exponent_ - oscillator.cycle.floquet_exponent) < 1.96 * error < 0.6


def test_a_polish_that_strays_from_the_search_widens_the_period():
    cycle = (oscillator := datasets.brusselator(b=3)).cycle
    data = oscillator.simulate(dt=cycle.period / 600, noise=0.1 * cycle.orbit.std(axis=0), random_state=0)
    model = HopfNormalFormSSM(data.dt).fit(data.observed)
    assert abs(model.period_ - cycle.period) < 2.5 * model.standard_errors_["period"]


def test_a_rate_that_one_far_transient_decides_is_not_claimed():
    cycle = (oscillator := datasets.brusselator()).cycle
    data = oscillator.simulate(5, 300, cycle.period / 60, 0.1 * cycle.orbit.std(axis=0), random_state=12)
    low, high = HopfNormalFormSSM(data.dt).fit(data.observed).summary().floquet_exponent.interval or (-np.inf, 0)
    assert low < cycle.floquet_exponent < high


def test_phase_zero_allows_for_the_harmonics_that_the_degree_leaves_out():
    """The harmonics of this skewed wave halve from one to the next."""
    phases, orders = 0.1 * np.arange(6000), np.arange(1, 30)
    y = np.sin(np.outer(phases, orders)) @ 0.5**orders + np.random.default_rng(0).normal(0, 0.05, 6000)
    state = HopfNormalFormSSM(degree=3).fit(y[:, None]).smooth(y[:, None])
    assert abs(np.median(wrapped(state.phase - phases + np.arccos(0.8)))) < 1.96 * state.origin_std < 0.8


@pytest.mark.parametrize("ratios", [(0.6 * np.exp(0.4j), -0.5j), (0.5 * np.exp(1j), 0.65 * np.exp(1.7j))])
def test_the_truncation_shift_is_that_of_the_missing_harmonics(ratios):
    orders, phases = np.arange(60), np.linspace(0, 2 * np.pi, 20_000)
    harmonics = (orders > 0) * (ratios[0] ** orders + 0.7j * ratios[1] ** orders)
    whole, cut = (phases[np.argmax(np.real(np.polyval(harmonics[n::-1], np.exp(1j * phases))))] for n in (59, 5))
    channel = Waveform(from_harmonics(harmonics[None, :6]), 5, 1.0, np.zeros((1, 1)), 64)
    assert abs(whole - cut) > 0.01
    assert truncation_shift(channel) == pytest.approx(abs(whole - cut), abs=0.002)
