"""Rhythms that speed up, slow down, start and stop."""

import json
import runpy
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, wrapped

import hopfsk
from hopfsk import HopfNormalFormSSM, plotting
from hopfsk.cli import main

INPUTS = ROOT / "tests" / "inputs"
SHAPES = {"polynomial": np.cos, "waveform": lambda phase: 3 * np.exp(30 * (np.cos(phase) - 1))}


def sweep(seed, first, last, shape=np.cos, n=2400):
    """One noisy channel, its phase and its period."""
    rng, periods = np.random.default_rng(seed), np.geomspace(first, last, n)
    phase = 2 * np.pi * (np.cumsum(1 / periods) + rng.random())
    return (shape(phase) + rng.normal(0, 0.1, n))[:, None], phase, periods


def bursts(seed, period=20):
    """Bursts of eight cycles and half range 2, and whether each sample is in one."""
    rng = np.random.default_rng(seed)
    stretch = np.repeat(np.arange(9), period * np.array([9, 8, 5, 8, 11, 8, 6, 8, 7]))
    present = stretch % 2 == 1
    phase = 2 * np.pi * (np.arange(len(stretch)) / period + rng.random(9)[stretch])
    return (2 * present * np.cos(phase) + rng.normal(0, 0.5, len(phase)))[:, None], present


@pytest.fixture(scope="module", params=SHAPES)
def changing(request):
    model = HopfNormalFormSSM().fit(sweep(0, 30, 150, SHAPES[request.param])[0])
    assert (model.clock_, model.observation_) == ("changing", request.param)
    return model


@pytest.fixture(scope="module")
def bursting():
    return HopfNormalFormSSM().fit(bursts(0)[0])


def test_a_fivefold_sweep_has_its_mean_period_and_its_range(changing):
    periods, summary = sweep(0, 30, 150)[2], changing.summary()
    assert summary.period.value == pytest.approx(1 / np.mean(1 / periods), rel=0.01)
    assert summary.period_range == pytest.approx((30, 150), rel=0.05)
    assert (summary.clock, summary.time_present, summary.other_periods) == ("changing", 1, [])
    assert "changing period" in str(summary)


def test_new_data_get_a_clock_of_their_own(changing):
    X, phase, periods = sweep(1, 120, 35, SHAPES[changing.observation_])
    band = changing.period_over_time(X)
    assert np.sqrt(np.mean((band.estimate / periods - 1) ** 2)) < 0.005
    assert np.mean((band.lower < periods) & (periods < band.upper)) > 0.8
    assert np.std(wrapped(changing.transform(X)[:, 0] - phase)) < 0.05
    peaks = np.interp(2 * np.pi * np.arange(np.ceil(phase[0] / 2 / np.pi), phase[-1] / 2 / np.pi), phase, range(2400))
    np.testing.assert_allclose(changing.crossings(X), peaks, atol=1.5)
    np.testing.assert_allclose(changing.cycles(X)["length"], np.diff(peaks), rtol=0.02)


def test_the_causal_methods_follow_the_frequency(changing):
    X, phase, _ = sweep(2, 120, 35, shape := SHAPES[changing.observation_])
    state, stream = changing.filter(X), changing.stream()
    assert np.abs(np.diff(np.unwrap(state.phase - phase)[400::50])).max() < 1
    assert np.median(np.abs(wrapped(state.phase - phase))) < 0.15
    np.testing.assert_allclose(
        np.vstack([stream.update(part).means for part in np.split(X, 24)]), state.means, atol=1e-9
    )
    assert np.corrcoef(changing.forecast(X[:-30], 30)[:, 0], shape(phase[-30:]))[0, 1] > 0.4
    assert changing.score(X) > 0.3  # knowing the clean signal would give 0.88


