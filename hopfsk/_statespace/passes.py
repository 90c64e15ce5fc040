"""One pass of the filter over chunks of segments. Each chunk yields a few small statistics."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .flow import DIFFUSION, EXPONENT, FAR_DIFFUSION, OMEGA, RATE, SHEAR
from .jit import NO_COUNTS, Array, kernel
from .likelihood import N_DYNAMICS, Sums, filter_segments
from .model import LOG_GAIN_SD, START_VARIANCE, Layout, Model
from .series import Mapper, Series
from .smoother import Smoother

_WHOLE = 2**62
_NONE = np.empty(0, dtype=np.int64)
# First states beyond this radius meet a steep wall: out there the polynomial is too wild to fit.
_WALL, _WALL_STIFFNESS = 2.0, 1e4


class Statistics(NamedTuple):
    """Each segment's own parameters are eliminated from the gradient and the information."""

    likelihoods: Array  # by segment, with the prior of its own parameters
    own: Array  # (n_segments, n_own)
    own_step: Array  # their Newton step with the model fixed
    own_response: Array  # (n_segments, n_own, n_columns): how they follow a change of the model
    occam: float  # the log of the share of their prior volume that the data leave
    gradient: Array
    information: Array
    innovations: Array  # standardised; only on request
    block_gradients: Array  # only on request


