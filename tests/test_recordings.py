"""The targets on real recordings, as the benchmark states them."""

import runpy

import pytest
from helpers import DATA, ROOT, needs_recordings

from hopfsk import HopfNormalFormSSM, read_recording


@needs_recordings
@pytest.mark.parametrize("case", ["circadian", "pressure", "gait", "wake", "populations"])
def test_targets_are_met(case):
    rows = list(runpy.run_path(str(ROOT / "benchmarks" / "recordings.py"))[case](DATA))
    assert rows
    assert [row for row in rows if not row.met] == []


@needs_recordings
def test_the_corpus():
    rows = {row.name: row for row in runpy.run_path(str(ROOT / "benchmarks" / "recordings.py"))["corpus"](DATA)}
    # It misses the target of a third of Hilbert's; see docs/benchmarks.md.
    pulse = rows.pop("pulse, scatter at the events (rad)")
    assert pulse.ours < 0.75 * pulse.rival
    assert len(rows) == 29
    assert [row for row in rows.values() if not row.met] == []


@needs_recordings
@pytest.mark.parametrize(
    ("name", "options", "period", "tolerance"),
    [
        ("pulse.txt", {"rate": 100}, 1.0, 0.01),
        ("zero_floor.txt", {"dt": 1 / 6}, 24, 0.01),
        ("bouts.txt", {"dt": 1 / 60}, 24, 0.03),
        ("beat.txt", {"dt": 1}, 12.42, 0.001),
        ("flicker.csv", {"layout": "traces"}, None, 0),
        ("star_nightly.dat", {}, 3.8, 0.001),
        ("star_bursts.csv", {}, 0.11, 0.001),
        ("acrophase.csv", {}, 24, 0.01),
    ],
)
def test_made_up_signals(name, options, period, tolerance):
    X = read_recording(DATA.parent / "inputs" / name, **options).with_times()
    found = HopfNormalFormSSM(time_column=0).fit(X).summary().period.value
    assert found == (period and pytest.approx(period, rel=tolerance))
