"""The rule that chooses among models, and each special case of the search and the polish."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import as_columns, red_noise, stochastic_hopf

from hopfsk import HopfNormalFormSSM, datasets
from hopfsk._data.levels import DriftMeasures
from hopfsk._data.series import Series
from hopfsk._filters.passes import Passes
from hopfsk._learning.candidate import choose
from hopfsk._learning.fitter import Fitter
from hopfsk._learning.polish import polish
from hopfsk._learning.search import FORMS, forms_to_try
from hopfsk._learning.settings import Settings
from hopfsk._model.priors import NoisePriors
from hopfsk._runtime.workers import in_turn


def candidate(
    evidence,
    admissible=True,
    keeps_the_rhythm=True,
    white=True,
    inflation=1.0,
    transients=False,
    constrained=True,
    memory=1.0,
):
    whiteness = SimpleNamespace(white=white, inflation=inflation, n=1000)
    path, optimiser = SimpleNamespace(keeps_the_rhythm=keeps_the_rhythm), SimpleNamespace(memory=memory)
    return SimpleNamespace(
        evidence=evidence,
        admissible=admissible,
        path=path,
        whiteness=whiteness,
        follows_transients=transients,
        is_credible=white or transients,
        constrained=constrained,
        optimiser=optimiser,
    )


@pytest.mark.parametrize(
    ("richer", "wins"),
    [
        (candidate(5), True),
        (candidate(3), False),
        (candidate(np.nan), False),
        (candidate(1e3, admissible=False), False),
        (candidate(1e3, keeps_the_rhythm=False), False),
        (candidate(5, inflation=2), False),
        (candidate(25, white=False), False),
        (candidate(35, white=False), True),
        (candidate(25, white=False, transients=True), True),
    ],
)
def test_the_rule(richer, wins):
    assert (choose(candidate(0), richer) is richer) == wins


@pytest.mark.parametrize(
    ("constrained", "memory", "wins"), [(False, 2.0, True), (False, 0.5, False), (True, 2.0, False)]
)
def test_a_released_model_may_grow_to_a_calmer_one(constrained, memory, wins):
    richer = candidate(1e3, admissible=False, memory=memory)
    assert (choose(candidate(0, constrained=constrained), richer) is richer) == wins


@pytest.mark.parametrize(
    ("settings", "drift_measures", "expected"),
    [
        (Settings(), DriftMeasures(0.01, 0.05), FORMS[:2]),
        (Settings(), DriftMeasures(0.3, 0.05), FORMS),
        (Settings(), DriftMeasures(0.01, 0.9), FORMS[2:]),
        (Settings(), DriftMeasures(2.0, 0.0), FORMS[2:]),
        (Settings(baseline="drift"), DriftMeasures(), FORMS[2:]),
        (Settings(baseline="constant", ruled_out=frozenset({"red noise"})), DriftMeasures(2.0, 2.0), FORMS[:1]),
    ],
)
def test_forms_that_are_tried(settings, drift_measures, expected):
    assert tuple(forms_to_try(settings, drift_measures)) == expected


def fitter_of(X, omega):
    X = (X - X.mean(axis=(0, 1))) / X.std(axis=(0, 1))
    n, length, n_channels = X.shape
    series = Series(X.reshape(-1, n_channels), np.arange(float(n * length)), length * np.arange(n + 1))
    return Fitter(series, omega, Settings(), in_turn)


def test_transients_are_told_from_a_noisy_flow(small):
    rng = np.random.default_rng(0)
    steady = as_columns(stochastic_hopf(rng, 6, 600, sigma=0.15))[:, 200:] + rng.normal(0, 0.05, (6, 400, 2))
    verdicts = []
    for X in (small.observed, steady):
        fitter = fitter_of(X, 0.1)
        fitted = fitter.unconstrained(
            fitter.at_degree(fitter.at_degree(fitter.locked_on(False), 3, fitter.constrained), 5)
        )
        verdicts.append((fitted.admissible, fitted.follows_transients, fitted.leaves_nothing))
    assert verdicts == [(True, True, True), (True, False, False)]


def smooth_and_irregular(n=3000):
    """Like blood pressure: hardly any white noise, and a shape that no polynomial of low degree has."""
    rng = np.random.default_rng(1)
    phase = np.cumsum(2 * np.pi / 38 * (1 + red_noise(rng, (n, 1), 0.02, 0.98)))
    return np.exp(2 * np.cos(phase))[:, None] + red_noise(rng, (n, 1), 0.05, 0.95)


def test_a_released_model_that_interpolates_is_not_admissible():
    fitter = fitter_of(smooth_and_irregular()[None], 2 * np.pi / 38)
    constrained = fitter.at_degree(fitter.locked_on(False), 3, fitter.constrained)
    free = fitter.unconstrained(constrained)
    assert free.evidence > constrained.evidence + 100
    assert constrained.admissible and not free.admissible


def test_the_frequency_waits_for_the_trend_while_the_fit_locks_on():
    t = np.arange(120.0)
    X = (np.cos(0.5 * t) + 12 * np.exp(-t / 8))[None, :, None]
    assert fitter_of(X, 0.5).locked_on(drift=True).model.dynamics.omega == pytest.approx(0.5, rel=1e-12)
    assert fitter_of(X, 0.5).locked_on(drift=False).model.dynamics.omega != pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_red_noise_does_not_stand_in_for_missing_terms(seed):
    phase = 0.15 * np.arange(900)
    y = np.exp(1.5 * np.cos(phase)) + np.random.default_rng(seed).normal(0, 0.01, 900)
    summary = HopfNormalFormSSM().fit(y[:, None]).summary()
    assert (summary.residuals, summary.baseline, summary.degree >= 5) == ("white", "constant", True)


@pytest.mark.parametrize(("n_trajectories", "n_times"), [(4, 250), (5, 199), (5, 200), (5, 280), (5, 290)])
def test_the_answer_does_not_jump_with_the_number_or_length_of_trajectories(n_trajectories, n_times):
    data = datasets.van_der_pol(0.4).simulate(5, 290, dt=0.1, noise=0.02, random_state=3)
    model = HopfNormalFormSSM(0.1).fit(data.observed[:n_trajectories, :n_times])
    assert model.floquet_exponent_ == pytest.approx(data.oscillator.cycle.floquet_exponent, rel=0.05)


def test_noise_that_is_red_within_a_bin_is_found_on_the_raw_samples():
    rng, phase = np.random.default_rng(2), 2 * np.pi / 800 * np.arange(16_000)
    model = HopfNormalFormSSM(degree=1).fit(np.cos(phase)[:, None] + red_noise(rng, (16_000, 1), 0.3, 0.5))
    assert model.summary().residuals == "red"
    assert model.observation_noise_[0, 0] == pytest.approx(0.09, rel=0.1)


def test_a_misfitting_model_takes_its_period_from_its_phase_and_not_from_a_pause():
    rates = np.where((np.arange(3000) > 1500) & (np.arange(3000) < 1560), 0.6, 1.0)
    y = np.exp(2 * np.cos(np.cumsum(2 * np.pi / 38 * rates))) + np.random.default_rng(3).normal(0, 0.01, 3000)
    assert HopfNormalFormSSM(degree=2).fit(y[:, None]).period_ == pytest.approx(38, rel=0.003)


def test_a_misfitting_model_keeps_the_noise_of_its_binned_data():
    phase = 2 * np.pi / 400 * np.arange(8000)
    y = np.exp(2 * np.cos(phase)) + np.random.default_rng(4).normal(0, 1e-3, 8000)
    fitter = fitter_of(y[None, :, None], 2 * np.pi / 400)
    found = fitter.with_red_noise(fitter.at_degree(fitter.locked_on(False), 2, fitter.constrained))
    passes = Passes.over(found.stage.segments, in_turn)
    kept, freed = (
        polish(passes, found, priors, Settings()).run(5, 1.0).model
        for priors in (NoisePriors(), NoisePriors(np.ones(1), None, 1e-9))
    )
    np.testing.assert_allclose(kept.noise.sizes, found.model.noise.sizes)
    assert freed.noise.sizes[0, 0] != pytest.approx(found.model.noise.sizes[0, 0], rel=0.5, abs=0)


def test_progress_is_not_logged_at_the_level_that_programs_show(small, caplog):
    with caplog.at_level(logging.INFO):
        HopfNormalFormSSM(0.1, degree=1).fit(small.observed[0])
    assert not caplog.records
    with caplog.at_level(logging.DEBUG, "hopfsk.progress"):
        HopfNormalFormSSM(0.1, degree=1).fit(small.observed[0])
    assert "degree 1: iteration 1" in caplog.text
