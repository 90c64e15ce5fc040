import json
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import DATA, needs_recordings, red_noise, wrapped
from mode_systems import draw, nearest, table_of, two_cycles
from sklearn import config_context
from sklearn.pipeline import make_pipeline

import hopfsk
from hopfsk import HopfNormalFormSSM, OscillatorModes, datasets, plotting
from hopfsk.cli import main
from hopfsk.exceptions import NoOscillationWarning, PoorFitWarning

TIMES = 0.5 * np.arange(800)
STATES = np.exp(np.outer(TIMES, [2j * np.pi / 7 - 0.004, 2j * np.pi / 7.4 - 0.006]) + [1j, 0]) * [2, 1.2]
SHAPES = np.array([[1, 0.5j], [-0.3, 1]])
PARTS = np.real(STATES.T[:, :, None] * SHAPES[:, None]) * [1, 1000]
PAIR = PARTS.sum(axis=0) + np.random.default_rng(0).normal([5, 0], [0.05, 50], (800, 2))


@pytest.fixture(scope="module")
def pair():
    return OscillatorModes(0.5).fit(PAIR)


def assert_finds(model, periods, rates):
    assert model.n_modes_ == len(periods)
    k = nearest(model.periods_, np.array(periods))
    assert np.all(np.abs(model.periods_[k] - periods) < 4 * model.standard_errors_["period"][k])
    assert np.all(np.abs(model.growth_rates_[k] - rates) < 4 * model.standard_errors_["growth_rate"][k])
    assert np.all(model.standard_errors_["period"] < 0.01 * model.periods_)


def test_a_close_pair_is_taken_apart(pair):
    assert_finds(pair, [7, 7.4], [-0.004, -0.006])
    np.testing.assert_allclose(pair.damping_ratios_, [0.004 * 7, 0.006 * 7.4] / np.float64(2 * np.pi), rtol=0.05)
    np.testing.assert_allclose(pair.shares_, np.mean(PARTS.var(axis=1) / PAIR.var(axis=0), axis=1), rtol=0.05)
    np.testing.assert_allclose(pair.shapes_ * [1, 1e-3], SHAPES * [[1], [1e-3]], atol=0.01, rtol=0.02)
    np.testing.assert_allclose(pair.components(PAIR) / [1, 1000], PARTS / [1, 1000], atol=0.03)
    phase, size = pair.transform(PAIR)[:, :2].T
    np.testing.assert_allclose(wrapped(phase - np.angle(STATES[:, 0])), 0, atol=0.03)
    np.testing.assert_allclose(size, np.abs(STATES[:, 0]), atol=0.03)


@pytest.mark.parametrize(
    ("kind", "n_modes", "n_channels"), [("free", 5, 1), ("forced", 3, 1), ("circular", 2, 2), ("one force", 3, 1)]
)
def test_modes_are_counted_and_measured(kind, n_modes, n_channels):
    X, periods, rates = draw(n_modes + 10, kind, n_modes, n_channels)
    assert_finds(OscillatorModes().fit(X), periods, rates)


@pytest.mark.parametrize("form", ["gaps", "uneven", "trajectories", "trend", "long"])
def test_any_sampling_will_do(form):
    rng = np.random.default_rng(1)
    X, periods, rates = draw(2, "forced", 2, n_times=40_000 if form == "long" else 6000)
    times = np.arange(len(X), dtype=float)
    table = np.column_stack(
        [times, X + (form == "trend") * (red_noise(rng, X.shape, 2.0, 0.99) + times[:, None] / 500)]
    )
    if form == "gaps":
        table[(rng.random(len(X)) < 0.2) | (times % 1500 < 200), 1] = np.nan
    table = table[rng.random(len(X)) < 0.6] if form == "uneven" else table
    assert_finds(
        OscillatorModes(time_column=0).fit(np.split(table, 12) if form == "trajectories" else table), periods, rates
    )


def test_tones_at_random_times_are_found_with_their_harmonics():
    rng = np.random.default_rng(1)
    t = np.sort(rng.uniform(0, 600, 1500))
    y = np.cos(2 * np.pi * t / 12) + 0.3 * np.cos(2 * np.pi * t / 4 + 1) + 0.6 * np.cos(2 * np.pi * t / 6.3)
    model = OscillatorModes(time_column=0).fit(X := np.column_stack([t, y + rng.normal(0, 0.2, 1500)]))
    assert_finds(model, [12, 6.3, 4], [0, 0, 0])
    assert model.harmonic_of_.tolist() == [-1, -1, 0]
    assert "a harmonic of mode 0" in str(model.summary())
    alone = model.set_params(mode=0).transform(X)
    np.testing.assert_allclose(alone, X - np.outer(0.6 * np.cos(2 * np.pi * t / 6.3), [0, 1]), atol=0.05)


