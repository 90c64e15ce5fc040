"""The targets on real recordings, as the benchmark states them."""

import runpy
import subprocess
import sys

import pytest
from helpers import DATA, ROOT, needs_recordings


@pytest.fixture
def cases():
    return runpy.run_path(str(ROOT / "benchmarks" / "recording_cases.py"))


@needs_recordings
@pytest.mark.parametrize("case", ["circadian", "pressure", "gait", "wake", "populations"])
def test_targets_are_met(cases, case):
    rows = list(cases[case](DATA))
    assert rows
    assert [row for row in rows if not row.met] == []


@needs_recordings
def test_the_corpus(cases):
    rows = {row.name: row for row in cases["corpus"](DATA)}
    # Its events are whole samples, which adds to their scatter.
    pulse = rows.pop("pulse, scatter at the events (rad)")
    assert pulse.ours < 0.75 * pulse.rival
    assert len(rows) == 29
    assert [row for row in rows.values() if not row.met] == []


@needs_recordings
def test_no_short_recording_is_lost():
    command = [sys.executable, ROOT / "benchmarks" / "recordings.py", DATA, "--quick", "--jobs", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()[-1:]) == (0, ["Lost: none"]), done.stdout + done.stderr
