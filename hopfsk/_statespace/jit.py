"""Numba settings shared by every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Not the full fastmath set, which would remove the isnan checks that skip missing values.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}
# Kernels allocate nothing, so they can do without reference counts, which are slow and slow to compile.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FASTMATH, "_nrt": False, "no_cfunc_wrapper": True}

_njit: Any = numba.njit  # its stubs lack these options

NO_COUNTS = np.empty((0, 0))


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, cached on disk wherever a folder is writable."""
    try:
        return cast(_Function, _njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(_Function, _njit(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper that only kernels call. Each level of calls optimises it again, so keep them shallow."""
    return cast(_Function, _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def pasted(function: _Function) -> _Function:
    """Paste a long helper into its one caller, so that it is compiled only once."""
    return cast(_Function, _njit(inline="always", **_OPTIONS)(function))
