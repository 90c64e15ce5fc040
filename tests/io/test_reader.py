import numpy as np
import pandas as pd
import pytest
from helpers import DATA, needs_recordings
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from hopfsk import read_recording

TIMES = 0.25 * np.arange(40)
VALUES = np.round(np.column_stack([1200 + 900 * np.sin(TIMES), np.cos(TIMES)]), 4)


def table(header="time (h),Température,b", times=TIMES, cell=str):
    rows = [",".join([str(t), *map(cell, row)]) for t, row in zip(times, VALUES.tolist(), strict=True)]
    return "\n".join([header] * bool(header) + rows) + "\n"


def read(folder, content, **options):
    (folder / "file.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(folder / "file.csv", **options)


FORMS = {
    "no header": table(""),
    "title rows": "Plate 7\nGain:,100\n\n" + table(),
    "two header rows": table("time,left,right\nh,V,V"),
    "comments": "# made today\n" + table("# time,a,b") + "# end\n",
    "blank and repeated names": table("time,a,a").replace("time", ""),
    "index column": pd.DataFrame({"t": TIMES, "a": VALUES[:, 0], "b": VALUES[:, 1]}).to_csv(),
    "numbered header": pd.DataFrame(np.column_stack([TIMES, VALUES])).to_csv(index=False),
    "row names of R": table("t,a,b", [f'"{i + 1}",{t}' for i, t in enumerate(TIMES)]),
    "frame and second time": table("Frame,time (h),time (min),a,b", [f"{i},{t},{60 * t}" for i, t in enumerate(TIMES)]),
    "empty rows and columns": table().replace("\n", ",\n,,,\n"),
    "footer": table() + "Mean,1200,0\n",
    "thousands": table(cell=lambda value: f'"{value:,}"'),
    "european thousands": table(cell=lambda v: f"{v:_}").replace(",", ";").replace(".", ",").replace("_", "."),
    "units in cells": table("time,a,b", [f"{t} h" for t in TIMES]),
    "aligned": table("time,a,b").replace(",", "    "),
    "spaces after commas": table().replace(",", ", "),
    "declared separator": "sep=;\n" + table().replace(",", ";"),
    "reversed": "\n".join(table().splitlines()[:1] + table().splitlines()[:0:-1]),
    "clock past midnight": table("time,a,b", [f"{int(t + 20) % 24}:{int(60 * t) % 60:02}" for t in TIMES]),
    "dates": table("when,a,b", pd.date_range("2024-02-01 20:00", periods=40, freq="15min")),
    "date and time apart": table(
        "date,time,a,b", pd.date_range("2024-02-01 20:00", periods=40, freq="15min").strftime("%d.%m.%Y,%H:%M")
    ),
    "twelve-hour dates": table(
        "date,a,b", pd.date_range("2024-02-01 20:00", periods=40, freq="15min").strftime("%m/%d/%Y %I:%M %p")
    ),
    "rounded times": table("time,a,b", np.floor(TIMES).astype(int)),
    "a row written twice": table() + table().splitlines()[-1],
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(tmp_path, form):
    recording = read(tmp_path, FORMS[form])
    assert (recording.dt, recording.regular) == (0.25, True)
    np.testing.assert_array_equal(recording.trajectories, [VALUES])


@settings(max_examples=40)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", " .", " ,"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    missing=st.sampled_from(["NA", "NaN", "n/a", "#N/A", "-", "null", "?"]),
    holes=st.sets(st.integers(1, 39), max_size=5),
    title=st.sampled_from(["", "Experiment\n\n"]),
)
def test_spelling_changes_nothing(tmp_path_factory, encoding, marks, line_end, missing, holes, title):
    expected, lines = VALUES.copy(), table("time,Température,b").splitlines()
    for row in holes:
        expected[row, 1], lines[row + 1] = np.nan, lines[row + 1].rpartition(",")[0] + "," + missing
    text = (title + "\n".join(lines)).translate(str.maketrans(",.", marks)).replace("\n", line_end)
    recording = read(tmp_path_factory.getbasetemp(), text.encode(encoding))
    assert (recording.dt, recording.channels) == (0.25, ["Température", "b"])
    np.testing.assert_array_equal(recording.trajectories, [expected])


@settings(max_examples=100)
@given(
    st.sampled_from(list(FORMS.values())),
    st.integers(0, 400),
    st.integers(0, 30),
    st.text('0123456789,;.:-\n\t" ae#', max_size=8),
)
def test_damage_gives_a_recording_or_a_message(tmp_path_factory, text, place, length, patch):
    try:
        recording = read(tmp_path_factory.getbasetemp(), text[:place] + patch + text[place + length :])
    except ValueError as error:
        assert "file.csv: " in str(error)
    else:
        assert recording.dt > 0
        least = min(np.diff(times).min(initial=np.inf) for times in recording.times)
        assert least > 0 or (least == 0 and any("are replicates" in note for note in recording.notes))


def test_binary_formats(tmp_path):
    frame = pd.DataFrame({"time": TIMES, "a": VALUES[:, 0], "b": VALUES[:, 1]})
    frame.to_excel(tmp_path / "a.xlsx", startrow=2)
    np.save(tmp_path / "a.npy", frame.to_numpy())
    savemat(tmp_path / "a.mat", {"data": frame.to_numpy(), "gain": 2})
    savemat(tmp_path / "b.mat", {"t": TIMES, "y": VALUES})
    for path in tmp_path.iterdir():
        recording = read_recording(path)
        assert recording.dt == 0.25
        np.testing.assert_array_equal(recording.trajectories, [VALUES])
        path.write_bytes(path.read_bytes()[:150])
        with pytest.raises(ValueError, match="not a readable"):
            read_recording(path)
    np.save(tmp_path / "stack.npy", np.stack([VALUES, -VALUES]))
    np.testing.assert_array_equal(read_recording(tmp_path / "stack.npy").trajectories, [VALUES, -VALUES])


@pytest.mark.parametrize("labels", [("A1", "B2"), (1, 2)])
@pytest.mark.parametrize("order", ["well", "time"])
def test_long_layout(tmp_path, labels, order):
    frame = pd.DataFrame({"well": np.repeat(labels, 40), "time": np.tile(TIMES, 2), "value": VALUES.T.ravel()})
    recording = read(tmp_path, frame.sort_values(order, kind="stable").to_csv(index=False))
    assert (recording.names, recording.dt) == (list(map(str, labels)), 0.25)
    np.testing.assert_array_equal(recording.trajectories, VALUES.T[..., None])


def test_ragged_traces_and_what_is_said(tmp_path):
    lines = table("t_s,cell,cell,note").splitlines()
    text = "\n".join([lines[0], lines[1] + ",fine", *lines[2:31], *(line.rpartition(",")[0] for line in lines[31:])])
    recording = read(tmp_path, text, layout="traces")
    assert (recording.names, recording.groups, recording.unit) == (["cell", "cell (2)"], ["cell", "cell"], "s")
    assert np.isnan(recording.trajectories).sum(axis=(1, 2)).tolist() == [0, 10]
    for phrase in ("time column is 't_s'", "interval is 0.25 s", "layout is traces", "'note' (text)"):
        assert phrase in " ".join(recording.notes)


def test_without_times_periods_are_in_samples(tmp_path):
    text = "\n".join(map(str, VALUES[:, 1]))
    assert "periods are in samples" in " ".join(read(tmp_path, text).notes)
    recording = read(tmp_path, text.replace(".", ","), rate=4, decimal=",")
    assert (recording.dt, recording.unit) == (0.25, "s")
    np.testing.assert_array_equal(recording.trajectories, [VALUES[:, 1:]])


def test_times_rounded_to_two_steps_are_even(tmp_path):
    recording = read(tmp_path, table(times=np.round(np.arange(40) / 30, 2)))
    assert (recording.regular, recording.dt) == (True, pytest.approx(1 / 30, rel=0.005))
    assert not read(tmp_path, table(times=np.delete(np.arange(47) / 2, np.s_[3::7]))).regular


def test_a_blank_line_in_a_lone_column_keeps_its_place(tmp_path):
    lines = ["" if i == 7 else str(value) for i, value in enumerate(VALUES[:, 1])]
    expected = np.where(np.arange(40) == 7, np.nan, VALUES[:, 1])
    np.testing.assert_array_equal(read(tmp_path, "\n".join(lines)).trajectories[0][:, 0], expected)
    np.testing.assert_array_equal(read(tmp_path, "\n\n".join(map(str, VALUES[:, 1]))).trajectories[0], VALUES[:, 1:])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (bytes(range(256)), {}, "not a table of text"),
        (table().replace("0.9689", "oops"), {}, "Line 3 of column 'b' holds 'oops'"),
        (table().replace("\n0.0,", "\nabout 0,"), {}, "Line 2 has values but no time"),
        (table(times=np.tile(TIMES[:20], 2)), {}, "--trajectory-column"),
        ("t\ty\n" + "".join(f"{i}\t1,{100 + i * i}\n" for i in range(9)), {}, "--decimal"),
        ("date,y\n" + "".join(f"01/{i:02}/2024,{i * i % 7}\n" for i in range(1, 12)), {}, "--date-order"),
        ("y\n" + "\n".join(str(value).replace(".", ",") for value in VALUES[:, 1]), {}, "--decimal"),
        (table(), {"columns": ["c"]}, "--columns 'c'"),
    ],
)
def test_ambiguous_or_bad_files_name_the_cause(tmp_path, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)


