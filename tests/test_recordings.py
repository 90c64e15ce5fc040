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
