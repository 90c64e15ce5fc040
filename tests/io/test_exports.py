"""Files as instruments and spreadsheets write them. Those in `inputs` are made up, each after a kind of real export."""

import json
import struct
import sys
import warnings
import zipfile

import edfio
import h5py
import numpy as np
import pandas as pd
import pyabf.abfWriter
import pytest
import wfdb
import xlwt
from helpers import DATA, INPUTS, needs_recordings
from scipy.io import savemat, wavfile

from hopfsk import read_recording
from hopfsk.cli import main
from hopfsk.io._formats import grid

TIMES = 0.5 * np.arange(60)
A, B = np.round(np.sin(TIMES), 3), np.round(5 + np.cos(0.7 * TIMES), 3)


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def read(folder, text, **options):
    (folder / "file.csv").write_text(text, "utf-8")
    return read_recording(folder / "file.csv", **options)


def fit(capsys, *arguments):
    assert main(["fit", *map(str, arguments), "--json", "--jobs", "1"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("command", "period"),
    [
        ("rows.csv --layout traces", 24),
        ("short_header.csv --columns a", 20),
        ("short_header.csv --columns b", 28),
        ("complex.mat", 4),
        ("elapsed.xlsx", 25),
        ("three_figures.csv", 11),
        ("coarse_clock.csv", 1),
        ("few_repeats.csv", 12.42),
        ("unpadded_date.csv", 24),
        ("date_order.csv", 24),
        ("calendar.txt", 12.42),
        ("calendar_named.csv", 12.42),
        ("two_tables.csv", 24),
        ("two_tables_plain.csv", 24),
        ("preamble.awd", 48),
        ("marker.awd", 48),
        ("pulse.txt --rate 100", 1),
        (f"zero_floor.txt --dt {1 / 6}", 24),
        (f"bouts.txt --dt {1 / 60}", 24),
        ("beat.txt --dt 1", 12.42),
        ("star_nightly.dat", 3.8),
        ("star_bursts.csv --period 0.05 0.3", 0.11),
        ("acrophase.csv", 24),
        ("flicker.csv --layout traces", None),
    ],
)
def test_each_kind_gives_its_period(capsys, command, period):
    name, *flags = command.split()
    assert fit(capsys, INPUTS / name, *flags)["period"] == (period and pytest.approx(period, rel=0.01))


def test_a_peak_time_and_size(capsys):
    found = fit(capsys, INPUTS / "acrophase.csv")
    for name, true in (("peak_time", 18), ("half_range", 0.0033), ("mean_level", 0.017)):
        assert found[name] == pytest.approx(true, rel=0.03)


@pytest.mark.parametrize(
    ("name", "shape", "dt", "note"),
    [
        ("rows.csv", (80, 48), 2, "along the rows"),
        ("complex.mat", (300, 2), 0.1, "t, z"),
        ("elapsed.xlsx", (130, 1), 2, "in h"),
        ("three_figures.csv", (400, 1), 0.7, "rounded"),
        ("coarse_clock.csv", (1500, 1), 0.01, "rounded"),
        ("few_repeats.csv", (300, 1), 0.5, "3 rows repeat a time"),
        ("calendar.txt", (960, 1), 1, "year, month, day, hour"),
        ("two_tables.csv", (336, 1), 0.5, "the rest was left out"),
        ("marker.awd", (336, 1), 1, "marks M"),
    ],
)
def test_what_is_read_and_said(name, shape, dt, note):
    recording = read_recording(INPUTS / name)
    assert (np.shape(recording.trajectories), recording.dt) == ((1, *shape), pytest.approx(dt, rel=1e-3))
    assert note in " ".join(recording.notes)


TABLE = "time,a,b\n" + lines(TIMES, A, B)
STAMPS = pd.date_range("2021-12-31 09:00", periods=60, freq="30min")
SETTLED = {
    "numbers in the preamble": ("".join(f"setting {i},{i},{2 * i}\n{i},7\n" for i in range(12)) + TABLE, {}),
    "a preamble longer than the table": ("".join(f"key {i}: {i} units\n" for i in range(500)) + TABLE, {}),
    "a later, shorter table": (TABLE + "\nwell,mean,sd\n" + lines("abcdef", range(6), range(6)), {}),
    "the shorter table by its header": ("x,y,z\n" + lines(*[range(80)] * 3) + TABLE, {"header_row": 82}),
    "the first of two like tables": (TABLE + TABLE.replace("5.", "9."), {"header_row": 1}),
    "numbers as names": ("0,450,600\n" + lines(TIMES, A, B), {"header_row": 1}),
    "skipped numbers": ("60,2,1\n9,9,9\n" + lines(TIMES, A, B), {"skip_rows": 2}),
    "a plate reader's rows": (
        "Plate 1\n\n" + lines(["Cycle Nr.", "Time [h]", "A1", "A2"], *zip(range(1, 61), TIMES, A, B, strict=True)),
        {},
    ),
    "rows with units": (lines(["well", "A1", "A2"], *zip([f"{t} h" for t in TIMES], A, B, strict=True)), {}),
    "rows without times": (lines(*zip(A, B, strict=True)), {"transpose": True, "dt": 0.5}),
    "marks": (
        "time,a,b\n" + lines(TIMES, [f"{a}*" if a > 0.9 else a for a in A], [f"{b} E" if b > 5.9 else b for b in B]),
        {},
    ),
    "a header without the date and the time": ("a,b\n" + lines(STAMPS.date, STAMPS.time, A, B), {}),
    "the time before the date": ("time,date,a,b\n" + lines(STAMPS.time, STAMPS.date, A, B), {}),
    "calendar fields": (
        "#YY MM DD hh mm a b\n"
        + lines(STAMPS.year, STAMPS.month, STAMPS.day, STAMPS.hour, STAMPS.minute, A, B, separator=" "),
        {},
    ),
    "unnamed calendar fields": (lines(STAMPS.year, STAMPS.month, STAMPS.day, STAMPS.hour, STAMPS.minute, A, B), {}),
    "a day of the year": (
        "year,doy,hour,a,b\n" + lines(STAMPS.year, STAMPS.day_of_year, STAMPS.hour + STAMPS.minute / 60, A, B),
        {},
    ),
    "a date and an hour": ("date,hour,a,b\n" + lines(STAMPS.date, STAMPS.hour + STAMPS.minute / 60, A, B), {}),
    "one date beside the times": ("date,time,a,b\n" + lines(["2021-12-31"] * len(A), TIMES, A, B), {}),
    "dates as numbers": ("stamp,a,b\n" + lines(STAMPS.strftime("%Y%m%d%H%M"), A, B), {}),
    "dates without dashes": ("t,a,b\n" + lines(STAMPS.strftime("%Y%m%dT%H%M%S"), A, B), {}),
    "no leading zeros": (
        "t,a,b\n" + lines([f"{s.year}-{s.month}-{s.day} {s.hour}:{s.minute}:0" for s in STAMPS], A, B),
        {},
    ),
    "a window": (TABLE + lines(TIMES + 30, B, A), {"from_": 0, "to": "29.5"}),
    "a window of dates": ("t,a,b\n2021-12-30 00:00:00,1,1\n" + lines(STAMPS, A, B), {"from_": "2021-12-31 09:00"}),
}


@pytest.mark.parametrize("kind", SETTLED)
def test_forms_of_one_table(tmp_path, kind):
    recording = read(tmp_path, SETTLED[kind][0], **SETTLED[kind][1])
    assert (recording.dt, recording.regular) == (0.5, True)
    np.testing.assert_array_equal(recording.trajectories, [np.column_stack([A, B])])


@pytest.mark.parametrize(
    ("header", "times", "expected"),
    [
        ("date", [pd.date_range("1958-03-29", periods=60, freq="7D").strftime("%Y%m%d")], (7, "d")),
        ("date", [pd.date_range("1995-01-01", periods=60).strftime("%b-%d-%Y")], (1, "d")),
        ("year,quarter", [1972 + np.arange(60) // 4, 1 + np.arange(60) % 4], (0.25, "y")),
        ("time", [1801010100 + 100 * np.arange(60)], (100, None)),
    ],
)
def test_long_calendars_are_even(tmp_path, header, times, expected):
    recording = read(tmp_path, f"{header},a\n" + lines(*times, A))
    assert (recording.dt, recording.unit, recording.regular) == (*expected, True)
    np.testing.assert_array_equal(recording.trajectories[0].T, [A])


def test_an_archive_may_hold_a_structured_array(tmp_path):
    np.savez(tmp_path / "a.npz", run=np.rec.fromarrays([TIMES, A], names="time,a"))
    recording = read_recording(tmp_path / "a.npz")
    np.testing.assert_array_equal(recording.with_times()[0].T, [TIMES, A])
    np.savez(tmp_path / "a.npz", run=np.rec.fromarrays([TIMES, A], names="time,a"), signal=B)
    np.testing.assert_array_equal(read_recording(tmp_path / "a.npz").trajectories[0].T, [B])


def test_codes_for_missing_values(tmp_path):
    text = "time,a\n" + lines(TIMES, ["OVER", "-999.0", *A[2:]])
    with pytest.raises(ValueError, match="--missing"):
        read(tmp_path, text.replace("OVER", "1").replace("-999.0", "OVER"))
    np.testing.assert_array_equal(
        read(tmp_path, text, missing=["OVER", -999]).trajectories[0][:, 0], [np.nan, np.nan, *A[2:]]
    )


def test_a_coarse_clock_keeps_its_real_gap_and_dt_warns_of_closing_it(tmp_path):
    times = 0.25 * np.r_[0:200, 400:600]
    text = "time,a\n" + lines(np.floor(times), np.sin(times))
    np.testing.assert_allclose(read(tmp_path, text).times[0], times, atol=1e-9)
    assert "closes 1 gaps" in " ".join(read(tmp_path, text, dt=0.25).notes)


def test_archives_are_named_as_such(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("run.csv", TABLE)
    pd.DataFrame(A).to_csv(tmp_path / "a.csv.gz")
    for name, words in (("a.zip", "zip archive of run.csv"), ("a.csv.gz", "gzip archive")):
        with pytest.raises(ValueError, match=words):
            read_recording(tmp_path / name)


def write_edf(path):
    edfio.Edf(
        [edfio.EdfSignal(values, 2, label=name, physical_dimension="mV") for name, values in (("a", A), ("b", B))]
    ).write(path)


def write_wfdb(path):
    wfdb.wrsamp(
        path.stem, 2, ["mV", "mV"], ["a", "b"], np.column_stack([A, B]), fmt=["16", "16"], write_dir=str(path.parent)
    )


def write_xls(path):
    sheet = (book := xlwt.Workbook()).add_sheet("run")
    for (row, column), cell in np.ndenumerate(
        np.array([["time (s)", "a (mV)", "b (mV)"], *zip(TIMES, A, B, strict=True)], dtype=object)
    ):
        sheet.write(row, column, cell)
    book.save(path)


def write_matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in (("a", A), ("b", B), ("fs", [2.0])):
            file.create_dataset(name, data=np.array([values])).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + struct.pack("<H", 0x200) + b"IM")


WRITERS = {
    "a.edf": write_edf,
    "a.hea": write_wfdb,
    "a.xls": write_xls,
    "a73.mat": write_matlab_73,
    "a.mat": lambda path: savemat(path, {"run": {"Fs": 2, "y": np.column_stack([A, B]), "who": "nobody"}}),
    "a.npz": lambda path: np.savez(path, t_s=TIMES, y=np.array([A, B])),
    "a.wav": lambda path: wavfile.write(path, 2, np.column_stack([A, B]).astype("float32")),
    "a.parquet": lambda path: pd.DataFrame({"a": A, "b": B}, pd.to_datetime(TIMES, unit="s")).to_parquet(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats_give_their_rate_and_values_and_have_limits(tmp_path, monkeypatch, name):
    WRITERS[name](path := tmp_path / name)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        recording = read_recording(path)
    assert (recording.dt, recording.unit, recording.regular) == (0.5, "s", True)
    np.testing.assert_allclose(recording.trajectories, [np.column_stack([A, B])], atol=1e-3)
    assert name not in ("a.edf", "a.hea") or recording.channels == ["a (mV)", "b (mV)"]
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="over"):
        patch.setattr(grid, "_MAX_CELLS", 100)
        read_recording(path)
    path.write_bytes(path.read_bytes()[: 300 if name == "a.edf" else 20])
    with pytest.raises(ValueError, match="not a readable|not beside it"):
        read_recording(path)


def test_a_missing_library_gives_the_command(tmp_path, monkeypatch, capsys):
    write_edf(tmp_path / "a.edf")
    monkeypatch.setitem(sys.modules, "edfio", None)
    assert main(["fit", str(tmp_path / "a.edf")]) == 1
    assert "pip install 'hopfsk[formats]'" in capsys.readouterr().err


def test_channels_at_different_rates_keep_their_own_times(tmp_path):
    edfio.Edf([edfio.EdfSignal(A, 2, label="fast"), edfio.EdfSignal(B[::2], 1, label="slow")]).write(
        path := tmp_path / "a.edf"
    )
    both, slow = read_recording(path), read_recording(path, columns=["slow"])
    np.testing.assert_allclose(both.trajectories[0][:, 1], np.where(TIMES % 1, np.nan, B), atol=1e-3)
    assert (both.dt, slow.dt, len(slow.times[0])) == (0.5, 1, 30)


def test_sweeps_become_trajectories(tmp_path):
    sweeps = np.sin(np.arange(6000) / 30).reshape(3, 2000)
    pyabf.abfWriter.writeABF1(sweeps, str(tmp_path / "a.abf"), 1000, units="mV")
    recording = read_recording(tmp_path / "a.abf")
    assert (recording.dt, recording.names) == (0.001, ["1", "2", "3"])
    np.testing.assert_allclose(recording.trajectories, sweeps[..., None], atol=1e-3)


def test_a_monitor_file_has_tubes_and_a_light(tmp_path):
    counts = np.random.default_rng(0).poisson(5, (60, 32)).astype(float)
    status, light, zeros = np.where(np.arange(60) == 7, 51, 1), STAMPS.hour // 12, [[0] * 60] * 5
    days = [f"{stamp.day} {stamp:%b %y}" for stamp in STAMPS]
    text = lines(range(60), days, STAMPS.time, status, *zeros, light, *counts.T.astype(int), separator="\t")
    counts[7] = np.nan
    np.testing.assert_array_equal(read(tmp_path, text).trajectories, [counts])
    recording = read(tmp_path, text, layout="traces", input="light")
    assert (recording.dt, recording.unit, recording.names[31]) == (0.5, "h", "tube 32")
    np.testing.assert_array_equal(recording.trajectories[3], np.column_stack([counts[:, 3], light]))


@needs_recordings
def test_real_instrument_files(capsys):
    assert fit(capsys, DATA / "instruments" / "19114001.abf")["period"] == pytest.approx(0.581, rel=0.03)
    stages = read_recording(DATA / "instruments" / "test_edfann.edf")
    asleep = [c for c, name in enumerate(stages.channels) if name.startswith("Sleep stage")]
    assert (stages.dt, len(asleep)) == (30, 5) and np.all(stages.trajectories[0][:, asleep].sum(axis=1) == 1)