def test_a_changing_model_is_saved_sampled_and_drawn(changing, tmp_path):
    X, _, periods = sweep(3, 40, 80, SHAPES[changing.observation_], n=1000)
    hopfsk.save(changing, tmp_path / "model")
    loaded = hopfsk.load(tmp_path / "model")
    assert (loaded.clock_, loaded.summary()) == ("changing", changing.summary())
    np.testing.assert_array_equal(loaded.transform(X), changing.transform(X))
    assert np.std(changing.sample(600, random_state=0)) == pytest.approx(X.std(), rel=0.3)
    display = plotting.ScalogramDisplay.from_estimator(changing, X)
    np.testing.assert_allclose(display.ax_.lines[0].get_ydata(), periods, rtol=0.03)


def test_several_channels_and_trajectories_with_gaps_and_uneven_times():
    rng, tables, truths = np.random.default_rng(0), [], []
    for first, last in ((20, 50), (45, 25)):
        times = np.sort(rng.uniform(0, 900, 1200))
        rate = np.log(last / first) / 900
        phase = 2 * np.pi * -np.expm1(-rate * times) / (rate * first)
        values = np.column_stack([np.cos(phase), 50 + 9 * np.sin(phase)]) + rng.normal(0, [0.1, 1], (1200, 2))
        values[500:540] = np.nan
        values[rng.random(values.shape) < 0.1] = np.nan
        tables.append(np.column_stack([times, values]))
        truths.append(first * np.exp(rate * times))
    model = HopfNormalFormSSM(time_column=0).fit(tables)
    for band, truth in zip(model.period_over_time(tables), truths, strict=True):
        np.testing.assert_allclose(band.estimate, truth, rtol=0.02)
    pooled = HopfNormalFormSSM(time_column=0, clock="changing", pooling="partial").fit(tables)
    np.testing.assert_allclose(pooled.periods_, [1 / np.mean(1 / truth) for truth in truths], rtol=0.03)


def test_a_steady_rhythm_stays_steady_unless_one_insists():
    X = sweep(0, 30, 30, n=900)[0]
    assert HopfNormalFormSSM().fit(X).clock_ == "steady"
    insisted = HopfNormalFormSSM(clock="changing").fit(X)
    assert insisted.clock_ == "changing"
    np.testing.assert_allclose(insisted.period_over_time(X).estimate, 30, rtol=0.005)


@pytest.mark.parametrize(
    ("parameters", "message"), [({"solver": "em"}, "accelerated"), ({"input_columns": [1]}, "take up what the inputs")]
)
def test_what_a_changing_clock_cannot_do_is_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        HopfNormalFormSSM(clock="changing", **parameters).fit(np.random.default_rng(0).normal(size=(100, 2)))


def test_bursts_do_not_bias_the_period_the_size_or_the_regime(bursting):
    summary = bursting.summary()
    assert (summary.period.value, summary.half_range.value) == (pytest.approx(20, rel=0.01), pytest.approx(2, rel=0.1))
    assert summary.time_present == pytest.approx(32 / 70, abs=0.04)
    assert summary.regime in ("limit_cycle", "undecided")


def test_nothing_is_invented_outside_an_episode(bursting):
    X, present = bursts(1)
    edges = np.flatnonzero(np.diff(present)).reshape(-1, 2)
    np.testing.assert_allclose(bursting.episodes(X), edges, atol=15)
    quiet = np.convolve(present, np.ones(41), "same") == 0
    assert not quiet[np.rint(bursting.crossings(X)).astype(int)].any()
    low, high = bursting.smooth(X).phase_interval()
    assert np.all((high - low)[quiet] > 6) and np.median((high - low)[present]) < 1
    assert np.std(bursting.denoise(X)[quiet]) < 0.2
    cycles = bursting.cycles(X)
    assert list(cycles) == ["trajectory", "start", "length", "half_range"] and 24 <= len(cycles) <= 32
    assert (cycles["length"].max() < 22, cycles["half_range"].median()) == (True, pytest.approx(2, rel=0.1))


