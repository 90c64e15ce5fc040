"""A fitted normal form as the records of a file, and back. They are grouped otherwise than the classes are."""

from math import nan
from typing import Any

import numpy as np

from ..._data.series import NO_ROWS
from ..._growth.growth import Growth
from ..._inference.clocks import ChangingClock, Clock
from ..._inference.fitted import Counts, Fitted, Measures
from ..._inference.preprocessing import Exponentials, NoExponentials
from ..._inference.remainder import NoRemainder, Remainder
from ..._inference.solution import Fit, PeriodErrors, Verdict
from ..._model.dynamics import Focus, LimitCycle
from ..._model.forcing import UNFORCED
from ..._model.model import Model
from ..._model.process_noise import ROUND, ProcessNoise
from ..._model.regime_names import IRREGULAR, LIMIT_CYCLE, NONE
from ..._paper.state_equation import EulerMap
from ..._statistics.diagnostics import Diagnostics
from ..._statistics.uncertainty import Uncertainty

# The fields that older files lack, with the values that they stand for.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "smoother": {"pool": None, "measures": Measures(), "varieties": (), "settling": None, "clock": None}
    | {"time_present": nan, "intermittent": False, "n_replicates": 0},
    "fit": {"other_periods": (), "regime": LIMIT_CYCLE, "p_value": nan, "confidence": nan, "candidates": ()}
    | {"underfitted": False, "has_close_mode": False, "growth": Growth()},
    "model": {"covariances": None, "forcing": None},
    "normal_form": {"cubic": 0.0, "bend": 0.0, "noise_shape": ROUND},
    "uncertainty": {"log_exponent": 0.0, "phase": 0.0, "response_directions": None, "input_p_values": ()}
    | {"shear_directions": np.empty(0), "gradient_spread": np.zeros((2, 2))},
    "diagnostics": {"confirmed": True, "period_spread": 0.0}
    | dict.fromkeys(["sparse", "off_plane", "in_variance", "period_given", "regressed"], False),
}
_SCHEMES: dict[type, float] = {LimitCycle: 0.0, EulerMap: 1.0, Focus: 3.0}
# The fields of the record "diagnostics" that Diagnostics holds, by the name of its attribute.
_SAME_NAMES = "n_cycles longest_cycles samples_per_cycle correlation white outlier_share rate_error radius excursion "
_SAME_NAMES += "signal_to_noise rate_at_bound folded off_plane in_variance regressed follows_transients"
_OF_DIAGNOSTICS = {name: name for name in _SAME_NAMES.split()} | {"constrained": "held", "keeps_the_rhythm": "sane"}
_OF_VERDICT = "oscillates", "period_at_bound", "confirmed", "sparse", "period_spread", "period_given"
_OF_UNCERTAINTY = (
    "log_rate",
    "coef_directions",
    "log_exponent",
    "phase",
    "input_p_values",
    "shear_directions",
    "gradient_spread",
)
_TRANSIENT = 0.4  # an excursion that stands for transients in older files, which do not say whether there were any
# The fields of the record "fit" that Verdict holds.
_OF_FIT = "other_periods", "p_value", "confidence", "candidates", "has_close_mode", "growth"


class Record:
    def __init__(self, name: str, /, **fields: Any) -> None:
        self.name = name
        self.fields = fields

    @classmethod
    def read(cls, name: str, fields: dict[str, Any]) -> "Record":
        return cls(name, **(_DEFAULTS[name] | fields))

    def __getitem__(self, field: str) -> Any:
        return self.fields[field]

    def take(self, *names: str) -> dict[str, Any]:
        return {name: self.fields[name] for name in names}


