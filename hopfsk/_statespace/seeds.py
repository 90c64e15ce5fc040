"""Where the causal filter's hypotheses start."""

import numpy as np

from . import polynomial
from .jit import Array
from .model import WHITE, Model

# Columns of a seed after x and y. From WINDOWS on stand the lowest and highest first value of each channel
# for which the seed is worth trying.
VARIANCE, LOG_WEIGHT, SCALE, WINDOWS = range(2, 6)

# Radius, number of seeds and prior share.
_NEAR_RINGS = (1.0, 20, 0.5), (0.68, 12, 0.2), (0.38, 7, 0.1), (0.0, 1, 0.02), (1.25, 20, 0.12)
_FAR_RINGS = (1.5, 24, 0.04), (1.75, 28, 0.015), (2.0, 32, 0.005)
_RING_SD, _GRID_SPACING = 0.16, 0.04
_WILD = 6.0  # SDs of the data


def _seeds(model: Model, points: Array, sd: float, log_weights: Array, slack: float | Array) -> Array:
    """Seeds where the polynomial is tame, each tried for first values within `slack` latent units of its own."""
    values, slopes = (
        polynomial.evaluate(model.coef, points),
        np.linalg.norm(polynomial.jacobian(model.coef, points), axis=2),
    )
    half = np.reshape(slack, (-1, 1)) * (slopes + 0.5) + 4 * np.sqrt(model.noise_variances)
    windows = np.stack([values - half, values + half], axis=-1).reshape(len(points), 2 * model.n_channels)
    seeds = np.column_stack([points, np.full(len(points), sd**2), log_weights, np.ones(len(points)), windows])
    return seeds[(np.abs(values).max(axis=1, initial=0) < _WILD) | np.isinf(half[:, 0])]


def _rings(model: Model, far: bool) -> Array:
    radii, counts, shares = np.array(
        [ring for ring in _NEAR_RINGS + _FAR_RINGS * far if ring[0] <= model.reach + 0.1]
    ).T
    sizes = counts.astype(int)
    radius, angles = np.repeat(radii, sizes), np.concatenate([2 * np.pi * np.arange(n) / n for n in sizes])
    # The cycle is always tried, in case the first value is an outlier. Under drift it says nothing at all.
    slack = np.where((radius == 1) | model.drift, np.inf, 3 * _RING_SD)
    return _seeds(
        model,
        radius[:, None] * polynomial.on_circle(angles),
        _RING_SD,
        np.repeat(np.log(shares / counts), sizes),
        slack,
    )


def _fine_grid(model: Model) -> Array:
    """Tight seeds outside the cycle, where a high degree bends too sharply for the rings' wide ones."""
    axis = np.arange(-model.reach, model.reach, _GRID_SPACING)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    radius = np.hypot(*points.T)
    points = points[(radius > 1.1) & (radius < model.reach)]
    return _seeds(
        model, points, 0.6 * _GRID_SPACING, np.full(len(points), np.log(0.02 * _GRID_SPACING**2)), _GRID_SPACING
    )


def make_seeds(model: Model, unknown_scale: bool) -> Array:
    """With `unknown_scale`, the rings are repeated for several gains of the trajectory."""
    seeds = _rings(model, far=not unknown_scale)
    if unknown_scale:
        logs = np.repeat(np.arange(-5, 6) * max(0.45, model.gain_spread / 2), len(seeds))
        seeds = np.tile(seeds, (11, 1))
        seeds[:, SCALE] = np.exp(logs)
        seeds[:, LOG_WEIGHT] -= 0.5 * (logs / max(model.gain_spread, 0.5)) ** 2
    precise = model.n_channels > 1 and not model.drift and not model.red and model.noise[:, WHITE].max() < 0.03**2
    if precise and model.degree > 5:
        seeds = np.concatenate([seeds, _fine_grid(model)])
    seeds[:, LOG_WEIGHT] -= np.logaddexp.reduce(seeds[:, LOG_WEIGHT])
    return np.ascontiguousarray(seeds)
