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
_WILD = 8.0  # SDs of the data


def _rings(model: Model, far: bool) -> Array:
    rows = []
    for radius, n, share in _NEAR_RINGS + _FAR_RINGS * far:
        if radius <= model.reach + 0.1:
            points = radius * polynomial.on_circle(2 * np.pi * np.arange(n) / n)
            tame = (np.abs(polynomial.evaluate(model.coef, points)).max(axis=1) < _WILD) | (radius <= 1)
            rest = [_RING_SD**2, np.log(share / n), 1.0] + [-np.inf, np.inf] * model.n_channels
            rows.append(np.column_stack([points[tame], np.tile(rest, (tame.sum(), 1))]))
    return np.concatenate(rows)


def _fine_grid(model: Model) -> Array:
    """Tight seeds outside the cycle, where a high degree bends too sharply for the rings' wide ones."""
    axis = np.arange(-model.reach, model.reach, _GRID_SPACING)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    radius = np.hypot(*points.T)
    points = points[(radius > 1.1) & (radius < model.reach)]
    values = polynomial.evaluate(model.coef, points)
    tame = np.abs(values).max(axis=1) < _WILD / 2
    points, values = points[tame], values[tame]
    slack = _GRID_SPACING * np.linalg.norm(polynomial.jacobian(model.coef, points), axis=2) + 3 * np.sqrt(model.noise[:, WHITE])
    windows = np.stack([values - slack, values + slack], axis=-1).reshape(len(points), 2 * model.n_channels)
    rest = np.tile([(0.6 * _GRID_SPACING) ** 2, np.log(0.02 * _GRID_SPACING**2), 1.0], (len(points), 1))
    return np.column_stack([points, rest, windows])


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
