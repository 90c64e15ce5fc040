"""The user's inverse-Wishart priors on the noise."""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .model import Model
from .noise import WHITE
from .parameters import Table


class NoisePriors(NamedTuple):
    """Expected variances, and their weight in pseudo-samples."""

    observation: Array | None = None  # by channel
    process: float | None = None  # per cycle
    strength: float = 0.0

    @property
    def given(self) -> bool:
        return self.observation is not None or self.process is not None

    def add_to(self, gradient: Array, information: Array, model: Model, table: Table, period: float) -> float:
        """Add the derivatives along the table's columns, and return the log prior.

        `period` is the length of a cycle. It is not the model's own, which the prior would then pull.
        """
        terms = []
        total = 0.0
        if self.observation is not None:
            ratios = self.observation / model.noise.sizes[:, WHITE]
            terms.append((table.where("white"), np.eye(len(ratios)), ratios, self.strength / 2))
        if self.process is not None:
            weights = model.process.shape.ravel()
            shaping = 1 + model.process.shape_costs @ weights**2
            slopes = np.r_[1.0, 2 * model.process.shape_costs * weights / shaping]
            columns = np.r_[
                table.where("diffusion"), table.columns.shape - table.columns.n_own + np.arange(len(weights))
            ]
            ratios = np.array([self.process / (period * model.process.diffusion * shaping)])
            terms.append((columns, slopes[None], ratios, self.strength))
        for columns, slopes, ratios, weight in terms:  # the slopes are those of the log variances
            total += weight * float(np.sum(np.log(ratios) - ratios + 1))
            gradient[columns] += weight * (ratios - 1) @ slopes
            information[np.ix_(columns, columns)] += weight * slopes.T * np.maximum(ratios, 1) @ slopes
        return total
