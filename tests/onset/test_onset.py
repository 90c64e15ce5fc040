import json

import numpy as np
import onset as benchmark
import pandas as pd
import pytest
from helpers import DATA, needs_recordings
from onset_systems import DT, record

import hopfsk
from hopfsk import HopfOnset, plotting
from hopfsk.cli import main
from hopfsk.exceptions import HopfWarning, NoOscillationWarning, UndeterminedWarning

SPEEDS = np.array([10.0, 14, 18, 22, 26])
T = 0.02 * np.arange(800)


def ring_downs(speeds=SPEEDS, slope=0.03):
    """Their rate would be zero at 30, and their frequency is 3 + speed / 100."""
    rng = np.random.default_rng(0)
    waves = [np.exp(slope * (v - 30) * T) * np.sin(2 * np.pi * (3 + v / 100) * T) for v in speeds]
    return [(wave + rng.normal(0, 0.02, len(T)))[:, None] for wave in waves]


@pytest.fixture(scope="module")
def struck():
    return HopfOnset(0.02).fit(ring_downs(), SPEEDS)


def simulated(name, seed=0):
    design = (benchmark.DESIGNS | benchmark.NULLS | benchmark.KINDS)[name]
    return HopfOnset(DT).fit(*design(np.random.default_rng(seed), "van der Pol", 0.1))


def holds(band, truth):
    return bool(np.all((band.lower < truth) & (truth < band.upper)))


def test_ring_downs_forecast_the_onset(struck):
    lower, upper = struck.onset_interval_
    assert 26 < lower < 30 < upper < 37 and struck.onset_ == pytest.approx(30, abs=0.3)
    assert (struck.kind_, struck.p_value_ < 1e-6, set(struck.regimes_)) == ("undetermined", True, {"damped"})
    speeds = np.array([[12.0, 20], [28, 30]])
    assert holds(struck.growth_rate_at(speeds), 0.03 * (speeds - 30))
    np.testing.assert_allclose(struck.period_at(speeds).estimate, 1 / (3 + speeds / 100), rtol=0.003)
    assert np.isnan(struck.size_at(40).estimate) and "extrapolation" in str(struck.summary())


def test_the_form_and_the_units_change_nothing(struck):
    X = ring_downs()
    table = pd.DataFrame({"y": np.concatenate(X)[:, 0], "t": np.tile(T, 5), "speed": np.repeat(SPEEDS, len(T))})
    shuffled = table.assign(run=table.speed).sample(frac=1, random_state=0)
    onsets = [
        HopfOnset(time_column="t", trajectory_column="run", control_column="speed").fit(shuffled).onset_,
        HopfOnset(time_column="t").fit(shuffled[["y", "t"]], shuffled.speed, groups=shuffled.run).onset_,
        HopfOnset(0.02, control_column="speed").fit(table[["y", "speed"]]).onset_,
        (5 - HopfOnset(7.0, n_jobs=2).fit(1e-6 * np.array(X[::-1]) + 3, 5 - 1e3 * SPEEDS[::-1]).onset_) / 1e3,
    ]
    np.testing.assert_allclose(onsets, struck.onset_, atol=0.01)


def test_gaps_and_further_channels_do_no_harm():
    rng = np.random.default_rng(1)
    X = [np.hstack([rng.normal(0, 9, x.shape), 5 * x, -x + rng.normal(0, 0.05, x.shape)]) for x in ring_downs()]
    X = [np.where(rng.random(x.shape) < 0.15, np.nan, x) for x in X]
    assert HopfOnset(0.02).fit(X, SPEEDS).onset_ == pytest.approx(30, abs=1)


@pytest.mark.parametrize("name", benchmark.DESIGNS)
def test_noise_alone_shows_the_onset(name):
    model = simulated(name)
    assert model.onset_interval_[0] < 1 < model.onset_interval_[1]
    assert model.onset_ == pytest.approx(1, abs=0.4 if "below" in name else 0.08)
    assert model.kind_ == "undetermined" or "below" not in name


def test_time_is_the_control_by_default():
    rates = np.linspace(-0.3, 0.2, 16_000)
    model = HopfOnset(DT).fit(record(np.random.default_rng(0), "van der Pol", rates, 1000))
    assert model.onset_interval_[0] < 600 < model.onset_interval_[1] < 750


@pytest.mark.parametrize(("name", "seed"), [("the forcing grows", 21), ("the sensor's noise grows", 46)])
def test_sizes_that_feign_an_onset_are_checked_against_the_memory(name, seed):
    assert not benchmark.one_run(seed, name)["alarm"]


