"""Rates in a header, several tables in a file, and the quick ways through long and wide ones."""

import numpy as np
import pandas as pd
import pytest
from helpers import INPUTS

from hopfsk import read_recording
from hopfsk.io import _long_text, _numbers, recordings
from hopfsk.io._formats import grid

WAVE = np.round(np.sin(np.arange(60) / 3), 3)
LONE_COLUMN = "".join(f"{value}\n" for value in WAVE)


def read(folder, text, **options):
    (folder / "a.csv").write_text(text, "utf-8", newline="")
    return read_recording(folder / "a.csv", **options)


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("# Sampling Rate (Hz):= 250.00", 0.004),
        ("Sample rate: 2 kHz\npulse", 0.0005),
        ("# fs=62,5", 0.016),
        ('# {"device": "a", "sampling rate": 1000, "channels": [1, 2]}', 0.001),
        ('{"unit": "mV", "fs": 250}', 0.004),
        ('{\n "sample_rate_hz": 50,\n "unit": "mV"\n}', 0.02),
        ("Interval=\t0.001 s\nChannelTitle=\tpulse", 0.001),
        ("Sampling interval [ms]: 2.5\npulse", 0.0025),
        ("5 msec/sample\npulse", 0.005),
        ("1495437325.000000\n4.000000", 0.25),
    ],
)
def test_an_interval_stated_above_the_rows(tmp_path, header, seconds):
    recording = read(tmp_path, f"{header}\n{LONE_COLUMN}")
    assert recording.dt * {"s": 1, "ms": 1e-3}[recording.unit] == pytest.approx(seconds)
    np.testing.assert_array_equal(recording.trajectories[0][:, 0], WAVE)


@pytest.mark.parametrize("header", ["# heart rate: 60", "# baud rate 9600", "# confidence interval: 95", "# refs 12"])
def test_other_rates_and_intervals_are_not_taken_for_it(tmp_path, header):
    assert read(tmp_path, f"{header}\n{LONE_COLUMN}").unit == "samples"


def test_times_and_flags_come_before_the_header_and_a_conflict_is_told(tmp_path):
    timed = "".join(f"{2 * i},{value}\n" for i, value in enumerate(WAVE))
    assert read(tmp_path, f"# fs = 100\ntime,y\n{timed}").dt == 2
    assert read(tmp_path, f"# fs = 100\n{LONE_COLUMN}", rate=4).dt == 0.25
    assert "conflicts" in " ".join(read(tmp_path, f"# fs = 100\n# sample rate = 50\n{LONE_COLUMN}").notes)


def test_an_oscilloscopes_second_row():
    recording = read_recording(INPUTS / "scope_increment.csv")
    assert (recording.dt, recording.unit, recording.channels) == (2e-6, "s", ["CH1 Volt"])


def test_a_header_over_two_lines_and_a_luminometers_baseline():
    recording = read_recording(INPUTS / "broken_header.csv")
    assert (recording.unit, recording.channels) == ("d", ["counts/sec"])
    assert read_recording(INPUTS / "broken_header.csv", columns=["Baseline"]).trajectories[0][0] == 202.728


def test_two_reads_of_a_plate():
    first, second = (read_recording(INPUTS / "two_reads.csv", table=number) for number in (1, 2))
    assert first.channels == second.channels == ["A1", "A2"]
    assert (first.trajectories[0][0, 0], second.trajectories[0][0, 0]) == (0.098396, 1294.2)
    assert len(first.times[0]) == len(second.times[0]) == 96
    assert "--table" in " ".join(read_recording(INPUTS / "two_reads.csv").notes)
    with pytest.raises(ValueError, match="It has 2 tables, from the lines 4, 103"):
        read_recording(INPUTS / "two_reads.csv", table=3)


def test_a_bodys_temperature_is_a_signal(tmp_path):
    frame = pd.DataFrame({"time": np.arange(60), "activity": WAVE, "Temperature": 37 - WAVE})
    assert read(tmp_path, frame.to_csv(index=False)).channels == ["activity", "Temperature"]


@pytest.mark.parametrize("times", [np.arange(60), pd.date_range("2024", periods=60, freq="h")])
def test_a_repeated_header_starts_a_table_only_if_time_goes_back_unlabelled(tmp_path, times):
    frame = pd.DataFrame({"time": times, "y": WAVE})

    def lengths(*parts):
        return list(map(len, read(tmp_path, "".join(part.to_csv(index=False) for part in parts)).times))

    assert lengths(frame[:30], frame[30:]) == [60]
    assert lengths(frame, frame[:40].assign(y=-WAVE[:40])) == [60]
    assert lengths(frame.assign(well="a"), frame.assign(well="b")) == [60, 60]


