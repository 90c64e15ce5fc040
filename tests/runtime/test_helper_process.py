"""The second process that compiles kernels: what it leaves in the cache, and that nothing depends on it."""

import gc
import os
import subprocess
import sys
import time
from functools import partial

import numba
import pytest

from hopfsk._runtime import compiling, helper_process
from hopfsk._runtime.helper_process import compiling_meanwhile

# It has no main guard, and says how often it ran.
FIRST_FIT = """
import numpy as np
from hopfsk import HopfNormalFormSSM
from hopfsk._filters import causal, likelihood, smoother
from hopfsk._runtime import helper_process
helper_process.cpu_count = lambda: 2
open("runs.txt", "a").write("ran")
X = np.cos(0.2 * np.arange(300))[:, None] + np.random.default_rng(0).normal(0, 0.1, (300, 1))
HopfNormalFormSSM().fit_transform(X)
for kernel in likelihood._filter_segments, causal.filter_spans, smoother._smooth_stretches:
    print(len(kernel.stats.cache_misses))
"""


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(helper_process, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(helper_process, "cpu_count", lambda: 2)


def helper_ran(folder, name="kernels"):
    with compiling_meanwhile(name, lambda: partial(os.mkdir, folder)):
        pass
    return folder.exists()


def test_a_first_fit_in_a_bare_script_compiles_the_likelihood_and_is_given_the_smoother(tmp_path):
    (tmp_path / "script.py").write_text(FIRST_FIT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONWARNINGS": "ignore"}
    compiled_here = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=environment, text=True)
    assert compiled_here.split() == ["1", "0", "0"]
    assert (tmp_path / "runs.txt").read_text() == "ran"


def test_one_helper_is_started_for_each_name(tmp_path):
    assert [helper_ran(tmp_path / str(i), name) for i, name in enumerate("aab")] == [True, False, True]


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (helper_process, "cpu_count", lambda: 1),
        (helper_process, "cache_folder", lambda: None),
        (sys, "frozen", True),
        (sys, "executable", None),
        (sys, "executable", "/no/such/python"),
    ],
)
def test_the_block_runs_alone_where_no_helper_can(tmp_path, monkeypatch, owner, name, value):
    monkeypatch.setattr(owner, name, value, raising=False)
    assert not helper_ran(tmp_path / "made")


def test_a_helper_that_fails_says_nothing(capfd):
    with compiling_meanwhile("kernels", lambda: partial(int, "not a number")):
        pass
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def helpers(monkeypatch):
    started = []
    start = helper_process._start
    monkeypatch.setattr(helper_process, "_start", lambda call: started.append(start(call)) or started[-1])
    return started


def test_an_interrupt_stops_the_helper(helpers):
    with pytest.raises(KeyboardInterrupt), compiling_meanwhile("kernels", lambda: partial(time.sleep, 600)):
        raise KeyboardInterrupt
    assert helpers[0].returncode not in (None, 0)


def test_a_helper_that_hangs_is_stopped(helpers, monkeypatch):
    monkeypatch.setattr(helper_process, "_LONGEST_WAIT", 0.1)
    with compiling_meanwhile("kernels", lambda: partial(time.sleep, 600)):
        pass
    assert helpers[0].returncode not in (None, 0)


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_compiling_leaves_the_collector_as_it_was(switch):
    switch()
    try:
        assert numba.njit(pipeline_class=compiling._CompactCompiler)(lambda x: x + 1)(1) == 2
        assert gc.isenabled() == (switch is gc.enable)
    finally:
        gc.enable()
