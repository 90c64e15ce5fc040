"""The parts of a changing clock, each against a plain version."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from hopfsk._data.series import Series, paced
from hopfsk._filters.best_path import best_path
from hopfsk._periods.scalogram import scalogram
from hopfsk._timing.pace_smoother import Roughness, Steps, log_likelihood, smooth


@pytest.mark.parametrize("leap", [np.inf, 0.8])
@pytest.mark.parametrize("seed", range(5))
def test_the_best_path_is_that_of_a_full_search(seed, leap):
    rng = np.random.default_rng(seed)
    rewards, gaps = 2 * rng.standard_normal((5, 4)), rng.uniform(0.3, 1, 3)
    places = np.r_[0, np.cumsum(gaps)]
    from_first = np.minimum(places, leap)
    costs = np.minimum(np.abs(places - places[:, None]), from_first + from_first[:, None])

    def total(path):
        return rewards[np.arange(5), path].sum() - costs[path[:-1], path[1:]].sum()

    assert total(best_path(rewards, gaps, leap)) == pytest.approx(max(map(total, product(range(4), repeat=5))))


def test_a_sinusoid_has_its_period_and_its_half_range_in_the_scalogram():
    times = np.sort(np.random.default_rng(0).choice(4000, 3500, replace=False)).astype(float)
    picture = scalogram(times, 5 + 3 * np.cos(2 * np.pi * times / 64)[:, None], 8, 300, 50)
    middle = picture.power[10:40]
    assert np.all(picture.periods[middle.argmax(axis=1)] == 64)
    np.testing.assert_allclose(np.sqrt(middle.max(axis=1)), 3, rtol=0.02)


def test_a_clock_reads_the_integral_of_its_speed():
    times = np.r_[np.linspace(0, 2, 201), np.linspace(5, 6, 101)]
    series = paced(Series(np.zeros((302, 1)), times, np.array([0, 201, 302])), times)
    np.testing.assert_allclose(series.times, np.exp(times) - np.repeat(np.exp([0, 5]), [201, 101]), rtol=1e-4)


def joint_gaussian(steps, roughness):
    """The means and the covariance of all states, from the noise of every step."""
    n = len(steps.lags)
    mean, covariance = np.array([steps.lags[0], steps.paces[0], 0]), np.diag([100, 0.25, 0.01])
    means, blocks = [], np.zeros((n, 3, n, 3))
    for t, (dt, turn) in enumerate(zip(steps.durations, steps.turns, strict=True)):
        move = np.array([[1, turn, turn * dt / 2], [0, 1, dt], [0, 0, 1]])
        noise = roughness.bending * dt * np.outer(*[[turn * dt / 6, dt / 2, 1]] * 2)
        noise[:2, :2] += roughness.jumps[t, 1] * np.array([[turn**2 / 3, turn / 2], [turn / 2, 1]])
        noise[0, 0] += roughness.jitter * turn + roughness.jumps[t, 0]
        mean, covariance = move @ mean - [turn * steps.paces[t], 0, 0], move @ covariance @ move.T + noise
        means.append(mean)
        blocks[t] = np.tensordot(move, blocks[t - 1], 1) if t else 0
        blocks[:, :, t] = blocks[t].transpose(1, 2, 0)
        blocks[t, :, t] = covariance
    return np.ravel(means), blocks.reshape(3 * n, 3 * n)


def test_the_clocks_smoother_is_gaussian_conditioning():
    rng = np.random.default_rng(0)
    steps = Steps(*rng.uniform(0.1, 1.5, (2, 12)), *rng.normal(0, 0.3, (2, 12)), rng.uniform(5, 50, 12))
    roughness = Roughness(0.01, 0.02, 1.5, rng.uniform(0, 0.1, (12, 2)))
    means, covariance = joint_gaussian(steps, roughness)
    of_lags = covariance[::3, ::3] + np.diag(roughness.noise / steps.information)
    gain = covariance[:, ::3] @ np.linalg.inv(of_lags)
    smoothed = smooth(steps, roughness)[1]
    np.testing.assert_allclose(smoothed.means, (means + gain @ (steps.lags - means[::3])).reshape(-1, 3)[:, :2])
    variances = np.diag(covariance - gain @ covariance[::3]).reshape(-1, 3)[:, :2]
    np.testing.assert_allclose(smoothed.variances, variances, rtol=1e-6)
    constant = np.log(steps.information / (2 * np.pi)).sum() / 2
    expected = multivariate_normal(means[::3], of_lags).logpdf(steps.lags)
    assert log_likelihood(steps, roughness) + constant == pytest.approx(expected)