@pytest.mark.parametrize("name", benchmark.NULLS)
def test_noise_that_grows_is_no_onset(name):
    model = simulated(name, 1)
    assert np.isnan(model.onset_) and model.onset_interval_ == (-np.inf, np.inf) and model.p_value_ > 0.05


@pytest.mark.parametrize("kind", benchmark.KINDS)
def test_the_kind_is_named(kind):
    assert simulated(kind).kind_ == kind


def test_sizes_and_periods_follow_the_normal_form():
    controls = np.array([1.5, 1.8, 2])
    np.testing.assert_allclose(
        simulated("supercritical").size_at(controls).estimate, np.sqrt(0.3 * (controls - 1)), rtol=0.08
    )
    periods = 2 * np.pi / 3 / np.sqrt((0.5 + 0.5 * benchmark.FINE[4:]) ** 2 - 1)
    np.testing.assert_allclose(simulated("infinite_period").period_at(benchmark.FINE[4:]).estimate, periods, rtol=0.03)


def test_hysteresis_is_subcritical():
    rng, rates = np.random.default_rng(0), np.array([-0.4, -0.2, -0.1, 0.1, -0.1, -0.2])
    X = [
        record(rng, "subcritical", rate, 100, 0.1, 0.005, start)
        for rate, start in zip(rates, [0.01] * 4 + [0.9] * 2, strict=True)
    ]
    model = HopfOnset(DT).fit(X, rates)
    assert (model.kind_, model.onset_interval_) == ("subcritical", (-0.1, 0.1))


STEPS = np.arange(4.0, 29, 4)


def ring_downs_at(rates):
    rng = np.random.default_rng(0)
    return [(np.exp(rate * T) * np.sin(19 * T) + rng.normal(0, 0.02, len(T)))[:, None] for rate in rates]


@pytest.mark.parametrize(
    ("rates", "truth"),
    [
        (-0.1 - 0.9 * STEPS / 30 + 0.94 * (STEPS / 30) ** 4, 30.6),
        (-(STEPS + 2) * (30 - STEPS) / 300, 30),
        (-0.6 + 0.6 * (STEPS / 30) ** 8, 30),
    ],
    ids=["hump", "parabola", "cliff"],
)
def test_a_bent_rate_is_followed_near_the_onset(rates, truth):
    lower, upper = HopfOnset(0.02).fit(ring_downs_at(rates), STEPS).onset_interval_
    assert 28 < lower < truth + 0.2 and truth < upper < 45


def test_growths_that_never_settle_have_no_kind():
    model = HopfOnset(0.02).fit(ring_downs_at(0.02 * (STEPS - 18)), STEPS)
    assert model.kind_ == "undetermined" and model.onset_ == pytest.approx(18, abs=0.5)


def test_a_rhythm_that_stops_again_gets_its_first_onset():
    rng, controls = np.random.default_rng(0), np.linspace(0.4, 3.6, 9)
    X = [record(rng, "van der Pol", 0.15 * (1 - (control - 2) ** 2), forcing=0.02) for control in controls]
    with pytest.warns(HopfWarning, match="dies away again"):
        model = HopfOnset(DT).fit(X, controls)
    assert model.onset_ == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("system", "span", "kind"),
    [("subcritical", (-0.5, 0.15), "subcritical"), ("van der Pol", (-0.3, 0.3), "supercritical")],
)
def test_a_ramp_up_and_down_shows_the_kind(system, span, kind):
    rates = np.r_[np.linspace(*span, 12_000), np.linspace(*span, 12_000)[::-1]]
    runs = [record(np.random.default_rng(seed), system, rates, 1500, forcing=0.02) for seed in range(2)]
    assert {HopfOnset(DT).fit(X, rates).kind_ for X in runs} - {"undetermined"} == {kind}


@pytest.mark.parametrize("forcing", [1e-5, 1e-3])
def test_a_quiet_ramp_is_not_fooled_by_its_delay(forcing):
    rates = np.linspace(-0.1, 0.2, 8000)
    model = HopfOnset(DT).fit(record(np.random.default_rng(0), "van der Pol", rates, 500, 0.01, forcing), rates)
    assert model.onset_interval_[0] < 0 < model.onset_interval_[1] and model.kind_ != "subcritical"


@pytest.mark.parametrize("rates", [[0.1, 0.2, 0.3, 0.4], [-0.9, -0.5, 0.05, 0.45, 0.85]], ids=["cycles", "coarse"])
def test_the_sizes_of_cycles_show_the_onset(rates):
    rng = np.random.default_rng(0)
    model = HopfOnset(DT).fit([record(rng, "van der Pol", rate, forcing=0.003) for rate in rates], rates)
    assert model.onset_interval_[0] < 0 < model.onset_interval_[1] and abs(model.onset_) < 0.05
    assert model.kind_ != "subcritical"


