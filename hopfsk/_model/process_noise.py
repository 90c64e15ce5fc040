"""The noise that drives the latent state."""

from typing import NamedTuple

from .._runtime.compiling import compiled, part
from .interfaces import Move, Step


@part
class ProcessNoise(NamedTuple):
    """It is the same in every direction. Each size is the variance that a coordinate gains in one sampling step."""

    diffusion: float
    far_diffusion: float = 0.0  # added far from the attractor, so that transients do not bend the fit near it

    @compiled
    def move(self, step: Step, x: float, y: float) -> Move:
        """The step from a point, with the covariance of this noise."""
        move, farness = step.advance(x, y)
        size = self.diffusion + self.far_diffusion * farness
        new_x, new_y, x_by_x, x_by_y, y_by_x, y_by_y, xx, xy, yy = move
        return Move(new_x, new_y, x_by_x, x_by_y, y_by_x, y_by_y, size * xx, size * xy, size * yy)
