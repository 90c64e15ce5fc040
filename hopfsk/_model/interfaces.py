"""What the filters ask of a flow and of an observation map. They know no more of either.

Each is a NamedTuple decorated with `part`, so that kernels can call its compiled methods.
"""

from typing import NamedTuple, Protocol

from .._runtime.arrays import Array
from .._runtime.compiling import inlined


class Move(NamedTuple):
    """Where one step takes a point, the step's Jacobian there, and the covariance of the noise that it gathers."""

    x: float
    y: float
    x_by_x: float
    x_by_y: float
    y_by_x: float
    y_by_y: float
    xx: float
    xy: float
    yy: float


class Reading(NamedTuple):
    """One channel at a point of the plane, with its first and second derivatives."""

    value: float
    by_x: float
    by_y: float
    by_xx: float
    by_xy: float
    by_yy: float


class Step(Protocol):
    """Everything about one time step that does not depend on the state. All its fields are floats."""

    def advance(self, x: float, y: float) -> tuple[Move, float]:
        """The move under a unit diffusion, and how far the point is from the attractor, which is zero on it."""


class Flow(Protocol):
    """All its fields are floats, and the likelihood differentiates by them numerically."""

    @property
    def omega(self) -> float: ...

    def step(self, dt: float) -> Step: ...


class Basis(NamedTuple):
    """The well-conditioned terms on which the solver moves and shrinks a map's coefficients."""

    to_terms: Array  # (n_terms, n_terms): rows of weights on this basis to rows of coefficients
    from_terms: Array
    orders: Array  # the weights of one order share a prior variance
    slopes: Array  # (n_rows, n_terms): Fourier amplitudes of each term's gradient along the cycle
    harmonics: Array  # the harmonic of each of those rows


class ObservationMap(Protocol):
    """The channels as functions of the plane, linear in `coef`."""

    @property
    def coef(self) -> Array:
        """(n_channels, n_terms)."""

    @property
    def reach(self) -> float:
        """The radius beyond which the map is not trusted."""

    def read(self, channel: int, x: float, y: float) -> Reading: ...

    def fill_terms(self, x: float, y: float, out: Array) -> None:
        """Put each term, and its derivatives by x and by y, in three rows that start as zeros."""


@inlined
def amplified(reading: Reading, gain: float) -> Reading:
    value, by_x, by_y, by_xx, by_xy, by_yy = reading
    return Reading(gain * value, gain * by_x, gain * by_y, gain * by_xx, gain * by_xy, gain * by_yy)
