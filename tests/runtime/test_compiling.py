"""Where kernels are cached, when they are compiled again, and what a user sees meanwhile."""

import os
import shutil
import subprocess
import sys
import time
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.experimental import jitclass

import hopfsk
from hopfsk._runtime import cache
from hopfsk._runtime.compiling import kernel
from hopfsk._runtime.lanes import as_lanes, lane_arrays, load, store

# The kernel is in one file, and its helper `confined` in another.
SMALL_KERNEL = """
import sys, pathlib
sys.path.append(pathlib.Path("."))
import numpy as np
from hopfsk._filters.simulate import PlanarEnsemble, _move_planes
from hopfsk._model import dynamics, model, noise, process_noise
from hopfsk._paper.observation_map import Polynomial
flow, planar = dynamics.LimitCycle(0.0, 1e-9), Polynomial.of(np.eye(3)[1:], reach=2.0)
whole = model.Model(flow, process_noise.ProcessNoise(1e-9), planar, noise.Noise(np.ones((2, 4))))
ensemble = PlanarEnsemble(whole, np.array([[5.0, 0.0]]), np.ones(1))
ensemble.move(np.zeros((1, 2)))
print(round(ensemble.states[0, 0], 3), sum(_move_planes.stats.cache_hits.values()))
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package, and a function that runs the small kernel from it with a home of its own."""
    shutil.copytree(hopfsk.__path__[0], tmp_path / "hopfsk", ignore=shutil.ignore_patterns("__pycache__"))
    home = str(tmp_path / "home")
    environment = {"PATH": os.environ["PATH"], "HOME": home, "XDG_CACHE_HOME": home, "PYTHONDONTWRITEBYTECODE": "1"}

    def run(stderr=subprocess.PIPE):
        command = [sys.executable, "-c", SMALL_KERNEL]
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True
        )
        assert not (result.returncode or result.stderr), result.stderr
        return result.stdout.split()

    return run


def files_in(folder):
    return sorted(path for path in folder.rglob("*"))


def test_the_cache_is_outside_the_package_and_notices_a_changed_helper(install, tmp_path):
    before = files_in(tmp_path / "hopfsk")
    assert [install(), install()] == [["2.0", "0"], ["2.0", "1"]]
    helper = tmp_path / "hopfsk" / "_filters" / "kalman.py"
    helper.write_text(helper.read_text("utf-8").replace("return shrink * x,", "return -shrink * x,"), "utf-8")
    assert install() == ["-2.0", "0"]
    assert files_in(tmp_path / "hopfsk") == before
    assert list((tmp_path / "home").rglob("*.nbi"))


def test_a_change_to_any_module_compiles_afresh(install, tmp_path):
    install()
    with (tmp_path / "hopfsk" / "_filters" / "seeds.py").open("a") as file:
        file.write("# a kernel reads the order of these fields\n")
    assert install() == ["2.0", "0"]


def test_a_damaged_or_full_cache_is_compiled_afresh(install, tmp_path):
    install()
    (index,), (code,) = ((tmp_path / "home").rglob(pattern) for pattern in ("*.nbi", "*.nbc"))
    whole = code.read_bytes()
    code.write_bytes(whole[:1000] + bytes(500) + whole[1500:])
    assert install() == ["2.0", "0"]
    index.write_bytes(index.read_bytes()[:40])
    assert [install(), install()] == [["2.0", "0"], ["2.0", "1"]]
    index.unlink()
    index.mkdir()  # so that no write succeeds, as on a full disk
    assert install() == ["2.0", "0"]


def test_runs_where_no_cache_folder_is_writable(install, tmp_path):
    (tmp_path / "home").touch()  # a file where the folder would go stops even root
    assert install() == ["2.0", "0"]
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no pseudo-terminals on this system")
def test_a_terminal_is_told_why_it_waits_and_only_when_it_does(install):
    reader, terminal = os.openpty()
    for _ in range(2):
        install(stderr=terminal)
        os.write(terminal, b"|")
    shown = b""
    while shown.count(b"|") < 2:
        shown += os.read(reader, 1000)
    for end in (reader, terminal):
        os.close(end)
    assert [part.count(b"compiling") for part in shown.split(b"|")] == [1, 0, 0]


class Foreign(NamedTuple):
    step: float
    precision: float


def test_other_users_of_numba_are_left_alone(ssm):
    assert os.environ.get("NUMBA_CACHE_DIR", "") == numba.config.CACHE_DIR
    assert numba.njit(lambda record: record.step + record.precision)(Foreign(1.0, 2.0)) == 3
    assert numba.njit(lambda x: max(-x, 1, 2) + max((x, 3)) + x**2)(4) == 22


def test_code_that_has_no_module_compiles(monkeypatch):
    for listener in numba.core.event._registered["numba:compile"]:
        monkeypatch.setattr(listener, "given", False, raising=False)  # as before hopfsk's first compilation

    @jitclass([("size", numba.float64)])
    class Box:
        def __init__(self):
            self.size = 2.0

    generated = eval("lambda x: x + 1", {})  # as SymPy's lambdify makes them
    assert (Box().size, numba.njit(generated)(1)) == (2, 2)


def _double(value):
    return 2 * value


@pytest.mark.parametrize("other", ["signature", "processor"])
def test_a_file_with_code_for_something_else_is_not_run(tmp_path, monkeypatch, other):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    kernel(_double)(1.5)
    with monkeypatch.context() as patch:
        if other == "processor":
            patch.setattr(numba.core.codegen.JITCPUCodegen, "magic_tuple", lambda _: ("another", "processor", ""))
        kernel(_double)(1 if other == "signature" else 1.5)
    ours, theirs = sorted(tmp_path.rglob("*.nbc"))
    ours.write_bytes(theirs.read_bytes())  # as when two processes both take the first free name
    for n_hits in (0, 1):
        double = kernel(_double)
        assert (double(1.25), sum(double.stats.cache_hits.values())) == (2.5, n_hits)


@pytest.mark.parametrize(("days_unused", "n_left"), [([1, 29, 31], 2), (range(1, 13), 9)])
def test_stale_folders_are_pruned(tmp_path, monkeypatch, days_unused, n_left):
    folders = {tmp_path / f"kernels-{days:016x}": days for days in days_unused}
    for folder, days in (folders | {tmp_path / "kernels-of-others": 99}).items():
        (folder / "inner").mkdir(parents=True)
        os.utime(folder, (time.time() - 86400 * days,) * 2)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    in_use = cache.cache_folder.__wrapped__()
    assert set(tmp_path.iterdir()) == {in_use, tmp_path / "kernels-of-others", *list(folders)[:n_left]}


def _mix_rows(rows):
    wide = as_lanes(rows)
    for p in range(wide.shape[1]):
        pair = load(Foreign, wide[:, p])
        store(wide[:, p], (2.0 * pair.step - pair.precision * pair.step, pair.precision + 1.0))


def test_lanes_compute_as_numpy_does():
    (rows,) = lane_arrays((2, 24))
    rows[:] = first, second = np.random.default_rng(0).normal(size=(2, 24))
    numba.njit(_mix_rows)(rows)
    np.testing.assert_allclose(rows, [2 * first - second * first, second + 1])
    assert rows.ctypes.data % 64 == 0
    with pytest.raises(IndexError):
        numba.njit(boundscheck=True)(_mix_rows)(rows[:1])


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="it runs with NUMBA_BOUNDSCHECK=1, as in .ci/run")
def test_bounds_checks_reach_the_kernels():
    with pytest.raises(IndexError):
        kernel(_mix_rows)(lane_arrays((1, 8))[0])
