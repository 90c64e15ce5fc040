"""The one table that lays parameters out, for the likelihood's derivatives and the solver alike.

The order is: a segment's own parameters (its first state, then log gains), the dynamics and the process noise,
the observation noise channel by channel, the map's coefficients channel by channel, the shape of the process
noise, and the response to any inputs. Scalars count by their logarithm, unless `linear`.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .model import Model
from .noise import NOISE_PARAMETERS
from .process_noise import SIZES, ProcessNoise

NOISE_FLOOR = 1e-8  # of a variance, for standardised channels; with less, the filter's rounding would show


class Parameter(NamedTuple):
    """How the solver treats one scalar. The range and the prior are of its coordinate."""

    lowest: float
    highest: float
    prior: tuple[float, float] | None = None  # a weak centre and SD, for what the data may not determine
    linear: bool = False
    per_omega: int = 0  # the range and the prior are in units of this power of the frequency
    bandwidth_of: str | None = None  # its coordinate is the bandwidth, over omega, of this filter


PARAMETERS = {
    "omega": Parameter(1 / 3, 3.0, per_omega=1),
    "rate": Parameter(1e-3, 10.0, prior=(0.2, 2.5), per_omega=1),
    "diffusion": Parameter(1e-3, 100.0, bandwidth_of="oscillator"),
    "far_diffusion": Parameter(0.05, 1e3, bandwidth_of="oscillator"),
    "shear": Parameter(-5.0, 5.0, prior=(0.0, 2.0), linear=True),
    "exponent": Parameter(0.3, 6.0, prior=(2.0, 1.0)),
    "cubic": Parameter(0.0, 5.0, prior=(0.0, 1.0), linear=True, per_omega=1),
    "bend": Parameter(-5.0, 5.0, prior=(0.0, 1.0), linear=True, per_omega=1),
    "white": Parameter(NOISE_FLOOR, 1e4),
    "red": Parameter(NOISE_FLOOR, 1e4),
    "red_time": Parameter(0.3, np.inf),
    "drift": Parameter(0.01, 0.45, bandwidth_of="trend"),  # any faster, and the trend would follow the rhythm
}
N_FIRST_STATE = 2


class Columns(NamedTuple):
    """The table as the likelihood's kernel reads it."""

    n_own: int  # log gains follow the first state, if there are any; the dynamics follow those
    noise: Array  # (n_channels, 4): the column of each size that the model has
    coef: int  # the first
    shape: int  # the first
    forcing: int  # the first
    end: int


class Table(NamedTuple):
    """The parameters that all segments share are counted without a segment's own."""

    names: tuple[str, ...]  # of each scalar
    channels: Array  # of each scalar, or -1 for one of the dynamics
    places: Array  # where each scalar stands in `flatten`
    n_dynamics: int  # with those of the process noise
    columns: Columns

    def where(self, name: str) -> list[int]:
        return [i for i, other in enumerate(self.names) if other == name]


def flatten(model: Model) -> Array:
    """Every scalar of a model, whether it is fitted or not."""
    dynamics: Any = model.dynamics
    return np.concatenate([(*dynamics, *model.process.sizes), model.noise.sizes.ravel()])


def unflatten(model: Model, flat: Array, coef: Array, shape: Array, responses: Array) -> Model:
    like: Any = model.dynamics
    n = len(like) + len(SIZES)
    scalars = flat[:n].tolist()
    return Model(
        like._make(scalars[: len(like)]),
        ProcessNoise(scalars[-2], scalars[-1], shape.reshape(3, -1)),
        model.observation._replace(coef=coef),
        model.noise._replace(sizes=flat[n:].reshape(model.n_channels, -1)),
        model.forcing.with_flat(responses),
    )


def lay_out(model: Model, varied: tuple[str, ...], n_own: int) -> Table:
    """The table for a model whose dynamics and process noise vary in the named fields."""
    dynamics: Any = model.dynamics
    shape = *model.observation.coef.shape, model.process.shape.size, len(model.forcing.variances)
    return _lay_out(dynamics._fields + SIZES, varied, model.noise.parameters, shape, n_own)


@lru_cache(maxsize=512)
def _lay_out(
    fields: tuple[str, ...], varied: tuple[str, ...], noise: tuple[str, ...], shape: tuple[int, ...], n_own: int
) -> Table:
    n_channels, n_terms, n_shape, n_responses = shape
    entries = [(name, -1, fields.index(name)) for name in PARAMETERS if name in varied and name in fields]
    n_dynamics = len(entries)
    noise_columns = np.full((n_channels, len(NOISE_PARAMETERS)), -1)
    for channel in range(n_channels):
        for name in noise:
            size = NOISE_PARAMETERS.index(name)
            noise_columns[channel, size] = n_own + len(entries)
            entries.append((name, channel, len(fields) + channel * len(NOISE_PARAMETERS) + size))
    names, channels, places = zip(*entries, strict=True)
    coef = n_own + len(entries)
    coef_end = coef + n_channels * n_terms
    columns = Columns(n_own, noise_columns, coef, coef_end, coef_end + n_shape, coef_end + n_shape + n_responses)
    return Table(names, np.array(channels), np.array(places), n_dynamics, columns)
