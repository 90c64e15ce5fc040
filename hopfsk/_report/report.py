"""The one author of all that a user is told of a fitted normal form: its attributes, its summary and its warnings."""

from collections.abc import Sequence
from functools import cached_property
from math import exp, hypot, inf, isfinite, pi
from typing import Any

import numpy as np

from .._inference.fitted import Fitted, Measures
from .._statistics.populations import Z95
from ..summary import _MEASURES, _UNKNOWN, Estimate, InputEffect, Summary
from .concerns import concerns, input_verdicts
from .determination import alpha_bias, growth_of, relative_errors

Values = dict[str, tuple[float, float]]  # by name, a value and its relative error


def standard_errors(values: Values) -> dict[str, float]:
    return {name: abs(value) * error if isfinite(error) else inf for name, (value, error) in values.items()}


def _measured(measures: Measures, periodic: bool) -> dict[str, Estimate]:
    """Without a period there is still a level."""
    return {
        name: Estimate(value, error, (value - Z95 * error, value + Z95 * error))
        if isfinite(value + error) and (periodic or name == "mean_level")
        else _UNKNOWN
        for name, value, error in zip(_MEASURES, measures[::2], measures[1::2], strict=True)
    }


def estimates_of(values: Values, measures: Measures) -> dict[str, Any]:
    """`values` come with their relative errors."""
    estimates: dict[str, Any] = {}
    for name, (value, error) in values.items():
        if isfinite(error):
            low, high = sorted([value * exp(-Z95 * error), value * exp(Z95 * error)])
            estimates[name] = Estimate(value, abs(value) * error, (low, high))
        else:
            estimates[name] = _UNKNOWN
    return estimates | _measured(measures, estimates["period"].value is not None)


def _within(period: float, band: Any) -> float:
    """Undo the rounding that can carry a period on a bound just past it."""
    clipped = float(np.clip(period, *band)) if np.ndim(band) == 1 else period
    return clipped if np.isclose(clipped, period, rtol=1e-9, atol=0) else period


def _finite(value: float) -> float | None:
    return value if isfinite(value) else None


class Report:
    """Each part is built on request, as a screen of thousands of traces needs only their summaries."""

    def __init__(self, fitted: Fitted, input_names: Sequence[str] = (), degree_given: bool = False) -> None:
        self._fitted = fitted
        self._input_names = input_names
        self._degree_given = degree_given

    @cached_property
    def _values(self) -> Values:
        fitted = self._fitted
        dynamics = fitted.model.dynamics
        omega = dynamics.omega / fitted.step
        omega_error, rate_error = relative_errors(fitted)
        floquet_exponent = dynamics.floquet_exponent / fitted.step
        return {
            "period": (float(f"{2 * pi / omega:.14g}") if fitted.verdict.period_given else 2 * pi / omega, omega_error),
            "omega": (omega, omega_error),
            "floquet_exponent": (floquet_exponent, rate_error if isfinite(floquet_exponent) else inf),
            "alpha": (
                dynamics.alpha / fitted.step,
                hypot(rate_error, fitted.fit.uncertainty.log_exponent, alpha_bias(fitted)),
            ),
        }

    @property
    def _growth_rate(self) -> Estimate:
        growth = growth_of(self._fitted)
        return Estimate(growth.rate, growth.error, (growth.lower, growth.upper)) if isfinite(growth.error) else _UNKNOWN

    @property
    def _candidates(self) -> list[tuple[float, float]]:
        return [(self._fitted.step * period, chance) for period, chance in self._fitted.verdict.candidates]

    def warnings(self) -> list[tuple[type[Warning], str]]:
        return concerns(self._fitted, self._input_names, self._degree_given)

    def attributes(self, asked_period: Any) -> dict[str, Any]:
        """Those of the estimator."""
        fitted = self._fitted
        verdict = fitted.verdict
        model = fitted.model
        values = {name: float(value) for name, (value, _) in self._values.items()}
        period = _within(2 * pi / values["omega"], asked_period)
        spread, paces = fitted.clock.pool or (0.0, np.zeros(fitted.counts.trajectories))
        candidates = np.array(self._candidates or [(period, np.nan)])  # older files hold none
        candidates[0, 0] = period  # to the last bit
        return {
            "sampling_interval_": fitted.step,
            "omega_": values["omega"],
            "period_": period,
            "period_spread_": spread * period,
            "periods_": period * np.exp(-paces),
            "floquet_exponent_": values["floquet_exponent"],
            "normal_form_": model.dynamics.form,
            "shear_": model.dynamics.shear,
            "radial_exponent_": model.dynamics.exponent,
            "alpha_": values["alpha"],
            "regime_": verdict.regime,
            "p_value_": verdict.p_value,
            "confidence_": verdict.confidence,
            "candidates_": candidates,
            "growth_rate_": growth_of(fitted).rate,
            "standard_errors_": standard_errors(self._values) | {"growth_rate": growth_of(fitted).error},
            "degree_": model.observation.degree,
            "coef_": fitted.map.coef.copy(),
            "observation_": fitted.engine.name,
            "other_periods_": fitted.step * np.array(verdict.other_periods),
            "clock_": fitted.clock.name,
            "baseline_": fitted.baseline.name,
            "process_noise_": model.noise_covariances().process.copy(),
            "observation_noise_": fitted.observation_noise,
            "log_likelihood_": np.array(fitted.fit.history),
            "n_iter_": len(fitted.fit.history),
            "converged_": fitted.fit.converged,
        }

    def summary(self) -> Summary:
        fitted = self._fitted
        verdict = fitted.verdict
        model = fitted.model
        diagnostics = fitted.fit.diagnostics
        effects = zip(self._input_names, fitted.fit.uncertainty.input_p_values, input_verdicts(fitted), strict=True)
        return Summary(
            **estimates_of(self._values, fitted.measures),
            growth_rate=(rate := self._growth_rate),
            damping_ratio=None if rate.value is None else -rate.value / hypot(rate.value, self._values["omega"][0]),
            large_amplitude_rate=None if rate.value is None else _finite(growth_of(fitted).large_rate),
            threshold=_finite(verdict.growth.threshold * fitted.channels.scale[fitted.channels.active][0]),
            period_spread=fitted.clock.pool and fitted.clock.spread * model.dynamics.period * fitted.step,
            n_trajectories=fitted.counts.trajectories,
            n_samples=fitted.counts.samples,
            n_replicates=fitted.counts.replicates,
            n_cycles=diagnostics.n_cycles,
            samples_per_cycle=diagnostics.samples_per_cycle,
            degree=model.observation.degree,
            baseline=fitted.baseline.name,
            normal_form=model.dynamics.form,
            residuals="red" if model.noise.red else "white",
            signal_to_noise=diagnostics.signal_to_noise,
            residual_correlation=diagnostics.correlation,
            n_ignored=fitted.counts.spikes + fitted.counts.stuck,
            converged=fitted.fit.converged,
            warnings=[text for _, text in self.warnings()],
            inputs=[InputEffect(name, acts, p_value, known) for name, p_value, (acts, known) in effects],
            observation=fitted.engine.name,
            regime=verdict.regime,
            p_value=_finite(verdict.p_value),
            confidence=_finite(verdict.confidence),
            candidates=self._candidates,
            in_variance=bool(diagnostics.in_variance and verdict.oscillates),
            clock=fitted.clock.name,
            period_range=fitted.clock.period_range(fitted.step),
            time_present=_finite(fitted.time_present),
            other_periods=[fitted.step * period for period in verdict.other_periods],
        )
