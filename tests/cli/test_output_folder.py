"""The folder of --out holds one run's results, and its tables are written faithfully."""

import io

import numpy as np
import pandas as pd
import pytest

from hopfsk.cli import _csv, _fit, main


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
    assert left.keys() == {"samples.csv", "cycles.csv", "estimates.json", "model.hopfsk", "report.html", *own}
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


@pytest.mark.parametrize("name", ["plain", 'with, a "quote"'])
def test_arrows_writer_agrees_with_that_of_pandas(name):
    values = np.random.default_rng(0).normal(size=(6000, 2)) * [1, 1e-30]
    values[5] = np.nan
    table = pd.DataFrame(values, columns=["a", "b"]).assign(name=name)
    assert (_csv._by_arrow(table) is None) == (name != "plain")
    written = "".join(_csv.as_csv([table[:10], table[10:]]))
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(written), float_precision="round_trip"), table)
