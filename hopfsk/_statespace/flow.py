"""One time step of the normal form: the map, its Jacobian and the process noise that it gathers."""

import math

from .jit import Array, inlined

# Entries of a dynamics vector. RATE is minus the Floquet exponent.
OMEGA, RATE, SHEAR, EXPONENT, DIFFUSION, FAR_DIFFUSION, SCHEME = range(7)
# Euler's map has its cycle outside the unit circle. EULER is that map in coordinates scaled to put the
# cycle at radius 1, with OMEGA the true rotation; RAW_EULER is the paper's own form.
EXACT, EULER, RAW_EULER = range(3)

Step = tuple[float, float, float, float, float, float, float, float, float]
Flowed = tuple[float, float, float, float, float, float, float, float, float]


@inlined
def make_step(dynamics: Array, dt: float) -> Step:
    """Everything about a step of length dt that does not depend on the state."""
    turn, contraction = dynamics[OMEGA] * dt, dynamics[RATE] * dt
    near, far = dynamics[DIFFUSION] * dt, dynamics[FAR_DIFFUSION] * dt
    if dynamics[SCHEME] == RAW_EULER:
        return 1 + contraction / 2, turn, contraction / 2, 0.0, 2.0, near, far, 0.0, 1.0
    cos, sin = math.cos(turn), math.sin(turn)
    if dynamics[SCHEME] == EULER:
        return 1 + contraction / 2, sin, 1 + contraction / 2 - cos, 0.0, 2.0, near, far, 0.0, 1.0
    # Radial noise is forgotten as it comes in, so a long step gathers less of it than of phase noise.
    forgotten = 1 + math.expm1(-2 * contraction - 1e-300) / (2 * contraction + 1e-300)
    decay = max(math.exp(-contraction), 1e-30)
    return cos, sin, decay, dynamics[SHEAR], dynamics[EXPONENT], near, far, forgotten, 0.0


@inlined
def advance(x: float, y: float, step: Step) -> Flowed:
    """The next state (2 numbers), the Jacobian by rows (4) and the noise covariance xx, xy, yy (3)."""
    real, imag, decay, shear, exponent, near, far, forgotten, euler = step
    r2 = x * x + y * y
    # The step multiplies x + iy by real + i imag; bend is d(next state) / d(r2) through that factor.
    if euler > 0:
        bend_x, bend_y = -decay * x, -decay * y
        real -= decay * r2
        new_x, new_y = real * x - imag * y, imag * x + real * y
    else:
        if exponent == 2.0 and shear == 0.0:
            squared = 1 / (r2 + (1 - r2) * decay)
            growth = math.sqrt(squared)
            slope = -0.5 * (1 - decay) * squared
        else:
            power = (r2 + 1e-100) ** (exponent / 2)
            base = power + (1 - power) * decay
            log_growth = -math.log(base) / exponent
            growth = math.exp(log_growth)
            slope = -0.5 * (1 - decay) * power / ((r2 + 1e-100) * base)
            cos, sin = math.cos(shear * log_growth), math.sin(shear * log_growth)
            real, imag = real * cos - imag * sin, imag * cos + real * sin
        real, imag = real * growth, imag * growth
        new_x, new_y = real * x - imag * y, imag * x + real * y
        bend_x, bend_y = slope * (new_x - shear * new_y), slope * (new_y + shear * new_x)

    # Extra noise away from the cycle keeps far transients from bending the fit near it.
    new_r2 = new_x * new_x + new_y * new_y
    distance = ((new_r2 - 1) / (new_r2 + 1)) ** 2
    variance = near + far * distance * distance * distance
    radial = variance * forgotten / max(new_r2, 0.1)
    return (
        new_x,
        new_y,
        real + 2 * bend_x * x,
        -imag + 2 * bend_x * y,
        imag + 2 * bend_y * x,
        real + 2 * bend_y * y,
        variance - radial * new_x * new_x,
        -radial * new_x * new_y,
        variance - radial * new_y * new_y,
    )
