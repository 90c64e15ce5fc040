"""Trajectories that are smoothed abreast, against the same ones smoothed in turn."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import make_model

from hopfsk._data.series import Series
from hopfsk._filters import smoother
from hopfsk._model.cycle import on_circle
from hopfsk._model.dynamics import Focus
from hopfsk._paper.state_equation import EulerMap

N_TRAJECTORIES = 21  # the last lanes are spare
N_ROWS = 400
OMEGA = 0.2
COEF = np.array([[0, 1, 0, 0.3, 0, 0], [0, 0, 1, 0, -0.4, 0.1]])
MODELS = {
    "plain": {},
    "sheared": {"shear": 0.4, "exponent": 3.0},
    "Euler's": {"kind": EulerMap},
    "damped": {"kind": Focus, "rate": 0.002, "cubic": 0.001, "bend": 0.002},
    "shaped noise": {"shape": np.random.default_rng(0).normal(0, 0.1, (3, 13))},
    "vague": {"noise": 0.6, "diffusion": 0.01},
    "confined": {"reach": 1.02},
}


def simulate(noise=0.1, rate=0.1, diffusion=5e-4, **others):
    rng = np.random.default_rng(0)
    model = make_model(OMEGA, rate, COEF, np.tile([noise**2, 0, 1, 0], (2, 1)), diffusion, **others)
    turns = OMEGA + 0.02 * rng.standard_normal((N_TRAJECTORIES, N_ROWS))
    turns[:, 0] = rng.uniform(0, 2 * np.pi, N_TRAJECTORIES)
    values = model.observation.values(on_circle(turns.cumsum(axis=1).ravel()))
    values += rng.normal(0, noise, values.shape)
    values[::97, 0] += 10 * noise
    return model, Series(values, np.arange(len(values), dtype=float), N_ROWS * np.arange(N_TRAJECTORIES + 1))


def count_abreast(model, series, monkeypatch):
    """Checks the means. Returns how many trajectories went abreast, and how many of them kept their lock."""
    locked = []
    sweep = smoother.sweep_abreast

    def spy(*arguments):
        locked.extend(result := sweep(*arguments))
        return result

    monkeypatch.setattr(smoother, "sweep_abreast", spy)
    smooth = smoother.Smoother(model)
    in_turn = [smooth(series.take([rows]), covariances=False).means for rows in series.slices()]
    assert not locked
    np.testing.assert_allclose(smooth(series, covariances=False).means, np.concatenate(in_turn), rtol=0, atol=1e-9)
    return len(locked), sum(locked)


@pytest.mark.parametrize("name", MODELS)
def test_each_kind_of_model(name, monkeypatch):
    assert count_abreast(*simulate(**MODELS[name]), monkeypatch) == (N_TRAJECTORIES, N_TRAJECTORIES)


def test_a_lost_lock_is_smoothed_again_in_turn(monkeypatch):
    model, series = simulate()
    series.values[3 * N_ROWS + 200 : 4 * N_ROWS] *= -2
    assert count_abreast(model, series, monkeypatch) == (N_TRAJECTORIES, N_TRAJECTORIES - 1)


def test_gaps_uneven_steps_and_other_lengths_go_in_turn(monkeypatch):
    model, series = simulate()
    series.values[N_ROWS : N_ROWS + 5] = np.nan
    series.values[3 * N_ROWS - 1, 1] = np.nan
    series.times[5 * N_ROWS - 1] += 0.5
    offsets = series.offsets.copy()
    offsets[-2] += 1
    assert count_abreast(model, replace(series, offsets=offsets), monkeypatch)[0] == N_TRAJECTORIES - 5


def test_red_noise_goes_in_turn(monkeypatch):
    model, series = simulate()
    model = model.with_noise(red=True, sizes=np.tile([0.005, 0.005, 2.0, 0], (2, 1)))
    assert count_abreast(model, series, monkeypatch) == (0, 0)
