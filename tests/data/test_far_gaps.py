"""Stray times, sessions that lie far apart, and trajectories of one row."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import wrapped

from hopfsk import HopfNormalFormSSM, VectorFieldSSM
from hopfsk.cli import main
from hopfsk.exceptions import DataWarning

METHODS = "transform", "filter", "cycles", "crossings", "episodes", "period_over_time", "size_over_time"


def table(row=None, time=None, shape=np.cos):
    times = np.arange(400.0)
    X = np.column_stack([times, shape(2 * np.pi * times / 20) + np.random.default_rng(0).normal(0, 0.1, 400)])
    if row is not None:
        X[row, 0] = time
    return X


@pytest.mark.parametrize("shape", [np.cos, lambda phase: 2 * np.exp(12 * (np.cos(phase) - 1))], ids=["sine", "spikes"])
@pytest.mark.parametrize(("row", "time"), [(-1, 4000.0), (150, 1.7e9), (0, -1e12)])
def test_a_stray_time_is_named_and_costs_neither_the_rhythm_nor_memory(row, time, shape):
    X = table(row, time, shape)
    with pytest.warns(DataWarning, match=f"the time {time:.12g} lies far".replace("+", r"\+")):
        model = HopfNormalFormSSM(time_column=0).fit(X)
    assert model.period_ == pytest.approx(20, rel=0.002)
    results = {method: getattr(model, method)(X) for method in METHODS}  # which compiles them
    assert 18 <= len(results["cycles"]) <= 20
    assert 19 <= len(results["crossings"]) <= 21
    usual = np.abs(X[:, 0]) < 400
    assert np.median(np.abs(wrapped(results["transform"][:, 0] - 2 * np.pi * X[:, 0] / 20)[usual])) < 0.1
    tracemalloc.start()
    for method in METHODS:
        getattr(model, method)(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_two_sessions_far_apart():
    X = table()
    X[200:, 0] += 1e9 + 7
    with pytest.warns(DataWarning, match="far longer than the recording"):
        model = HopfNormalFormSSM(time_column=0).fit(X)
    assert model.period_ == pytest.approx(20, rel=0.002)
    np.testing.assert_allclose(model.cycles(X)["length"], 20, rtol=0.03)


def test_a_vector_field_leaves_a_stray_time_out(small):
    tables = [np.column_stack([0.1 * np.arange(200), each]) for each in small.observed]
    tables[0][-1, 0] = 1e9
    with pytest.warns(DataWarning, match="in trajectory 0, the time 1000000000"):
        model = VectorFieldSSM(time_column=0).fit(tables)
    assert model.period_ == pytest.approx(small.oscillator.cycle.period, rel=0.01)
    assert len(model.crossings(tables)[0]) <= 4


@pytest.mark.parametrize(("row", "header"), [(-1, True), (150, False)])
def test_the_command_points_at_a_stray_time(tmp_path, capsys, row, header):
    pd.DataFrame(table(row, 1.7e9), columns=["time", "y"]).to_csv(tmp_path / "in.csv", index=False, header=header)
    assert main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path / "out")]) == 0
    assert "1700000000" in "".join(capsys.readouterr())
    assert 18 <= len(pd.read_csv(tmp_path / "out" / "cycles.csv")) <= 20


@pytest.mark.parametrize("place", [0, 1])
def test_a_trajectory_of_one_row(place):
    tables = [table()]
    tables.insert(place, table()[:1])
    model = HopfNormalFormSSM(time_column=0).fit(tables)
    assert set(model.cycles(tables)["trajectory"]) == {1 - place}
    assert model.size_over_time(tables)[place].estimate.shape == (1,)
    assert model.period_over_time(tables)[place].estimate.shape == (1,)
