"""The targets on real recordings, as the benchmark states them."""

import runpy

import pytest
from helpers import DATA, ROOT, needs_recordings


@needs_recordings
@pytest.mark.parametrize("case", ["circadian", "pressure", "gait", "wake", "populations"])
def test_targets_are_met(case):
    rows = list(runpy.run_path(str(ROOT / "benchmarks" / "recordings.py"))[case](DATA))
    assert rows
    assert [row for row in rows if not row.met] == []


@needs_recordings
def test_the_corpus():
    rows = {row.name: row for row in runpy.run_path(str(ROOT / "benchmarks" / "recordings.py"))["corpus"](DATA)}
    # A third of Hilbert's is below the rounding of these events to samples; see docs/benchmarks.md.
    pulse = rows.pop("pulse, scatter at the events (rad)")
    assert pulse.ours < 0.75 * pulse.hilbert
    assert len(rows) == 21
    assert [row for row in rows.values() if not row.met] == []
