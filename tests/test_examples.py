"""The examples, the code in the manual and the quick benchmark all run."""

import re
import shlex
import subprocess
import sys

import pytest
from helpers import ROOT

from hopfsk.cli import main

PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf-8")
]


def run(*command, cwd):
    result = subprocess.run([sys.executable, *map(str, command)], cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_example_runs(script, tmp_path):
    out = run(script, cwd=tmp_path)
    assert re.search(r"\d\.\d", out)
    assert not re.search(r"\bnan\b", out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_manual_runs(page, tmp_path, monkeypatch):
    """A page's Python blocks share one namespace. Its `hopfsk` commands run on the files that they write."""
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in re.findall(r"^```(python|console)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
        if language == "python":
            exec(code, namespace)
        for command in re.findall(r"^\$ hopfsk (.*)", code, re.M):
            assert main(shlex.split(command)) == 0, command


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_in_the_manual_leads_somewhere():
    links = [
        (page, page.parent / path if path else page, anchor)
        for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
        for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8"))
    ]
    assert len(links) > 100
    broken = [link for link in links if not link[1].exists() or (link[2] and link[2] not in anchors_of(link[1]))]
    assert not broken


def test_quick_benchmark_meets_its_targets_and_resumes(tmp_path):
    command = ROOT / "benchmarks" / "paper.py", "--quick", "--out", tmp_path
    tables = run(*command, cwd=tmp_path)
    assert tables.rstrip().endswith("Targets missed: none")
    assert len(list(tmp_path.glob("paper-*.png"))) == 3
    (kept,) = tmp_path.glob("runs/*.json")
    written = kept.stat().st_mtime_ns
    assert (run(*command, cwd=tmp_path), kept.stat().st_mtime_ns) == (tables, written)
