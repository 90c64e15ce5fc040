"""Known inputs: the kick and its derivatives, the fitted response, and every route that an input takes."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, make_model, needs_recordings, wrapped
from scipy.integrate import solve_ivp
from sklearn.model_selection import KFold, cross_val_score

import hopfsk
from hopfsk import HopfNormalFormSSM, baselines, datasets, metrics, plotting
from hopfsk._data.inputs import with_doses
from hopfsk._data.series import Series, binned
from hopfsk._filters.likelihood import Request, filter_segments
from hopfsk._model.forcing_guess import first_forcing
from hopfsk._model.parameters import lay_out
from hopfsk.cli import main
from hopfsk.exceptions import UndeterminedWarning

PHASES = np.linspace(0, 2 * np.pi, 40, endpoint=False)
SHEARED = datasets.stuart_landau(0.5, 1.0, 0.5)
TRUE = (-np.sin(PHASES) - 0.5 * np.cos(PHASES))[:, None]  # the x-derivative of arg z − shear ln |z|


def forced(stimulus="noise", seed=0, **options):
    return datasets.forced(
        SHEARED, stimulus, **{"n_cycles": 60, "samples_per_cycle": 30, "random_state": seed} | options
    )


def fitted(data, X=None, **options):
    return HopfNormalFormSSM(data.dt, input_columns=[1], **options).fit(data.table if X is None else X)


@pytest.fixture(scope="module")
def data():
    return forced(strength=0.4)


@pytest.fixture(scope="module", params=["polynomial", "waveform"])
def either(request, data):
    return fitted(data, observation=request.param)


@pytest.fixture(scope="module")
def model(data):
    return fitted(data)


def test_the_gradient_by_the_response_is_that_of_finite_differences():
    rng, times = np.random.default_rng(0), np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, 40))
    series = Series(
        rng.normal(size=(40, 1)), times, np.array([0, 40]), inputs=with_doses(rng.normal(size=(40, 2)), times)
    )
    forcing = first_forcing(series, 12.0, 1).with_harmonics(3, 1)
    forcing = forcing.with_flat(0.03 * rng.standard_normal(len(forcing.flat)))._replace(radius=0.8)
    model = make_model(0.5, 0.3, np.array([[0.1, 1.0, 0.2]]), [[0.5, 0.2, 2.0, 1.0]], 0.01, red=True)._replace(
        forcing=forcing
    )
    table, own = lay_out(model, ("rate",), 2), np.array([[0.9, 0.2]])

    def run(flat):
        return filter_segments(
            series, model._replace(forcing=forcing.with_flat(flat)), table, own, Request(running_gradients=True)
        )

    slopes = [
        (run(forcing.flat + e).likelihoods - run(forcing.flat - e).likelihoods)[0] / 2e-6
        for e in 1e-6 * np.eye(len(forcing.flat))
    ]
    np.testing.assert_allclose(
        run(forcing.flat).running_gradients[-1, table.columns.forcing : table.columns.end], slopes, atol=1e-4
    )


def test_binning_keeps_the_integral_of_an_input():
    times = np.tile(np.arange(200.0), 2)
    series = Series(
        np.ones((400, 1)),
        times,
        np.array([0, 200, 400]),
        inputs=np.tile(with_doses(times[:200, None] % 2, times[:200]), (2, 1)),
    )
    bins = binned(series, 8)
    for rows in bins.slices():
        np.testing.assert_allclose(
            np.cumsum(bins.inputs[rows, 1]), np.interp(bins.times[rows], times[:200], np.arange(200) // 2)
        )


def test_both_responses_the_period_and_the_exponent_come_from_one_channel(data, model):
    np.testing.assert_allclose(data.phase_response(PHASES), TRUE, atol=1e-4)
    band = model.response_bands(PHASES).phase_response
    assert metrics.sensitivity_r2(TRUE, band.estimate) > 0.99
    assert np.mean((band.lower < TRUE) & (band.upper > TRUE)) > 0.85 and np.max(band.upper - band.lower) < 0.4
    assert metrics.sensitivity_r2(-np.cos(PHASES)[:, None], model.amplitude_response(PHASES), free_scale=True) > 0.9
    assert (model.period_, model.floquet_exponent_) == (pytest.approx(2 * np.pi, rel=0.003), pytest.approx(-1, rel=0.2))
    rival = baselines.WindowedResponse(data.dt).fit(data.table).phase_response(PHASES)
    assert 0.9 < metrics.sensitivity_r2(TRUE, rival) < metrics.sensitivity_r2(TRUE, band.estimate)


def test_either_map_filters_streams_forecasts_and_saves(data, either, tmp_path):
    assert metrics.sensitivity_r2(TRUE, either.phase_response(PHASES)) > 0.95
    assert [(each.acts, each.determined) for each in either.summary().inputs] == [(True, True)]
    new = forced(seed=1, strength=0.8, n_cycles=12)
    X, stream = new.table, either.stream()
    pieces = [
        stream.update(X[:50]).means,
        stream.update(X[50, 0], inputs=X[50, 1]).means,
        stream.update(X[51:200, 0], inputs=X[51:200, 1]).means,
    ]
    np.testing.assert_allclose(np.concatenate(pieces), either.filter(X[:200]).means, atol=1e-9)
    planned, free = (either.forecast(X[:200], 160, inputs=inputs)[:, 0] for inputs in (X[200:, 1:], None))
    np.testing.assert_allclose(stream.forecast(160, inputs=X[200:, 1])[:, 0], planned)
    assert np.std(planned - new.clean[200:, 0]) < 0.6 * np.std(free - new.clean[200:, 0])
    assert np.std(wrapped(either.smooth(X).phase - SHEARED.phase(new.clean))) < 0.2
    hopfsk.save(either, tmp_path / "m")
    loaded = hopfsk.load(tmp_path / "m")
    np.testing.assert_array_equal(loaded.response_bands(PHASES)[0], either.response_bands(PHASES)[0])
    assert (loaded.score(X), loaded.summary()) == (either.score(X), either.summary())


def test_a_strong_pulse_resets_as_in_the_true_equations(model):
    def shift(phase):
        end = solve_ivp(lambda _, x: SHEARED.field(x) + [3, 0], (0, 0.2), [np.cos(phase), np.sin(phase)], rtol=1e-8).y[
            :, -1
        ] @ [1, 1j]
        return np.angle(end) - 0.5 * np.log(abs(end)) - phase - 0.2

    true = wrapped(np.array([shift(phase) for phase in PHASES]))
    assert np.std(wrapped(model.pulse_response(PHASES, 3, 0.2) - true)) < 0.5 * np.std(true - 0.6 * TRUE[:, 0])
    np.testing.assert_allclose(
        model.pulse_response(PHASES, 1e-2, 1e-3) / 1e-5, model.phase_response(PHASES)[:, 0], atol=0.01
    )


def test_weak_locking_follows_adlers_equation(model):
    """The range's half width is half the strength times the size of the response's first harmonic."""
    detunings = np.array([-1.25, -0.8, 0, 0.8, 1.25]) * 0.05 * np.hypot(1, 0.5) / 2
    found = model.entrainment(2 * np.pi / (model.omega_ + detunings), [0, 0.05])
    np.testing.assert_array_equal(found.ratio == 1, [[False] * 5, [False, True, True, True, False]])
    assert abs(wrapped(found.phase[1, 2] + np.pi / 2 + np.arctan(0.5))) < 0.15
    for display in (plotting.ResponseDisplay, plotting.EntrainmentDisplay):
        assert all(ax.has_data() and ax.get_xlabel() for ax in np.ravel(display.from_estimator(model).ax_))


def test_an_artefact_is_no_response_and_a_second_input_is_told_apart(data):
    idle = (np.random.default_rng(1).random(len(data.stimulus) // 5) < 0.1).repeat(5) * 1.0
    frame = pd.DataFrame({"lamp": idle, "y": data.observed + 0.8 * idle, "current": data.stimulus})
    model = HopfNormalFormSSM(data.dt, input_columns=["current", "lamp"]).fit(frame)
    assert [(each.name, each.acts) for each in model.summary().inputs] == [("current", True), ("lamp", False)]
    np.testing.assert_allclose(model.phase_response(PHASES), np.hstack([TRUE, 0 * TRUE]), atol=0.15)
    assert np.std(model.denoise(frame)["y"] - data.clean[:, 0] - 0.8 * idle) < 0.03
    with pytest.raises(ValueError, match="same order"):
        model.transform(frame[["current", "y", "lamp"]])


@pytest.mark.parametrize(
    "stimulus", [0.4 * np.sin(np.arange(1800) * 2 * np.pi / 31), 0.02 * (np.arange(1800) % 30 == 7)]
)
def test_a_locked_rhythm_or_pulses_at_one_phase_determine_nothing(stimulus):
    data = forced(stimulus)
    with pytest.warns(UndeterminedWarning, match="response to 'input 0'"):
        summary = fitted(data, data.table[300:]).summary()
    assert not summary.inputs[0].determined
    assert summary.period.interval is None or summary.period.interval[0] < 2 * np.pi < summary.period.interval[1]


def test_a_damped_rhythm_is_kept_up_by_its_input():
    rng, rate = np.random.default_rng(0), 0.25 * (1j - 0.1)
    stimulus, z = rng.standard_normal(300).repeat(5), np.zeros(1500, dtype=complex)
    for t in range(1499):
        z[t + 1] = z[t] * np.exp(rate) + 0.25 * stimulus[t] * np.expm1(rate) / rate
    model = HopfNormalFormSSM(0.25, input_columns=1).fit(np.column_stack([z.real + rng.normal(0, 0.2, 1500), stimulus]))
    assert (model.regime_, model.alpha_, model.omega_) == (
        "damped",
        pytest.approx(-0.1, rel=0.1),
        pytest.approx(1, rel=0.01),
    )
    assert np.std(model.sample(1500, 20, 0, inputs=stimulus).mean(axis=0)[200:, 0] - z.real[200:]) < 0.1 * z.real.std()


def test_uneven_drifting_traces_of_their_own_periods_in_a_long_table():
    rng, frames, stretches = np.random.default_rng(0), [], [0.95, 1.0, 1.03, 1.06]
    for well, stretch in enumerate(stretches):
        run = forced("pulses", well, n_cycles=30)
        kept = (rng.random(900) < 0.8) | (run.stimulus != 0) | (np.roll(run.stimulus, 1) != 0)
        t = stretch * run.dt * np.arange(900)
        frames.append(
            pd.DataFrame(
                {"well": well, "t": t, "u": run.stimulus / stretch, "y": (1 + well) * run.observed + 0.02 * t}
            )[kept]
        )
    estimator = HopfNormalFormSSM(time_column="t", trajectory_column="well", input_columns=["u"], pooling="partial")
    model = estimator.fit(pd.concat(frames))
    assert model.baseline_ == "drift" and metrics.sensitivity_r2(TRUE, model.phase_response(PHASES)) > 0.97
    np.testing.assert_allclose(model.periods_, 2 * np.pi * np.array(stretches), rtol=0.004)


def test_inputs_pass_through_cross_validation_and_the_pipeline(data):
    pieces = np.split(data.table, 4)
    for scoring in (None, metrics.forecast_scorer):
        told = cross_val_score(
            HopfNormalFormSSM(data.dt, degree=1, input_columns=[1]), pieces, cv=KFold(2), scoring=scoring
        )
        assert np.all(
            told
            > cross_val_score(
                HopfNormalFormSSM(data.dt, degree=1), [x[:, :1] for x in pieces], cv=KFold(2), scoring=scoring
            )
        )
    pipe = hopfsk.make_hopf_pipeline(dt=data.dt, degree=1, input_columns=[-1], random_state=0).set_params(
        gp__max_samples=200
    )
    assert pipe.fit(X := np.column_stack([data.clean, data.stimulus])).score(X) > 0.95


def test_bad_inputs_are_refused_with_the_remedy(data, model):
    for value, words in ((np.nan, "missing or infinite in row 0"), (2.0, "is constant at 2")):
        with pytest.raises(ValueError, match=words):
            fitted(data, np.column_stack([data.observed, np.full(1800, value)]))
    with pytest.raises(ValueError, match=r"must be \(10, 1\)"):
        model.forecast(data.table, 10, inputs=np.zeros(9))
    with pytest.raises(ValueError, match="needs its inputs"):
        model.stream().update(data.table[:5, :1])
    with pytest.raises(ValueError, match="no inputs"):
        HopfNormalFormSSM(degree=1).fit(data.table[:200, :1]).phase_response(PHASES)


def test_the_command_line_writes_the_curves(data, tmp_path, capsys):
    file, out = str(tmp_path / "run.csv"), tmp_path / "out"
    pd.DataFrame({"time": data.dt * np.arange(1800), "light": data.stimulus, "y": data.observed}).to_csv(
        file, index=False
    )
    assert main(["fit", file, "--input", "light", "--layout", "traces", "--json", "--out", str(out)]) == 0
    assert json.loads(capsys.readouterr().out)["inputs"][0]["acts"]
    curves = pd.read_csv(out / "responses.csv")
    np.testing.assert_allclose(curves["phase_response"], data.phase_response(curves["phase"])[:, 0], atol=0.15)
    assert "Response to the input" in (out / "report.html").read_text("utf-8")
    assert main(["transform", str(out / "model.hopfsk"), file, "--out", str(tmp_path)]) == 0
    np.testing.assert_allclose(
        *(pd.read_csv(folder / "samples.csv")["radius"] for folder in (out, tmp_path)), atol=1e-6
    )


@needs_recordings
def test_a_neurons_response_comes_from_its_spikes():
    cell, times = np.load(DATA / "neurons" / "cell6.npz"), np.arange(3000) / 1000
    runs = [
        np.column_stack(
            [
                np.histogram(cell[key], np.append(times, 3) - 5e-4)[0],
                20 * np.sin(2 * np.pi * float(key[7:]) * (times + 5e-4)),
            ]
        )
        for key in list(cell)[1:]
    ]
    curve = HopfNormalFormSSM(0.001, input_columns=[1]).fit(runs).phase_response(np.linspace(0, 2 * np.pi, 1000))
    assert np.linalg.norm(curve[:, 0] / (2 * np.pi) - cell["prc"]) < 0.45 * np.linalg.norm(cell["prc"])


@pytest.mark.parametrize(
    ("oscillator", "stimulus", "seed"),
    [(datasets.fitzhugh_nagumo(epsilon=0.08), "noise", 2000), (datasets.brusselator(b=3), "pulses", 2003)],
    ids=["coloured residuals at degree 5", "red noise leads at degree 3"],
)
def test_the_search_reaches_the_degree_of_a_relaxation_oscillator(oscillator, stimulus, seed):
    data = datasets.forced(oscillator, stimulus, random_state=seed)
    assert (model := fitted(data)).regime_ == "limit_cycle"
    assert metrics.sensitivity_r2(data.phase_response(PHASES), model.phase_response(PHASES)) > 0.97


def test_a_constrained_fit_that_goes_slack_gives_way_to_a_free_one():
    # With so little noise, misfit colours the residuals. The constrained fit's R² is far below zero here.
    data = datasets.forced(datasets.van_der_pol(2.0), "noise", n_cycles=30, noise=0.003, random_state=3010)
    assert metrics.sensitivity_r2(data.phase_response(PHASES), fitted(data).phase_response(PHASES)) > 0.95


@needs_recordings
def test_cells_whose_mean_rings_down_in_the_dark_are_not_called_a_cycle():
    plate = pd.read_excel(DATA / "zebrafish" / "biolumdata.xlsx", "Plate U1")
    X = np.column_stack([plate["Time"], plate["Light"], plate.iloc[:, 2:].median(axis=1)])
    ssm = HopfNormalFormSSM(time_column=0, input_columns=[1])
    assert ssm.fit(X).regime_ in ("damped", "undecided")  # the first day has a large transient
    later = X[X[:, 0] >= 54]
    # Rounding decides which optimum the damped model finds, and about one fit in four is left undecided.
    jitters = np.random.default_rng(0).normal(0, 1e-7, (4, *later.shape)) * [0, 0, 1]
    regimes = {ssm.fit(later * (1 + jitter)).regime_ for jitter in jitters}
    assert {"damped"} <= regimes <= {"damped", "undecided"}
