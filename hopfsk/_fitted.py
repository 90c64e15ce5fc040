"""A fitted model in the data's own units: how it is made, and everything that it computes."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ._channels import Channels
from ._statespace import cycle, drift, polynomial
from ._statespace.artefacts import blank_artefacts
from ._statespace.cycle import asymptotic, phase_of
from ._statespace.fit import Fit
from ._statespace.jit import Array
from ._statespace.model import Model
from ._statespace.moments import MomentSmoother
from ._statespace.series import Mapper, Series, channel_means, moving_mean, spread_over
from ._statespace.smoother import Smoothed, Smoother
from ._trajectories import Trajectories


def to_steps(times: Array, step: float) -> Array:
    """Times since the first, in steps, freed of the rounding in regular ones."""
    steps = (times - times[0]) / step
    whole = np.round(steps)
    return np.where(np.abs(steps - whole) < 1e-6, whole, steps)


def pack(
    trajectories: Trajectories, channels: Channels, step: float, clean: bool = True
) -> tuple[Series, tuple[int, int]]:
    """Standardised channels on a clock of steps, with the numbers of spikes and stuck values that were blanked."""
    values, offsets = channels.standardise(trajectories.values), trajectories.offsets
    if trajectories.times is None:
        times = np.arange(len(values), dtype=float)
    else:
        times = np.concatenate([to_steps(times, step) for times in trajectories.times])
    return Series(values, times, offsets), blank_artefacts(values, offsets, channels.limits) if clean else (0, 0)


class Remainder(NamedTuple):
    """What the working channels leave of the standardised ones."""

    coef: Array
    variances: Array  # around that polynomial


def _smooth_chunk(chunk: Series, model: Model, smoother: Smoother, covariances: bool, polar: bool) -> Smoothed:
    if model.drift:
        scales = np.nan_to_num(drift.amplitudes(chunk, 2 * np.pi / model.omega), nan=1.0)
        chunk, starts = drift.level_off(chunk, scales)
    smoothed = smoother(chunk, covariances or model.process_cov is not None)
    if model.drift:
        for rows, scale, start in zip(chunk.slices(), scales, starts, strict=True):
            smoothed.trend[rows] *= scale
            smoothed.trend[rows] += start
            smoothed.gains[rows] *= scale
    if model.process_cov is not None:
        matching = MomentSmoother(model)
        for rows, (times, values) in zip(chunk.slices(), chunk, strict=True):
            # The linearised smoother says where to start; a wide prior there counts no sample twice.
            spread = min(30 * (smoothed.covs[rows.start, 0] + smoothed.covs[rows.start, 2]), 0.05)
            posterior = matching(times, values, smoothed.means[rows.start], spread * np.eye(2))
            if np.isfinite(posterior.means).all() and not np.isnan(values).all():
                smoothed.means[rows], smoothed.covs[rows] = posterior.means, posterior.covs[:, [0, 0, 1], [0, 1, 1]]
    if polar:
        state = asymptotic(model, smoothed.means)
        smoothed.means[:, 0], smoothed.means[:, 1] = phase_of(state), np.sqrt(state.real**2 + state.imag**2)
    return smoothed


@dataclass(frozen=True)
class Fitted:
    fit: Fit
    channels: Channels
    step: float  # the data's time per step
    remainder: Remainder | None
    counts: tuple[int, int, int, int]  # trajectories, samples, spikes and stuck values in the training data

    @property
    def model(self) -> Model:
        return self.fit.model

    @property
    def loadings(self) -> Array:
        """The standardised channels in terms of the model's."""
        return self.channels.loadings * self.fit.unit

    @cached_property
    def standard_coef(self) -> Array:
        coef = self.loadings @ self.model.coef
        return coef if self.remainder is None else coef + self.remainder.coef

    @property
    def coef(self) -> Array:
        coef = self.channels.restore(self.standard_coef.T, shift=False).T
        coef[:, 0] += self.channels.centre
        return coef

    @property
    def observation_noise(self) -> Array:
        model = self.model
        cov = np.diag(model.noise_variances) if model.observation_cov is None else model.observation_cov
        cov = self.loadings @ cov @ self.loadings.T
        if self.remainder is not None:
            cov += np.diag(self.remainder.variances)
        return self.channels.restore(self.channels.restore(cov, shift=False).T, shift=False)

    @cached_property
    def origin_shifts(self) -> Array:
        """The shift of phase zero under each independent error of the coefficients."""
        return cycle.origin_shifts(self.standard_coef[0], self.loadings[0] @ self.fit.uncertainty.coef_directions)

    @cached_property
    def origin_std(self) -> float:
        """The error of phase zero against the states, which is common to every phase."""
        if not self.fit.diagnostics.oscillates:
            return np.pi
        turns = cycle.rotations(self.model.coef, self.fit.uncertainty.coef_directions, 1 / self.model.noise_variances)
        return float(np.linalg.norm(self.origin_shifts - turns))

    @cached_property
    def _smoother(self) -> Smoother:
        return Smoother(self.model)

    def __getstate__(self) -> dict[str, object]:
        """Without the caches, so that use leaves a pickle unchanged."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def working(self, standardised: Series) -> Series:
        values = self.channels.project(standardised.values)
        return replace(standardised, values=values if np.all(self.fit.unit == 1) else values / self.fit.unit)

    def smooth(self, standardised: Series, mapper: Mapper, covariances: bool = False, polar: bool = False) -> Smoothed:
        """With `polar`, the workers also turn the means into asymptotic phase and radius."""
        chunks = self.working(standardised).chunks(smallest=4000)
        results = mapper(_smooth_chunk, chunks, [(self.model, self._smoother, covariances, polar)] * len(chunks))
        return results[0] if len(results) == 1 else Smoothed(*map(np.concatenate, zip(*results, strict=True)))

    def state(self, means: Array) -> Array:
        return asymptotic(self.model, means)

    def rhythm(self, means: Array) -> Array:
        """The channels at the usual level and gain."""
        return polynomial.evaluate(self.coef, means)

    def rhythm_at(self, state: Array) -> Array:
        own = asymptotic(replace(self.model, shear=-self.model.shear), np.column_stack([state.real, state.imag]))
        return self.rhythm(np.column_stack([own.real, own.imag]))

    def denoised(self, standardised: Series, smoothed: Smoothed) -> Array:
        if not self.model.drift:
            return self.rhythm(smoothed.means)
        out = (polynomial.evaluate(self.model.coef, smoothed.means) * smoothed.gains + smoothed.trend) @ self.loadings.T
        if self.remainder is not None:
            out += polynomial.evaluate(self.remainder.coef, smoothed.means) * smoothed.gains[:, :1]
            for rows, (times, values) in zip(standardised.slices(), standardised, strict=True):
                out[rows] += moving_mean(times, values - out[rows], 4 * np.pi / self.model.omega)
        return self.channels.restore(out)

    def sensitivities(self, phases: Array, coef: Array | None = None) -> tuple[Array, Array]:
        scale = self.channels.scale[self.channels.active]
        pair = cycle.sensitivities(self.standard_coef if coef is None else coef, self.model.shear, phases, scale)
        psf, asf = np.zeros((2, len(phases), len(self.channels.active)))
        psf[:, self.channels.active], asf[:, self.channels.active] = pair
        return psf, asf

    def with_remainder(self, standardised: Series, mapper: Mapper) -> "Fitted":
        """Regress what the components leave of each channel on the smoothed state: an M-step, linear in channels."""
        if self.channels.mixing is None:
            return self
        sample = standardised.take(spread_over(standardised.slices(), 2**15, 2**13))
        smoothed, degree = self.smooth(sample, mapper), self.model.degree
        design = polynomial.monomials(smoothed.means, degree) @ polynomial.zernike(degree).T
        predicted = polynomial.evaluate(self.model.coef, smoothed.means)
        if self.model.drift:
            predicted, design = predicted * smoothed.gains + smoothed.trend, design * smoothed.gains[:, :1]
        working = self.working(sample).values
        left = sample.values - np.where(np.isnan(working), predicted, working) @ self.loadings.T
        for rows in sample.slices() if self.model.drift else []:
            left[rows] -= moving_mean(sample.times[rows], left[rows], 4 * np.pi / self.model.omega)
        prior = np.diag(1 / np.r_[9, 9, self.fit.variances[2:]][np.add(*polynomial.exponents(degree))])
        gram, coef = design.T @ design, np.empty((left.shape[1], design.shape[1]))
        for c, column in enumerate(left.T):
            seen = ~np.isnan(column)
            precision = (
                gram - design[~seen].T @ design[~seen] + prior * (np.sum(column[seen] ** 2) / max(seen.sum(), 1) + 1e-6)
            )
            coef[c] = np.linalg.solve(precision, np.where(seen, column, 0) @ design)
        variances = channel_means((left - design @ coef.T) ** 2) + 1e-10
        return replace(self, remainder=Remainder(coef @ polynomial.zernike(degree), variances))
