"""A rhythm on a steep exponential, as from bleaching."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import wrapped

import hopfsk
from hopfsk import HopfNormalFormSSM
from hopfsk._data.series import Series
from hopfsk._data.settling import DOMINANT_SHARE, exponential_share
from hopfsk._inference.clocks import Clock
from hopfsk._report.concerns import concerns


def trace(seed, trend, n=144, period=24.0, shape=np.cos, noise=0.1):
    rng, times = np.random.default_rng(seed), np.arange(n)
    phases = 2 * np.pi * (times / period + rng.random())
    clean = (shape(phases) + trend(times))[:, None]
    return clean + rng.normal(0, noise, clean.shape), clean, phases


def bleaching(times):
    return 60 * np.exp(-times / 15)


def growth(times):
    return 80 * np.exp((times - 144) / 30)


def hyperbola(times):
    return 60 / (1 + times / 10)


@pytest.mark.parametrize("trend", [bleaching, growth, hyperbola])
def test_the_rhythm_is_found_beneath(trend):
    X, clean, phases = trace(0, trend)
    model = HopfNormalFormSSM(output="polar").fit(X)
    assert model.period_ == pytest.approx(24, rel=0.02)
    assert model.regime_ in ("limit_cycle", "undecided") and model.p_value_ < 0.01
    assert model.summary().half_range.value == pytest.approx(1, rel=0.15)
    assert np.std(wrapped(model.transform(X)[:, 0] - phases)) < 0.15
    assert np.std(model.denoise(X) - clean) < 0.15


def test_a_sharp_rhythm_is_found_beneath():
    X = trace(1, lambda t: 60 * np.exp(-t / 200), 1500, 50.0, lambda phase: np.exp(20 * (np.cos(phase) - 1)), 0.03)[0]
    model = HopfNormalFormSSM().fit(X)
    assert model.observation_ == "waveform" and model.period_ == pytest.approx(50, rel=0.005)


def test_forecasts_filters_and_saved_models_know_the_exponential(tmp_path):
    X, clean, phases = trace(2, lambda t: 30 * np.exp(-t / 40), n=264)
    model = HopfNormalFormSSM().fit(X[:240])
    assert np.abs(model.forecast(X[:240], 24) - clean[240:]).max() < 0.25
    assert np.abs(wrapped(model.filter(X).phase - phases)[120:]).mean() < 0.2
    hopfsk.save(model, tmp_path / "model")
    np.testing.assert_array_equal(hopfsk.load(tmp_path / "model").denoise(X), model.denoise(X))


@pytest.mark.parametrize("trend", [bleaching, hyperbola, lambda t: 50 * np.exp(-t / 5) + 30 * np.exp(-t / 30)])
def test_a_steep_trend_alone_is_no_rhythm(trend):
    for seed in (2, 11):
        model = HopfNormalFormSSM().fit(trace(seed, trend, n=300, shape=np.zeros_like)[0])
        assert model.regime_ == "none" and model.p_value_ > 0.05


def test_pooled_traces_keep_their_periods_when_a_few_start_high():
    periods = np.linspace(23, 25, 8)
    sizes = [20, 0, 0, 0, 0, 15, 0, 0]
    X = [trace(i, lambda t, i=i: sizes[i] * np.exp(-t / 8), 120, periods[i])[0] for i in range(8)]
    model = HopfNormalFormSSM(pooling="partial").fit(X)
    np.testing.assert_allclose(model.periods_, periods, atol=0.5)

    fitted = model._fitted
    misfit = fitted.fit.diagnostics._replace(white=False, correlation=0.5)
    fitted = replace(fitted, fit=replace(fitted.fit, diagnostics=misfit))
    assert any("periods_" in text for _, text in concerns(fitted))
    assert not any("periods_" in text for _, text in concerns(replace(fitted, clock=Clock())))


def test_no_alias_of_a_fast_rhythm_passes_for_an_exponential():
    times = np.arange(256 * 20.0)
    values = np.cos(2 * np.pi * times * (1 / 20 + 0.5 / len(times)) + np.pi / 2)[:, None]
    assert exponential_share(Series(values, times, np.array([0, len(times)]))) < DOMINANT_SHARE


def test_a_channel_that_was_always_steep_is_denoised_where_it_is_not(tmp_path):
    rng, t = np.random.default_rng(0), np.arange(1000.0)
    wave = np.cos(2 * np.pi * t[:, None] / 25 - [0, 1.1])
    trends = np.column_stack([20 * np.exp(-t / 150), 3 * np.sin(t / 200 + 2)])
    model = HopfNormalFormSSM().fit(wave + trends + rng.normal(0, 0.2, wave.shape))
    hopfsk.save(model, tmp_path / "model.hopfsk")
    clean = wave + trends[:, [1, 1]]
    new = clean + rng.normal(0, 0.2, wave.shape)
    assert np.std(hopfsk.load(tmp_path / "model.hopfsk").denoise(new) - clean, axis=0).max() < 0.1
    flat = wave + rng.normal(0, 0.2, wave.shape)
    mean, sd = model.forecast(flat, 200, return_std=True)  # no mild exponential may be carried on
    assert np.all(np.abs(mean - wave[:200]) < 4 * sd)
