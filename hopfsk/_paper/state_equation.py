"""The state equation (5): one Euler step of the Hopf normal form (2).

    x[t+1] = G x[t] + g(x[t]) + ξ[t]                                (B1)
    G = [[1 + αΔ, −ωΔ], [ωΔ, 1 + αΔ]],   g(x) = −αΔ |x|² x          (B3)

Time is in sampling steps, and `rate` is 2α.
"""

import math
from typing import NamedTuple

from .._model.dynamics import Dynamics, LimitCycle
from .._model.interfaces import Move
from .._runtime.compiling import compiled, part

_MIN_RATE_SHARE = 0.2  # of the exact flow's rate, which Euler's map keeps however fast it turns


@part
class EulerStep(NamedTuple):
    diagonal: float  # of G: 1 + αΔ
    turn: float  # ωΔ
    cubic: float  # αΔ
    dt: float

    @compiled
    def advance(self, x: float, y: float) -> tuple[Move, float]:
        """G x + g(x), with its Jacobian."""
        real = self.diagonal - self.cubic * (x * x + y * y)
        new_x = real * x - self.turn * y
        new_y = self.turn * x + real * y
        cross = 2 * self.cubic * x * y
        r2 = new_x * new_x + new_y * new_y
        distance = ((r2 - 1) / (r2 + 1)) ** 2
        zero = 0 * r2
        move = Move(
            x=new_x,
            y=new_y,
            x_by_x=real - 2 * self.cubic * x * x,
            x_by_y=-self.turn - cross,
            y_by_x=self.turn - cross,
            y_by_y=real - 2 * self.cubic * y * y,
            xx=zero + self.dt,
            xy=zero,
            yy=zero + self.dt,
        )
        return move, distance * distance * distance


class _Rates(NamedTuple):
    omega: float
    rate: float


@part
class StateEquation(_Rates, Dynamics):
    """Equation (5) as printed. EM works in these coordinates."""

    @compiled
    def step(self, dt: float) -> EulerStep:
        alpha = self.rate / 2
        return EulerStep(1 + alpha * dt, self.omega * dt, alpha * dt, dt)

    def on_unit_circle(self) -> "EulerMap":
        return EulerMap(math.asin(min(self.omega, 1.0)), self.rate)


@part
class EulerMap(_Rates, Dynamics):
    """Equation (5) with its cycle scaled to the unit circle, and with omega the angle that a step really turns."""

    @classmethod
    def resembling(cls, exact: Dynamics) -> "EulerMap":
        """With about the same attraction, part of which comes from the map's rotation."""
        return cls(exact.omega, max(exact.rate - exact.omega**2, _MIN_RATE_SHARE * exact.rate))

    @compiled
    def step(self, dt: float) -> EulerStep:
        diagonal = 1 + self.rate * dt / 2
        return EulerStep(diagonal, math.sin(self.omega * dt), diagonal - math.cos(self.omega * dt), dt)

    def continuous(self) -> Dynamics:
        return LimitCycle(self.omega, self.rate)

    def as_printed(self) -> StateEquation:
        return StateEquation(math.sin(self.omega), self.rate)

    @property
    def printed_radius(self) -> float:
        """Of the cycle in the paper's coordinates."""
        return math.sqrt(1 + 2 * (1 - math.cos(self.omega)) / self.rate)

    @property
    def floquet_exponent(self) -> float:
        """The map attracts more strongly than its rate says, because its cycle lies further out."""
        cos = math.cos(self.omega)
        return math.log(abs(1 - (self.rate + 2 - 2 * cos) * cos) + 1e-100)
