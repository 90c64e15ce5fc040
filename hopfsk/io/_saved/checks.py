"""The compiled kernels trust the shapes of a model's arrays, so a file must prove them."""

from typing import Any

import numpy as np

from ..._data.channels import Channels
from ..._data.schema import Schema
from ..._field.fitted_field import FieldDiagnostics, FittedField
from ..._growth.growth import Growth
from ..._inference.clocks import ChangingClock
from ..._inference.fitted import Fitted, Measures
from ..._inference.preprocessing import Exponentials
from ..._inference.remainder import Remainder
from ..._model.forcing import MOST_HARMONICS, powers
from ..._model.model import Model
from ..._model.parameters import flatten
from ..._model.regime_names import DAMPED, IRREGULAR, LIMIT_CYCLE, NONE, UNDECIDED
from ..._model.waveform import MOST_BINS, Waveform
from ..._modes.bank import FIRST_LEVEL, SHAPE
from ..._modes.fitted_modes import FittedModes
from ..._onset.locating import KINDS, UNDETERMINED, FittedOnset
from ..._paper.monomials import n_terms
from ..._paper.observation_map import MAX_DEGREE
from ..._statistics.diagnostics import Diagnostics
from ...gp import _Scaled

_MAX_TRAJECTORIES = 10**8
_WIDEST_CLOCK = 1e8  # the ratio of its longest period to its shortest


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


