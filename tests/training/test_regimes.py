"""The verdict on the kind of rhythm, against simulations of each kind."""

import importlib

import numpy as np
import pytest
from helpers import ROOT, as_columns, red_noise, stochastic_hopf, wrapped
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import hopfsk
from hopfsk import HopfNormalFormSSM, datasets
from hopfsk._model.dynamics import Focus
from hopfsk.exceptions import PoorFitWarning, UndeterminedWarning

T = 0.25 * np.arange(400)


def noisy(clean, sd, seed=0):
    return clean + sd * np.random.default_rng(seed).standard_normal(clean.shape)


def flow(field, start, times):
    return solve_ivp(lambda _, z: field(z), (0, times[-1]), start, t_eval=times, rtol=1e-9, atol=1e-11).y.T


@pytest.fixture(scope="module")
def ringing():
    return HopfNormalFormSSM(0.25).fit(noisy(as_columns(np.exp((1j - 0.04) * T)), 0.02))


def test_the_step_of_a_focus_is_its_flow():
    dynamics = Focus(0.7, 0.1, cubic=0.2, bend=-0.3).flow()
    step = dynamics.step(1.5)
    end = flow(lambda z: (0.7j - 0.05 + (-0.3j - 0.2) * abs(z) ** 2) * z, [0.8 + 0.5j], np.array([0, 1.5]))[-1, 0]
    move, nudged = step.advance(0.8, 0.5)[0], step.advance(0.8 + 1e-7, 0.5)[0]
    assert complex(move.x, move.y) == pytest.approx(end, abs=1e-7)
    assert (move.x_by_x, move.y_by_x) == pytest.approx(
        ((nudged.x - move.x) / 1e-7, (nudged.y - move.y) / 1e-7), abs=1e-5
    )
    assert move.xx == pytest.approx((1 - np.exp(-0.15)) / 0.1)  # of a unit diffusion


def test_a_ring_down_has_a_decay_rate_and_no_cycle(ringing):
    summary = ringing.summary()
    assert (ringing.regime_, summary.warnings) == ("damped", [])
    assert abs(ringing.alpha_ + 0.04) < 3 * ringing.standard_errors_["alpha"] < 0.003
    assert ringing.period_ == pytest.approx(2 * np.pi, rel=0.002)
    assert summary.floquet_exponent.value is None
    assert "damped" in str(summary).splitlines()[1]
    assert "Floquet" not in str(summary)
    with pytest.warns(UndeterminedWarning, match="no cycle.*regime='limit_cycle'"):
        np.testing.assert_array_equal(ringing.phase_sensitivity([0.0]), np.full((1, 2), np.nan))
    insisted = HopfNormalFormSSM(0.25, regime="damped").fit(ringing.sample(200, random_state=0))
    assert insisted.cycle_bands([0.0]).phase_sensitivity is None
    with pytest.raises(ValueError, match="no cycle.*regime='limit_cycle'"):
        insisted.phase_sensitivity([0.0])


def test_a_ring_down_is_smoothed_forecast_and_saved(ringing, tmp_path):
    z = 0.7 * np.exp((1j - 0.04) * T + 2j)
    X = noisy(as_columns(z), 0.02, seed=1)
    phase, amplitude = ringing.transform(X).T
    assert np.abs(wrapped(phase - np.angle(z)))[:200].max() < 0.05
    np.testing.assert_allclose((1 - amplitude)[:200], np.sqrt(2) * abs(z[:200]), rtol=0.1)
    np.testing.assert_allclose(ringing.forecast(X[:100], 100), as_columns(z[100:200]), atol=0.015)
    hopfsk.save(ringing, tmp_path / "model.hopfsk")
    assert hopfsk.load(tmp_path / "model.hopfsk").summary() == ringing.summary()


def test_decay_and_frequency_may_depend_on_the_amplitude():
    z = flow(lambda z: (1j - 0.02 + (0.3j - 0.08) * abs(z) ** 2) * z, [1 + 0j], 0.25 * np.arange(700))[:, 0]
    model = HopfNormalFormSSM(0.25).fit(noisy(as_columns(z), 0.01))
    assert (model.regime_, model.alpha_) == ("damped", pytest.approx(-0.02, rel=0.1))
    assert model.omega_ == pytest.approx(1, rel=0.005)


def test_noise_that_drives_a_focus():
    kicks = np.random.default_rng(0).standard_normal((2500, 2)) @ [1, 1j]
    z = lfilter([1], [1, -np.exp((1j - 0.08) * 0.4)], kicks)
    model = HopfNormalFormSSM(0.4).fit(noisy(z.real[:, None], 0.4))
    assert model.regime_ == "damped"
    assert model.summary().alpha.interval[0] < -0.08 < model.summary().alpha.interval[1]


def test_a_cycle_and_what_insisting_does():
    X = noisy(as_columns(stochastic_hopf(np.random.default_rng(0), 5, 300)), 0.1)
    model = HopfNormalFormSSM(0.1).fit(X)
    assert (model.regime_, model.alpha_) == ("limit_cycle", pytest.approx(0.25, rel=0.3))
    assert model.summary().to_dict()["regime"] == "limit_cycle"
    insisted = HopfNormalFormSSM(0.1, regime="damped").fit(X)
    assert (insisted.regime_, insisted.alpha_ < 0) == ("damped", True)
    assert insisted.score(X) < model.score(X)


