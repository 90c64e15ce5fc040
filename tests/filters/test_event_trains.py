"""Trains of spikes, at any number of samples in a cycle."""

import numpy as np
import pytest
from helpers import DATA, needs_recordings

from hopfsk import HopfNormalFormSSM
from hopfsk._data.events import event_times, one_in_each_cycle

CIRCLE = np.linspace(0, 2 * np.pi, 50)


def drive(times):
    return np.sin(2 * np.pi * times / 2.7)


def spiking(samples_per_cycle, depth, seed=0, noise=0.0, n_cycles=100):
    """A neuron of period 1, with the phase response 2π depth (1 - cos). Gives its train with the drive, and spikes."""
    rng, fine = np.random.default_rng(seed), np.arange(0, n_cycles, 0.01)
    phases = [0.0]
    for push, kick in zip(drive(fine[:-1]), rng.normal(0, 0.03, len(fine) - 1), strict=True):
        phases.append(phases[-1] + 0.02 * np.pi * (1 + depth * (1 - np.cos(phases[-1])) * push) + kick)
    spikes = np.interp(np.arange(2 * np.pi, phases[-1], 2 * np.pi), np.maximum.accumulate(phases), fine)
    times = np.arange(n_cycles * samples_per_cycle) / samples_per_cycle
    train = np.histogram(spikes, np.append(times, np.inf) - 0.5 / samples_per_cycle)[0]
    return np.column_stack([train + rng.normal(0, noise, len(times)), drive(times)]), spikes


@pytest.mark.parametrize(("samples_per_cycle", "noise"), [(40, 0), (400, 0.02), (3000, 0)])
def test_every_spike_is_a_crossing_and_the_response_is_found(samples_per_cycle, noise):
    X, spikes = spiking(samples_per_cycle, 0.25, noise=noise)
    model = HopfNormalFormSSM(1 / samples_per_cycle, input_columns=[1]).fit(X)
    np.testing.assert_allclose(model.crossings(X), spikes, atol=0.003 + 0.7 / samples_per_cycle)
    assert model.period_ == pytest.approx(1, rel=0.03)
    errors = model.phase_response(CIRCLE)[:, 0] / (2 * np.pi) - 0.25 * (1 - np.cos(CIRCLE))
    assert np.sqrt(np.mean(errors**2)) < 0.15


def test_without_an_input_a_pause_ends_an_episode():
    X, spikes = spiking(600, 0)
    X[40 * 600 : 55 * 600] = 0
    model = HopfNormalFormSSM(1 / 600).fit(X[:, :1])
    np.testing.assert_allclose(model.crossings(X[:, :1]), spikes[(spikes < 40) | (spikes > 55)], atol=0.005)
    assert len(model.episodes(X[:, :1])) == 2


@pytest.mark.parametrize("seed", range(3))
def test_an_idle_slow_input_does_not_bend_the_period(seed):
    X, spikes = spiking(100, 0, seed, n_cycles=200)
    model = HopfNormalFormSSM(0.01, input_columns=[1]).fit(X)
    assert model.period_ == pytest.approx(np.diff(spikes).mean(), rel=0.005)


def test_random_events_and_two_in_a_cycle_are_left_to_the_waveform():
    times = np.arange(5000.0)
    assert event_times(times, 1.0 * (np.random.default_rng(0).random((5000, 1)) < 0.02)) is None
    double = 1.0 * np.isin(times % 100, [0, 42])[:, None]
    assert one_in_each_cycle(times, double, 100) is None
    np.testing.assert_allclose(one_in_each_cycle(times, -1.0 * (times % 100 == 7)[:, None], 100), times[7::100])


@needs_recordings
def test_a_slow_neuron_at_two_kilohertz():
    cell, times = np.load(DATA / "coupling" / "slow_neuron.npz"), np.arange(20_000) / 2000
    trains = {key: np.histogram(cell[key], np.append(times, 10) - 0.00025)[0] for key in cell if key != "prc"}
    runs = [np.column_stack([train, 20 * np.sin(2 * np.pi * float(key[7:]) * times)]) for key, train in trains.items()]
    model = HopfNormalFormSSM(0.0005, input_columns=[1], pooling="partial").fit(runs)
    curve = model.phase_response(np.linspace(0, 2 * np.pi, 1000))[:, 0] / (2 * np.pi)
    assert np.linalg.norm(curve - cell["prc"]) / np.linalg.norm(cell["prc"]) < 0.4
