"""The dynamics: the Hopf normal form, whose cycle is the unit circle, or which has none."""

import math
from typing import NamedTuple

from .._runtime.compiling import compiled, part
from .interfaces import Move

# Euler's map has its cycle outside the unit circle. EULER is that map in coordinates scaled to put the
# cycle at radius 1, with omega the true rotation; RAW_EULER is the paper's own form.
# FOCUS is the exact flow below the bifurcation: dz/dt = (iω − rate / 2 + (i bend − cubic) |z|²) z.
EXACT = 0.0
EULER = 1.0
RAW_EULER = 2.0
FOCUS = 3.0
_TINY = 1e-100


@part
class NormalFormStep(NamedTuple):
    real: float  # with imag, the factor that multiplies the state, but for the pull towards the cycle
    imag: float
    decay: float  # what is left of a deviation; under Euler's step, the weight of the cubic term
    shear: float
    exponent: float
    near_variance: float
    far_variance: float
    forgotten: float  # the share of the radial noise that has decayed by the end of the step
    scheme: float
    cubic: float  # with bend, of a focus: what the step makes of each for a squared radius of 1
    bend: float

    @compiled
    def advance(self, x: float, y: float) -> Move:
        real = self.real
        imag = self.imag
        decay = self.decay
        shear = self.shear
        r2 = x * x + y * y
        # The step multiplies x + iy by real + i imag; bend is d(next state) / d(r2) through that factor.
        # The next squared radius is size / unit, which the noise can use without waiting for the root.
        if self.scheme == FOCUS:
            loss = 2 * self.cubic * r2
            if self.cubic or self.bend:
                growth = 1 / math.sqrt(1 + loss)
                angle = self.bend * r2 * math.log1p(loss + _TINY) / (loss + _TINY)
                cos, sin = growth * math.cos(angle), growth * math.sin(angle)
                real, imag = real * cos - imag * sin, imag * cos + real * sin
            new_x = real * x - imag * y
            new_y = imag * x + real * y
            size = 1.0
            unit = 1.0
            shrink = self.cubic / (1 + loss)
            twist = self.bend / (1 + loss)
            bend_x = -shrink * new_x - twist * new_y
            bend_y = twist * new_x - shrink * new_y
        elif self.scheme != EXACT:
            bend_x, bend_y = -decay * x, -decay * y
            real -= decay * r2
            new_x, new_y = real * x - imag * y, imag * x + real * y
            size = new_x * new_x + new_y * new_y
            unit = 1.0
        else:
            if self.exponent == 2.0 and shear == 0.0:
                unit = decay + (1 - decay) * r2
                growth = math.sqrt(unit) * (1 / unit)
                slope = -0.5 * (1 - decay) * (1 / unit)
            else:
                power = (r2 + _TINY) ** (self.exponent / 2)
                base = power + (1 - power) * decay
                log_growth = -math.log(base) / self.exponent
                growth = math.exp(log_growth)
                slope = -0.5 * (1 - decay) * power / ((r2 + _TINY) * base)
                unit = 1 / (growth * growth)
                cos = math.cos(shear * log_growth)
                sin = math.sin(shear * log_growth)
                real, imag = real * cos - imag * sin, imag * cos + real * sin
            new_x = growth * (real * x - imag * y)
            new_y = growth * (imag * x + real * y)
            real = real * growth
            imag = imag * growth
            size = r2
            bend_x = slope * (new_x - shear * new_y)
            bend_y = slope * (new_y + shear * new_x)

        # Extra noise away from the cycle or the focus keeps far transients from bending the fit near it.
        distance = ((size - unit) / (size + unit)) ** 2
        farness = r2 if self.scheme == FOCUS else distance * distance * distance
        variance = self.near_variance + self.far_variance * farness
        radial = variance * (self.forgotten * unit / max(size, 0.1 * unit))  # near the centre, no direction is radial
        return Move(
            x=new_x,
            y=new_y,
            x_by_x=real + 2 * bend_x * x,
            x_by_y=-imag + 2 * bend_x * y,
            y_by_x=imag + 2 * bend_y * x,
            y_by_y=real + 2 * bend_y * y,
            xx=variance - radial * new_x * new_x,
            xy=-radial * new_x * new_y,
            yy=variance - radial * new_y * new_y,
        )


@part
class NormalForm(NamedTuple):
    """Rates are per sampling step."""

    omega: float
    rate: float  # the size of alpha times the exponent: minus the Floquet exponent of the exact flow
    diffusion: float
    far_diffusion: float = 0.0
    shear: float = 0.0
    exponent: float = 2.0
    scheme: float = EXACT
    cubic: float = 0.0
    bend: float = 0.0

    @compiled
    def step(self, dt: float) -> NormalFormStep:
        turn, contraction = self.omega * dt, self.rate * dt
        cos, sin = math.cos(turn), math.sin(turn)
        if self.scheme == FOCUS:
            kept = math.exp(-contraction / 2)
            span = -math.expm1(-contraction) / self.rate
            near = self.diffusion * span
            far = self.far_diffusion * span
            cubic = self.cubic * span
            bend = self.bend * span
            return NormalFormStep(kept * cos, kept * sin, 0.0, 0.0, 2.0, near, far, 0.0, FOCUS, cubic, bend)
        if self.scheme == EXACT:
            real = cos
            imag = sin
            decay = max(math.exp(-contraction), 1e-30)
            forgotten = 1 + math.expm1(-2 * contraction - _TINY) / (2 * contraction + _TINY)
        else:
            real = 1 + contraction / 2
            forgotten = 0.0
            imag, decay = (sin, real - cos) if self.scheme == EULER else (turn, contraction / 2)
        near, far = self.diffusion * dt, self.far_diffusion * dt
        return NormalFormStep(real, imag, decay, self.shear, self.exponent, near, far, forgotten, self.scheme, 0.0, 0.0)

    @property
    def period(self) -> float:
        return 2 * math.pi / self.omega

    @property
    def damped(self) -> bool:
        return self.scheme == FOCUS

    @property
    def alpha(self) -> float:
        return (-self.rate if self.damped else self.rate) / self.exponent

    @property
    def phase_diffusion(self) -> float:
        """At radius 1."""
        return (self.diffusion + self.damped * self.far_diffusion) * (1 + self.shear**2)

    def scaled(self, factor: float) -> "NormalForm":
        """The same focus for a state that is `factor` times as large."""
        area = factor**2
        return self._replace(diffusion=self.diffusion * area, cubic=self.cubic / area, bend=self.bend / area)

    @property
    def extended(self) -> bool:
        return self.exponent != 2 or self.shear != 0

    @property
    def floquet_exponent(self) -> float:
        """Euler's map attracts more strongly than its rate says, because its cycle lies further out."""
        if self.damped:
            return math.nan
        if self.scheme == EXACT:
            return -self.rate
        cos = math.cos(self.omega)
        return math.log(abs(1 - (self.rate + 2 - 2 * cos) * cos) + _TINY)
