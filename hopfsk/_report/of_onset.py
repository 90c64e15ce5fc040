"""What a user is told of an onset."""

import math
from typing import Any

import numpy as np

from .._model.regime_names import NONE
from .._onset.locating import FittedOnset, where_it_stops_again
from .._onset.steps import Step
from .._periods.significance import SIGNIFICANCE_LEVEL
from .._statistics.populations import Z95
from ..exceptions import NoOscillationWarning, PoorFitWarning, UndeterminedWarning
from ..summary import _UNKNOWN, Estimate, OnsetSummary, StepEstimate


def attributes(fitted: FittedOnset) -> dict[str, Any]:
    onset = fitted.onset
    return {
        "onset_": float(onset.value),
        "onset_interval_": (float(onset.lower), float(onset.upper)),
        "p_value_": onset.p_value,
        "kind_": onset.kind,
        "controls_": np.array([step.control for step in fitted.steps]),
        "regimes_": np.array([step.regime for step in fitted.steps], dtype=object),
        "sampling_interval_": fitted.step,
    }


def _span(fitted: FittedOnset) -> tuple[float, float]:
    return min(step.lowest for step in fitted.steps), max(step.highest for step in fitted.steps)


def concerns(fitted: FittedOnset) -> list[tuple[type[Warning], str]]:
    onset, (lowest, highest) = fitted.onset, _span(fitted)
    has_rhythm = any(step.regime != NONE for step in fitted.steps)
    doubtful = [
        f"{step.control:.4g}" for step in fitted.steps if step.growth.is_doubtful and step.lowest == step.highest
    ]
    top = where_it_stops_again(fitted.steps)
    near = (max(fitted.curve.lowest, lowest), min(fitted.curve.highest, highest)) if fitted.curve else (lowest, highest)
    listed: list[tuple[bool, type[Warning], str]] = [
        (
            not has_rhythm,
            NoOscillationWarning,
            "No recording shows a rhythm whose stability could be followed. Record for longer, or give "
            "period=(shortest, longest) if you expect a weak one.",
        ),
        (
            has_rhythm and math.isnan(onset.value) and onset.p_value < SIGNIFICANCE_LEVEL,
            UndeterminedWarning,
            "The stability changes with the control, but its course does not reach an onset. Record nearer to one.",
        ),
        (
            max(lowest - onset.value, onset.value - highest) > highest - lowest,
            UndeterminedWarning,
            "The onset lies farther from the data than their whole range, so it is only a guess. Record nearer to it.",
        ),
        (
            math.isfinite(top),
            PoorFitWarning,
            f"The rhythm dies away again above the control {top:.4g}. The onset is that at the lower end. For the "
            "other, fit the recordings from that control up.",
        ),
        (
            near != (lowest, highest) and math.isnan(top),
            PoorFitWarning,
            f"The growth rate does not follow a line, so the onset rests on the controls from {near[0]:.4g} to "
            f"{near[1]:.4g} alone. A forecast may be off by more than its interval. Record nearer to the onset.",
        ),
        (
            len(doubtful) > len(fitted.steps) / 2,
            PoorFitWarning,
            f"At the controls {', '.join(doubtful[:6])}, the noise that drives the rhythm comes in bursts or changes "
            "over the record, or the sensor's gain does. That may bias the rates, and so the onset.",
        ),
    ]
    return [(category, text) for holds, category, text in listed if holds]


def _estimate(value: float, relative_error: float) -> Estimate:
    if not math.isfinite(value + relative_error):
        return _UNKNOWN
    spread = math.exp(Z95 * min(max(relative_error, 1e-9), 10))
    return Estimate(
        float(value), float(value * max(relative_error, 1e-9)), (float(value / spread), float(value * spread))
    )


def _of_step(step: Step, interval: float) -> StepEstimate:
    growth = step.growth.per(interval)
    rate = Estimate(growth.rate, growth.error, (growth.lower, growth.upper)) if growth.error < math.inf else _UNKNOWN
    period, size = _estimate(step.period * interval, step.period_error), _estimate(step.size, step.size_error)
    return StepEstimate(step.control, step.regime, rate, period, size)


def summary(fitted: FittedOnset) -> OnsetSummary:
    onset, (lowest, highest) = fitted.onset, _span(fitted)
    value, lower, upper = (float(each) if math.isfinite(each) else None for each in onset[:3])
    return OnsetSummary(
        onset=value,
        interval=(lower, upper),
        p_value=onset.p_value,
        kind=onset.kind,
        is_forecast=value is not None and not lowest <= value <= highest,
        is_bracketed=onset.is_bracketed,
        steps=[_of_step(step, fitted.step) for step in fitted.steps],
        n_trajectories=fitted.counts[0],
        n_samples=fitted.counts[1],
        warnings=[text for _, text in concerns(fitted)],
    )