def _take(source: object, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _model_record(model: Model) -> Record:
    dynamics = model.dynamics
    if type(dynamics) not in _SCHEMES:
        raise TypeError(f"Dynamics of the kind {type(dynamics).__name__} cannot be saved.")
    normal_form = Record(
        "normal_form",
        **_take(dynamics, "omega", "rate", "shear", "exponent"),
        **_take(model.process, "diffusion", "far_diffusion"),
        **{name: getattr(dynamics, name, 0.0) for name in ("cubic", "bend")},
        scheme=_SCHEMES[type(dynamics)],
        noise_shape=model.process.shape,
    )
    others = _take(model, "observation", "noise", "covariances")
    return Record("model", dynamics=normal_form, **others, forcing=model.forcing.for_kernels)


def _model(record: Record) -> Model:
    saved = record["dynamics"]
    kind: Any = {scheme: kind for kind, scheme in _SCHEMES.items()}[saved["scheme"]]
    return Model(
        dynamics=kind(**saved.take(*kind._fields)),
        process=ProcessNoise(
            saved["diffusion"], saved["far_diffusion"], np.ascontiguousarray(saved["noise_shape"], dtype=float)
        ),
        forcing=record["forcing"] or UNFORCED,
        **record.take("observation", "noise", "covariances"),
    )


def to_records(fitted: Fitted) -> Record:
    fit = fitted.fit
    verdict = fitted.verdict
    uncertainty = Record(
        "uncertainty",
        log_omega=verdict.period_errors.total,
        **_take(fit.uncertainty, *_OF_UNCERTAINTY),
        response_directions=fit.uncertainty.response_directions if fitted.n_inputs else None,
    )
    diagnostics = {saved: getattr(fit.diagnostics, name) for name, saved in _OF_DIAGNOSTICS.items()}
    return Record(
        "smoother",
        fit=Record(
            "fit",
            model=_model_record(fit.model),
            **_take(fit, "unit", "variances", "history", "converged", "underfitted"),
            uncertainty=uncertainty,
            diagnostics=Record("diagnostics", **diagnostics, **_take(verdict, *_OF_VERDICT)),
            **_take(verdict, "regime", *_OF_FIT),
        ),
        **_take(fitted, "channels", "step", "measures", "varieties", "time_present"),
        remainder=fitted.remainder if isinstance(fitted.remainder, Remainder) else None,
        counts=tuple(fitted.counts[:4]),
        pool=fitted.clock.pool,
        settling=fitted.exponentials if isinstance(fitted.exponentials, Exponentials) else None,
        clock=getattr(fitted.clock, "periods", None),
        intermittent=fitted.has_pauses,
        n_replicates=fitted.counts.replicates,
    )


def from_records(record: Record) -> Fitted:
    fit = record["fit"]
    errors = fit["uncertainty"]
    diagnostics = fit["diagnostics"]
    diagnostics.fields.setdefault("follows_transients", diagnostics["excursion"] > _TRANSIENT)
    clock = Clock() if record["clock"] is None else ChangingClock(periods=record["clock"])
    responses = NO_ROWS if errors["response_directions"] is None else errors["response_directions"]
    return Fitted(
        fit=Fit(
            model=_model(fit["model"]),
            **fit.take("unit", "variances", "history", "converged", "underfitted"),
            uncertainty=Uncertainty(
                **errors.take("log_omega", *_OF_UNCERTAINTY),
                response_directions=responses,
            ),
            diagnostics=Diagnostics(
                **{name: diagnostics[saved] for name, saved in _OF_DIAGNOSTICS.items()},
                period_at_bound=diagnostics["period_at_bound"],
            ),
        ),
        verdict=Verdict(
            # Older files kept the regime that was fitted, even where there was no rhythm.
            regime=fit["regime"] if diagnostics["oscillates"] or fit["regime"] == IRREGULAR else NONE,
            period_errors=PeriodErrors(errors["log_omega"]),
            **diagnostics.take(*_OF_VERDICT),
            **fit.take(*_OF_FIT),
        ),
        **record.take("channels", "step", "measures", "varieties", "time_present"),
        counts=Counts._make([*record["counts"], record["n_replicates"]]),
        clock=clock if record["pool"] is None else clock.with_pool(record["pool"]),
        exponentials=record["settling"] or NoExponentials(),
        has_pauses=record["intermittent"],
        remainder=record["remainder"] or NoRemainder(),
    )
