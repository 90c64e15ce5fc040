"""Where the causal filter's hypotheses start."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._model.cycle import on_circle
from .._model.model import Model
from .._runtime.arrays import Array

# Radius, number of seeds and prior share.
_NEAR_RINGS = (1.0, 20, 0.5), (0.68, 12, 0.2), (0.38, 7, 0.1), (0.0, 1, 0.02), (1.25, 20, 0.12)
_FAR_RINGS = (1.5, 24, 0.04), (1.75, 28, 0.015), (2.0, 32, 0.005)
_RING_SD = 0.16  # about half the distance between neighbouring seeds
_GRID_SPACING = 0.04  # of the fine seeds, in radii
_WILD = 6.0  # SDs of the data
_SCALE_STEPS = np.arange(-5, 6)  # they span a factor of 90
_SCALE_SPACING = 0.45  # in log gain: 1.5 prior SDs
# With less noise and a higher degree than these, the map bends within one ring's seed by more than the noise.
_FINE_NOISE = 0.03**2
_FINE_DEGREE = 5


class Seeds(NamedTuple):
    planes: Array  # (n, 5): each seed's belief about the oscillator
    log_weights: Array
    scales: Array  # the data are multiplied by this
    windows: Array  # (n, n_channels, 2): the lowest and highest first values for which it is worth trying


def _seeds(model: Model, points: Array, sd: float, log_weights: Array, slack: float | Array) -> Seeds:
    """Seeds where the map is tame, each tried for first values within `slack` latent units of its own."""
    values = model.observation.values(points)
    slopes = np.hypot(*model.observation.jacobian(points).T).T
    half = np.reshape(slack, (-1, 1)) * (slopes + 0.5) + 4 * np.sqrt(model.noise.variances)
    planes = np.zeros((len(points), 5))
    planes[:, :2], planes[:, 2::2] = points, sd**2
    kept = (np.abs(values).max(axis=1, initial=0) < _WILD) | np.isinf(half[:, 0])
    windows = np.stack([values - half, values + half], axis=-1)
    return Seeds(planes[kept], log_weights[kept], np.ones(np.count_nonzero(kept)), windows[kept])


@cache
def _ring_points(rings: tuple[tuple[float, int, float], ...]) -> tuple[Array, Array, Array]:
    radii, counts, shares = np.array(rings).T
    sizes = counts.astype(int)
    radius = np.repeat(radii, sizes)
    angles = np.concatenate([2 * np.pi * np.arange(n) / n for n in sizes])
    return radius, radius[:, None] * on_circle(angles), np.repeat(np.log(shares / counts), sizes)


def _rings(model: Model, far: bool) -> Seeds:
    rings = tuple(ring for ring in _NEAR_RINGS + _FAR_RINGS * far if ring[0] <= model.observation.reach + 0.1)
    radius, points, log_weights = _ring_points(rings)
    # The cycle is always tried, in case the first value is an outlier. Under drift it says nothing at all.
    slack = np.where((radius == 1) | model.noise.drifts, np.inf, 3 * _RING_SD)
    return _seeds(model, points, _RING_SD, log_weights, slack)


def _fine_grid(model: Model) -> Seeds:
    """Tight seeds outside the cycle, where a high degree bends too sharply for the rings' wide ones."""
    reach = model.observation.reach
    axis = np.arange(-reach, reach, _GRID_SPACING)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    radius = np.hypot(*points.T)
    points = points[(radius > 1.1) & (radius < reach)]
    log_weights = np.full(len(points), np.log(0.02 * _GRID_SPACING**2))
    return _seeds(model, points, 0.6 * _GRID_SPACING, log_weights, _GRID_SPACING)


def make_seeds(model: Model, unknown_scale: bool) -> Seeds:
    """With `unknown_scale`, the rings are repeated for several gains of the trajectory."""
    noise = model.noise
    groups = [_rings(model, far=not unknown_scale)]
    if unknown_scale:
        (rings,) = groups
        spread = max(noise.gain_spread, 0.5)
        groups = [
            rings._replace(scales=rings.scales * np.exp(log), log_weights=rings.log_weights - 0.5 * (log / spread) ** 2)
            for log in _SCALE_STEPS * max(_SCALE_SPACING, noise.gain_spread / 2)
        ]
    precise = model.n_channels > 1 and not noise.n_states and noise.variances.max() < _FINE_NOISE
    if precise and model.observation.degree > _FINE_DEGREE:
        groups.append(_fine_grid(model))
    seeds = Seeds(*map(np.concatenate, zip(*groups, strict=True)))
    return seeds._replace(log_weights=seeds.log_weights - np.logaddexp.reduce(seeds.log_weights))