@needs_recordings
@pytest.mark.parametrize(
    ("name", "shape", "dt"),
    [
        ("chemostat/C1.csv", (366, 5), 1.01),
        ("circadian/wt_prr_simpl.csv", (80, 64), 2),
        ("circadian/wt_prr_simpl.xlsx", (80, 64), 2),
        ("gait/imu_sample.csv", (7928, 12), 1),
        ("lynx_hare/Hare_Lynx.csv", (90, 2), 1),
        ("pressure/abp_resp.csv", (15000, 2), 0.008),
        ("sunspots/sunspots.csv", (309, 1), 1),
        ("wake/vonKarman_a.dat", (3000, 9), 0.1),
    ],
)
def test_real_recordings_read_as_they_are(name, shape, dt):
    recording = read_recording(DATA / name)
    assert (recording.trajectories[0].shape, recording.dt) == (shape, pytest.approx(dt))


@pytest.mark.parametrize("header", ["", "HJD mag mag_err"])
def test_a_light_curve_has_uneven_times_and_an_error_column(tmp_path, header):
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.exponential(4, 100))
    table = np.column_stack([t, 15 + 0.2 * np.sin(t), rng.uniform(0.005, 0.01, 100)])
    np.savetxt(tmp_path / "star.dat", table, header=header, comments="")
    recording = read_recording(tmp_path / "star.dat")
    np.testing.assert_allclose(recording.with_times()[0], table[:, :2])
    assert any("the error of each value" in note for note in recording.notes)
    table[:, 0] = np.arange(100) / 2
    np.savetxt(tmp_path / "even.dat", table)
    assert len(read_recording(tmp_path / "even.dat").channels) == 2


@pytest.mark.parametrize("times", [TIMES, pd.date_range("2024-03-08", periods=40, freq="6h")], ids=["hours", "dates"])
def test_a_word_in_the_first_row_does_not_make_it_a_header(tmp_path, times):
    values = ["OVER", *VALUES[1:, 1]]
    text = "time,a\n" + "".join(f"{t},{value}\n" for t, value in zip(times, values, strict=True))
    with pytest.raises(ValueError, match="Line 2 .*'OVER'.*--missing"):
        read(tmp_path, text)
    np.testing.assert_array_equal(read(tmp_path, text, missing=["OVER"]).with_times()[0][1:, 1], VALUES[1:, 1])
