"""Tables whose labels hold times and conditions, sample sheets, and lists of events."""

import numpy as np
import pandas as pd
import pytest

from hopfsk import read_recording
from hopfsk.cli import main

HOURS = [0, 4, 8, 12, 16, 20]


def written(folder, labels, extra=None):
    table = pd.DataFrame(np.random.default_rng(0).normal(9, 1, (5, len(labels))), list("vwxyz"), labels).round(3)
    if extra:
        table.loc[extra] = table.sum()
    table.to_csv(folder / "genes.csv", index_label="gene")
    return folder / "genes.csv"


@pytest.mark.parametrize("pair", [("dose1", "dose2"), ("M", "F"), ("25C", "18C"), ("WT", "KO")])
@pytest.mark.parametrize("form", ["{c}_ZT{t}", "ZT{t}_{c}", "{c}-{t}h"])
def test_conditions_are_kept_apart(tmp_path, pair, form):
    recording = read_recording(written(tmp_path, [form.format(c=c, t=t) for c in pair for t in HOURS]), layout="traces")
    assert recording.conditions == [pair[0]] * 5 + [pair[1]] * 5
    np.testing.assert_array_equal(recording.times[-1], HOURS)


@pytest.mark.parametrize("pair", [("RepA", "RepB"), ("rep1", "rep2"), ("1", "2"), ("a", "b")])
def test_replicates_are_joined(tmp_path, pair):
    recording = read_recording(written(tmp_path, [f"ZT{t}_{c}" for c in pair for t in HOURS]), layout="traces")
    assert len(recording.names) == 5
    np.testing.assert_array_equal(recording.times[0], np.repeat(HOURS, 2))


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["0h", "1h30", "3h", "4h30", "6h"], [0, 1.5, 3, 4.5, 6]),
        (["ZT0:00", "ZT1:30", "ZT3:00", "ZT4:30", "ZT6:00"], [0, 1.5, 3, 4.5, 6]),
        (["0d20h", "1d0h", "1d4h", "1d8h", "1d12h"], [20, 24, 28, 32, 36]),
        ([f"Oct4_CT{t}" for t in HOURS], HOURS),
        ([f"ZT{t}" for t in (-8, -4, 0, 4, 8)], [-8, -4, 0, 4, 8]),
    ],
)
def test_times_in_labels(tmp_path, labels, times):
    np.testing.assert_array_equal(read_recording(written(tmp_path, labels), layout="traces").times[0], times)


def test_names_of_genes_are_no_times(tmp_path):
    with pytest.raises(ValueError, match="--samples"):
        read_recording(written(tmp_path, [f"GSM{7101 + i}" for i in range(8)]), layout="traces")


@pytest.mark.parametrize("name", ["Total", "all genes"])
def test_a_row_of_totals_is_no_gene(tmp_path, name):
    recording = read_recording(written(tmp_path, [f"ZT{t}" for t in HOURS], name), layout="traces")
    assert recording.names == list("vwxyz") and any(name in note for note in recording.notes)


@pytest.mark.parametrize("as_file", [False, True])
def test_a_sample_sheet_overrides_the_labels(tmp_path, as_file):
    path = written(tmp_path, labels := [f"ZT{i}" for i in range(12)])
    sheet = pd.DataFrame({"sample": labels, "time (h)": HOURS * 2, "condition": np.repeat(["wt", "ko"], 6)})[::-1]
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    recording = read_recording(path, layout="traces", samples=tmp_path / "sheet.csv" if as_file else sheet)
    assert (recording.conditions[0], recording.conditions[-1], list(recording.times[-1])) == ("wt", "ko", HOURS)
    np.testing.assert_array_equal(recording.trajectories[-1][:, 0], pd.read_csv(path, index_col=0).iloc[-1, 6:])
    with pytest.raises(ValueError, match="names none"):
        read_recording(path, samples=sheet.assign(sample=list("ABCDEFGHIJKL")))