def test_a_recording_without_values_is_left_out():
    X = ring_downs()
    X[1][:] = np.nan
    assert HopfOnset(0.02).fit(X, SPEEDS).onset_ == pytest.approx(30, abs=1)


def test_what_cannot_be_known_is_told():
    with pytest.warns(NoOscillationWarning):
        assert np.isnan(HopfOnset().fit(np.random.default_rng(0).normal(size=(3, 300, 1)), [1, 2, 3]).onset_)
    with pytest.warns(UndeterminedWarning, match="only a guess"):
        assert HopfOnset(0.02).fit(ring_downs([2, 5, 8], 0.01), [2, 5, 8]).onset_interval_[0] == pytest.approx(8)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, 1, 2, 2, 2], "too few values"),
        ([1, 2, 3], "3 values, but X has 5"),
        ([1, 2, 3, 4, np.nan], "NaN"),
        (list("abcde"), "numbers"),
        (pd.date_range("2020-01-01", periods=5), "dates"),
    ],
)
def test_bad_controls_are_refused(y, message):
    with pytest.raises(ValueError, match=message):
        HopfOnset().fit(ring_downs(), y)


def test_recordings_that_are_not_told_apart_are_refused():
    table = pd.DataFrame({"y": np.ravel(ring_downs()), "t": np.tile(T, 5), "speed": np.repeat(SPEEDS, len(T))})
    with pytest.raises(ValueError, match="trajectory_column"):
        HopfOnset(time_column="t", control_column="speed").fit(table)
    with pytest.raises(ValueError, match="time cannot be the control"):
        HopfOnset().fit(ring_downs())


def test_it_is_saved_and_drawn(struck, tmp_path):
    hopfsk.save(struck, tmp_path / "model")
    again = hopfsk.load(tmp_path / "model")
    assert again.summary() == struck.summary()
    np.testing.assert_array_equal(again.growth_rate_at(SPEEDS), struck.growth_rate_at(SPEEDS))
    top = plotting.OnsetDisplay.from_estimator(again).ax_[0]
    np.testing.assert_allclose(top.containers[0][0].get_xydata().T, [SPEEDS, 0.03 * (SPEEDS - 30)], rtol=0.1)


@pytest.mark.parametrize("form", ["files", "column", "long table", "labels"])
def test_the_command(form, struck, tmp_path, capsys):
    frames = [
        pd.DataFrame({"time (s)": T, "speed": v, "pitch": x[:, 0]}) for v, x in zip(SPEEDS, ring_downs(), strict=True)
    ]
    frames = frames if form in ("files", "column") else [pd.concat(frames)]
    files = [str(tmp_path / f"{i}.csv") for i in range(len(frames))]
    for frame, file in zip(frames, files, strict=True):
        frame.to_csv(file, index=False)
    control = (
        [*map(str, SPEEDS)] if form == "files" else ["speed"] + ["--trajectory-column", "speed"] * (form == "labels")
    )
    assert main(["onset", *files, "--json", "--jobs", "1", "--out", str(tmp_path / "out"), "--control", *control]) == 0
    assert json.loads(capsys.readouterr().out)["onset"] == pytest.approx(struck.onset_, abs=0.01)
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "out" / "steps.csv").control, SPEEDS)
    assert "Bifurcation diagram" in (tmp_path / "out" / "report.html").read_text()
    flags = ["--trajectory-column", "speed"] * (len(files) == 1)
    assert (
        main(["onset", *files, *flags, "--control", "1", "2"]) == 1
        and "one value for each file" in capsys.readouterr().err
    )


@needs_recordings
@pytest.mark.parametrize("name", ["tube", "tube, stable steps", "flutter"])
def test_real_sweeps(name):
    model, meets, n_wrong = benchmark.real_onset(DATA, name)
    assert meets and not n_wrong and np.isfinite(model.onset_interval_).all()


@pytest.mark.parametrize("n_steps", [64, 65])
def test_a_fine_staircase_gives_what_a_ramp_does(n_steps):
    rates = np.repeat(np.linspace(-0.3, 0.2, n_steps), 320)
    model = HopfOnset(DT).fit(record(np.random.default_rng(0), "van der Pol", rates, 20 * n_steps), rates)
    assert len(model.controls_) == (64 if n_steps == 64 else 10)
    assert model.onset_interval_[0] < 0 < model.onset_interval_[1] and abs(model.onset_) < 0.04
