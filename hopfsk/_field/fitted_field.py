"""A fitted field, with what carries it over to the data's own units."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.channels import Channels
from .._data.gaps import split_series
from .._data.series import Series
from .._data.trajectories import Batch
from .._inference import strangers
from .._inference.bands import widening
from .._inference.courses import breaks_in
from .._inference.fitted import Measures
from .._inference.futures import first_held_out
from .._inference.smoothing import isochron_covariances, state_columns
from .._inference.trajectory_view import View
from .._model.cycle import on_circle
from .._model.orbits import Cycle
from .._runtime.arrays import Array
from ..results import Band, CycleBands, StateEstimate
from .basis import Field
from .limit_cycle import amplitude_scale, coordinates, cycle_near
from .noise import FieldNoise
from .paths import filtered, smoothed

N_PHASES = 1000  # of the cycle
_N_COARSE = 200  # phases of its copies under the errors of the weights
_APPROXIMATION = 0.015  # about the bias on known oscillators, where a cubic is not enough
_NOISY_FLOW = 0.15  # about their bias for each SD that the process noise adds in a cycle
_SMALL = 0.1  # of an error, so that the cycle moves in proportion
_ANCHORS_PER_CYCLE = 64  # samples whose coordinates are computed; the others are interpolated
_ANCHORS_PER_DECAY = 5  # the same, in each e-fold of a deviation


class FieldDiagnostics(NamedTuple):
    n_cycles: float
    samples_per_cycle: float
    correlation: float
    white: bool
    excursion: float  # the distance from the cycle that the states reach, in SDs of a channel
    signal_to_noise: float
    p_value: float
    log_omega_error: float = np.inf
    log_rate_error: float = np.inf
    origin_std: float = np.pi
    isochron_std: float = 0.0  # the error of the phase for each e-fold of the radius
    psf_error: float = 0.0  # relative, as an RMS over the phases and the standardised channels


@dataclass(frozen=True)
class FittedField:
    field: Field
    noise: FieldNoise
    errors: Array  # (n_draws, *weights.shape)
    cycle: Cycle | None  # of the working channels, in steps
    period: float  # the contest's, in steps; it sets the scale of time for the smoother
    channels: Channels
    step: float
    counts: tuple[int, int, int]  # trajectories, samples and ignored values in the training data
    history: list[float]
    converged: bool
    diagnostics: FieldDiagnostics
    measures: Measures = Measures()

    def __getstate__(self) -> dict[str, object]:
        """Without the caches, so that use leaves a pickle unchanged."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def period_error(self) -> float:
        return min(self.diagnostics.log_omega_error, 1.0)

    @cached_property
    def nearby_cycles(self) -> list[Cycle | None]:
        """On a coarse grid: the field's own, then one under a little of each error."""
        assert self.cycle is not None
        weights = self.field.weights + _SMALL * np.concatenate([0 * self.errors[:1], self.errors])
        return [
            cycle_near(self.field._replace(weights=each), self.cycle.orbit[0], self.cycle.period, _N_COARSE)
            for each in weights
        ]

    @property
    def bias(self) -> float:
        """An allowance, relative, for the rate and the sensitivities. The draws hold only for the chosen terms."""
        terms = self.field.terms
        approximates = terms.bumps.any() or terms.powers.sum(axis=1).max() > 3
        noise_sd = np.sqrt(np.diag(self.noise.covariance).mean() * self.period)
        return float(np.hypot(_APPROXIMATION * approximates, _NOISY_FLOW * noise_sd))

    def errors_of(self, values: Array) -> Array:
        """The SD of what has these values on the nearby cycles."""
        return np.sqrt(np.mean((values[1:] - values[0]) ** 2, axis=0)) / _SMALL

    def in_channels(self, working: Array, shift: bool = True) -> Array:
        return self.channels.restore(working @ self.channels.loadings.T, shift)

    def curves(self, cycle: Cycle, phases: Array) -> list[Array]:
        """The orbit and both sensitivity functions, in the data's units. The last is NaN if deviations spiral."""
        channels = self.channels
        to_working = np.zeros((cycle.orbit.shape[1], len(channels.active)))
        to_working[:, channels.active] = np.linalg.pinv(channels.loadings) / channels.scale[channels.active]
        psf = cycle.phase_sensitivity(phases)
        asf = (
            psf * np.nan if np.isnan(cycle.asf).any() else cycle.amplitude_sensitivity(phases) * amplitude_scale(cycle)
        )
        return [self.in_channels(cycle.limit_cycle(phases)), psf @ to_working, asf @ to_working]

    def bands(self, phases: Array, quantile: float) -> CycleBands:
        assert self.cycle is not None
        estimates = self.curves(self.cycle, phases)
        nearby = [each and self.curves(each, phases) for each in self.nearby_cycles]
        sizes = np.sqrt(np.mean(np.square(self.curves(self.cycle, self.cycle.phases)), axis=1, keepdims=True))
        sizes[0] = 0.0  # the cycle itself is seen
        factors = np.array([1, *[widening(self.diagnostics.log_rate_error)] * 2])[:, None, None]
        halves = (
            quantile * np.hypot(factors * self.errors_of(np.array(nearby)), self.bias * sizes)
            if all(nearby)
            else [np.inf] * 3
        )
        return CycleBands(
            *(Band(curve, curve - half, curve + half) for curve, half in zip(estimates, halves, strict=True))
        )

    def working(self, batch: Batch) -> Series:
        self.channels.blank(series := self.channels.series(batch, self.step))
        working = Series(np.ascontiguousarray(self.channels.project(series.values)), series.times, series.offsets)
        return split_series(working, self.period)

    def states(self, series: Series, path: Array) -> Array:
        """radius × exp(i phase). Without a cycle, it is just the first two variables."""
        if (cycle := self.cycle) is None:
            return (path[:, 0] - 1j * path[:, -1 if path.shape[1] < 2 else 1]) / np.sqrt(2)
        spacing = min(cycle.period / _ANCHORS_PER_CYCLE, -1 / (_ANCHORS_PER_DECAY * cycle.floquet_exponent))
        anchors = np.diff(series.elapsed // spacing, prepend=-1) != 0
        turning = np.exp(1j * cycle.omega * series.elapsed)
        anchors[series.offsets[:-1]] = anchors[series.offsets[1:] - 1] = True
        clock = series.joined_times(1.0)
        return (
            np.interp(clock, clock[anchors], coordinates(self.field, cycle, path[anchors]) / turning[anchors]) * turning
        )

    def moments(self, states: Array, covs: Array) -> Array:
        """The means, and covariances as xx, xy, yx, yy, by the sensitivities on the cycle."""
        columns = states.view(float).reshape(-1, 2)
        phases = np.angle(states)
        if self.cycle is None:
            return np.hstack([columns, np.tile([1e3, 0, 0, 1e3], (len(states), 1))])
        nearest = np.rint(phases / (2 * np.pi) * len(self.cycle.phases)).astype(int) % len(self.cycle.phases)
        slopes = np.einsum("ti,tc->tic", columns[:, ::-1] * [-1, 1], self.cycle.psf[nearest])
        slopes -= np.einsum(
            "ti,tc->tic", on_circle(phases), np.nan_to_num(self.cycle.asf[nearest]) * amplitude_scale(self.cycle)
        )
        covs = slopes @ covs @ slopes.transpose(0, 2, 1) + isochron_covariances(columns, self.diagnostics.isochron_std)
        return np.hstack([columns, covs.reshape(-1, 4)])

    def view(self, batch: Batch, times: Array, origin: object) -> View:
        path, covs, _ = smoothed(series := self.working(batch), self.field, self.noise, self.period, True)
        moments = self.moments(self.states(series, path), covs)
        variances = np.einsum("tii->ti", covs).clip(0) + self.noise.observation
        spread = self.channels.restore(np.sqrt(variances @ self.channels.loadings.T**2), shift=False)
        state = StateEstimate(moments[:, :2], moments[:, 2:].reshape(-1, 2, 2), self.diagnostics.origin_std)
        return View(
            times=times,
            state=state,
            origin=origin,
            breaks=breaks_in(times, self.step * self.period),
            observed=batch.values[0],
            denoised=self.in_channels(path),
            spread=spread,
            finding=self.findings(batch, series, path)[0],
        )

    def findings(self, batch: Batch, working: Series, path: Array) -> Array:
        return strangers.by_trajectory(strangers.misfits(working, path, self.noise.observation), working, batch.offsets)


def smooth_batch(batch: Batch, fitted: FittedField, output: str) -> tuple[Array, Array]:
    """The columns of an output of `transform`, or "moments", and what is amiss with each trajectory."""
    series = fitted.working(batch)
    path, covs, _ = smoothed(series, fitted.field, fitted.noise, fitted.period, output == "moments")
    findings = fitted.findings(batch, series, path)
    if output == "denoised":
        return fitted.in_channels(path), findings
    states = fitted.states(series, path)
    if output == "moments":
        return fitted.moments(states, covs), findings
    columns = state_columns(states, output)
    return np.hstack([fitted.in_channels(path), columns]) if output == "joint" else columns, findings


def density_batch(batch: Batch, fitted: FittedField) -> Array:
    """The one-step predictive log density of each row in the data's units, or NaN for an empty row."""
    series = fitted.working(batch)
    channels = fitted.channels
    model = fitted.field, fitted.noise, fitted.period
    tape = filtered(series, *model, smoothed(series, *model, False)[0])
    observed = ~np.isnan(series.values)
    units = np.linalg.norm(channels.loadings * channels.scale[channels.active, None], axis=0)
    return np.where(observed.any(axis=1), tape.densities - observed @ np.log(units), np.nan)


def forecast_errors(batch: Batch, fitted: FittedField, n_steps: int | None) -> Array:
    """The errors of forecasting the end of each trajectory, which is smoothing without it."""
    series = fitted.working(batch)
    truth = series.values.copy()
    held = np.zeros(len(series.values), dtype=bool)
    for rows in series.slices():
        held[rows.start + (first_held_out(rows.stop - rows.start, n_steps) or rows.stop) : rows.stop] = True
    series.values[held] = np.nan
    return fitted.in_channels(
        (smoothed(series, fitted.field, fitted.noise, fitted.period, False)[0] - truth)[held], shift=False
    )
