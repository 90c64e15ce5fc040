"""A table is read alike at every size, and so on both sides of each switch to a quicker way."""

import numpy as np
import pandas as pd
import pytest

from hopfsk import read_recording
from hopfsk.io import _long_text, recordings

LABELS = [
    ["a", "b", "c"],
    ["WT", "ND", "KO"],
    ["NA", "None", "ND"],
    ["1", "NA", "2"],
    ["001", "01", "1"],
    ["1.1", "1.10", "1.2"],
    ["#1", "#2", "#3"],
    ["a", "#2", "c"],
    ["1", "#2", "3"],
    ["True", "False", "true"],
    ["7", "β", "9"],
]


def read(folder, text, **options):
    (folder / "a.csv").write_text(text, "utf-8", newline="")
    return read_recording(folder / "a.csv", **options)


def wave(n):
    return np.round(np.sin(np.arange(n) / 3 + 0.1), 4)


def random_table(rng, n_rows):
    """Its text, as people and programs save one, and the options that it needs."""

    def pick(*options):
        return options[rng.integers(len(options))]

    delimiter, decimal = pick((",", "."), (",", "."), (";", ","), ("\t", "."), (" ", "."))
    marks = ["NaN", "NA", "n/a", "-", "#N/A", *[""] * 2 * (delimiter != " ")]
    columns, options = {}, {}
    labels = pick(None, LABELS[rng.integers(len(LABELS))])
    places = np.arange(n_rows) % (n_rows // 3 + 1 if labels else n_rows)
    if (clock := pick(None, "numbers", "numbers", "dates")) == "numbers":
        columns["time"] = [f"{place / 4}".replace(".", decimal) for place in places]
    elif clock and delimiter != " ":
        columns["date"] = list(np.datetime_as_string(np.datetime64("2024-01-01T00:00") + places))
    holes = pick([], rng.integers(n_rows, size=9), np.arange(pick(3, 260)), -1 - np.arange(pick(3, 260)))
    for name in "xy"[: pick(1, 2)]:
        form = pick("{:.4f}", "{:.0f}", "{:.6e}")
        columns[name] = [form.format(value).replace(".", decimal) for value in 50 * rng.normal(size=n_rows)]
        for row in holes:
            columns[name][row] = pick(*marks)
    if labels:
        wells = {"well": list(np.repeat(labels, n_rows // 3 + 1)[:n_rows])}
        columns = pick(wells | columns, columns | wells)
        options = pick({}, {"trajectory_column": "well"})
    lines = [delimiter.join(row) for row in zip(*columns.values(), strict=True)]
    empty_row = delimiter * (len(columns) - 1)
    for odd in pick([], [], [], [empty_row] * 3, [""], ["# paused"], [delimiter.join(columns)], ["oops"]):
        lines.insert(rng.integers(n_rows), odd)
    lines = [*pick([], ["Run 7", ""], ["# fs = 8"]), delimiter.join(columns), *lines, *pick([], [], ["", "The end"])]
    ending = pick("\n", "\r\n", "\r\r\n")
    return pick("", "\ufeff") + ending.join(lines) + pick("", ending), options


def outcome(folder, text, options):
    try:
        recording = read(folder, text, **options)
    except ValueError as error:
        return str(error), []
    return (recording.names, recording.channels, recording.unit, recording.notes), recording.with_times()


def test_the_quick_and_the_plain_way_agree_on_random_tables(tmp_path, monkeypatch):
    rng, grids = np.random.default_rng(0), []

    def watched(*arguments):
        grids.append(_long_text.read_long_text(*arguments))
        return grids[-1]

    for _ in range(40):
        text, options = random_table(rng, rng.integers(2500, 2700))
        monkeypatch.setattr(recordings, "read_long_text", watched)
        quick = outcome(tmp_path, text, options)
        if grids[-1] is not None:
            monkeypatch.setattr(recordings, "read_long_text", lambda *_: None)
            plain = outcome(tmp_path, text, options)
            assert quick[0] == plain[0], text[:300]
            for ours, theirs in zip(quick[1], plain[1], strict=True):
                np.testing.assert_allclose(ours, theirs, rtol=1e-12)
    assert sum(grid is not None for grid in grids) >= 10


@pytest.mark.parametrize("n_rows", [30, 2700])
@pytest.mark.parametrize("labels", LABELS, ids=" ".join)
def test_labels_stay_as_they_are_written(tmp_path, labels, n_rows):
    n = n_rows // 3
    rows = "".join(f"{label},{t},{y}\n" for label in labels for t, y in enumerate(wave(n)))
    recording = read(tmp_path, f"well,time,y\n{rows}", trajectory_column="well" if "1.10" in labels else None)
    assert recording.names == labels
    np.testing.assert_allclose(np.array(recording.trajectories)[..., 0], [wave(n)] * 3, rtol=1e-15)


@pytest.mark.parametrize("n_columns", [50, 51])
def test_labels_at_the_far_end_of_a_wide_table(tmp_path, n_columns):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(40, n_columns - 2))).add_prefix("y")
    frame.insert(0, "time", np.arange(40) % 20)
    recording = read(tmp_path, frame.assign(well=np.repeat(["01", "1"], 20)).to_csv(index=False))
    assert recording.names == ["01", "1"]


def test_rows_that_are_commented_out_stay_out(tmp_path):
    frame = pd.DataFrame({"well": np.repeat(list("abcd"), 20), "time": np.arange(80) % 20, "y": wave(80)})
    by_label = frame.to_csv(index=False).replace("\nb,7,", "\n#b,7,")
    by_time = frame[["time", "well", "y"]].to_csv(index=False).replace("\n7,", "\n#7,")
    assert list(map(len, read(tmp_path, by_label).times)) == [20, 19, 20, 20]
    assert list(map(len, read(tmp_path, by_time).times)) == [19] * 4


@pytest.mark.parametrize("n_rows", [10, 199, 201, 799, 801, 999, 1001, 2498, 2499, 100_001])
def test_every_row_is_read(tmp_path, n_rows):
    values = wave(n_rows)
    cells = [*map(str, values[:5]), "NA", *map(str, values[6:])]
    text = "time;y\r\r\n" + "".join(f"{t};{cell}\r\r\n".replace(".", ",") for t, cell in enumerate(cells))
    values[5] = np.nan
    np.testing.assert_allclose(read(tmp_path, text).with_times()[0].T, [np.arange(n_rows), values], rtol=1e-15)


@pytest.mark.parametrize("n_missing", [2, 199, 201, 2600])
@pytest.mark.parametrize(("header", "row"), [("y", "{0}"), ("y,z", "{0},{0}"), ("note,y", "ok,{0}")])
def test_a_table_without_times_may_end_in_missing_rows(tmp_path, header, row, n_missing):
    recording = read(tmp_path, "\n".join([header, *map(row.format, [*wave(150), *["NaN"] * n_missing])]))
    assert recording.channels[0] == "y"
    np.testing.assert_array_equal(recording.trajectories[0][:, 0], wave(150))


@pytest.mark.parametrize("n_missing", [2, 199, 201, 2600])
@pytest.mark.parametrize(("header", "row"), [("y", "{0}"), ("y,z", "{0},{0}"), ("note,y", "ok,{0}")])
def test_missing_rows_at_the_start_keep_their_places(tmp_path, header, row, n_missing):
    values = np.r_[[np.nan] * n_missing, wave(150)]
    recording = read(tmp_path, "\n".join([header, *map(row.format, values)]))
    assert recording.channels[0] == "y"
    np.testing.assert_array_equal(recording.trajectories[0][:, 0], values)


@pytest.mark.parametrize("most_slow_cells", [100, 10**7])
def test_comments_and_empty_rows_in_a_huge_table_are_skipped(tmp_path, monkeypatch, most_slow_cells):
    monkeypatch.setattr(_long_text, "_MAX_SLOW_CELLS", most_slow_cells)
    lines = [f"{y},{-y}" for y in wave(2600)]
    recording = read(tmp_path, "\n".join(["a,b", *lines[:900], "# paused", ",", *lines[900:]]))
    np.testing.assert_allclose(recording.trajectories[0].T, [wave(2600), -wave(2600)], rtol=1e-15)


@pytest.mark.parametrize("n_lines", [20, 21, 250, 2600])
@pytest.mark.parametrize("header", ["y", "# y"])
def test_a_preamble_and_a_footer_of_any_length(tmp_path, header, n_lines):
    remarks = [f"# remark {i}" for i in range(n_lines)]
    recording = read(tmp_path, "\n".join([*remarks, header, *map(str, wave(60)), *remarks]))
    assert recording.channels == ["y"]
    np.testing.assert_array_equal(recording.trajectories[0][:, 0], wave(60))


@pytest.mark.parametrize(("n_times", "n_wells"), [(6, 3), (8, 3), (9, 3), (12, 20), (12, 96), (16, 96), (17, 96)])
@pytest.mark.parametrize("is_turned", [False, True])
def test_a_plate_of_few_times(tmp_path, n_times, n_wells, is_turned):
    values = np.random.default_rng(0).normal(size=(n_times, n_wells))
    names = [chr(97 + i // 26) + chr(97 + i % 26) for i in range(n_wells)]
    frame = pd.DataFrame(values, 4 * np.arange(n_times), names)
    recording = read(tmp_path, (frame.T if is_turned else frame).to_csv(index_label="time"))
    np.testing.assert_array_equal(recording.with_times()[0], frame.reset_index())


@pytest.mark.parametrize("n_days", [12, 13])
def test_few_dates_without_separators(tmp_path, n_days):
    dates = pd.date_range("2024-01-25", periods=n_days).strftime("%Y%m%d")
    recording = read(tmp_path, pd.DataFrame({"date": dates, "y": wave(n_days)}).to_csv(index=False))
    np.testing.assert_array_equal(recording.times[0], np.arange(n_days))


@pytest.mark.parametrize("n_times", [10, 21, 34_000])
def test_numbered_labels_are_no_coarse_clock(tmp_path, n_times):
    times = np.arange(3 * n_times) % n_times
    frame = pd.DataFrame({"id": np.repeat([1, 2, 3], n_times), "time": times, "y": wave(3 * n_times)})
    recording = read(tmp_path, frame.to_csv(index=False))
    assert recording.names == ["1", "2", "3"]
    np.testing.assert_array_equal(np.concatenate(recording.times), times)


@pytest.mark.parametrize("n_rows", [999, 1001])
def test_times_of_few_figures_are_made_even(tmp_path, n_rows):
    times = np.arange(n_rows) / 30
    recording = read(tmp_path, "time,y\n" + "".join(map("{:.4g},{}\n".format, times, wave(n_rows))))
    assert recording.regular
    np.testing.assert_allclose(recording.times[0], times, atol=1e-3)


@pytest.mark.parametrize("n_times", [100, 101])
def test_replicates_stay_replicates(tmp_path, n_times):
    times = np.repeat(2 * np.arange(n_times), 3)
    values = np.repeat(wave(n_times), 3) + np.random.default_rng(0).normal(0, 0.1, 3 * n_times)
    recording = read(tmp_path, pd.DataFrame({"time": times, "y": values}).to_csv(index=False))
    np.testing.assert_array_equal(recording.times[0], times)
