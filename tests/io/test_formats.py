"""What instruments' files and arrays say of their times, and what they get wrong."""

import datetime as dt
import os
import struct
import sys

import edfio
import numpy as np
import openpyxl
import pandas as pd
import pyabf.abfWriter
import pytest
import wfdb
import xlwt
from helpers import INPUTS
from scipy.io import savemat, wavfile

from hopfsk import read_recording
from hopfsk.cli import main
from hopfsk.io._formats import grid

WAVE = np.round(np.sin(np.arange(200) / 3), 3)


def said(recording, words):
    return any(words in note for note in recording.notes)


@pytest.mark.parametrize(
    ("name", "dt", "unit", "note"),
    [
        ("slow_rate.abf", 0.4, "s", ""),
        ("two_rates.mat", 0.01, "s", "conflicts with the variable 'stim.rate'"),
        ("before_zero.parquet", 0.1, "s", ""),
        ("durations_1904.xls", 0.5, "h", ""),
        ("tenths.edf", 0.01, "s", ""),
        ("cut.wav", 0.01, "s", "cut short"),
    ],
)
def test_the_interval_of_each_input(name, dt, unit, note):
    recording = read_recording(INPUTS / name)
    assert (recording.dt, recording.unit) == (pytest.approx(dt), unit)
    assert said(recording, note)


@pytest.mark.parametrize("rate", [0.25, 2.5, 333.3, 30_000])
def test_an_abf_keeps_any_rate(tmp_path, rate):
    pyabf.abfWriter.writeABF1(np.tile(WAVE, (2, 10)), str(tmp_path / "a.abf"), rate)
    recording = read_recording(tmp_path / "a.abf")
    assert recording.dt == pytest.approx(1 / rate, rel=1e-6)
    assert recording.channels == ["channel 1 (pA)"]  # the header holds NUL bytes there


def test_other_formats_keep_a_fraction_of_a_hertz(tmp_path):
    edfio.Edf([edfio.EdfSignal(WAVE, 2.5)], data_record_duration=2).write(tmp_path / "a.edf")
    wfdb.wrsamp("a", 2.5, ["mV"], ["a"], WAVE[:, None], fmt=["16"], write_dir=str(tmp_path))
    assert [read_recording(tmp_path / name).dt for name in ("a.edf", "a.hea")] == [0.4, 0.4]


@pytest.mark.parametrize(
    ("variables", "used", "conflicts"),
    [
        ({"fs": 100, "rate": 2}, "fs", True),
        ({"rate": 2, "SampleRate": 100}, "SampleRate", True),
        ({"rate": 100}, "rate", False),
        ({"fs": 100, "dt": 0.01}, "fs", False),
        ({"audio": {"fs": 44_100}, "srate": 100}, "srate", True),
    ],
)
def test_the_sampling_rates_own_name_wins(tmp_path, variables, used, conflicts):
    savemat(tmp_path / "a.mat", {"y": WAVE} | variables)
    recording = read_recording(tmp_path / "a.mat")
    assert recording.dt == 0.01 and said(recording, f"from the variable {used!r}")
    assert said(recording, "conflicts") == conflicts


def test_the_rate_beside_the_chosen_variable_wins(tmp_path):
    savemat(tmp_path / "a.mat", {"ecg": {"y": WAVE, "fs": 250}, "breath": {"y": WAVE[:50], "fs": 10}})
    assert [read_recording(tmp_path / "a.mat", variable=name).dt for name in ("ecg.y", "breath.y")] == [0.004, 0.1]


def test_an_index_with_gaps_is_the_time_and_a_shuffled_one_is_not(tmp_path):
    frame = pd.DataFrame({"y": WAVE}).drop(range(50, 70))
    frame.to_parquet(path := tmp_path / "a.parquet")
    np.testing.assert_array_equal(read_recording(path).times[0], frame.index)
    frame.set_axis(np.random.default_rng(0).permutation(180)).to_parquet(path)
    np.testing.assert_array_equal(read_recording(path).trajectories[0], frame)


@pytest.mark.parametrize("writer", ["to_parquet", "to_csv"])
def test_durations_below_zero_keep_their_zero(tmp_path, writer):
    seconds = np.arange(-50, 150) / 2
    getattr(pd.DataFrame({"y": WAVE}, pd.to_timedelta(seconds, "s").rename("lag")), writer)(tmp_path / "a")
    np.testing.assert_allclose(read_recording(tmp_path / "a").times[0], seconds)


def test_typed_dates_read_as_their_text_does(tmp_path):
    dates = pd.date_range("2024-03-30", periods=100, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"when": dates.append(dates), "well": ["a"] * 100 + ["b"] * 100, "y": WAVE})
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_csv(tmp_path / "a.csv", index=False)
    typed, text = (read_recording(tmp_path / name, to="2024-04-02") for name in ("a.parquet", "a.csv"))
    np.testing.assert_array_equal(typed.with_times(), text.with_times())
    assert (typed.names, typed.unit, len(typed.times[0])) == (["a", "b"], "h", 72)  # to local midnight


@pytest.mark.parametrize("in_1904", [False, True])
@pytest.mark.parametrize(("form", "first"), [("[h]:mm", 0), ("[h]:mm", 3), ("h:mm", 0)])
@pytest.mark.parametrize("kind", ["xls", "xlsx"])
def test_durations_of_a_hundred_days_in_a_workbook(tmp_path, kind, form, first, in_1904):
    rows = list(zip(first + np.arange(200) / 2, WAVE, strict=True))
    if kind == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("run")
        book.dates_1904 = in_1904
        style = xlwt.easyxf(num_format_str=form)
        for i, (days, value) in enumerate(rows):
            sheet.write(i, 0, days, style)
            sheet.write(i, 1, value)
    else:
        book = openpyxl.Workbook()
        book.epoch = dt.datetime(1904, 1, 1) if in_1904 else book.epoch
        for i, cells in enumerate(rows, 1):
            book.active.append(cells)
            book.active.cell(i, 1).number_format = form
    book.save(path := tmp_path / f"a.{kind}")
    np.testing.assert_allclose(read_recording(path).times[0], 12 * np.arange(200))


