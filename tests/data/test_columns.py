"""A fitted model reads its input as it read its training data, in every method and from every library."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import config_context
from sklearn.model_selection import (
    GroupKFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    cross_val_predict,
    cross_val_score,
)

import hopfsk
from hopfsk import HopfNormalFormSSM, baselines, metrics, plotting
from hopfsk._data.series import Series
from hopfsk._filters.causal import CausalFilter
from hopfsk._filters.likelihood import Request, filter_segments
from hopfsk._filters.smoother import Smoother
from hopfsk._model.parameters import lay_out

TIMES = 0.1 * np.arange(200)
CHANGES = [
    {"time_column": None},
    {"time_column": 2, "trajectory_column": 0},
    {"dt": 7.0, "degree": 1, "baseline": "drift", "solver": "em", "discretization": "euler"},
    {"degree": "none of that", "period": (3, 2), "max_iter": -1},
]


def small_pipeline(**parameters):
    return hopfsk.make_hopf_pipeline(dt=0.1, degree=3, random_state=0, **parameters).set_params(gp__max_samples=60)


@pytest.mark.parametrize("change", CHANGES)
def test_parameters_set_after_the_fit_change_nothing_until_the_next(small, tmp_path, change):
    X = np.column_stack([TIMES, small.observed[0]])
    model = HopfNormalFormSSM(time_column=0, degree=3, output="joint").fit(X)

    def results(model):
        view = plotting.PhaseDisplay.from_estimator(model, X)
        names = model.get_feature_names_out(["t", "x", "v"])
        return model.transform(X), model.filter(X).means, model.score(X), model.forecast(X, 3), view.times, names

    expected = results(model)
    hopfsk.save(model.set_params(**change), tmp_path / "model")
    loaded = hopfsk.load(tmp_path / "model")
    assert loaded.get_params() == model.get_params()
    for changed in (model, loaded):
        np.testing.assert_equal(results(changed), expected)
        with pytest.raises(ValueError, match="expecting 3 features"):
            changed.transform(X[:, :2])


def test_a_model_with_an_invalid_output_is_saved_and_names_it_when_used(small, ssm, tmp_path, monkeypatch):
    monkeypatch.setattr(ssm, "output", "nothing")
    hopfsk.save(ssm, tmp_path / "model")
    with pytest.raises(ValueError, match="output must be"):
        hopfsk.load(tmp_path / "model").transform(small.observed)


@pytest.mark.parametrize("n_channels", [1, 3])
def test_each_filter_refuses_data_of_another_shape(ssm, n_channels):
    model, series = ssm._fitted.model, Series(np.zeros((5, n_channels)), np.arange(5.0), np.array([0, 5]))
    for call in (
        lambda: Smoother(model)(series),
        lambda: CausalFilter(model).update(series.values, series.times),
        lambda: filter_segments(series, model, lay_out(model, (), 2), np.ones((1, 2)), Request()),
        lambda: ssm._fitted.channels.blank(series),
        lambda: ssm._fitted.channels.standardise([series.values]),
    ):
        with pytest.raises(ValueError, match="do not match|channels"):
            call()


@pytest.mark.parametrize("library", [pd, pl])
def test_reordered_columns_are_refused_everywhere(small, library):
    X = library.DataFrame({"x": small.observed[0, :, 0], "v": small.observed[0, :, 1]})
    pipe, swapped = small_pipeline().set_output(transform=library.__name__).fit(X), X[["v", "x"]]
    ssm, joint = pipe[0], pipe[0].transform(X)
    displays = plotting.FitDisplay, plotting.PhaseDisplay, plotting.LatentDisplay, plotting.ResidualDisplay
    calls = [ssm.transform, ssm.denoise, ssm.smooth, ssm.filter, ssm.score, ssm.stream().update, pipe.predict]
    calls += [pipe[1].predict, pipe[1].predict_gradient, pipe[1].sample_y, lambda X: ssm.forecast(X, 1)]
    calls += [lambda X: metrics.forecast_scorer(ssm, X), lambda X: ssm.transform([small.observed[0], X])]
    calls += [lambda X, display=display: display.from_estimator(ssm, X) for display in displays]
    calls += [baselines.HilbertPhase(0.1).fit(X).transform]
    for call in calls:
        call(X)
        with pytest.raises(ValueError, match="same order"):
            call(swapped)
    for call in (ssm.inverse_transform, pipe[1].predict):
        with pytest.raises(ValueError, match="same order"):
            call(joint[["x", "v", "z_imag", "z_real"]])


def test_rows_and_numbered_columns_are_checked_and_unknown_names_draw_a_warning(small):
    X = pd.DataFrame(small.observed[0], columns=["x", "v"])
    named, numbered = (HopfNormalFormSSM(0.1, degree=1).fit(table) for table in (X, pd.DataFrame(X.to_numpy())))
    assert named.stream().update(X.iloc[0]).phase[0] == pytest.approx(named.filter(X).phase[0])
    with pytest.raises(ValueError, match="same order"):
        named.stream().update(X[["v", "x"]].iloc[0])
    with pytest.raises(ValueError, match="same order"):
        numbered.transform(pd.DataFrame(X.to_numpy(), columns=[1, 0]))
    with pytest.warns(UserWarning, match="stand in, by position"):
        named.stream().update(X.set_axis(["a", "b"], axis=1))
    with pytest.warns(UserWarning, match="GP was fitted without"):
        small_pipeline().fit(X)[1].predict(X)


def long_table(small):
    when = np.datetime64("2024-01-01", "ms") + np.tile(np.arange(200) * np.timedelta64(100, "ms"), 6)
    x, v = small.observed.reshape(-1, 2).T
    return {"cell": np.repeat(list("abcdef"), 200), "x": x, "when": when, "v": v}


def test_polars_frames_give_what_pandas_frames_do(small):
    tables = [library.DataFrame(long_table(small)) for library in (pd, pl)]
    tables[0].loc[5, "x"] = np.nan
    tables[1] = tables[1].with_columns(
        pl.col("when").dt.replace_time_zone("Asia/Tokyo"), tables[1]["x"].scatter(5, None)
    )
    theirs, ours = (small_pipeline(time_column="when", trajectory_column="cell").fit(table) for table in tables)
    np.testing.assert_array_equal(ours.predict(tables[1]), theirs.predict(tables[0]))
    assert list(ours.feature_names_in_) == ["cell", "x", "when", "v"]
    denoised = ours[0].denoise(tables[1])
    assert isinstance(denoised, pl.DataFrame) and denoised.columns == ["x", "v"]

    frames = [part.drop("cell") for part in tables[1].partition_by("cell")]
    listed = small_pipeline(time_column="when").set_output(transform="polars").fit(frames)
    assert listed[0].period_ == theirs[0].period_
    assert [part.columns for part in listed[0].transform(frames)] == [["x", "v", "z_real", "z_imag"]] * 6
    assert HopfNormalFormSSM(0.1, degree=3).fit([part["v"] for part in frames]).period_ == pytest.approx(
        theirs[0].period_, rel=0.01
    )
    for X, parameters, message in (
        (frames[0], {}, "time_column='when'"),
        (frames[0].lazy(), {}, "collect"),
        (tables[1].with_columns(tables[1]["cell"].scatter(3, None)), {"trajectory_column": "cell"}, "missing in row 3"),
    ):
        with pytest.raises(ValueError, match=message):
            HopfNormalFormSSM(**parameters).fit(X)


CLOCKS = {
    "Timestamp": lambda index: list(index),
    "zoned Timestamp": lambda index: list(index.tz_localize("UTC").tz_convert("Europe/Paris")),
    "zoned datetime": lambda index: list(index.tz_localize("UTC").tz_convert("Europe/Paris").to_pydatetime()),
    "Timedelta": lambda index: list(index - index[0]),
    "timedelta": lambda index: [datetime.timedelta(seconds=time) for time in TIMES],
    "zoned index": lambda index: [index[i : i + 1].tz_localize("Asia/Tokyo") for i in range(len(index))],
    "zoned Series": lambda index: [pd.Series(index[i : i + 1].tz_localize("UTC")) for i in range(len(index))],
    "Polars": lambda index: [pl.Series(index[i : i + 1].to_numpy()) for i in range(len(index))],
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_stream_takes_every_kind_of_time(small, ssm, clock):
    index = pd.date_range("2024-03-31 00:59:58", periods=200, freq="100ms")  # Paris moves its clocks meanwhile
    kept, stream, times = np.flatnonzero(np.arange(60) % 7 != 3), ssm.stream(), CLOCKS[clock](index)
    phases = [stream.update(small.observed[0, i], times[i]).phase[0] for i in kept]
    np.testing.assert_allclose(phases, ssm.stream().update(small.observed[0, kept], TIMES[kept]).phase, atol=1e-9)
    with pytest.raises(ValueError, match="Keep to one kind"):
        stream.update(small.observed[0, 60], 1e9)


def test_a_numpy_integer_is_a_position(small):
    X = np.column_stack([TIMES, small.observed[0]])
    model = HopfNormalFormSSM(time_column=np.int64(0), degree=1, output="denoised").fit(X)
    assert list(model.get_feature_names_out(["t", "x", "v"])) == ["x", "v"]


def test_a_saved_model_keeps_its_own_output_setting_and_not_the_global_one(small, ssm, tmp_path):
    with config_context(transform_output="pandas"):
        hopfsk.save(ssm, tmp_path / "model")
    assert isinstance(hopfsk.load(tmp_path / "model").transform(small.observed[0]), np.ndarray)


@pytest.mark.parametrize("labels", [[0, 0, 0, 1, 1, 1], [0.0, 0.0, 0.0, 1.0, 1.0, 1.0], list("aaabbb")])
def test_labels_for_a_splitter_do_not_become_the_gps_target(small, labels):
    trajectories, table = list(small.observed), pd.DataFrame(long_table(small)).drop(columns="when")
    folds = list(StratifiedKFold(2).split(trajectories, labels))
    np.testing.assert_array_equal(
        cross_val_score(small_pipeline(), trajectories, labels, cv=StratifiedKFold(2), error_score="raise"),
        cross_val_score(small_pipeline(), trajectories, cv=folds),
    )
    pipe, by_row = small_pipeline(trajectory_column="cell"), np.repeat(labels, 200)
    folds = list(StratifiedGroupKFold(2).split(table, by_row, table.cell))
    np.testing.assert_array_equal(
        cross_val_score(pipe, table, by_row, cv=folds), cross_val_score(pipe, table, cv=folds)
    )


def test_ragged_trajectories_are_cross_predicted_as_a_long_table(small):
    table = pd.DataFrame(long_table(small)).drop(columns="when").drop(index=range(380, 400))
    state = cross_val_predict(small_pipeline(trajectory_column="cell"), table, groups=table.cell, cv=GroupKFold(2))
    assert metrics.phase_similarity(small.phase.ravel()[table.index], np.angle(state)) > 0.98
