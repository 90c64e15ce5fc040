"""A period for each trajectory, from one distribution."""

import numpy as np
import pytest
from helpers import wrapped
from joblib import parallel_config
from scipy import integrate, stats

import hopfsk
from hopfsk import HopfNormalFormSSM
from hopfsk._statistics.populations import population
from hopfsk.exceptions import PoorFitWarning


def plate(seed, n=16, length=120, spread=0.04, noise=0.3, shape=np.cos, cycle=24):
    rng = np.random.default_rng(seed)
    periods = cycle * np.exp(spread * rng.standard_normal(n))
    phases = 2 * np.pi * (np.arange(length) / periods[:, None] + rng.random((n, 1)))
    return (shape(phases) + rng.normal(0, noise, phases.shape))[..., None], periods, phases


@pytest.fixture(scope="module")
def pooled():
    return HopfNormalFormSSM(pooling="partial").fit(plate(0)[0])


def test_the_population_is_its_posterior_by_quadrature():
    estimates, variances = np.array([0.02, -0.05, 0.01, 0.08, -0.01]), np.array([1, 4, 2, 9, 1]) * 1e-4
    centres, spreads = np.linspace(-0.6, 0.6, 1201)[:, None, None], np.linspace(1e-6, 0.5, 1001)[:, None]
    density = stats.norm.pdf(estimates, centres, np.sqrt(variances + spreads**2)).prod(axis=2, keepdims=True)
    density *= stats.halfcauchy.pdf(spreads, scale=0.05)

    def mean(values):
        return integrate.trapezoid((values * density).sum(axis=0), axis=0) / integrate.trapezoid(
            density.sum(axis=0), axis=0
        )

    found = population(estimates, variances)
    np.testing.assert_allclose(
        found.members, mean(centres + (estimates - centres) / (1 + variances / spreads**2)), atol=1e-4
    )
    np.testing.assert_allclose(
        [[found.centre], [found.error**2]], [mean(centres), mean((centres - found.centre) ** 2)], rtol=0.01
    )


def test_periods_come_in_input_order_with_the_error_that_their_spread_implies(pooled):
    periods = plate(0)[1]
    np.testing.assert_allclose(pooled.periods_, periods, rtol=0.012)
    assert pooled.period_spread_ == pytest.approx(periods.std(ddof=1), rel=0.2)
    assert pooled.standard_errors_["period"] == pytest.approx(stats.sem(periods), rel=0.25)


def test_noisy_traces_gain_from_each_other():
    X, periods, _ = plate(1, n=48, length=72, spread=0.02, noise=1.0)
    alone = 24 * np.sqrt(24 / 72**3) / (2 * np.pi / 24)  # the Cramér-Rao bound
    assert np.sqrt(np.mean((HopfNormalFormSSM(pooling="partial").fit(X).periods_ - periods) ** 2)) < 0.7 * alone


def test_complete_pooling_warns_only_of_periods_that_differ():
    X, periods, _ = plate(0)
    with pytest.warns(PoorFitWarning, match="pooling='partial'"):
        model = HopfNormalFormSSM().fit(X)
    assert model.standard_errors_["period"] > 0.8 * stats.sem(periods)
    assert model.period_spread_ == 0 and np.all(model.periods_ == model.period_)
    assert not any("pooling" in text for text in HopfNormalFormSSM().fit(plate(0, spread=0)[0]).summary().warnings)


def test_unseen_trajectories_get_their_own_period(pooled):
    X, _, phases = plate(2, n=6, length=300)
    states = pooled.smooth(X)
    errors = wrapped(np.array([state.phase for state in states]) - phases)
    assert errors.std() < 0.06
    assert np.mean(np.abs(errors) < [1.96 * state.phase_std for state in states]) > 0.88
    assert pooled.score(X) > HopfNormalFormSSM().fit(plate(0)[0]).score(X) + 0.02
    assert np.std(pooled.forecast(X[:, :200], 100)[..., 0] - np.cos(phases[:, 200:])) < 0.15
    counted = [np.diff(times).mean() for times in pooled.crossings(pooled.sample(300, 30, random_state=0))]
    assert np.std(counted) == pytest.approx(pooled.period_spread_, rel=0.35)


def test_the_stream_matches_the_filter(pooled):
    y, stream = plate(3, n=1, length=200)[0][0], pooled.stream()
    pieces = [stream.update(piece).means for piece in np.split(y, [1, 24, 25, 90])]
    np.testing.assert_allclose(np.concatenate(pieces), pooled.filter(y).means, atol=1e-9)


def test_workers_and_saving_change_nothing(pooled, tmp_path):
    X = plate(0)[0]
    with parallel_config(backend="loky", n_jobs=2):
        np.testing.assert_array_equal(HopfNormalFormSSM(pooling="partial").fit(X).periods_, pooled.periods_)
    hopfsk.save(pooled, tmp_path / "m")
    loaded = hopfsk.load(tmp_path / "m")
    np.testing.assert_array_equal(loaded.transform(X[:2]), pooled.transform(X[:2]))
    assert loaded.summary() == pooled.summary()


def test_a_sharp_waveform_is_pooled_too():
    X, periods, _ = plate(
        4, n=5, length=900, noise=0.05, shape=lambda phase: np.exp(40 * (np.cos(phase) - 1)), cycle=80
    )
    model = HopfNormalFormSSM(pooling="partial").fit(X)
    assert model.observation_ == "waveform"
    np.testing.assert_allclose(model.periods_, periods, rtol=0.005)
