import io
import json
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, needs_recordings, wrapped

import hopfsk
from hopfsk.cli import main
from hopfsk.exceptions import DataWarning

NAMES = ["=cmd()", "<script>$\\x$</script>"]


@pytest.fixture
def file(small, tmp_path):
    frame = pd.DataFrame(small.observed[0], columns=NAMES, index=pd.Index(0.1 * np.arange(200), name="time (s)"))
    frame.to_csv(tmp_path / "in.csv")
    return tmp_path / "in.csv"


def run(capsys, *arguments):
    try:
        code = main(list(map(str, arguments)))
    except SystemExit as stop:
        code = stop.code
    return code, *capsys.readouterr()


@pytest.mark.parametrize("uneven", [False, True])
def test_fit_writes_everything_and_transform_repeats_it(small, file, tmp_path, capsys, uneven):
    kept = np.arange(200) % 7 != (3 if uneven else -1)
    pd.read_csv(file)[kept].to_csv(file, index=False)
    code, out, err = run(capsys, "fit", file, "--json", "--degree", 3, "--out", folder := tmp_path / "out")
    estimates, samples = json.loads(out), pd.read_csv(folder / "samples.csv")
    assert (code, estimates["n_trajectories"], estimates["n_samples"]) == (0, 1, kept.sum())
    assert estimates == json.loads((folder / "estimates.json").read_text())
    assert (
        estimates["period"]
        == hopfsk.load(folder / "model.hopfsk").period_
        == pytest.approx(small.oscillator.cycle.period, rel=0.01)
    )
    assert "time column is 'time (s)'" in err
    np.testing.assert_allclose(wrapped(samples.phase - small.phase[0, kept]), 0, atol=0.1)
    report = (folder / "report.html").read_text()
    assert ("<script" in report, "&lt;script&gt;" in report, 'src="http' in report) == (False, True, False)
    assert report.count("data:image/png") >= 5
    code, out, _ = run(capsys, "transform", folder / "model.hopfsk", file)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), samples)


def test_each_goes_on_past_bad_traces(small, file, tmp_path, capsys):
    frame = pd.read_csv(file).assign(flat=1.0, empty=np.nan, spoilt=[*small.observed[1, :199, 0], "OVER"])
    frame.to_csv(file, index=False)
    code, out, _ = run(
        capsys, "fit", file, "--layout", "traces", "--each", "--json", "--degree", 3, "--out", tmp_path / "out"
    )
    rows = json.loads(out)
    assert (code, [row["name"] for row in rows]) == (0, [*NAMES, "flat", "empty", "spoilt"])
    assert [row["period"] for row in rows] == [pytest.approx(small.oscillator.cycle.period, rel=0.02)] * 2 + [None] * 3
    assert "'OVER'" in rows[4]["warnings"][0]
    for table, column in (("traces.csv", "name"), ("samples.csv", "trajectory")):
        assert pd.read_csv(tmp_path / "out" / table)[column][0] == "'=cmd()"
    assert "<script" not in (tmp_path / "out" / "report.html").read_text()


def test_files_in_different_units_are_pooled(small, file, tmp_path, capsys):
    frame = pd.DataFrame(small.observed[1], columns=NAMES).assign(time_ms=100.0 * np.arange(200))
    frame.iloc[:, ::-1].to_csv(tmp_path / "other.csv", index=False)
    estimates = json.loads(run(capsys, "fit", file, tmp_path / "other.csv", "--json", "--degree", 3)[1])
    assert (estimates["n_trajectories"], estimates["period"]) == (
        2,
        pytest.approx(small.oscillator.cycle.period, rel=0.01),
    )


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["fit", "absent.csv"], "absent.csv: No such file"),
        (["fit", "."], "directory"),
        (["fit", "in.csv", "--dt", "-1"], "--dt"),
        (["fit", "in.csv", "--dt", "1", "--rate", "1"], "not allowed"),
        (["fit", "in.csv", "--period", "3", "2"], "period"),
        (["fit", "in.csv", "--columns", "nothing"], "'nothing'"),
        (["fit", "in.csv", "--out", "in.csv"], "is a file"),
        (["fit", "samples.csv", "--out", "."], "would be overwritten"),
        (["transform", "in.csv", "in.csv"], "not a hopfsk model"),
        ([], "required"),
    ],
)
def test_a_mistake_gives_one_line(file, capsys, monkeypatch, arguments, phrase):
    monkeypatch.chdir(file.parent)
    (copy := file.with_name("samples.csv")).write_bytes(file.read_bytes())
    code, out, err = run(capsys, *arguments)
    assert (code != 0, out, copy.read_bytes()) == (True, "", file.read_bytes())
    assert len(err.splitlines()) == 1
    assert err.startswith("hopfsk: error: ")
    assert phrase in err


def test_redirected_output_keeps_its_names_under_a_code_page(ssm, file, tmp_path, monkeypatch):
    pd.read_csv(file).set_axis(["time (s)", "细胞", "Ωé"], axis=1).to_csv(file, index=False)
    hopfsk.save(ssm, model := tmp_path / "model.hopfsk")
    assert main(["transform", str(model), str(file), "--out", str(tmp_path)]) == 0
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n", write_through=True))
    assert main(["transform", str(model), str(file)]) == 0
    assert sys.stdout.buffer.getvalue() == (tmp_path / "samples.csv").read_bytes()
    assert "denoised 细胞,denoised Ωé".encode() in sys.stdout.buffer.getvalue()
    assert rb"\u7ec6\u80de" in sys.stderr.buffer.getvalue()


def test_a_warning_of_the_library_is_told_once(ssm, file, tmp_path, capsys, monkeypatch):
    view = type(ssm)._view

    def warning_view(*arguments):
        warnings.warn("The data are odd.", DataWarning, stacklevel=1)
        return view(*arguments)

    hopfsk.save(ssm, model := tmp_path / "model.hopfsk")
    monkeypatch.setattr(type(ssm), "_view", warning_view)
    code, out, err = run(capsys, "transform", model, file, file)
    assert (code, "odd" in out) == (0, False)
    assert [line for line in err.splitlines() if "odd" in line] == ["Warning: The data are odd."]


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hopfsk", "fit", "--help"], capture_output=True, text=True
    )
    assert "--each" in result.stdout
    assert "numpy" not in result.stderr


@needs_recordings
def test_circadian_genotypes_fall_apart_in_both_formats(capsys):
    csv, xlsx = (DATA / "circadian" / f"wt_prr_simpl.{suffix}" for suffix in ("csv", "xlsx"))
    from_csv, from_xlsx = (hopfsk.read_recording(path).trajectories for path in (csv, xlsx))
    np.testing.assert_allclose(from_csv, from_xlsx, rtol=1e-15)  # the files differ in the last bit of one cell
    rows = json.loads(run(capsys, "fit", xlsx, "--layout", "traces", "--each", "--json", "--jobs", 1)[1])
    assert len(rows) == 64
    on_its_side = [(row["period"] < 27.5) == row["name"].startswith("WT") for row in rows if row["period"] is not None]
    assert all(on_its_side)
    assert len(on_its_side) >= 58  # several faint wells lie at the edge of being determined