def _sums(
    chunk: Series,
    layout: Layout,
    varied: Array | None,
    own: Array,
    segments: Array,
    block_length: int = _WHOLE,
    residuals: bool = False,
) -> Sums:
    """Filter some segments and add the prior of their own parameters, which alone vary if `varied` is None."""
    (n_segments, n_own), (n_channels, _, n_terms) = own.shape, layout.table.shape
    width = n_own if varied is None else n_own + N_DYNAMICS + n_channels * (4 + n_terms)
    n_blocks = int(np.sum(-(-chunk.lengths // block_length))) if block_length < _WHOLE else 0
    out = Sums(
        np.zeros(n_segments),
        np.zeros((n_segments, width)),
        np.zeros((n_segments, n_own, width)),
        np.zeros((width, width)),
        np.full(chunk.values.shape, np.nan) if residuals else NO_COUNTS,
        np.zeros((n_blocks, width)),
    )
    filter_segments(
        layout, _NONE if varied is None else varied, chunk.data, chunk.spans[segments], own, out, block_length
    )
    _add_own_prior(own, out.likelihoods, out.gradients, out.own_information)
    return out


@kernel
def _add_own_prior(own: Array, likelihoods: Array, gradients: Array, information: Array) -> None:
    for s in range(len(own)):
        radius = math.sqrt(own[s, 0] ** 2 + own[s, 1] ** 2 + 1e-30)
        beyond = max(radius - _WALL, 0.0)
        likelihoods[s] -= _WALL_STIFFNESS * beyond**3 / 3
        for i in range(own.shape[1]):
            precision = 1 / START_VARIANCE if i < 2 else 1 / LOG_GAIN_SD**2
            likelihoods[s] -= 0.5 * precision * own[s, i] ** 2
            gradients[s, i] -= precision * own[s, i]
            information[s, i, i] += precision + 1e-10 * information[s, i, i]
        for i in range(2):
            gradients[s, i] -= _WALL_STIFFNESS * beyond**2 * own[s, i] / radius
            for j in range(2):
                information[s, i, j] += 2 * _WALL_STIFFNESS * beyond * own[s, i] * own[s, j] / radius**2


@kernel
def _newton_steps(sums: Sums, active: Array, trial: Array, own: Array, best: Array, steps: Array) -> int:
    """Keep each trial that did better and aim anew, or shorten its step. Those still active move to the front."""
    n, n_active = own.shape[1], 0
    for a in range(len(trial)):
        s, gain, shrink = active[a], 1.0, 0.3
        if sums.likelihoods[a] > best[s]:
            best[s], gain, matrix, vector = sums.likelihoods[a], 0.0, sums.own_information[a], sums.gradients[a]
            for i in range(n):
                own[s, i] = trial[a, i]
                gain += 0.5 * vector[i] ** 2 / matrix[i, i]
                for j in range(n):
                    factor = matrix[j, i] / matrix[i, i] if j != i else 0.0
                    vector[j] -= factor * vector[i]
                    for k in range(n):
                        matrix[j, k] -= factor * matrix[i, k]
            for i in range(n):
                steps[s, i] = vector[i] / matrix[i, i]
            shrink = min(1.0, 0.4 / math.sqrt(steps[s, 0] ** 2 + steps[s, 1] ** 2 + 1e-30))
        if gain > 0.02:
            for i in range(n):
                steps[s, i] *= shrink
                trial[n_active, i] = own[s, i] + steps[s, i]
            active[n_active] = s
            n_active += 1
    return n_active


def _refine(chunk: Series, layout: Layout, own: Array, n_passes: int) -> Array:
    own, trial, steps = own.copy(), own.copy(), np.zeros(own.shape)
    active, best = np.arange(len(own)), np.full(len(own), -np.inf)
    for _ in range(n_passes):
        n_active = _newton_steps(_sums(chunk, layout, None, trial, active), active, trial, own, best, steps)
        active, trial = active[:n_active], trial[:n_active]
        if not n_active:
            break
    return own


def _filter_chunk(
    chunk: Series, layout: Layout, varied: Array, own: Array, n_refinements: int, block_length: int, residuals: bool
) -> Statistics:
    (n_segments, n_own), own = own.shape, _refine(chunk, layout, own, n_refinements)
    sums = _sums(chunk, layout, varied, own, np.arange(n_segments), block_length, residuals)
    likelihoods, gradients, own_rows, information, innovations, blocks = sums
    own_block, coupling = own_rows[:, :, :n_own], own_rows[:, :, n_own:]
    if not (np.isfinite(likelihoods).all() and np.isfinite(information).all() and np.isfinite(gradients).all()):
        likelihoods[:] = -np.inf
        own_block[:], coupling[:], information[:], gradients[:], blocks[:] = np.eye(n_own), 0, 0, 0, 0
    inverse = np.linalg.inv(own_block)
    response, step = -inverse @ coupling, np.einsum("sij,sj->si", inverse, gradients[:, :n_own])
    flat_response = response.reshape(n_segments * n_own, -1)
    if len(blocks):
        n_blocks = -(-chunk.lengths // block_length)
        starts = np.cumsum(n_blocks) - n_blocks
        blocks, running = np.diff(blocks, axis=0, prepend=0), blocks
        blocks[starts] = running[starts]
        blocks = blocks[:, n_own:] + np.einsum("bi,bij->bj", blocks[:, :n_own], np.repeat(response, n_blocks, axis=0))
    prior_volume = 2 * np.log(START_VARIANCE) + (n_own - 2) * np.log(LOG_GAIN_SD**2)
    return Statistics(
        likelihoods,
        own,
        step,
        response,
        -0.5 * float(np.sum(np.linalg.slogdet(own_block)[1] + prior_volume)),
        gradients[:, n_own:].sum(axis=0) + gradients[:, :n_own].ravel() @ flat_response,
        information[n_own:, n_own:] + coupling.reshape(flat_response.shape).T @ flat_response,
        innovations,
        blocks,
    )


def _locate_chunk(chunk: Series, smoother: Smoother, n_own: int) -> Array:
    smoothed, first = smoother(chunk, covariances=False), chunk.offsets[:-1]
    return (
        smoothed.means[first] if n_own == 2 else np.column_stack([smoothed.means[first], np.log(smoothed.gains[first])])
    )


def _smooth_chunk(chunk: Series, smoother: Smoother) -> Array:
    return smoother(chunk, covariances=False).means


@dataclass(frozen=True)
class Passes:
    """Segments of data, in chunks, with the workers that filter them."""

    series: Series
    chunks: list[Series]
    mapper: Mapper

    @classmethod
    def over(cls, series: Series, mapper: Mapper) -> "Passes":
        return cls(series, series.chunks(smallest=1500), mapper)

    def split(self, by_segment: Array) -> list[Array]:
        return np.split(by_segment, np.cumsum([len(chunk) for chunk in self.chunks])[:-1])

    def filter(
        self, model: Model, own: Array, n_refinements: int = 0, block_length: int = _WHOLE, residuals: bool = False
    ) -> Statistics:
        varied = [OMEGA, RATE, DIFFUSION] + [FAR_DIFFUSION] * (model.far_diffusion > 0)
        varied += [SHEAR, EXPONENT] * (model.exponent != 2 or model.shear != 0)
        layout, parts = model.layout(), self.split(own)
        arguments = [(layout, np.array(varied), part, n_refinements, block_length, residuals) for part in parts]
        results = self.mapper(_filter_chunk, self.chunks, arguments)
        fields = zip(Statistics._fields, zip(*results, strict=True), strict=True)
        summed = "occam", "gradient", "information"
        return Statistics._make(sum(parts) if name in summed else np.concatenate(parts) for name, parts in fields)

    def locate(self, model: Model, n_own: int) -> Array:
        """Each segment's own parameters, found afresh by the smoother."""
        return np.concatenate(self.mapper(_locate_chunk, self.chunks, [(Smoother(model), n_own)] * len(self.chunks)))

    def smoothed_means(self, model: Model) -> Array:
        return np.concatenate(self.mapper(_smooth_chunk, self.chunks, [(Smoother(model),)] * len(self.chunks)))
