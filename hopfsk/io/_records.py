"""Fitted state as plain data. Only the record types listed here can come out of a file."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from .._channels import Channels
from .._fitted import Fitted, Remainder
from .._gp.posterior import Posterior
from .._statespace.artefacts import Limits
from .._statespace.diagnostics import Diagnostics
from .._statespace.fit import Fit
from .._statespace.jit import Array
from .._statespace.model import Model
from .._statespace.polynomial import MAX_DEGREE, n_terms
from .._statespace.uncertainty import Uncertainty
from ..gp import _Scaled

# The keys, and the field names of these types, are part of the file format.
_RECORDS: dict[str, Any] = {
    "smoother": Fitted,
    "fit": Fit,
    "model": Model,
    "uncertainty": Uncertainty,
    "diagnostics": Diagnostics,
    "channels": Channels,
    "limits": Limits,
    "remainder": Remainder,
    "regressor": _Scaled,
    "posterior": Posterior,
}
_NAMES = {kind: name for name, kind in _RECORDS.items()}


def encode(value: Any, arrays: list[Array]) -> Any:
    """A JSON value. Arrays are appended to `arrays` and referred to by position."""
    if type(value) in _NAMES:
        names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
        return {"record": _NAMES[type(value)], "fields": {name: encode(getattr(value, name), arrays) for name in names}}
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


def _expect(name: str, array: Any, shape: tuple[int, ...], optional: bool = False, positive: bool = False) -> None:
    if array is None and optional:
        return
    array = np.asarray(array)
    if (
        array.shape != shape
        or array.dtype.kind not in "fib"
        or np.isnan(array).any()
        or (positive and np.any(array <= 0))
    ):
        raise ValueError(f"its {name} is not valid")


def check_smoother(fitted: Fitted) -> None:
    """The compiled kernels trust these shapes, so a file must prove them."""
    model, channels = fitted.model, fitted.channels
    n_all, n_active, n, terms = (
        len(channels.active),
        int(channels.active.sum()),
        model.n_channels,
        n_terms(model.degree),
    )
    if not (1 <= model.degree <= MAX_DEGREE and 1 <= n <= n_active and channels.active.dtype == bool):
        raise ValueError("its degree or channels are not valid")
    _expect("polynomial", model.coef, (n, terms))
    _expect("noise", model.noise, (n, 4), positive=True)
    _expect(
        "rates",
        [model.omega, model.rate, model.diffusion, model.exponent, model.clip, fitted.step],
        (6,),
        positive=True,
    )
    _expect(
        "dynamics", [model.shear, model.far_diffusion, model.slope_sd, model.gain_spread, model.scheme, model.red], (6,)
    )
    _expect("reach or shear", [model.reach - 1, 10 - model.reach, 100 - abs(model.shear)], (3,), positive=True)
    _expect("process noise", model.process_cov, (2, 2), optional=model.observation_cov is None)
    _expect("observation noise", model.observation_cov, (n, n), optional=model.process_cov is None)
    _expect("unit", fitted.fit.unit, (n,), positive=True)
    _expect("shrinkage", fitted.fit.variances, (model.degree + 1,), positive=True)
    _expect("history", fitted.fit.history, (max(1, len(fitted.fit.history)),))
    _expect("diagnostics", list(fitted.fit.diagnostics), (len(Diagnostics._fields),))
    _expect("uncertainty", fitted.fit.uncertainty.coef_directions, (n * terms, n, terms))
    _expect("counts", fitted.counts, (4,))
    _expect("centre", [channels.active, channels.centre], (2, n_all))
    _expect("scale", channels.scale, (n_all,), positive=True)
    _expect("limits", list(channels.limits), (2, n_active), positive=True)
    _expect("mixing", channels.mixing, (n_active, n), optional=n == n_active)
    if fitted.remainder is not None:
        _expect("remainder", fitted.remainder.coef, (n_active, terms))
        _expect("remainder", fitted.remainder.variances, (n_active,), positive=True)


def check_regressor(scaled: _Scaled) -> None:
    posterior = scaled.posterior
    (m, n_inputs), n_parts = posterior.basis.shape, min(len(scaled.mean), 2)
    _expect("basis", posterior.basis, (m, n_inputs))
    _expect("weights", posterior.weights, (m, n_parts))
    _expect("scales", [scaled.scale, posterior.length_scales], (2, n_inputs), positive=True)
    _expect("centre", scaled.centre, (n_inputs,))
    _expect("mean", scaled.mean, (n_parts,))
    _expect("variances", [posterior.noise, posterior.variance, scaled.size], (3,), positive=True)
    _expect("sparse posterior", posterior.leftover, (m, m), optional=scaled.inputs is None)
    _expect("targets", scaled.targets, (m if scaled.inputs is None else len(scaled.inputs), n_parts))
