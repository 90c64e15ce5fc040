"""Everything that a fitted waveform offers, against the truth of simulated beats."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import wrapped

import hopfsk
from hopfsk import HopfNormalFormSSM, datasets, plotting
from hopfsk.baselines import HilbertPhase
from hopfsk.cli import main
from hopfsk.exceptions import UndeterminedWarning
from hopfsk.metrics import circular_std

CALM = {"drift": 0, "hum": 0, "dead_share": 0, "uneven": False, "noise": "white"}


def beats(seed, n_cycles=40, cv=0.06, noise=0.05, period=100.0):
    """The phase, and two clean and noisy channels: a spike with a late hump, and a notch."""
    rng = np.random.default_rng(seed)
    starts = period * np.cumsum(1 + cv * rng.standard_normal(n_cycles + 20)) - 3.3 * period
    phase = np.interp(np.arange(n_cycles * period), starts, 2 * np.pi * np.arange(len(starts)))

    def bump(centre, width):
        return np.exp(-0.5 * (wrapped(phase - centre) / width) ** 2)

    clean = np.column_stack([bump(0, 0.1) + 0.25 * bump(2, 0.4), 3 - bump(1, 0.15)])
    return phase, clean, clean + noise * rng.standard_normal(clean.shape)


def true_period(phase):
    return 2 * np.pi * (len(phase) - 1) / np.ptp(phase)


@pytest.fixture(scope="module")
def model():
    return HopfNormalFormSSM().fit(beats(0)[2])


@pytest.fixture(scope="module")
def fresh():
    return beats(1)


def test_is_chosen_for_spikes_and_not_for_a_sinusoid(model):
    assert model.observation_ == "waveform"
    assert model.period_ == pytest.approx(true_period(beats(0)[0]), rel=0.004)
    assert model.coef_.shape == (2, 2 * model.degree_ + 1)
    assert 0.5 < model.standard_errors_["period"] / (6 / np.sqrt(40)) < 2
    smooth = np.sin(beats(0)[0])[:, None] + np.random.default_rng(0).normal(0, 0.2, (4000, 1))
    assert HopfNormalFormSSM().fit(smooth).observation_ == "polynomial"
    insisted = HopfNormalFormSSM(observation="waveform").fit(smooth)
    assert (insisted.observation_, insisted.period_) == ("waveform", pytest.approx(model.period_, rel=0.005))


@pytest.mark.parametrize("parameters", [{"degree": 3}, {"solver": "em", "max_iter": 3}, {"observation": "polynomial"}])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_papers_options_mean_the_polynomial(parameters):
    assert HopfNormalFormSSM(**parameters).fit(beats(0, 12)[2]).observation_ == "polynomial"


def test_crossings_are_the_beats_and_beat_hilbert(model, fresh):
    phase, _, X = fresh
    marks = 2 * np.pi * np.arange(np.ceil(phase[0] / 2 / np.pi), phase[-1] / 2 / np.pi)
    truth = np.interp(marks, phase, np.arange(len(phase)))
    np.testing.assert_allclose(model.crossings(X), truth, atol=0.8)
    assert np.all(np.diff(np.sort(np.r_[truth, model.crossings(X, np.pi)])) > 30)

    def scatter(found):
        return circular_std(np.interp(truth, np.arange(len(phase)), np.unwrap(found[:, 0])))

    assert scatter(model.transform(X)) < scatter(HilbertPhase(period=100).fit_transform(X)) / 3


def test_denoise_keeps_the_spikes_and_fills_gaps(model, fresh):
    _, clean, X = fresh
    X = np.where(np.random.default_rng(0).random(X.shape) < 0.2, np.nan, X)
    denoised, tops = model.denoise(X), clean[:, 0] > 0.9
    assert denoised[tops, 0].mean() > 0.95 * clean[tops, 0].mean()
    assert np.sqrt(np.mean((denoised - clean) ** 2)) < 0.02


def test_intervals_cover_the_truth(model, fresh):
    phase, _, X = fresh
    for state in (model.smooth(X), model.filter(X)):
        low, high = state.phase_interval()
        assert np.mean(np.abs(wrapped(state.phase - phase)) < (high - low) / 2) > 0.9
        assert np.median(high - low) < 1
    phases = np.linspace(0, 2 * np.pi, 200)
    band = model.cycle_bands(phases).limit_cycle
    hump = 0.25 * np.exp(-0.5 * (wrapped(phases - 2) / 0.4) ** 2)
    quiet = np.abs(wrapped(phases)) > 0.5
    assert np.mean(((band.lower[:, 0] < hump) & (hump < band.upper[:, 0]))[quiet]) > 0.8
    assert np.median(band.upper - band.lower) < 0.05


def test_filter_is_causal_and_equals_the_stream(model, fresh):
    X = fresh[2][:600]
    filtered, stream = model.filter(X).phase, model.stream()
    np.testing.assert_allclose(model.filter(X[:300]).phase, filtered[:300], atol=1e-9)
    streamed = np.concatenate([stream.update(part).phase for part in np.split(X, [1, 2, 250])])
    np.testing.assert_allclose(wrapped(streamed - filtered), 0, atol=1e-8)


def test_score_is_near_that_of_the_truth(model, fresh):
    ideal = -np.log(2 * np.pi * np.e * 0.05**2)
    assert ideal - 0.3 < model.score(fresh[2]) < ideal + 0.05


def test_forecast_sees_the_next_spike_and_covers(model, fresh):
    X, cuts = fresh[2], np.arange(500, 3800, 137)
    means, stds = model.forecast([X[cut - 400 : cut] for cut in cuts], 40, return_std=True)
    errors = np.array(means) - [X[cut : cut + 40] for cut in cuts]
    assert np.mean(errors**2) < 0.6 * X.var(axis=0).mean()
    assert 0.9 < np.mean(np.abs(errors) < 1.96 * np.array(stds)) < 0.995


def test_samples_refit_to_the_same_rhythm(model):
    again = HopfNormalFormSSM().fit(model.sample(3000, 2, random_state=0))
    assert again.period_ == pytest.approx(model.period_, rel=0.03)
    assert again.limit_cycle([0.0])[0, 0] == pytest.approx(1, abs=0.15)


def test_survives_saving_and_pickling(model, fresh, tmp_path):
    hopfsk.save(model, tmp_path / "model.hopfsk")
    for copy in (hopfsk.load(tmp_path / "model.hopfsk"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(copy.transform(fresh[2]), model.transform(fresh[2]))
        assert copy.summary() == model.summary()


def test_refuses_what_it_cannot_know(model, fresh):
    assert model.summary().floquet_exponent.value is None
    assert np.isinf(model.standard_errors_["floquet_exponent"])
    pipeline = hopfsk.make_hopf_pipeline(random_state=0).set_params(gp__max_samples=100).fit(fresh[2])
    for call in (model.phase_sensitivity, model.amplitude_sensitivity, lambda at: hopfsk.sensitivity(pipeline, at)[0]):
        with pytest.warns(UndeterminedWarning, match="waveform cannot.*observation='polynomial'"):
            np.testing.assert_array_equal(call([0.0, 1.0, 2.0]), np.full((3, 2), np.nan))
    with pytest.raises(ValueError, match="waveform cannot.*observation='polynomial'"):
        HopfNormalFormSSM(observation="waveform").fit(fresh[2]).phase_sensitivity([0.0])
    with pytest.warns(UndeterminedWarning, match="waveform cannot"):
        plotting.SensitivityDisplay.from_estimator(model, fresh[2])


def test_trajectories_with_their_own_level_gain_and_trend():
    runs = [beats(seed, 15) for seed in range(4)]
    trend = np.linspace(0, 2, 1500)[:, None] ** 2
    X = [(1 + i) * (run[2][:, :1] + trend * (-1) ** i) + 10 * i for i, run in enumerate(runs)]
    fitted = HopfNormalFormSSM().fit(X)
    assert (fitted.observation_, fitted.baseline_) == ("waveform", "drift")
    assert fitted.period_ == pytest.approx(np.mean([true_period(run[0]) for run in runs]), rel=0.01)
    for i, (run, state, denoised) in enumerate(zip(runs, fitted.smooth(X), fitted.denoise(X), strict=True)):
        assert circular_std(state.phase - run[0]) < 0.12
        assert np.std((denoised - 10 * i) / (1 + i) - trend * (-1) ** i - run[1][:, :1]) < 0.04
    assert circular_std((fitted.filter(X[3]).phase - runs[3][0])[300:]) < 0.25


def test_many_channels():
    phase, clean, _ = beats(2, 20)
    rng = np.random.default_rng(0)
    mixed = clean @ rng.standard_normal((2, 40))
    fitted = HopfNormalFormSSM().fit(X := mixed + 0.1 * rng.standard_normal(mixed.shape))
    assert fitted.period_ == pytest.approx(true_period(phase), rel=0.01)
    assert np.std(fitted.denoise(X) - mixed) < 0.04
    assert np.isfinite(fitted.score(X))


def test_memory_grows_with_the_rows_alone(model):
    X = np.tile(beats(3)[2], (100, 1))
    tracemalloc.start()
    model.transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60 * 8 * len(X)  # a tape of the whole grid would take 1000 numbers a row


def test_crossings_keep_the_clock_of_the_time_column():
    rhythm = datasets.random_rhythm(0, shape="smooth", samples_per_cycle=24, n_cycles=8, noise_size=0.05, **CALM)
    start = pd.Timestamp("2020-03-01")
    frame = pd.DataFrame({"when": start + pd.to_timedelta(rhythm.times, "h"), "y": rhythm.observed})
    found = HopfNormalFormSSM(time_column="when").fit(frame).crossings(frame)
    turns = np.interp((found - start.to_datetime64()) / np.timedelta64(1, "h"), rhythm.times, rhythm.phase) / 2 / np.pi
    np.testing.assert_allclose(turns, np.round(turns[0]) + np.arange(len(turns)), atol=0.04)
    assert len(turns) >= 7


def test_command_line_reports_a_waveform(fresh, tmp_path, capsys):
    np.savetxt(file := tmp_path / "beats.csv", fresh[2], delimiter=",", header="spike,notch", comments="")
    assert main(["fit", str(file), "--rate", "100", "--keep-artefacts", "--out", str(tmp_path / "out")]) == 0
    assert "waveform of" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "out" / "samples.csv")
    assert circular_std(table.phase - fresh[0]) < 0.1
    assert hopfsk.load(tmp_path / "out" / "model.hopfsk").artefacts == "keep"
    assert main(["fit", str(file), "--observation", "polynomial"]) == 0
    assert "waveform of" not in capsys.readouterr().out
