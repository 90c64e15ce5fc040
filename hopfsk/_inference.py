"""Causal filtering, forecasts, simulation and bands, in the data's units."""

import numpy as np

from ._fitted import Fitted
from ._statespace import polynomial
from ._statespace.artefacts import StuckSensor
from ._statespace.causal import CausalFilter
from ._statespace.jit import Array
from ._statespace.series import Series
from ._statespace.simulate import Ensemble, paired_shocks
from .results import Band, CycleBands, StateEstimate

_N_FUTURES = 1000


def state_estimate(fitted: Fitted, means: Array, covs: Array) -> StateEstimate:
    """The estimate in coordinates whose angle is the asymptotic phase, from covariances as xx, xy, yy."""
    state, covariances = fitted.state(means), covs[:, [[0, 1], [1, 2]]]
    if fitted.model.shear:
        before, after = np.arctan2(means[:, 1], means[:, 0]), np.angle(state)
        frames = [
            np.stack([polynomial.on_circle(a), polynomial.on_circle(a + np.pi / 2)], axis=1) for a in (before, after)
        ]
        jacobian = frames[1].transpose(0, 2, 1) @ np.array([[1, 0], [-fitted.model.shear, 1]]) @ frames[0]
        covariances = jacobian @ covariances @ jacobian.transpose(0, 2, 1)
    return StateEstimate(np.column_stack([state.real, state.imag]), covariances, fitted.origin_std)


class Tracker:
    """The causal filter of one trajectory, on standardised channels."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._filter = fitted, CausalFilter(fitted.model)
        self._stuck = StuckSensor(fitted.channels.limits)

    def update(self, values: Array, times: Array) -> Array:
        """Rows of mean (2), covariance (3), and the log density in the data's units (NaN for an empty row)."""
        fitted, values = self._fitted, values.copy()
        self._stuck.blank(values)
        working = fitted.working(Series(values, times, np.array([0, len(times)]))).values
        out, seen, known = self._filter.update(working, times), ~np.isnan(values), ~np.isnan(working)
        out[:, 5] -= seen @ np.log(fitted.channels.scale[fitted.channels.active])
        out[:, 5] -= known @ np.log(np.linalg.norm(fitted.loadings, axis=0))
        if fitted.remainder is not None:
            # What the components leave is scored as white noise around its own polynomial.
            working = np.where(known, working, polynomial.evaluate(fitted.model.coef, out[:, :2]))
            left = values - working @ fitted.loadings.T - polynomial.evaluate(fitted.remainder.coef, out[:, :2])
            n_left = np.maximum(seen.sum(axis=1) - known.sum(axis=1), 0)
            variance = fitted.remainder.variances.sum() / max(values.shape[1] - working.shape[1], 1)
            out[:, 5] -= 0.5 * (
                n_left * np.log(2 * np.pi * variance) + (n_left > 0) * np.nansum(left**2, axis=1) / variance
            )
        out[~seen.any(axis=1), 5] = np.nan
        return out

    def forecast(self, n_steps: int) -> tuple[Array, Array]:
        """The mean and SD of the next observations, from simulated futures. The seed is fixed, so they repeat."""
        fitted, rng, belief = self._fitted, np.random.default_rng(0), self._filter.belief()
        size = belief.means.shape[1]
        ensemble = Ensemble.from_belief(fitted.model, belief, paired_shocks(rng, _N_FUTURES, size))
        white = np.diag(fitted.loadings @ ensemble.white_cov @ fitted.loadings.T) * ensemble.mean_square_gain
        white = white + (0 if fitted.remainder is None else fitted.remainder.variances)
        # The period itself is uncertain, and that grows into a phase error.
        slips = np.exp(
            1j * fitted.model.omega * min(fitted.fit.uncertainty.log_omega, 1) * paired_shocks(rng, _N_FUTURES, 1)[:, 0]
        )
        means, variances = np.empty((2, n_steps, len(white)))
        for t in range(n_steps):
            ensemble.move(paired_shocks(rng, _N_FUTURES, size))
            turned = (ensemble.states[:, 0] + 1j * ensemble.states[:, 1]) * slips
            ensemble.states[:, 0], ensemble.states[:, 1] = turned.real, turned.imag
            futures = _standardised(fitted, ensemble)
            means[t], variances[t] = futures.mean(axis=0), futures.var(axis=0) + white
        return fitted.channels.restore(means), fitted.channels.restore(np.sqrt(variances), shift=False)


