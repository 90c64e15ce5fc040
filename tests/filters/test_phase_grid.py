"""The grid of phases against a plain hidden Markov model."""

import numpy as np
import pytest
from scipy import stats

from hopfsk._data.series import Series
from hopfsk._filters import grid_passes
from hopfsk._filters.grid_passes import Grid, Waveforms, log_likelihoods, track
from hopfsk._model.noise import RED, RED_TIME, WHITE

N_BINS, OMEGA, DIFFUSION, NOISE = 64, 2 * np.pi / 32, 0.012, 0.09
HARMONICS = np.array([[0.3, 1.0, 0.5, 0.0, 0.4], [-1.0, 0.0, 0.8, 0.3, 0.0]])
LOG_SPREAD = np.array([[0.0, 0.8, 0, 0, 0], [0.2, 0, 0, 0, 0]])


def curves(harmonics, phases):
    return np.cos(phases[:, None] * np.arange(harmonics.shape[1])) @ harmonics.T


def waveforms():
    sizes = np.zeros((1, 2, 4))
    sizes[..., WHITE], sizes[..., RED], sizes[..., RED_TIME] = NOISE, 0.0, 1.0
    return Waveforms(np.array([OMEGA]), np.array([DIFFUSION]), HARMONICS[None] + 0j, LOG_SPREAD[None] + 0j, sizes)


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(0)
    steps = rng.choice([1.0, 1.0, 2.0, 7.0], 150)
    phases = np.cumsum(OMEGA * steps + np.sqrt(DIFFUSION * steps) * rng.standard_normal(150))
    values = curves(HARMONICS, phases) + 0.3 * rng.standard_normal((150, 2))
    values[rng.random(values.shape) < 0.15] = np.nan
    return Series(values, np.cumsum(steps), np.array([0, 150]))


def plain_smoother(series):
    bins = 2 * np.pi * np.arange(N_BINS) / N_BINS
    scales, moves, chances = np.sqrt(NOISE * np.exp(curves(LOG_SPREAD, bins))), [], [np.full(N_BINS, 1 / N_BINS)]
    likelihoods = np.nanprod(stats.t.pdf(series.values[:, None], 5, curves(HARMONICS, bins), scales), axis=2)
    for step in np.diff(series.times):
        distances = np.angle(np.exp(1j * (bins - bins[:, None] - OMEGA * step)))
        move = np.exp(-0.5 * distances**2 / (DIFFUSION * step))
        moves.append(move / move.sum(axis=1, keepdims=True))
    total, later = 0.0, np.ones(N_BINS)
    for move, likelihood in zip([np.eye(N_BINS), *moves], likelihoods, strict=True):
        joint = chances[-1] @ move * likelihood
        total += np.log(joint.sum())
        chances.append(joint / joint.sum())
    smoothed = np.array(chances[1:])
    for t in range(len(moves) - 1, -1, -1):
        later = moves[t] @ (later * likelihoods[t + 1])
        later /= later.sum()
        smoothed[t] *= later / (smoothed[t] @ later)
    return total, smoothed @ np.exp(1j * bins), smoothed @ curves(HARMONICS, bins)


def test_matches_a_plain_hidden_markov_model(series):
    total, turns, expected = plain_smoother(series)
    tracked = track(waveforms(), Grid(N_BINS, 4), series, np.zeros(1, dtype=int))
    assert tracked.log_likelihoods[0] == pytest.approx(total, abs=0.02)
    assert log_likelihoods(waveforms(), Grid(N_BINS, 4), series)[0] == pytest.approx(total, abs=0.02)
    np.testing.assert_allclose(tracked.lags * np.exp(1j * OMEGA * (series.times - series.times[0])), turns, atol=2e-3)
    np.testing.assert_allclose(tracked.expected, expected, atol=2e-3)


def test_a_short_tape_changes_nothing(series, monkeypatch):
    whole = track(waveforms(), Grid(N_BINS, 4), series, np.zeros(1, dtype=int), series.values)
    monkeypatch.setattr(grid_passes, "_window", lambda *_: 17)
    windowed = track(waveforms(), Grid(N_BINS, 4), series, np.zeros(1, dtype=int), series.values)
    for one, other in zip(whole, windowed, strict=True):
        np.testing.assert_allclose(one, other, rtol=2e-6, atol=1e-6)  # the grid is in single precision


def test_rounding_does_not_pile_up_along_a_long_record():
    times = np.arange(300_000.0)
    values = np.cos(OMEGA * times)[:, None] + np.random.default_rng(0).normal(0, 0.3, (len(times), 2))
    long = Series(values, times, np.array([0, len(times)]))
    starts = (long, long.take([slice(0, 2000)]))
    one, other = (track(waveforms(), Grid(N_BINS, 4), each, np.zeros(1, dtype=int)).lags[:100] for each in starts)
    np.testing.assert_allclose(one, other, atol=2e-5)
