"""Without the extras, the package can be explored, and whatever needs one says which."""

import subprocess
import sys

import pytest

from hopfsk.io._formats.grid import library

PROGRAM = """
import pydoc, sys
sys.modules.update(dict.fromkeys(["pandas", "matplotlib", "pyarrow"]))
import hopfsk
from hopfsk import *
from hopfsk.cli import main
assert "HopfNormalFormSSM" in pydoc.render_doc(hopfsk)
for attempt in (
    lambda: hopfsk.read_recording,
    lambda: hopfsk.fit_each,
    lambda: hopfsk.coupling_from_events,
    lambda: hopfsk.plotting.ScalogramDisplay(*[None] * 5).plot(),
    lambda: hopfsk.plotting.EntrainmentDisplay(None).plot(),
):
    try:
        attempt()
    except ImportError as error:
        print(error)
sys.stderr = sys.stdout
for command in ("fit a", "couple a", "transform a b"):
    main(command.split())
"""


def test_help_works_and_each_missing_extra_is_named():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert not result.returncode, result.stderr
    expected = [("pandas", "files")] * 3 + [("matplotlib", "plot")] * 2 + [("pandas", "cli")] * 3
    for line, (package, extra) in zip(result.stdout.splitlines(), expected, strict=True):
        assert line.endswith(f" needs {package}. Run: pip install 'hopfsk[{extra}]'")
    assert "coupling" in result.stdout.splitlines()[2]


def test_a_package_that_is_there_but_broken_says_why(tmp_path, monkeypatch):
    (tmp_path / "a_parser.py").write_text("import what_it_rests_on")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match=r"needs a_parser .*'what_it_rests_on'.*hopfsk\[formats\]"):
        library("a_parser", "EDF")
