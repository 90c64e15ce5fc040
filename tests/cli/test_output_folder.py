"""The folder of --out holds one run's results, and loses nothing else."""

import json
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hopfsk.cli import _fit, main
from hopfsk.cli._folder import RECORD, Folder


@pytest.fixture
def plate(tmp_path):
    hours, rng = np.arange(0, 120, 2.0), np.random.default_rng(0)
    wells = {name: np.cos(2 * np.pi * hours / 24) + rng.normal(0, 0.1, 60) for name in "ab"}
    pd.DataFrame({"time (h)": hours} | wells).to_csv(path := tmp_path / "plate.csv", index=False)
    return ["fit", str(path), "--layout", "traces", "--jobs", "1", "--out", str(tmp_path / "out")]


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_rerun_removes_only_what_hopfsk_wrote(plate, tmp_path):
    assert main([*plate, "--each"]) == 0
    own = {"notes.txt": b"mine", "comparison.csv": b"a,b\n1,2\n", "models/best.hopfsk": b"PK"}
    for name, content in own.items():
        (tmp_path / "out" / name).write_bytes(content)
    assert main(plate) == 0
    left = contents(tmp_path / "out")
    assert left.keys() == {"samples.csv", "cycles.csv", "estimates.json", "model.hopfsk", "report.html", RECORD, *own}
    assert all(left[name] == content for name, content in own.items())


def test_a_failed_write_leaves_the_earlier_run_whole(plate, tmp_path, monkeypatch, capsys):
    def full(*_):
        raise OSError(28, "No space left on device")

    assert main([*plate, "--each"]) == 0
    before = contents(tmp_path / "out")
    monkeypatch.setattr(_fit, "pooled_report", full)
    assert main(plate) == 1 and "No space" in capsys.readouterr().err
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize("flags", [[], ["--each"]])
def test_a_report_opens_with_the_answer_and_the_fit(plate, tmp_path, flags):
    assert main([*plate, *flags]) == 0
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    places = [page.index(mark) for mark in ("period of 2", "<h2>Data and fit", "<table")]
    assert places == sorted(places) and page.index("<h2>") == places[1]


def test_no_command_takes_the_files_of_another_or_of_the_user(plate, tmp_path, monkeypatch):
    monkeypatch.setattr(_fit, "pooled_report", lambda *_: "a report, which is slow to draw")
    (out := tmp_path / "out").mkdir()
    (out / "cycles.csv").write_bytes(table := (tmp_path / "plate.csv").read_bytes())
    assert main(["fit", str(out / "cycles.csv"), *plate[2:]]) == 0
    fitted = contents(out)
    assert fitted["cycles.csv"] == table and fitted["cycles-hopfsk.csv"].startswith(b"trajectory,start,")

    assert main(["transform", str(out / "model.hopfsk"), plate[1], "--columns", "a", "--out", str(out)]) == 0
    after = contents(out)
    assert after["samples-kept.csv"] == fitted["samples.csv"] != after["samples.csv"]
    assert all(after[name] == fitted[name] for name in fitted.keys() - {"samples.csv", RECORD})

    assert main(plate) == 0
    assert contents(out)["cycles-kept.csv"] == table and "cycles-hopfsk.csv" not in contents(out)


def write(folder, text, names=("a.csv", "b.html", "models/1.hopfsk")):
    with Folder(folder, "fit", [], []).rewritten() as draft:
        for name in names:
            draft.write_text(name, text)


def results(folder):
    return {name: content.decode() for name, content in contents(folder).items() if name != RECORD}


def test_a_result_that_the_user_changed_is_theirs(tmp_path, capsys):
    write(tmp_path, "old")
    for name in ("a.csv", "a-kept.csv", "models/1.hopfsk", "models/2.hopfsk"):
        (tmp_path / name).write_text(name)
    write(tmp_path, "new", ["a.csv"])
    own = {name: name for name in ("a-kept.csv", "models/1.hopfsk", "models/2.hopfsk")}
    assert results(tmp_path) == {"a.csv": "new", "a-kept-2.csv": "a.csv"} | own
    assert "kept as a-kept-2.csv" in capsys.readouterr().err


@pytest.mark.parametrize("record", [None, "", "[1]", '{"fit": 3}'])
def test_without_a_sound_record_nothing_is_removed(tmp_path, record):
    write(tmp_path, "old")
    (tmp_path / RECORD).unlink() if record is None else (tmp_path / RECORD).write_text(record)
    write(tmp_path, "new", ["a.csv"])
    assert results(tmp_path) == {"a.csv": "new"} | dict.fromkeys(["a-kept.csv", "b.html", "models/1.hopfsk"], "old")


def test_a_record_reaches_nothing_outside_its_folder(tmp_path):
    write(tmp_path, "old", ["a.csv"])
    (tmp_path / "inner").mkdir()
    checksum = json.loads((tmp_path / RECORD).read_text())["fit"]["a.csv"]
    (tmp_path / "inner" / RECORD).write_text(json.dumps({"fit": {"../a.csv": checksum}}))
    write(tmp_path / "inner", "new")
    assert (tmp_path / "a.csv").read_text() == "old"


def disturb_a_move(monkeypatch, number, disturb):
    replace, targets = Path.replace, []

    def disturbed(source, target):
        targets.append(target)
        if len(targets) == number:
            disturb()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", disturbed)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), PermissionError(13, "In use by another process")])
@pytest.mark.parametrize("number", range(1, 9))
def test_a_failure_at_any_move_of_the_swap_leaves_the_earlier_run(tmp_path, monkeypatch, number, error):
    def fail():
        raise error

    write(tmp_path, "old")
    (tmp_path / "a.csv").write_text("mine")
    before = contents(tmp_path), sorted(tmp_path.iterdir())
    disturb_a_move(monkeypatch, number, fail)
    with pytest.raises((KeyboardInterrupt, OSError)) as caught:
        write(tmp_path, "new")
    assert isinstance(error, KeyboardInterrupt) or "close that and run again" in str(caught.value)
    assert (contents(tmp_path), sorted(tmp_path.iterdir())) == before


def test_an_interrupt_waits_for_the_swap_to_end(tmp_path, monkeypatch):
    write(tmp_path, "old")
    disturb_a_move(monkeypatch, 6, lambda: signal.raise_signal(signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            write(tmp_path, "new")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert results(tmp_path) == dict.fromkeys(["a.csv", "b.html", "models/1.hopfsk"], "new")


def test_a_trajectory_of_one_row_may_come_first(plate, tmp_path):
    wide = pd.read_csv(plate[1])
    pd.concat([wide[:1].assign(well="lone"), wide.assign(well="whole")]).to_csv(plate[1], index=False)
    assert main([*plate[:2], "--trajectory-column", "well", "--columns", "a", "--to", "110", *plate[4:]]) == 0
    samples, cycles = (pd.read_csv(tmp_path / "out" / name)["trajectory"] for name in ("samples.csv", "cycles.csv"))
    assert (samples.value_counts().to_dict(), set(cycles)) == ({"whole": 56, "lone": 1}, {"whole"})
    assert "Trajectory &#x27;whole&#x27;" in (tmp_path / "out" / "report.html").read_text("utf-8")