def test_the_size_over_time_has_the_datas_units_and_order():
    rng, times = np.random.default_rng(0), np.arange(1500.0)
    size = 40 + 20 * np.sin(times / 200)
    X = np.column_stack([times, 300 + size * np.cos(times / 4) + rng.normal(0, 6, 1500)])
    order = rng.permutation(1500)
    band = HopfNormalFormSSM(time_column=0).fit(X).size_over_time(X[order])
    assert np.sqrt(np.mean((band.estimate / size[order] - 1) ** 2)) < 0.07
    assert 0.85 < np.mean((band.lower < size[order]) & (size[order] < band.upper)) < 1


def test_episodes_and_cycles_are_on_the_clock_of_dates():
    X, present = bursts(0)
    table = pd.DataFrame({"when": pd.date_range("2024-01-01", periods=len(X), freq="min"), "y": X[:, 0]})
    model = HopfNormalFormSSM(time_column="when").fit(table)
    onset = table["when"][np.argmax(present)]
    assert abs(model.episodes(table)[0, 0] - onset) < pd.Timedelta("15min")
    assert abs(model.cycles(table)["start"][0] - onset) < pd.Timedelta("30min")


def test_noise_has_no_episodes_and_no_cycles():
    X = np.random.default_rng(0).normal(size=(600, 1))
    model = HopfNormalFormSSM().fit(X)
    assert (model.clock_, model.episodes(X).shape, len(model.crossings(X))) == ("steady", (0, 2), 0)
    assert model.cycles(X).shape == (0, 4)


@pytest.mark.parametrize(
    ("name", "mean", "times", "periods"),
    [
        ("step.csv", 80 / 3, [100, 280, 330, 500], [20, 20, 40, 40]),
        ("slowing.csv", 27.7, [20, 300, 580], [15.7, 30, 57.3]),
        ("quickening.csv", 8.6, [160], [7.1]),
        ("breaths.csv", 4.14, [12, 45], [3.6, 4.8]),
    ],
)
def test_made_up_files(name, mean, times, periods):
    X = pd.read_csv(INPUTS / name).to_numpy()
    model = HopfNormalFormSSM(time_column=0).fit(X)
    assert model.summary().period.value == pytest.approx(mean, rel=0.04)
    np.testing.assert_allclose(np.interp(times, X[:, 0], model.period_over_time(X).estimate), periods, rtol=0.06)
    if name == "quickening.csv":  # a square wave that starts with its trough looks like the quiet before it
        assert model.episodes(X)[0, 0] == pytest.approx(48 - 16 / 2, abs=16 / 4)


def test_the_command_line_writes_the_cycles(tmp_path, capsys):
    assert main(["fit", str(INPUTS / "step.csv"), "--clock", "changing", "--json", "--out", str(tmp_path)]) == 0
    assert json.loads(capsys.readouterr().out)["period_range"] == pytest.approx([20, 40], rel=0.02)
    lengths = pd.read_csv(tmp_path / "cycles.csv")["length"]
    assert (lengths.iloc[0], lengths.iloc[-1]) == pytest.approx((20, 40), rel=0.02)


def test_a_quickening_heart_is_not_taken_for_the_breathing_beneath_it(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    causal, smoothed = runpy.run_path(str(ROOT / "benchmarks" / "changing.py"))["stream_heart"](0, 0)
    assert max(causal, smoothed) < 0.01


def test_a_steady_rhythm_that_starts_late_stays_steady():
    t = np.arange(600.0)
    y = (t > 250) * np.cos(2 * np.pi * t / 14.3) + np.random.default_rng(7).normal(0, 0.15, 600)
    model = HopfNormalFormSSM().fit(y[:, None])
    assert (model.clock_, model.period_) == ("steady", pytest.approx(14.3, rel=0.003))


def test_a_stack_of_trajectories_may_differ_in_their_number_of_episodes():
    t = np.arange(1200)
    X = np.tile(np.cos(2 * np.pi * t / 20), (2, 1))
    X[1, 400:700] = 0
    X = X[..., None] + np.random.default_rng(0).normal(0, 0.1, (2, 1200, 1))
    with warnings.catch_warnings(action="ignore"):
        assert list(map(len, HopfNormalFormSSM().fit(X).episodes(X))) == [1, 2]
