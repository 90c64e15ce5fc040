"""The closed-form flow of the normal form. One formula serves both sides of the bifurcation."""

import math
from typing import NamedTuple

from .._runtime.compiling import compiled, part
from .interfaces import Move

_TINY = 1e-100  # keeps a quotient finite at the centre
_MAX_E_FOLDS = 69.0  # in one step; what is left after them, 1e-30, is nothing
_CENTRE = 0.1  # the squared radius within which no direction counts as radial


@part
class ExactStep(NamedTuple):
    """With u = |z|^exponent, a step takes u to u / (kept + gained u), and turns z by a further angle if `bend`."""

    cos: float
    sin: float
    kept: float
    gained: float
    bend: float  # that angle, for each unit of a small u
    exponent: float
    span: float  # the time over which the noise gathers
    forgotten: float  # the share of the radial noise that has decayed by the end of the step
    cycle: float

    @compiled
    def advance(self, x: float, y: float) -> tuple[Move, float]:
        r2 = x * x + y * y
        # The step multiplies z by `growth`. The next squared radius is r2 / unit, which needs no root.
        if self.exponent == 2.0:
            power = r2
            by_r2 = 1.0
            base = unit = self.kept + self.gained * r2
            growth = math.sqrt(unit) * (1 / unit)
        else:
            power = (r2 + _TINY) ** (self.exponent / 2)
            by_r2 = self.exponent / 2 * power / (r2 + _TINY)
            base = self.kept + self.gained * power
            growth = math.exp(-math.log(base) / self.exponent)
            unit = 1 / (growth * growth)
        real = growth * self.cos
        imag = growth * self.sin
        if self.bend:
            loss = self.gained / self.kept * power + _TINY
            angle = self.bend * power * math.log1p(loss) / loss
            cos, sin = math.cos(angle), math.sin(angle)
            real, imag = real * cos - imag * sin, imag * cos + real * sin
        new_x = real * x - imag * y
        new_y = imag * x + real * y
        # Twice the derivative of the new state by r2, through its growth and through that angle.
        shrink = 2 * self.gained / self.exponent * by_r2 * (1 / base)
        twist = 2 * self.bend * self.kept * by_r2 * (1 / base)
        bend_x = -shrink * new_x - twist * new_y
        bend_y = twist * new_x - shrink * new_y

        radial = self.span * self.forgotten * unit / max(r2, _CENTRE * unit)
        distance = ((r2 - unit) / (r2 + unit)) ** 2
        move = Move(
            x=new_x,
            y=new_y,
            x_by_x=real + bend_x * x,
            x_by_y=-imag + bend_x * y,
            y_by_x=imag + bend_y * x,
            y_by_y=real + bend_y * y,
            xx=self.span - radial * new_x * new_x,
            xy=-radial * new_x * new_y,
            yy=self.span - radial * new_y * new_y,
        )
        return move, distance * distance * distance if self.cycle else r2


@part
class ExactFlow(NamedTuple):
    """With u = |z|^exponent: du/dt = (growth − saturation u) u, and dθ/dt = omega + bend (u − cycle)."""

    omega: float
    growth: float
    saturation: float
    bend: float
    exponent: float
    cycle: float  # u on the attractor: 1, or 0 for a focus

    @compiled
    def step(self, dt: float) -> ExactStep:
        e_folds = min(max(self.growth * dt, -_MAX_E_FOLDS), _MAX_E_FOLDS)
        kept = math.exp(-e_folds)
        span = math.expm1(e_folds) / self.growth  # the integral of a small u that starts at 1
        turn = self.omega * dt - self.bend * self.cycle * e_folds / self.growth
        relaxed = 2 * self.growth * dt + _TINY
        return ExactStep(
            math.cos(turn),
            math.sin(turn),
            kept,
            self.saturation * span * kept,
            self.bend * span,
            self.exponent,
            dt if self.cycle else span,
            1 + math.expm1(-relaxed) / relaxed if self.cycle else 0.0,
            self.cycle,
        )
