"""A plain rhythm on both sides of each size at which a fit changes its path. docs/sizes.md lists them."""

import numpy as np
import pytest
from helpers import wrapped

from hopfsk import ComplexGPRegressor, HopfNormalFormSSM, VectorFieldSSM, coupling_from_events, datasets, fit_each

NOISE = 0.1


def assert_is_found(times, period, n_trajectories=1, n_channels=1, asked=None, **params):
    """A cosine of half range 2 on a level of 5."""
    rng = np.random.default_rng(len(times))
    phases = 2 * np.pi * (times / period + rng.random((n_trajectories, 1)))
    values = 5 + 2 * np.cos(phases[..., None] - np.arange(n_channels))
    values += rng.normal(0, NOISE * min(len(times) / 50, 1), values.shape)
    tables = [np.column_stack([times, each]) for each in values]
    model = HopfNormalFormSSM(time_column=0, period=asked, **params)
    found = np.array(model.fit_transform(tables))[..., 0]
    summary = model.summary()
    assert model.regime_ in ("limit_cycle", "undecided")
    assert abs(summary.period.value - period) <= 4 * summary.period.standard_error + 1e-9
    assert summary.period.standard_error < 0.06 * period**2 / min(np.ptp(times), 200 * period)
    assert summary.half_range.value == pytest.approx(2, rel=0.06)
    assert summary.mean_level.value == pytest.approx(5, abs=0.1)
    assert np.sqrt(np.mean(wrapped(found - phases) ** 2)) < 0.1


def both_sides(*last_sizes):
    return [size + step for size in last_sizes for step in (0, 1)]


@pytest.mark.parametrize("n_samples", both_sides(15, 23, 64, 150, 256, 1200, 2000, 2400, 3000, 4096, 5000, 8192))
def test_samples(n_samples):
    assert_is_found(np.arange(n_samples), min(n_samples / 3.3, 21.3))


@pytest.mark.parametrize("n_samples", both_sides(12_000, 16_000, 20_000, 2**15, 2**16, 2**18, 2**20))
def test_samples_of_a_long_record(n_samples):
    assert_is_found(np.arange(n_samples), 21.3)


@pytest.mark.parametrize("n_samples", both_sides(2**13, 2**17))
def test_samples_of_a_waveform(n_samples):
    assert_is_found(np.arange(n_samples), 21.3, observation="waveform")


@pytest.mark.parametrize("is_known", [False, True])
@pytest.mark.parametrize("n_samples", both_sides(9, 50, 100))
def test_samples_at_a_given_period(n_samples, is_known):
    period = n_samples / 2.2
    assert_is_found(np.arange(n_samples), period, asked=(period, period) if is_known else (period / 1.2, 1.2 * period))


@pytest.mark.parametrize("n_samples", both_sides(1000, 3000))
def test_samples_at_uneven_times(n_samples):
    assert_is_found(np.sort(np.random.default_rng(0).uniform(0, n_samples, n_samples)), 21.3)


@pytest.mark.parametrize("side", [0.97, 1.03])
@pytest.mark.parametrize("n_cycles", [2.5, 2.8, 5, 7, 8, 12, 25, 50, 150, 300, 500])
def test_cycles(n_cycles, side):
    assert_is_found(np.arange(int(side * n_cycles * 21.3)), 21.3)


@pytest.mark.parametrize("n_cycles", [45, 55])
def test_wandering_cycles_in_a_long_record(n_cycles):
    rng = np.random.default_rng(n_cycles)
    starts = np.cumsum(rng.normal(1, 0.05, n_cycles + 1)) * 20_000 / n_cycles
    phases = 2 * np.pi * np.interp(np.arange(starts[0], starts[-1]), starts, np.arange(n_cycles + 1))
    X = (2 * np.cos(phases) + rng.normal(0, NOISE, len(phases)))[:, None]
    model = HopfNormalFormSSM()
    assert np.sqrt(np.mean(wrapped(model.fit_transform(X)[:, 0] - phases) ** 2)) < 0.1
    assert model.period_ == pytest.approx(np.diff(starts).mean(), rel=0.01)


@pytest.mark.parametrize("asked", [(24, 24), (23.9, 24.1), (20, 28)])
@pytest.mark.parametrize("n_cycles", [3, 4, 50, 51])
def test_cycles_at_a_given_period(n_cycles, asked):
    assert_is_found(np.arange(24 * n_cycles), 24, asked=asked)


@pytest.mark.parametrize("side", [0.97, 1.03])
@pytest.mark.parametrize("period", [3, 4, 32, 48, 80, 1024])
def test_samples_in_a_cycle(period, side):
    assert_is_found(np.arange(max(int(6.3 * period), 200)), side * period)


@pytest.mark.parametrize("n_trajectories", [*both_sides(1, 3, 16, 32)])
def test_trajectories(n_trajectories):
    assert_is_found(np.arange(8100 // max(n_trajectories, 4)), 21.3, n_trajectories)


@pytest.mark.parametrize("n_channels", both_sides(1, 4))
def test_channels(n_channels):
    assert_is_found(np.arange(300), 21.3, n_channels=n_channels)


@pytest.mark.parametrize("n_cycles", [2.9, 3.1, 150, 250, 9_900, 10_100])
def test_cycles_in_a_gap(n_cycles):
    times = np.arange(426.0)
    assert_is_found(times + n_cycles * 21.3 * (times >= 213), 21.3, observation="polynomial")


@pytest.mark.parametrize(("n_points", "n_inducing"), [(200, None), (201, None), (4000, 30), (4001, 30)])
def test_points_of_a_gaussian_process(n_points, n_inducing):
    rng = np.random.default_rng(n_points)
    points = rng.uniform(-1, 1, (n_points + 100, 2))
    truth = np.exp(1j * points[:, 0]) * points[:, 1]
    gp = ComplexGPRegressor(n_inducing=n_inducing, random_state=0)
    gp.fit(points[100:], truth[100:] + rng.normal(0, 0.02, (n_points, 2)) @ [1, 1j])
    assert np.sqrt(np.mean(np.abs(gp.predict(points[:100]) - truth[:100]) ** 2)) < 0.02


@pytest.mark.parametrize("n_times", [690, 710])
def test_samples_of_a_vector_field(n_times):
    data = datasets.van_der_pol(0.6).simulate(10, n_times, dt=0.15, noise=0.05, random_state=0)
    model = VectorFieldSSM(data.dt).fit(data.observed)
    assert model.period_ == pytest.approx(data.oscillator.cycle.period, rel=0.002)
    assert model.floquet_exponent_ == pytest.approx(data.oscillator.cycle.floquet_exponent, rel=0.1)


@pytest.mark.parametrize("n_traces", both_sides(29))
def test_short_traces_in_a_screen(n_traces):
    traces = np.cos(2 * np.pi * np.arange(24) / 12) + np.random.default_rng(0).normal(0, NOISE, (n_traces, 24))
    table = fit_each(HopfNormalFormSSM(2.0, period=(24, 24)), list(traces)).table
    assert (table["q_value"] < 1e-4).all()
    np.testing.assert_allclose(table["half_range"], 1, rtol=0.12)


@pytest.mark.parametrize("n_rhythms", both_sides(8))
def test_rhythms_in_a_network(n_rhythms):
    events = list(np.random.default_rng(0).normal(1, 0.03, (n_rhythms, 60)).cumsum(axis=1))
    alone, in_parallel = (coupling_from_events(events, n_jobs=n, random_state=0).table for n in (1, 2))
    np.testing.assert_array_equal(alone["p_value"], in_parallel["p_value"])
    assert not (alone["q_value"] < 0.05).any()
