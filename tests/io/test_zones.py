"""Dates with a zone, and local times across a change of the clocks."""

import numpy as np
import pandas as pd
import pytest

from hopfsk import read_recording

CHANGES = [("Europe/Berlin", "2024-03-30"), ("Europe/Berlin", "2024-10-26"), ("America/Denver", "2024-11-02")]


def three_days(zone, day, step="30min"):
    times = pd.date_range(day, periods=pd.Timedelta("72h") // pd.Timedelta(step), freq=step, tz=zone)
    return pd.DataFrame({"date": times, "y": np.sin(np.arange(len(times)) / 3)})


def as_wall_clock(frame):
    return frame.assign(date=frame["date"].dt.tz_localize(None))


def saved(folder, frame, kind="csv"):
    if kind == "fields":
        fields = {name: getattr(frame["date"].dt, name) for name in ("year", "month", "day", "hour", "minute")}
        frame = pd.DataFrame(fields).assign(y=frame["y"])
    (frame.to_parquet if kind == "parquet" else frame.to_csv)(folder / "a", index=False)
    return folder / "a"


def warnings_of(recording):
    return [note for note in recording.notes if note.startswith("Warning")]


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_from_and_to_are_on_the_files_own_clock(tmp_path, zone, day, kind):
    frame = three_days(zone, day)
    first, last = f"{day} 12:00", str(pd.Timestamp(day) + pd.Timedelta("60h"))
    expected = frame["y"][as_wall_clock(frame)["date"].between(first, last)]
    for bounds in (first, last), (str(pd.Timestamp(each, tz=zone).tz_convert("UTC")) for each in (first, last)):
        recording = read_recording(saved(tmp_path, frame, kind), **dict(zip(("from_", "to"), bounds, strict=True)))
        np.testing.assert_allclose(recording.trajectories[0][:, 0], expected)
        assert recording.times[0][0] == 12 and not warnings_of(recording)
        assert f"Time counts from {frame['date'][0]}." in recording.notes


def test_a_zone_gives_the_local_meaning_of_from_in_a_file_in_utc(tmp_path):
    path = saved(tmp_path, three_days("UTC", "2024-07-01"))
    assert read_recording(path, from_="2024-07-01 12:00", time_zone="Europe/Berlin").times[0][0] == 10


def test_from_follows_the_files_order_of_day_and_month(tmp_path):
    frame = three_days(None, "2024-02-11")
    path = saved(tmp_path, frame.assign(date=frame["date"].dt.strftime("%d/%m/%Y %H:%M")))
    assert [read_recording(path, from_=date).times[0][0] for date in ("12/02/2024", "2024-02-12")] == [24, 24]


def test_from_is_exact_on_a_clock_of_many_digits(tmp_path):
    frame = pd.DataFrame({"time": 1.7e9 + np.arange(400) / 100, "y": np.sin(np.arange(400))})
    assert len(read_recording(saved(tmp_path, frame), from_=1.7e9 + 3).times[0]) == 100


@pytest.mark.parametrize(("kind", "step"), [("csv", "10min"), ("csv", "1h"), ("parquet", "2h"), ("fields", "30min")])
@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_a_clock_change_is_told_and_the_zone_undoes_it(tmp_path, zone, day, kind, step):
    frame = three_days(zone, day, step)
    path = saved(tmp_path, as_wall_clock(frame), kind)
    (warning,) = warnings_of(read_recording(path))
    assert "clocks change" in warning and "--time-zone" in warning
    recording = read_recording(path, time_zone=zone)
    hours = (frame["date"] - frame["date"][0]) / pd.Timedelta("1h")
    np.testing.assert_allclose(recording.with_times()[0].T, [hours, frame["y"]])
    assert recording.regular and not warnings_of(recording)


def test_each_trajectory_of_a_long_table_passes_the_repeated_hour(tmp_path):
    frame = three_days(*CHANGES[1])
    long = as_wall_clock(pd.concat([frame.assign(well=name) for name in "ab"]).sort_values("date", kind="stable"))
    recording = read_recording(saved(tmp_path, long), time_zone="Europe/Berlin")
    np.testing.assert_allclose(recording.times, [np.arange(144) / 2] * 2)


def test_a_missing_hour_on_another_night_is_no_clock_change(tmp_path):
    frame = three_days(None, "2024-03-23", "1h").drop(26)
    assert not warnings_of(read_recording(saved(tmp_path, frame)))


def test_a_zone_that_does_not_fit_is_refused(tmp_path):
    path = saved(tmp_path, three_days(None, "2024-03-30"))
    with pytest.raises(ValueError, match="Line 54 has the time 2024-03-31 02:00:00, which .* skipped"):
        read_recording(path, time_zone="Europe/Berlin")
    with pytest.raises(ValueError, match="'Berlin' is not known"):
        read_recording(path, time_zone="Berlin")