def test_a_weak_mode_survives_among_many_channels():
    rng = np.random.default_rng(0)
    periods, t = np.array([30, 21, 13, 9, 6.2]), np.arange(600)
    shapes = np.linalg.qr(rng.normal(size=(40, 5)))[0].T * [[5], [4], [3], [2], [0.7]]
    X = np.exp(-0.003 * t[:, None]) * np.cos(2 * np.pi * t[:, None] / periods) @ shapes + rng.normal(0, 0.03, (600, 40))
    model = OscillatorModes().fit(X)
    assert_finds(model, periods, [-0.003] * 5)
    assert abs(np.corrcoef(model.shapes_[-1].real, shapes[-1])[0, 1]) > 0.99


@pytest.mark.parametrize("kind", datasets.NOISE_KINDS)
def test_noise_has_no_modes(kind):
    tables = datasets.random_recording(1, kind).tables
    with pytest.warns(NoOscillationWarning):
        model = OscillatorModes(time_column=0).fit(tables)
    assert (model.n_modes_, model.transform(tables)[0].shape[1], len(model.components(tables)[0])) == (0, 0, 0)


def test_the_number_and_the_range_choose_what_is_listed():
    np.testing.assert_allclose(OscillatorModes(0.5, n_modes=1).fit(PAIR).periods_, [7], rtol=1e-3)
    weaker = OscillatorModes(0.5, period=(7.2, 9), mode=0).fit(PAIR[:, :1])
    np.testing.assert_allclose(weaker.transform(PAIR[:, :1]), PAIR[:, :1] - PARTS[0, :, :1], atol=0.03)
    with warnings.catch_warnings(action="ignore"):
        assert OscillatorModes(0.5, n_modes=3).fit(PAIR[:, :1]).n_modes_ == 3
    with pytest.raises(ValueError, match="no mode 1.*One mode, of period 7.[34]"):
        weaker.set_params(mode=1).transform(PAIR[:, :1])


@pytest.mark.parametrize("parameters", [{"n_modes": 0}, {"n_modes": 99}, {"mode": -1}, {"period": (3, 3)}, {"dt": 0}])
def test_bad_parameters_are_named(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        OscillatorModes(**parameters).fit(PAIR)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_smoother_can_follow_on_a_long_table(frame, tmp_path):
    order = np.random.default_rng(0).permutation(800)
    X = frame({"run": np.repeat(["a", "b"], 400)[order], "x": PAIR[order, 0], "t": TIMES[order]})
    roles = {"time_column": "t", "trajectory_column": "run"}
    with warnings.catch_warnings(action="ignore"):
        pipe = make_pipeline(OscillatorModes(mode=1, **roles), HopfNormalFormSSM(**roles)).fit(X)
    assert pipe[-1].period_ == pytest.approx(7.4, rel=0.003)
    hopfsk.save(pipe, tmp_path / "pipe.hopfsk")
    loaded = hopfsk.load(tmp_path / "pipe.hopfsk")
    np.testing.assert_array_equal(loaded.transform(X), pipe.transform(X))
    assert loaded[0].summary() == pipe[0].summary()


def test_groups_are_routed_through_it():
    groups = np.repeat([0, 1], 400)
    with config_context(enable_metadata_routing=True), warnings.catch_warnings(action="ignore"):
        pipe = make_pipeline(OscillatorModes(0.5, mode=0), HopfNormalFormSSM(0.5)).fit(PAIR, groups=groups)
    np.testing.assert_array_equal(pipe[0].periods_, OscillatorModes(0.5, n_jobs=2).fit(np.split(PAIR, 2)).periods_)
    assert pipe[-1].summary().n_trajectories == 2


def test_each_of_two_cycles_gets_its_floquet_exponent():
    X, dt, periods, exponents = two_cycles(4, steady=False)
    modes = OscillatorModes(dt).fit(X)
    for k, exponent in zip(nearest(modes.periods_, periods), exponents, strict=True):
        alone = modes.set_params(mode=int(k)).transform(X)
        assert HopfNormalFormSSM(dt).fit(alone).summary().floquet_exponent.value == pytest.approx(exponent, rel=0.15)


@pytest.mark.parametrize("kind", ["free", "forced"])
def test_the_smoother_takes_one_mode_and_lists_the_other(kind):
    X, periods, _ = draw(6, kind, 2)
    with pytest.warns(PoorFitWarning, match="OscillatorModes"):
        model = HopfNormalFormSSM().fit(X)
    np.testing.assert_allclose(sorted([model.period_, *model.other_periods_]), sorted(periods), rtol=0.01)


def test_a_period_that_jumps_is_not_two_modes():
    periods = np.repeat([20.0, 23.0], 800)
    y = (1 + red_noise(np.random.default_rng(0), (1600, 1), 0.3, 0.98)) * np.cos(2 * np.pi * np.cumsum(1 / periods))[
        :, None
    ]
    with warnings.catch_warnings(action="ignore"):
        summary = HopfNormalFormSSM().fit(y + np.random.default_rng(1).normal(0, 0.1, y.shape)).summary()
    assert not any("several modes" in text for text in summary.warnings)


def test_the_display_draws_each_modes_peak_and_part(pair):
    display = plotting.ModesDisplay.from_estimator(pair, PAIR, channel=1)
    np.testing.assert_allclose(1 / display.frequencies[display.spectra[1:].argmax(axis=1)], [7, 7.4], rtol=0.01)
    np.testing.assert_allclose(display.ax_[2].lines[0].get_ydata(), PARTS[1, :, 1], atol=30)


def test_the_command_writes_the_modes_and_their_parts(tmp_path, capsys):
    pd.DataFrame({"time (s)": TIMES, "a": PAIR[:, 0], "b": PAIR[:, 1]}).to_csv(tmp_path / "pair.csv", index=False)
    assert main(["modes", str(tmp_path / "pair.csv"), "--json", "--out", str(tmp_path / "out")]) == 0
    assert [round(mode["period"], 2) for mode in json.loads(capsys.readouterr().out)["modes"]] == [7, 7.4]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out" / "parts.csv")["mode 1 of a"], PARTS[1, :, 0], atol=0.03)
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "out" / "modes.csv").period, hopfsk.load(tmp_path / "out" / "model.hopfsk").periods_
    )
    assert "2 modes, of periods " in (tmp_path / "out" / "report.html").read_text()