def _check_model(model: Model) -> None:
    dynamics, process, observation, noise, _, full = model
    forcing = model.forcing.for_kernels
    n = model.n_channels
    sharp = isinstance(observation, Waveform)
    if not (
        isinstance(observation.degree, int) and 1 <= observation.degree <= (MOST_BINS // 2 if sharp else MAX_DEGREE)
    ):
        raise ValueError("its degree is not valid")
    _expect("map", observation.coef, (n, 2 * observation.degree + 1 if sharp else n_terms(observation.degree)))
    if sharp:
        _expect("spread", observation.log_spread, (n, observation.log_spread.shape[1] | 1))
        _expect("size", observation.size_variance + 1e-300, (), positive=True)
        if not (isinstance(observation.n_bins, int) and observation.n_bins in range(16, MOST_BINS + 1, 16)):
            raise ValueError("its grid is not valid")
    _expect("shape of the noise", process.shape, (3, process.shape.shape[1] and process.shape.shape[1] | 1))
    _expect("noise", noise.sizes, (n, 4), positive=True)
    _expect("noise", noise[1:], (len(noise) - 1,))
    _expect("dynamics", scalars := flatten(model), scalars.shape)
    _expect("rates", [dynamics.omega, dynamics.rate, process.diffusion, dynamics.exponent], (4,), positive=True)
    _expect(
        "reach or shear",
        [observation.reach - 1, 10 - observation.reach, 100 - abs(dynamics.shear)],
        (3,),
        positive=True,
    )
    if forcing is not None:
        n_inputs = len(forcing.doses)
        counts = (forcing.n_harmonics, forcing.n_outer)
        if not all(type(count) is int for count in counts) or not 0 <= counts[1] <= counts[0] <= MOST_HARMONICS:
            raise ValueError("its response is not valid")
        _expect("response", forcing.kicks.view(float), (n_inputs, 2 * len(powers(*counts))))
        _expect("response", np.abs(forcing.kicks), (n_inputs, len(powers(*counts))))
        _expect("direct effect", forcing.direct, (n_inputs, n))
        _expect("input", [forcing.values, forcing.doses], (2, n_inputs), positive=True)
        _expect("response's prior", [*forcing.variances, forcing.radius], (len(forcing.flat) + 1,), positive=True)
    if full is not None:
        _expect("process noise", full.process, (2, 2))
        _expect("observation noise", full.observation, (n, n))


def _check_channels(channels: Channels, schema: Schema, n: int) -> None:
    n_all = len(channels.active)
    n_active = int(channels.active.sum())
    if not (1 <= n <= n_active and channels.active.dtype == bool):
        raise ValueError("its channels are not valid")
    if not n_all == schema.n_channels == len(schema.labels or range(n_all)):
        raise ValueError("its columns do not match its channels")
    if not all(
        isinstance(column, str | int | None)
        for column in (*schema[:2], *schema.input_columns, *schema.input_names, *(schema.labels or []))
    ):
        raise ValueError("its column names are not valid")
    _expect("centre", [channels.active, channels.centre], (2, n_all))
    _expect("scale", channels.scale, (n_all,), positive=True)
    _expect("limits", list(channels.limits), (2, n_active), positive=True)
    _expect("mixing", channels.mixing, (n_active, n), optional=n == n_active)
    _expect("unmixing", channels.unmixing, (n_active, n), optional=True)


def check_field(fitted: FittedField, schema: Schema) -> None:
    terms, weights, reach, longest_step = fitted.field
    n, n_terms = fitted.field.weights.shape
    _check_channels(fitted.channels, schema, n)
    _expect("weights", np.concatenate([weights[None], fitted.errors]), (1 + len(fitted.errors), n, n_terms))
    _expect("bumps", [terms.centres, terms.precisions], (2, len(terms.centres), n))
    _expect("terms", np.column_stack([terms.powers, terms.bumps, terms.groups]) + 1, (n_terms, n + 2), positive=True)
    whole = terms.powers.dtype == terms.bumps.dtype == np.int64
    if not (whole and terms.bumps.max() < len(terms.centres) and terms.powers.max() <= MAX_DEGREE) or any(schema[-3:]):
        raise ValueError("its terms are not valid")
    _expect("reach", np.diff(reach, axis=0), (1, n), positive=True)
    _expect("noise", fitted.noise[:2], (2, n), positive=True)
    if fitted.noise.is_driving:
        _expect("noise", np.concatenate(fitted.noise[2:]), ((n + 1) * (n + 2) // 2 + 1, n, n))
    _expect("step", [fitted.step, fitted.period, longest_step], (3,), positive=True)
    _expect("history", fitted.history, (max(1, len(fitted.history)),))
    _expect("diagnostics", [*fitted.diagnostics, *fitted.counts], (len(FieldDiagnostics._fields) + 3,))
    _expect("measures", np.nan_to_num(fitted.measures), (len(Measures._fields),))
    if (cycle := fitted.cycle) is not None:
        _expect("cycle", [cycle.orbit, cycle.psf, np.nan_to_num(cycle.asf)], (3, len(cycle.phases), n))
        _expect("rates", [cycle.omega, -cycle.floquet_exponent], (2,), positive=True)


def check_smoother(fitted: Fitted, schema: Schema) -> None:
    _check_model(model := fitted.model)
    channels = fitted.channels
    verdict = fitted.verdict
    n, terms = model.observation.coef.shape
    _check_channels(channels, schema, n)
    n_active = int(channels.active.sum())
    _expect("step", [fitted.step, model.noise.clip], (2,), positive=True)
    _expect("unit", fitted.fit.unit, (n,), positive=True)
    _expect("shrinkage", fitted.fit.variances, (model.observation.degree + 1,), positive=True)
    _expect("history", fitted.fit.history, (max(1, len(fitted.fit.history)),))
    _expect("diagnostics", list(fitted.fit.diagnostics), (len(Diagnostics._fields),))
    errors = fitted.fit.uncertainty
    _expect("uncertainty", errors.coef_directions, (n_errors := max(1, len(errors.coef_directions)), n, terms))
    _expect("uncertainty", np.r_[fitted.shear_errors, errors.gradient_spread.ravel()], (n_errors + 4,))
    if any(len(part) != fitted.n_inputs for part in (*schema[-3:], fitted.varieties, errors.input_p_values)):
        raise ValueError("its inputs are not valid")
    if fitted.n_inputs:
        _expect("uncertainty", errors.response_directions, (n_errors, len(model.forcing.flat)))
        _expect("inputs", [schema.input_places, fitted.varieties, errors.input_p_values], (3, fitted.n_inputs))
    _expect("other periods", verdict.other_periods, (len(verdict.other_periods),))
    if verdict.regime not in (LIMIT_CYCLE, DAMPED, UNDECIDED, IRREGULAR, NONE) or float(verdict.p_value) < 0:
        raise ValueError("its verdict is not valid")
    _expect("candidates", np.nan_to_num([(1, 0), *verdict.candidates]), (len(verdict.candidates) + 1, 2))
    flags = verdict.oscillates, verdict.confirmed, verdict.sparse, verdict.period_given, verdict.period_spread
    _expect("verdict", flags, (len(flags),))
    _expect("growth rate", np.nan_to_num(verdict.growth), (len(Growth._fields),))
    _expect("confidence", np.nan_to_num(verdict.confidence), ())
    _expect("counts", fitted.counts, (5,))
    if not 0 < fitted.counts[0] <= _MAX_TRAJECTORIES:
        raise ValueError("its counts are not valid")
    _expect("measures", np.nan_to_num(fitted.measures), (len(Measures._fields),))
    if isinstance(steep := fitted.exponentials, Exponentials):
        _expect("steep trend", [steep.share, steep.looseness], (2,), positive=True)
        _expect("steep trend", steep.always_steep, (len(steep.always_steep),))
    _expect("time with a rhythm", [np.nan_to_num(fitted.time_present), fitted.has_pauses], (2,))
    if isinstance(fitted.clock, ChangingClock):
        clock = fitted.clock.periods
        _expect("clock", [*clock.seen, *clock.band, clock.wander + 1e-300], (5,), positive=True)
        if not 1 <= clock.band[1] / clock.band[0] < _WIDEST_CLOCK or fitted.n_inputs:
            raise ValueError("its clock is not valid")
    if fitted.clock.pool is not None:
        _expect("spread of periods", fitted.clock.pool.spread, (), positive=True)
        _expect("periods", fitted.clock.pool.paces, (fitted.counts[0],))
    if isinstance(fitted.remainder, Remainder):
        _expect("remainder", fitted.remainder.coef, (n_active, terms))
        _expect("remainder", fitted.remainder.variances, (n_active,), positive=True)


def check_modes(fitted: FittedModes, schema: Schema) -> None:
    n_oscillators, n = map(len, fitted.bank)
    _check_channels(fitted.channels, schema, n)
    _expect("oscillators", fitted.bank.oscillators, (n_oscillators, SHAPE + 2 * n))
    _expect("noise", fitted.bank.channels, (n, FIRST_LEVEL + 1))
    _expect("shapes", np.abs(fitted.shapes), (n_oscillators, int(fitted.channels.active.sum())))
    _expect(
        "step",
        [fitted.step, *fitted.counts, *(mode.omega for mode in fitted.modes)],
        (3 + len(fitted.modes),),
        positive=True,
    )
    places = [k for mode in fitted.modes for k in (mode.family, *mode.oscillators)]
    if not (set(places) <= set(range(n_oscillators)) and fitted.n_listed in range(len(fitted.modes) + 1)):
        raise ValueError("its modes are not valid")


def check_onset(fitted: FittedOnset, schema: Schema) -> None:
    _expect("step", [fitted.step, *fitted.counts, len(fitted.steps)], (4,), positive=True)
    _expect("onset", np.nan_to_num(fitted.onset[:4]), (4,))
    _expect("controls", [step[:3] for step in fitted.steps], (len(fitted.steps), 3))
    _expect("steps", np.nan_to_num([(*step[4:8], *step.growth) for step in fitted.steps]), (len(fitted.steps), 10))
    if fitted.onset.kind not in (*KINDS, UNDETERMINED) or not all(isinstance(s.regime, str) for s in fitted.steps):
        raise ValueError("its verdicts are not valid")
    if (curve := fitted.curve) is not None:
        _expect("range of the control", [*curve[:2], *np.nan_to_num(curve[4:])], (5,))
        _expect("rates", curve.coef, (len(curve.coef), 3))
        _expect("errors of the rates", curve.covariances, (len(curve.coef), 3, 3))


def check_regressor(scaled: _Scaled) -> None:
    posterior = scaled.posterior
    m, n_inputs = posterior.basis.shape
    n_parts = min(len(scaled.mean), 2)
    _expect("basis", posterior.basis, (m, n_inputs))
    _expect("weights", posterior.weights, (m, n_parts))
    _expect("scales", [scaled.scale, posterior.length_scales], (2, n_inputs), positive=True)
    _expect("centre", scaled.centre, (n_inputs,))
    _expect("mean", scaled.mean, (n_parts,))
    _expect("variances", [posterior.noise, posterior.variance, scaled.size], (3,), positive=True)
    _expect("sparse posterior", posterior.leftover, (m, m), optional=scaled.inputs is None)
    _expect("targets", scaled.targets, (m if scaled.inputs is None else len(scaled.inputs), n_parts))
