"""Forecasts and simulations, in the data's units."""

from dataclasses import replace

import numpy as np

from .._data.gaps import split_series
from .._data.series import Series
from .._data.trajectories import Batch
from .._filters.simulate import Ensemble, paired_shocks
from .._runtime.arrays import Array
from .fitted import Fitted
from .preprocessing import Exponentials, NoExponentials
from .tracker import Tracker

_N_FUTURES = 1000  # which give a forecast's SD to about 3%
_LONGEST_HELD_OUT = 100  # rows
_HELD_OUT_SHARE = 5  # by default, one part in this many of each trajectory is forecast


def _standardised(fitted: Fitted, ensemble: Ensemble, inputs: Array) -> Array:
    observation = fitted.model.observation
    terms = observation.terms(ensemble.states[:, :2])
    direct = fitted.model.forcing.on_channels(inputs[None])
    out = ensemble.channels(terms @ observation.coef.T + direct) @ fitted.loadings.T
    return out + fitted.remainder.values(terms)


def _turn_at(fitted: Fitted, ensemble: Ensemble, paces: Array, rng: np.random.Generator) -> Array:
    """Add what the paces gain on the model in one step. Returns them as they are after it."""
    dynamics = fitted.model.dynamics
    turned = (ensemble.states[:, 0] + 1j * ensemble.states[:, 1]) * np.exp(1j * dynamics.omega * np.expm1(paces))
    ensemble.states[:, 0], ensemble.states[:, 1] = turned.real, turned.imag
    return fitted.clock.next_paces(paces, dynamics.period, rng)


def forecast(fitted: Fitted, tracker: Tracker, plan: Array) -> tuple[Array, Array]:
    """The mean and SD of the next observations, one for each row of inputs in the plan.

    They come from simulated futures. The seed is fixed, so they repeat.
    """
    belief = tracker.belief()
    pace, pace_sd = tracker.pace
    rng = np.random.default_rng(0)
    size = belief.means.shape[1]
    ensemble = fitted.engine.ensemble.from_belief(fitted.causal_model, belief, paired_shocks(rng, _N_FUTURES, size))
    # The period itself is uncertain, and that grows into a phase error.
    paces = pace + pace_sd * paired_shocks(rng, _N_FUTURES, 1)[:, 0]
    means, variances = np.empty((2, len(plan), len(fitted.loadings)))
    for t in range(len(plan)):
        ensemble.push(plan[t - 1] if t else tracker.held)
        ensemble.move(paired_shocks(rng, _N_FUTURES, size))
        paces = _turn_at(fitted, ensemble, paces, rng)
        futures = _standardised(fitted, ensemble, plan[t])
        weights = fitted.loadings * np.sqrt(np.mean(ensemble.white_factors() ** 2, axis=0))
        white = np.sum(weights @ ensemble.white_cov * weights, axis=1) + fitted.remainder.variances
        means[t], variances[t] = futures.mean(axis=0), futures.var(axis=0) + white
    return fitted.channels.restore(means), fitted.channels.restore(np.sqrt(variances), shift=False)


def _exponentials(fitted: Fitted, values: Array, times: Array, n_steps: int) -> Array:
    """Of the standardised channels, over the past and the next steps."""
    values = np.vstack([fitted.working_values(values), np.full((n_steps, fitted.model.n_channels), np.nan)])
    whole = Series(values, np.r_[times, times[-1] + 1 + np.arange(n_steps)], np.array([0, len(values)]))
    return fitted.exponentials.of(whole, fitted.model) @ fitted.loadings.T


def _forecast_after(fitted: Fitted, series: Series, rows: slice, plan: Array) -> tuple[Array, Array]:
    values = series.values[rows]
    times = series.times[rows]
    ahead = np.zeros(1)
    if (
        isinstance(fitted.exponentials, Exponentials)
        and (steep := _exponentials(fitted, values, times, len(plan))).any()
    ):
        fitted = replace(fitted, exponentials=NoExponentials())
        values = values - steep[: len(times)]
        ahead = fitted.channels.restore(steep[len(times) :], shift=False)
    tracker = Tracker(fitted)
    tracker.update(values, times, series.inputs[rows])
    means, sds = forecast(fitted, tracker, plan)
    return means + ahead, sds


def forecast_batch(batch: Batch, fitted: Fitted, plan: Array) -> list[tuple[Array, Array]]:
    series = fitted.channels.series(batch, fitted.step)
    return [_forecast_after(fitted, series, rows, plan) for rows in series.slices()]


def first_held_out(length: int, n_steps: int | None) -> int | None:
    """None if a trajectory has no rows to forecast, or none to forecast from."""
    cut = length - (n_steps or min(_LONGEST_HELD_OUT, length // _HELD_OUT_SHARE))
    return cut if 0 < cut < length else None


def forecast_errors(batch: Batch, fitted: Fitted, n_steps: int | None) -> Array:
    """The errors of forecasting the end of each trajectory, under the inputs that it had."""
    errors = [np.empty((0, len(fitted.channels.active)))]
    series = split_series(fitted.channels.series(batch, fitted.step), fitted.model.dynamics.period)
    for rows, (times, values) in zip(series.slices(), series, strict=True):
        if cut := first_held_out(len(times), n_steps):
            leads = times[cut:] - times[cut - 1]
            steps = 1 + np.arange(np.ceil(leads[-1]))
            held = rows.start + cut - 1 + np.searchsorted(leads, steps, side="right")
            plan = series.inputs[held, : fitted.n_inputs] if fitted.n_inputs else np.empty((len(steps), 0))
            means = _forecast_after(fitted, series, slice(rows.start, rows.start + cut), plan)[0]
            at_leads = np.column_stack([np.interp(leads, steps, column) for column in means.T])
            errors.append(at_leads - fitted.channels.restore(values[cut:]))
    return np.concatenate(errors)


def simulate(fitted: Fitted, plan: Array, n_trajectories: int, rng: np.random.Generator) -> Array:
    n_times = len(plan)
    ensemble = fitted.engine.ensemble.on_cycle(fitted.model, n_trajectories, rng)
    out = np.empty((n_trajectories, n_times, len(fitted.loadings)))
    factors = np.empty((n_trajectories, n_times, fitted.model.n_channels))
    paces = fitted.clock.first_paces(n_trajectories, rng)
    for t in range(n_times):
        out[:, t], factors[:, t] = _standardised(fitted, ensemble, plan[t]), ensemble.white_factors()
        ensemble.push(plan[t])
        ensemble.move(rng.standard_normal(ensemble.states.shape))
        paces = _turn_at(fitted, ensemble, paces, rng)
    white = rng.multivariate_normal(np.zeros(fitted.model.n_channels), ensemble.white_cov, out.shape[:2])
    out += white * factors @ fitted.loadings.T
    out += fitted.remainder.noise(out.shape, rng)
    return fitted.channels.restore(out)