def test_remarks_are_left_out_of_events_and_a_spoilt_time_is_refused(tmp_path, capsys):
    table = pd.DataFrame({"time (s)": np.arange(1, 21) * 0.9, "remarks": [""] * 9 + ["cough"] + [""] * 10})
    table.to_csv(path := tmp_path / "beats.csv", index=False)
    assert main(["read", str(path), "--events"]) == 0 and "20 events" in capsys.readouterr().out
    path.write_text(path.read_text().replace("4.5,", "4.S,"))
    assert main(["read", str(path), "--events"]) == 1 and "4.S" in capsys.readouterr().err


def test_the_names_may_come_last(tmp_path):
    path = written(tmp_path, [f"ZT{t}" for t in HOURS])
    pd.read_csv(path).iloc[:, ::-1].to_csv(path, index=False)
    recording = read_recording(path, layout="traces")
    assert (recording.names, list(recording.times[0])) == (list("vwxyz"), HOURS)


def test_rows_of_units_and_totals_are_no_trains(tmp_path, capsys):
    rows = "".join(f"{'ab'[i % 2]},{1.5 + i}\n" for i in range(40))
    (path := tmp_path / "events.csv").write_text(f"unit,time\n-,-\n{rows}Total,840\n")
    assert main(["read", str(path), "--events"]) == 0
    assert [line[0] for line in capsys.readouterr().out.split("unit:\n")[-1].splitlines()] == ["a", "b"]


@pytest.mark.parametrize(
    ("form", "pair"), [("{c}_ZT{t}_rep{r}", ("A", "B")), ("ZT{t}_{c}_rep{r}", ("A", "B")), ("{c}{t}_{r}", ("ZT", "CT"))]
)
def test_letters_beside_replicates_and_two_clocks_are_conditions(tmp_path, form, pair):
    labels = [form.format(c=c, t=t, r=r) for c in pair for t in HOURS for r in (1, 2)]
    assert read_recording(written(tmp_path, labels), layout="traces").conditions == [pair[0]] * 5 + [pair[1]] * 5


def test_hours_that_may_be_times_of_day_are_not_guessed(tmp_path):
    with pytest.raises(ValueError, match="or a time of day"):
        read_recording(written(tmp_path, [f"{t:02}00h" for t in HOURS]), layout="traces")


def test_a_sheet_of_words_crosses_its_conditions_and_counts_its_days(tmp_path):
    design = [(g, c, day, t) for g in ("wt", "ko") for c in ("LD", "DD") for day in (1, 2) for t in HOURS]
    sheet = pd.DataFrame(design, columns=["genotype", "condition", "day", "time"]).rename("GSM{}".format)
    sheet.assign(time=sheet["time"].map("ZT{}".format), day=sheet["day"].map("{}d".format)).to_csv(
        tmp_path / "sheet.csv", index_label="sample"
    )
    recording = read_recording(written(tmp_path, sheet.index), layout="traces", samples=tmp_path / "sheet.csv")
    assert recording.conditions[::5] == ["wt LD", "wt DD", "ko LD", "ko DD"]
    np.testing.assert_array_equal(recording.times[0], np.arange(0, 48, 4))


@pytest.mark.parametrize(
    ("title", "outcome"),
    [
        (lambda i: f"Time [s],{3600 * i}", None),
        (lambda i: f"Plate {1 + i % 2},Time: {i} h", "several plates"),
        (lambda i: f"Day {i // 4},Time: {6 * (i % 4)} h", "repeat"),
    ],
)
def test_the_titles_of_grids_give_their_times_or_an_error(tmp_path, title, outcome):
    grids = (f"{title(i)}\n,1,2,3\nA,{i},2,{i % 3}\nB,{i % 2},{i},7\n\n" for i in range(8))
    (path := tmp_path / "plate.csv").write_text("".join(grids))
    if outcome:
        with pytest.raises(ValueError, match=outcome):
            read_recording(path, layout="traces")
    else:
        np.testing.assert_array_equal(read_recording(path, layout="traces").times[0], 3600 * np.arange(8))