def test_a_few_noisy_cycles_decide_nothing():
    model = HopfNormalFormSSM(0.25).fit(noisy(np.cos(T[:120, None]), 0.5))
    assert (model.regime_, model.summary().floquet_exponent.value) == ("undecided", None)


@pytest.mark.parametrize(("c", "regime", "period"), [(5.7, "irregular", 5.86), (3.5, "limit_cycle", 11.55)])
def test_chaos_and_a_doubled_cycle(c, regime, period):
    x = flow(lambda s: [-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - c)], [1, 1, 1], 0.3 * np.arange(2000))
    model = HopfNormalFormSSM(0.3).fit(noisy(x[400:, :1], 0.2))
    assert (model.regime_, model.period_) == (regime, pytest.approx(period, rel=0.02))


def test_beating_tones_are_irregular():
    t = np.arange(1500.0)[:, None]
    assert HopfNormalFormSSM().fit(noisy(np.cos(t / 2) + 0.5 * np.cos(t / 1.9), 0.1)).regime_ == "irregular"


def test_transients_off_the_plane_draw_a_warning(small):
    cycle = (goodwin := datasets.goodwin()).cycle
    data = goodwin.simulate(20, 200, cycle.period / 40, 0.05 * cycle.orbit.std(axis=0), random_state=0)
    with pytest.warns(PoorFitWarning, match="leave the plane"):
        assert HopfNormalFormSSM(data.dt).fit(data.observed).summary().floquet_exponent.value is None
    planar = noisy(np.dstack([small.clean, small.clean.prod(axis=2)]), 0.05)
    assert not any("leave the plane" in text for text in HopfNormalFormSSM(0.1).fit(planar).summary().warnings)


def test_p_values_are_uniform_on_noise_and_small_on_a_rhythm():
    noise = red_noise(np.random.default_rng(0), (60, 100, 1), 1, 0.7) + np.linspace(0, 3, 100)[:, None]
    models = [HopfNormalFormSSM().fit(y) for y in noise]
    p_values = np.array([model.p_value_ for model in models])
    assert np.mean(p_values < 0.05) <= 0.12
    assert 0.2 < np.mean(p_values < 0.5) < 0.7
    assert np.mean([model.regime_ == "none" for model in models]) > 0.93
    assert HopfNormalFormSSM().fit(noise[0] + 1.5 * np.cos(np.arange(100.0))[:, None]).p_value_ < 0.005


def test_the_filter_follows_a_reset_at_once_and_ignores_an_outlier():
    phase = 0.05 * np.arange(1500) + 2 * (np.arange(1500) >= 1000)
    X = noisy(as_columns(np.exp(1j * phase)), 0.03)
    X[800] += 5
    model = HopfNormalFormSSM().fit(X[:700])
    errors = np.abs(wrapped(model.filter(X).phase - phase))
    assert errors[790:1000].max() < 0.03
    assert errors[1001:].max() < 0.1


def test_intervals_include_the_spread_among_plausible_models():
    cycle, covered = (oscillator := datasets.van_der_pol()).cycle, []
    for seed in range(12):
        data = oscillator.simulate(5, 300, cycle.period / 60, 0.1 * cycle.orbit.std(axis=0), random_state=seed)
        states = HopfNormalFormSSM(data.dt).fit(data.observed).smooth(data.observed)
        covered += [
            abs(wrapped(s.phase - true)) < 1.96 * s.phase_std for s, true in zip(states, data.phase, strict=True)
        ]
    assert np.mean(covered) > 0.92


def test_em_from_a_linear_start_does_all_the_work(small):
    def fit(n):
        return HopfNormalFormSSM(0.1, degree=3, solver="em", init="linear", max_iter=n, tol=0).fit(small.observed)

    with pytest.warns(match="converged"):
        first, later = fit(1), fit(15)
    assert np.abs(first.coef_[:, 3:]).max() < 1e-10
    assert later.log_likelihood_[-1] > first.log_likelihood_[-1] + 500
    with pytest.raises(ValueError, match="solver='em'"):
        HopfNormalFormSSM(init="linear").fit(small.observed)


@pytest.mark.parametrize("seed", [8, 2005, 2038, 2055])
def test_a_released_focus_does_not_stall_behind_a_cycle(seed, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    X, dt, alpha = importlib.import_module("regimes").focus(np.random.default_rng(seed), n_channels=2)
    model = HopfNormalFormSSM(dt).fit(X)
    # By chance, the sizes of the third lean towards growth.
    assert model.regime_ == ("undecided" if seed == 2038 else "damped")
    assert abs(model.growth_rate_ - alpha) < 3 * model.summary().growth_rate.standard_error


@pytest.mark.parametrize("period", [6, 8, 12])
def test_a_ring_down_is_damped_when_its_period_is_a_whole_number_of_samples(period):
    t = np.arange(10.0 * period)
    y = np.exp(-2.4 * t / len(t)) * np.cos(2 * np.pi * t / period) + np.random.default_rng(0).normal(0, 0.04, len(t))
    assert HopfNormalFormSSM().fit(y[:, None]).regime_ == "damped"


def test_a_frequency_that_follows_the_size_of_a_ring_down_is_not_left_to_the_map():
    t = np.arange(1200.0)
    size = np.exp(-0.003 * t)
    y = size * np.cos(0.25 * t - 0.03 * np.cumsum(size**2)) + np.random.default_rng(0).normal(0, 0.004, 1200)
    model = HopfNormalFormSSM(clock="steady").fit(y[:, None])
    assert (model.degree_, model.alpha_) == (3, pytest.approx(-0.003, rel=0.02))
