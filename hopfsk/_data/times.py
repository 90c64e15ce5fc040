"""Times as they come, to numbers and then to sampling steps."""

from datetime import UTC
from typing import Any

import numpy as np

from .._runtime.arrays import Array

_ROUNDING_TOLERANCE = 1e-6  # in steps; allows for floating-point error
_MAX_JITTER = 0.02  # in steps, of a time that counts as on the lattice; empirical
_MAX_OFF_SHARE = 0.03  # of the steps, which may be off the lattice; empirical


def _to_numpy_time(time: Any) -> Any:
    """One of Python's or pandas's times as NumPy's, in UTC if it has a zone."""
    if time is None or time != time:
        return np.datetime64("NaT")
    if hasattr(time, "to_numpy"):
        return time.to_numpy()
    if hasattr(time, "total_seconds"):
        return np.timedelta64(time)
    return np.datetime64(time.astimezone(UTC).replace(tzinfo=None) if getattr(time, "tzinfo", None) else time)


def as_clock(times: Any, name: str) -> Array:
    """A 1-D array of real numbers, datetime64 or timedelta64."""
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:
        times = getattr(times, "dt", times).tz_convert(None)
    values = np.atleast_1d(np.ma.filled(times.astype(float), np.nan) if np.ma.isMaskedArray(times) else times)
    try:
        if values.dtype == object and any(hasattr(values.flat[0], part) for part in ("year", "total_seconds")):
            return np.array([_to_numpy_time(time) for time in values])
        return values if values.dtype.kind in "mMiu" else values.astype(float, copy=False)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must hold numbers, datetimes or timedeltas, but begins with {values.flat[0]!r}. "
            "Convert text with pandas.to_datetime."
        ) from None


def since(clock: Array, origin: Any) -> Array:
    """The time since `origin`, in seconds for dates and durations.

    Integers are subtracted before rounding, as time stamps have many digits.
    """
    if clock.dtype.kind in "mM":
        return (clock - origin) / np.timedelta64(1, "s")
    if clock.dtype.kind == "u":
        return np.where(clock >= origin, 1.0, -1.0) * (np.maximum(clock, origin) - np.minimum(clock, origin))
    return (clock - origin).astype(float, copy=False)


def read_times(column: Any, where: str) -> tuple[Array, Any]:
    """A time column as numbers, and the time that became zero.

    Floats stay as they are. Integers, datetimes and timedeltas count from the earliest.
    """
    clock = as_clock(column, f"{where}time_column")
    missing = np.isnat(clock) if clock.dtype.kind in "mM" else ~np.isfinite(clock)
    if missing.any():
        raise ValueError(f"{where}The time in row {np.argmax(missing)} is missing or infinite. Drop that row.")
    return (clock, 0.0) if clock.dtype.kind == "f" or not len(clock) else (since(clock, clock.min()), clock.min())


def on_clock(elapsed: Array, origin: Any) -> Array:
    """The inverse of `since`."""
    if np.asarray(origin).dtype.kind in "mM":
        return origin + np.rint(1e6 * elapsed).astype("timedelta64[us]")
    return origin + elapsed


def as_number(origin: Any) -> float:
    """The origin as a float.

    Durations count in seconds. Dates have no zero of their own, so they count from the origin.
    """
    kind = np.asarray(origin).dtype.kind
    return 0.0 if kind == "M" else float(origin / np.timedelta64(1, "s") if kind == "m" else origin)


def to_steps(elapsed: Array, step: float) -> Array:
    """Elapsed times in steps. Those within rounding error of a whole step are set to it."""
    steps = elapsed / step
    whole = np.rint(steps)
    return np.where(np.abs(steps - whole) < _ROUNDING_TOLERANCE, whole, steps)


def on_lattice(times: list[Array], step: float) -> bool:
    """Whether times are whole steps apart, so that a faster rhythm cannot be told from its alias."""
    steps = np.concatenate([np.diff(part[: 2**16]) for part in times]) / step
    return bool(np.count_nonzero(np.abs(steps - np.rint(steps)) > _MAX_JITTER) <= _MAX_OFF_SHARE * len(steps))
