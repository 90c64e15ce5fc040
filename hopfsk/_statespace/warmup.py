"""Halves the wait at first use: a helper process compiles the smoother while this one compiles the likelihood."""

import gc
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from .artefacts import blank_artefacts, find_limits
from .model import Model
from .passes import Passes
from .series import Series, in_turn
from .smoother import smooth_stretches

_PATIENCE = 120  # seconds


def _toy() -> tuple[Passes, Model]:
    series = Series(np.cos(np.arange(8.0))[:, None], np.arange(8.0), np.array([0, 8]))
    return Passes.over(series, in_turn), Model(1.0, 0.1, np.array([[0.0, 1.0, 0.0]]), np.ones((1, 4)), 0.01)


def is_first_use() -> bool:
    """Whether there is a cache on disk that the kernels are not yet in."""
    stats = getattr(smooth_stretches, "stats", None)
    if stats is None or stats.cache_path is None:
        return False
    written = Path(__file__).with_name("smoother.py").stat().st_mtime
    indexes = Path(stats.cache_path).glob(
        f"smoother.smooth_stretches-*py{sys.version_info[0]}{sys.version_info[1]}*.nbi"
    )
    return not any(index.stat().st_mtime >= written for index in indexes)


@cache
def compile_kernels() -> None:
    """The helper only fills Numba's cache on disk. If it fails, this process compiles the smoother when needed."""
    try:
        if not is_first_use() or getattr(sys, "frozen", False) or (os.cpu_count() or 1) < 2:
            return
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])}
        quiet = subprocess.DEVNULL
        helper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__], env=environment, stdin=quiet, stdout=quiet, stderr=quiet
        )
    except OSError:
        return
    try:
        passes, model = _toy()
        passes.filter(model, np.array([[1.0, 0.0]]), n_refinements=1)
        blank_artefacts(passes.series.values, passes.series.offsets, find_limits(passes.series.values))
        helper.wait(_PATIENCE)
    except subprocess.TimeoutExpired:
        pass
    finally:
        helper.kill()
        helper.wait()


if __name__ == "__main__":
    gc.disable()  # compiling makes millions of objects, and this process ends straight after
    toy_passes, toy_model = _toy()
    toy_passes.locate(toy_model, 2)
    os._exit(0)  # tearing those objects down takes a second
