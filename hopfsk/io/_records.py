"""Fitted state as plain data. Only the record types listed here can come out of a file."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from .._data.artefacts import Limits
from .._data.channels import Channels
from .._data.schema import Schema
from .._field.basis import Field, Terms
from .._field.fitted_field import FieldDiagnostics, FittedField
from .._field.path_smoother import FieldNoise
from .._gp.posterior import Posterior
from .._inference.fitted import Fitted, Measures, Pool, Remainder, Settling
from .._inference.solution import Fit
from .._model.forcing import Forcing
from .._model.model import Covariances, Model
from .._model.noise import Noise
from .._model.normal_form import NormalForm
from .._model.orbits import Cycle
from .._model.polynomial import Polynomial
from .._model.waveform import Waveform
from .._runtime.arrays import Array
from .._statistics.diagnostics import Diagnostics
from .._statistics.uncertainty import Uncertainty
from .._timing.timing import Clock
from ..gp import _Scaled

# The keys, and the field names of these types, are part of the file format.
_RECORDS: dict[str, Any] = {
    "smoother": Fitted,
    "fit": Fit,
    "model": Model,
    "normal_form": NormalForm,
    "polynomial": Polynomial,
    "waveform": Waveform,
    "forcing": Forcing,
    "noise": Noise,
    "covariances": Covariances,
    "schema": Schema,
    "uncertainty": Uncertainty,
    "diagnostics": Diagnostics,
    "channels": Channels,
    "limits": Limits,
    "remainder": Remainder,
    "pool": Pool,
    "clock": Clock,
    "settling": Settling,
    "measures": Measures,
    "field_smoother": FittedField,
    "field": Field,
    "terms": Terms,
    "field_noise": FieldNoise,
    "field_diagnostics": FieldDiagnostics,
    "cycle": Cycle,
    "regressor": _Scaled,
    "posterior": Posterior,
}
_NAMES = {kind: name for name, kind in _RECORDS.items()}


def _saved_names(record: Any) -> list[str]:
    if is_dataclass(record):
        return [field.name for field in fields(record) if field.metadata.get("saved", True)]
    return list(record._fields)


def encode(value: Any, arrays: list[Array]) -> Any:
    """A JSON value. Arrays are appended to `arrays` and referred to by position."""
    if type(value) in _NAMES:
        saved = {name: encode(getattr(value, name), arrays) for name in _saved_names(value)}
        return {"record": _NAMES[type(value)], "fields": saved}
    if hasattr(value, "tolist") and np.asarray(value).dtype.kind in "OU":
        value = value.tolist()  # such as the names in input_columns
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, list | tuple):
        items = [encode(item, arrays) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if not isinstance(value, str | int | float | None):
        raise TypeError(f"A {type(value).__name__} cannot be saved. Set that parameter to a plain number or text.")
    return value


def decode(value: Any, arrays: list[Array]) -> Any:
    if isinstance(value, list):
        return [decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "record" in value:
        return _RECORDS[value["record"]](**{name: decode(item, arrays) for name, item in value["fields"].items()})
    if "tuple" in value:
        return tuple(decode(value["tuple"], arrays))
    return float(value["float"]) if "float" in value else arrays[value["array"]]