def test_a_stray_far_cell_does_not_fill_the_sheet(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for cells in [("time", "y"), *enumerate(WAVE)]:
        book.active.append(cells)
    book.active.cell(50_000, 3000, "x")
    book.save(tmp_path / "a.xlsx")
    monkeypatch.setattr(grid, "_MAX_CELLS", 1000)
    np.testing.assert_array_equal(read_recording(tmp_path / "a.xlsx").trajectories[0][:, 0], WAVE)


@pytest.fixture
def annotated_edf(tmp_path):
    edf = edfio.Edf([edfio.EdfSignal(WAVE, 10)], annotations=[edfio.EdfAnnotation(3, None, "reveil")])
    edf.write(path := tmp_path / "a.edf")
    return path


def test_an_annotation_in_latin_1(annotated_edf):
    annotated_edf.write_bytes(annotated_edf.read_bytes().replace(b"reveil", "réveil".encode("latin-1")))
    assert said(read_recording(annotated_edf), "1 annotations")


def test_a_real_gap_in_an_edf_is_still_refused(annotated_edf):
    annotated_edf.write_bytes(annotated_edf.read_bytes().replace(b"+19\x14\x14", b"+29\x14\x14"))
    with pytest.raises(ValueError, match="interrupted"):
        read_recording(annotated_edf)


def test_only_a_file_that_is_cut_short_says_so(annotated_edf, tmp_path):
    wavfile.write(stereo := tmp_path / "a.wav", 10, (1000 * np.column_stack([WAVE, -WAVE])).astype("int16"))
    for path in (annotated_edf, stereo):
        assert not said(read_recording(path), "cut short")
        path.write_bytes(path.read_bytes()[:-101])
        recording = read_recording(path)
        assert said(recording, "cut short") and 150 < len(recording.times[0]) < 200


def test_a_wfdb_record_may_be_links(tmp_path):
    wfdb.wrsamp("a", 2, ["mV"], ["a"], WAVE[:, None], fmt=["16"], write_dir=str(tmp_path))
    for number, name in enumerate(("a.hea", "a.dat")):
        (tmp_path / name).symlink_to((tmp_path / name).rename(tmp_path / f"blob{number}"))
    np.testing.assert_allclose(read_recording(tmp_path / "a.hea").trajectories[0][:, 0], WAVE, atol=1e-3)


def test_sizes_are_checked_before_the_samples_are_read(annotated_edf, tmp_path, monkeypatch):
    wfdb.wrsamp("a", 2, ["mV"], ["a"], WAVE[:, None], fmt=["16"], write_dir=str(tmp_path))
    wavfile.write(tmp_path / "a.wav", 10, WAVE)
    monkeypatch.setattr(grid, "_MAX_CELLS", 300)
    for module, reader in ((edfio, "read_edf"), (wfdb, "rdrecord"), (wavfile, "read")):
        monkeypatch.setattr(module, reader, None)
    for name in ("a.edf", "a.hea", "a.wav"):
        with pytest.raises(ValueError, match="over 300 values"):
            read_recording(tmp_path / name)


@pytest.mark.parametrize("label", ["Ct", "CT"])
def test_a_monitors_counts_under_either_label(tmp_path, label):
    rows = [
        [i, "1 Jan 24", f"{i:02}:00:00", 1, 0, 0, 0, kind, 0, 0, *[count] * 32]
        for i in range(24)
        for kind, count in (("MT", 99 - i), (label, i % 5))
    ]
    (path := tmp_path / "a.txt").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    np.testing.assert_array_equal(read_recording(path).trajectories[0][:, 0], np.arange(24) % 5)


@pytest.mark.parametrize(("letter", "name"), [("L", "light"), ("T", "temperature"), ("S", "sound"), ("I", "pressure")])
def test_an_actiwatchs_second_column_goes_by_its_serial_number(tmp_path, letter, name):
    rows = "".join(f"{i % 7} , {i % 11}\n" for i in range(50))
    (path := tmp_path / "a.awd").write_text(f"someone\n01-Jan-2024\n10:00\n 4 \n30\n{letter}123456\nX\n{rows}")
    np.testing.assert_array_equal(read_recording(path, columns=[name]).trajectories[0][:, 0], np.arange(50) % 11)


@pytest.mark.parametrize(
    "raw", [np.random.default_rng(0).bytes(3000), struct.pack("<600i", *range(600)), WAVE.astype("<f4").tobytes()]
)
def test_an_unknown_binary_file_is_called_one(tmp_path, raw):
    (tmp_path / "a.bin").write_bytes(raw)
    with pytest.raises(ValueError, match="binary file"):
        read_recording(tmp_path / "a.bin")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
@pytest.mark.parametrize("flags", [[], ["--each"]])
def test_a_file_name_that_is_not_utf_8(tmp_path, flags):
    np.savetxt(path := tmp_path / os.fsdecode(b"r\xe9veil.txt"), WAVE)
    assert main(["fit", str(path), "--out", str(tmp_path / "out"), *flags]) == 0
    assert pd.read_csv(tmp_path / "out" / "samples.csv")["trajectory"][0] == "r\ufffdveil"