def long_frame():
    values = np.random.default_rng(0).normal(size=(3000, 2))
    values[[700, 1500], [0, 1]] = np.nan
    return pd.DataFrame({"time (s)": np.arange(3000) / 8, "a": values[:, 0], "b": values[:, 1]})


def as_csv(frame, **options):
    return frame.to_csv(index=False, **options)


def with_line(number, line):
    lines = as_csv(long_frame()).split("\n")
    return "\n".join([*lines[:number], line, *lines[number:]])


CLEAN = {
    "plain": lambda: as_csv(long_frame()),
    "no header": lambda: as_csv(long_frame(), header=False).rstrip(),
    "semicolons": lambda: as_csv(long_frame(), sep=";", decimal=",", lineterminator="\r\n", na_rep="NA"),
    "spaces": lambda: as_csv(long_frame().rename(columns={"time (s)": "t"}), sep=" ", na_rep="nan"),
    "titles": lambda: f"\ufeffRun 7\n\nOperator: nobody\n{as_csv(long_frame())}End of data\n",
    "plain titles": lambda: f'"Run 7"\n\nOperator: nobody\n{as_csv(long_frame())}',
    "a stray quote": lambda: f'Screen: 5" wide\n{as_csv(long_frame())}',
    "dates": lambda: as_csv(long_frame().assign(**{"time (s)": pd.date_range("2024", periods=3000, freq="s")})),
    "labels": lambda: as_csv(pd.concat([long_frame().assign(well=name) for name in "ab"])),
    "a rate": lambda: "# fs = 8\n" + as_csv(long_frame()[["a"]], na_rep="NaN"),
}
UNCLEAN = {
    "a comment": lambda: with_line(1200, "# paused"),
    "a blank line": lambda: with_line(1200, ""),
    "a second table": lambda: as_csv(long_frame()) + as_csv(long_frame()[:2000]),
    "units": lambda: as_csv(long_frame().assign(**{"time (s)": [f"{i} s" for i in range(3000)]})),
    "tiny numbers": lambda: as_csv(long_frame() * [1, 1e-19, 1], float_format="%.25f"),
}


@pytest.mark.parametrize("name", CLEAN | UNCLEAN)
def test_the_quick_way_through_a_long_table_agrees_with_the_plain_one(tmp_path, monkeypatch, name):
    text, taken = (CLEAN | UNCLEAN)[name](), []

    def watched(*arguments):
        taken.append(_long_text.read_long_text(*arguments))
        return taken[-1]

    monkeypatch.setattr(recordings, "read_long_text", watched)
    quick = read(tmp_path, text)
    monkeypatch.setattr(_long_text, "MIN_LINES", 10**9)
    plain = read(tmp_path, text)
    assert taken[1] is None and (taken[0] is not None or name in UNCLEAN)
    np.testing.assert_allclose(quick.with_times(), plain.with_times(), rtol=1e-11)
    assert (quick.names, quick.channels, quick.notes) == (plain.names, plain.channels, plain.notes)


def test_a_spoilt_cell_in_a_huge_table_is_told_by_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr(_long_text, "_MAX_SLOW_CELLS", 100)
    with pytest.raises(ValueError, match="Line 1201 of column 'a' holds 'oops'"):
        read(tmp_path, with_line(1200, "149.8,oops,1"))


def test_too_many_values_are_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_MAX_CELLS", 7000)
    monkeypatch.delattr(recordings, "read_bytes_as_text")
    with pytest.raises(ValueError, match="over 7,000 values"):
        read(tmp_path, as_csv(long_frame()))


def test_the_quick_way_through_a_wide_table_agrees_with_the_plain_one(tmp_path, monkeypatch):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 80)), pd.Index(2 * np.arange(40), name="time"))
    text = frame.add_prefix("cell ").to_csv()
    quick = read(tmp_path, text)
    monkeypatch.setattr(_numbers, "_WIDE_COLUMNS", 10**9)
    assert quick.notes == read(tmp_path, text).notes
    np.testing.assert_array_equal(quick.trajectories[0], frame)
