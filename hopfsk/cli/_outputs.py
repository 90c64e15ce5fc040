"""The tables of results."""

import json
from typing import Any

import numpy as np
import pandas as pd

from .._inference.trajectory_view import View
from .._over_time import cycle_columns
from .._runtime.arrays import Array
from ._csv import Table

CYCLES = "cycles.csv"
RESPONSES = "responses.csv"
_DIGITS = 7  # decimals kept by convention, relative to 1 for the state, and to its range for a channel
_MAX_DECIMALS = 22  # higher powers of ten are not exact in float64


def as_inert_text(text: object) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if str(text).lstrip()[:1] in ("=", "+", "-", "@") else str(text)


def rounded(values: Array, unit: float) -> Array:
    """The values rounded to `_DIGITS` decimals below `unit`."""
    decimals = _DIGITS - np.floor(np.log10(unit)) if unit > 0 else np.inf
    return np.round(values, int(decimals)) if abs(decimals) <= _MAX_DECIMALS else values


def samples_table(name: str, channels: list[str], view: View) -> Table:
    state = view.state
    phase_lower, phase_upper = state.phase_interval()
    radius_lower, radius_upper = state.radius_interval()
    of_state = {
        "phase": np.minimum(state.phase, 2 * np.pi - 10.0**-_DIGITS),  # so that none is rounded up to a whole turn
        "phase_lower": phase_lower,
        "phase_upper": phase_upper,
        "radius": state.radius,
        "radius_lower": radius_lower,
        "radius_upper": radius_upper,
        "amplitude": state.amplitude,
    }
    columns = {"trajectory": np.full(len(view.times), as_inert_text(name), dtype=object), "time": view.numeric_times}
    columns |= {label: rounded(values, 1.0) for label, values in of_state.items()}
    for channel, values in zip(channels, view.denoised.T, strict=True):
        columns[f"denoised {channel}"] = rounded(values, np.ptp(values))
    return columns


def cycles_table(name: str, view: View, omega: float) -> Table:
    columns = cycle_columns(view, omega)
    return {"trajectory": np.full(len(columns["start"]), as_inert_text(name), dtype=object)} | columns


def responses_table(model: Any) -> pd.DataFrame:
    phases = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    names = model._schema.input_names
    columns = {"input": np.repeat(list(map(as_inert_text, names)), len(phases)), "phase": np.tile(phases, len(names))}
    for label, band in model.response_bands(phases)._asdict().items():
        for end, curve in zip(
            ("", "_lower", "_upper"), band or [np.full((len(phases), len(names)), np.nan)] * 3, strict=True
        ):
            columns[label + end] = curve.T.ravel()
    return pd.DataFrame(columns)


def as_json(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False)