@needs_recordings
@pytest.mark.parametrize("name", ["pendulums_strong", "polar_motion"])
def test_real_pairs(name):
    periods = pd.read_csv(DATA / "dynamics" / "modes.csv", index_col="file").period[f"dynamics/{name}"]
    X = table_of(DATA / "dynamics" / f"{name}.npz")
    with warnings.catch_warnings(action="ignore"):
        modes, alone = OscillatorModes(time_column=0).fit(X), HopfNormalFormSSM(time_column=0).fit(X)
    for found in (modes.periods_[:2], [alone.period_, alone.other_periods_[0]]):
        np.testing.assert_allclose(sorted(found), sorted(periods), rtol=0.01)


def struck(periods, rates, n_times, starts, noise=0.02):
    elapsed = np.maximum(0.05 * (np.arange(n_times)[:, None] - np.array(starts)), 0)[..., None]
    y = np.sum(np.exp(np.array(rates) * elapsed) * np.sin(2 * np.pi * elapsed / periods), axis=(1, 2))
    return (y + np.random.default_rng(0).normal(0, noise, n_times))[:, None]


@pytest.mark.parametrize(("rates", "starts"), [([-0.05, -0.06], [300]), ([-0.15, -0.1], [25, 700, 1400])])
def test_blows_start_the_modes_afresh(rates, starts):
    X = struck([1, 0.95], rates, 2000, starts)
    assert_finds(model := OscillatorModes(0.05).fit(X), [1, 0.95], rates)
    assert np.std(model.components(X).sum(axis=0) - X) < 0.025


def test_a_long_quiet_tail_hides_no_ring_down():
    assert_finds(OscillatorModes(0.05).fit(struck([1, 0.37], [-0.8, -1.5], 10_000, [0], 0.01)), [1, 0.37], [-0.8, -1.5])


def test_a_mode_near_a_multiple_is_no_harmonic():
    assert OscillatorModes(0.05).fit(struck([1, 1 / 3.05], [-0.3, -0.9], 600, [0])).harmonic_of_.tolist() == [-1, -1]


def test_an_index_of_uneven_dates_is_not_ignored_in_silence():
    table = pd.DataFrame(PAIR, index=pd.date_range("2024-01-01", periods=800, freq="h"))
    with pytest.warns(hopfsk.exceptions.DataWarning, match="uneven times"):
        OscillatorModes(0.5).fit(table.drop(table.index[100:110]))