def filter_chunk(chunk: Series, fitted: Fitted) -> Array:
    return np.concatenate([Tracker(fitted).update(values, times) for times, values in chunk])


def forecast_chunk(chunk: Series, fitted: Fitted, n_steps: int) -> list[tuple[Array, Array]]:
    forecasts = []
    for times, values in chunk:
        tracker = Tracker(fitted)
        tracker.update(values, times)
        forecasts.append(tracker.forecast(n_steps))
    return forecasts


def forecast_errors(chunk: Series, fitted: Fitted, n_steps: int | None) -> Array:
    """The errors, in the data's units, of forecasting the end of each trajectory."""
    errors = [np.empty((0, len(fitted.channels.active)))]
    for times, values in chunk:
        cut = len(times) - (n_steps or min(100, len(times) // 5))
        if 0 < cut < len(times):
            tracker, leads = Tracker(fitted), times[cut:] - times[cut - 1]
            tracker.update(values[:cut], times[:cut])
            means = tracker.forecast(int(np.ceil(leads[-1])))[0]
            at_leads = np.column_stack([np.interp(leads, 1 + np.arange(len(means)), column) for column in means.T])
            errors.append(at_leads - fitted.channels.restore(values[cut:]))
    return np.concatenate(errors)


def _standardised(fitted: Fitted, ensemble: Ensemble) -> Array:
    basis = polynomial.monomials(ensemble.states[:, :2], fitted.model.degree)
    out = ensemble.channels(basis @ fitted.model.coef.T) @ fitted.loadings.T
    return out if fitted.remainder is None else out + basis @ fitted.remainder.coef.T


def simulate(fitted: Fitted, n_times: int, n_trajectories: int, rng: np.random.Generator) -> Array:
    ensemble = Ensemble.on_cycle(fitted.model, n_trajectories, rng)
    out = np.empty((n_trajectories, n_times, len(fitted.loadings)))
    for t in range(n_times):
        out[:, t] = _standardised(fitted, ensemble)
        ensemble.move(rng.standard_normal(ensemble.states.shape))
    out += (
        rng.multivariate_normal(np.zeros(fitted.model.n_channels), ensemble.white_cov, out.shape[:2])
        @ fitted.loadings.T
    )
    if fitted.remainder is not None:
        out += np.sqrt(fitted.remainder.variances) * rng.standard_normal(out.shape)
    return fitted.channels.restore(out)


def cycle_bands(fitted: Fitted, phases: Array, quantile: float) -> CycleBands:
    """The delta method: each independent error of the coefficients is carried through to the curves."""
    planar, small = fitted.model.n_channels > 1, 1e-5

    def curves(coef: Array, shift: float) -> list[Array]:
        orbit = fitted.channels.restore(polynomial.evaluate(coef, polynomial.on_circle(phases + shift)), shift=False)
        return [orbit, *fitted.sensitivities(phases + shift, coef)] if planar else [orbit]

    estimates = curves(fitted.standard_coef, 0.0)
    variances = [np.zeros(estimate.shape) for estimate in estimates]
    for direction, shift in zip(fitted.fit.uncertainty.coef_directions, fitted.origin_shifts, strict=True):
        moved = curves(fitted.standard_coef + small * fitted.loadings @ direction, small * float(np.clip(shift, -3, 3)))
        if planar:  # the scale of the amplitude sensitivity is a convention, not an error
            moved[2] *= np.sum(moved[2] * estimates[2]) / (np.sum(moved[2] ** 2) + 1e-300)
        for variance, curve, estimate in zip(variances, moved, estimates, strict=True):
            variance += ((curve - estimate) / small) ** 2
    if fitted.remainder is not None:
        left = np.sqrt(fitted.remainder.variances * (2 * fitted.model.degree + 1) / fitted.counts[1])
        variances[0] += fitted.channels.restore(left, shift=False) ** 2
    estimates[0] = estimates[0] + fitted.channels.centre
    bands = [
        Band(e, e - quantile * np.sqrt(v), e + quantile * np.sqrt(v)) for e, v in zip(estimates, variances, strict=True)
    ]
    return CycleBands(*bands) if planar else CycleBands(bands[0], None, None)
