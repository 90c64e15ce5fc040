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
            terms.append((table.where("white"), self.observation / model.noise.sizes[:, WHITE], self.strength / 2))
        if self.process is not None:
            ratios = np.array([self.process / (period * model.process.diffusion)])
            terms.append((table.where("diffusion"), ratios, self.strength))
        for columns, ratios, weight in terms:
            total += weight * float(np.sum(np.log(ratios) - ratios + 1))
            gradient[columns] += weight * (ratios - 1)
            information[columns, columns] += weight * np.maximum(ratios, 1)
        return total
