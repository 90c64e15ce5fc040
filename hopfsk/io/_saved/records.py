"""Fitted state as plain data. The table here and the records of `smoother` are the file format."""

from typing import Any

import numpy as np

from ..._data.artefacts import Limits
from ..._data.channels import Channels
from ..._data.schema import Schema
from ..._field.basis import Field, Terms
from ..._field.fitted_field import FieldDiagnostics, FittedField
from ..._field.noise import FieldNoise
from ..._growth.growth import Growth
from ..._inference.clocks import Pool
from ..._inference.fitted import Fitted, Measures
from ..._inference.preprocessing import Exponentials
from ..._inference.remainder import Remainder
from ..._model.forcing import Forcing
from ..._model.model import Covariances
from ..._model.noise import Noise
from ..._model.orbits import Cycle
from ..._model.waveform import Waveform
from ..._modes.bank import Bank
from ..._modes.fitted_modes import FittedModes
from ..._modes.grouping import Mode
from ..._onset.locating import FittedOnset, Onset
from ..._onset.rate_curve import RateCurve
from ..._onset.steps import Step
from ..._paper.gp_posterior import Posterior
from ..._paper.observation_map import Polynomial
from ..._runtime.arrays import Array
from ..._timing.timing import PeriodRange
from ...gp import _Scaled
from .smoother import Record, from_records, to_records

# Each record's name, the class that holds it, and its fields in the file. "saved=attribute" marks a field whose
# attribute has another name. A field that an older file lacks takes the class's default.
_RECORDS: dict[str, tuple[type, str]] = {
    "polynomial": (Polynomial, "coef degree reach"),
    "waveform": (Waveform, "coef degree reach log_spread n_bins size_variance"),
    "forcing": (Forcing, "kicks direct values doses n_harmonics n_outer variances radius"),
    "noise": (Noise, "sizes red slope_sd gain_spread clip gain_states"),
    "covariances": (Covariances, "process observation"),
    "schema": (Schema, "time_column trajectory_column n_channels labels named input_columns input_places input_names"),
    "channels": (Channels, "centre scale active limits mixing unmixing"),
    "limits": (Limits, "jump run"),
    "remainder": (Remainder, "coef variances"),
    "pool": (Pool, "spread paces"),
    "clock": (PeriodRange, "seen band wander"),
    "settling": (Exponentials, "share looseness always_steep"),
    "measures": (Measures, "peak_time peak_time_error half_range half_range_error mean_level mean_level_error"),
    "field_smoother": (
        FittedField,
        "field noise errors cycle period channels step counts history converged diagnostics measures",
    ),
    "field": (Field, "terms weights reach longest_step"),
    "terms": (Terms, "powers bumps centres precisions groups"),
    "field_noise": (FieldNoise, "process observation roots mean_square"),
    "field_diagnostics": (
        FieldDiagnostics,
        "n_cycles samples_per_cycle correlation white excursion signal_to_noise p_value log_omega_error "
        "log_rate_error origin_std isochron_std psf_error",
    ),
    "cycle": (Cycle, "omega floquet_exponent phases orbit psf asf"),
    "modes": (FittedModes, "bank shapes modes n_listed channels step counts p_value is_supported converged is_full"),
    "growth": (Growth, "rate lower upper large_rate threshold is_doubtful"),
    "sweep": (FittedOnset, "onset steps curve step counts"),
    "onset": (Onset, "value lower upper p_value kind is_bracketed"),
    "step": (Step, "control lowest highest regime period period_error size size_error growth swing is_settled"),
    "rate_curve": (RateCurve, "centre half_span coef covariances misfit lowest highest"),
    "bank": (Bank, "oscillators channels"),
    "mode": (Mode, "omega decay omega_error decay_error share oscillators fundamental"),
    "regressor": (_Scaled, "posterior centre scale mean size targets inputs"),
    "posterior": (Posterior, "basis weights length_scales noise variance log_evidence leftover"),
}
_NAMES = {kind: name for name, (kind, _) in _RECORDS.items()}


def _attributes(name: str) -> dict[str, str]:
    """By each field's name in the file."""
    return {field.split("=")[0]: field.split("=")[-1] for field in _RECORDS[name][1].split()}


def _as_record(value: Any) -> Any:
    if isinstance(value, Fitted):
        return to_records(value)
    if (name := _NAMES.get(type(value))) is None:
        return value
    return Record(name, **{saved: getattr(value, attribute) for saved, attribute in _attributes(name).items()})


def _from_record(name: str, fields: dict[str, Any]) -> Any:
    if name in _RECORDS:
        return _RECORDS[name][0](**{_attributes(name)[saved]: value for saved, value in fields.items()})
    record = Record.read(name, fields)
    return from_records(record) if name == "smoother" else record


def encode(value: Any, arrays: list[Array]) -> Any:
    """A JSON value. Arrays are appended to `arrays` and referred to by position."""
    if isinstance(value := _as_record(value), Record):
        return {"record": value.name, "fields": {name: encode(item, arrays) for name, item in value.fields.items()}}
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
        return _from_record(value["record"], {name: decode(item, arrays) for name, item in value["fields"].items()})
    if "tuple" in value:
        return tuple(decode(value["tuple"], arrays))
    return float(value["float"]) if "float" in value else arrays[value["array"]]
