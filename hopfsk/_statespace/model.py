"""The parameters of a state-space model, and their layout for the kernels."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from . import polynomial
from .flow import EXACT
from .jit import Array

# Columns of Model.noise.
WHITE, RED, RED_TIME, DRIFT = range(4)
# Columns of Layout.slots.
RED_SLOT, LEVEL_SLOT, GAIN_SLOT = range(3)

START_VARIANCE = 1.0
LOG_GAIN_SD = 0.3


class Layout(NamedTuple):
    """A model as the kernels read it.

    The state is a sequence of pairs that move independently: the oscillator, red residuals (two
    channels to a pair), a level and slope for each channel, then log gains.
    """

    dynamics: Array
    table: Array
    noise: Array
    slots: Array
    start_variance: Array
    degree: int
    reach: float
    clip: float


@dataclass(frozen=True)
class Model:
    omega: float
    rate: float  # alpha times the exponent: minus the Floquet exponent of the exact flow
    coef: Array  # (n_channels, n_terms), on monomials
    noise: Array  # (n_channels, 4): white variance, red variance and its time, diffusion of the trend's slope
    diffusion: float
    far_diffusion: float = 0.0
    shear: float = 0.0
    exponent: float = 2.0
    scheme: int = EXACT
    red: bool = False
    slope_sd: float = 0.0  # prior of a trend's slope; zero for a constant baseline
    gain_spread: float = 0.0  # SD of the log gain among trajectories
    reach: float = 3.0  # the polynomial is not trusted beyond this radius
    clip: float = 3.5  # innovations beyond this many SDs are outliers
    process_cov: Array | None = None  # the full covariances, which only plain EM fits
    observation_cov: Array | None = None

    @property
    def degree(self) -> int:
        return polynomial.degree_of(self.coef)

    @property
    def drift(self) -> bool:
        return self.slope_sd > 0

    @property
    def n_channels(self) -> int:
        return len(self.coef)

    @property
    def dynamics(self) -> Array:
        entries = self.omega, self.rate, self.shear, self.exponent, self.diffusion, self.far_diffusion, self.scheme
        return np.array(entries, dtype=float)

    @property
    def floquet_exponent(self) -> float:
        """Euler's map attracts more strongly than its rate says, because its cycle lies further out."""
        if self.scheme == EXACT:
            return -self.rate
        cos = np.cos(self.omega)
        return float(np.log(abs(1 - (self.rate + 2 - 2 * cos) * cos) + 1e-300))

    @property
    def noise_variances(self) -> Array:
        return self.noise[:, WHITE] + self.red * self.noise[:, RED]

    def with_degree(self, degree: int) -> "Model":
        return replace(self, coef=np.pad(self.coef, ((0, 0), (0, polynomial.n_terms(degree) - self.coef.shape[1]))))

    def layout(self, gain_states: bool = False, level_variance: float = 100.0) -> Layout:
        n = self.n_channels
        slots = np.full((n, 3), -1, dtype=np.int64)
        variances = [0.0, 0.0]
        padding = [0.0] * (n % 2)
        if self.red:
            slots[:, RED_SLOT] = len(variances) + np.arange(n)
            variances += [*self.noise[:, RED], *padding]
        if self.drift:
            slots[:, LEVEL_SLOT] = len(variances) + 2 * np.arange(n)
            variances += [level_variance, self.slope_sd**2] * n
            if gain_states:
                slots[:, GAIN_SLOT] = len(variances) + np.arange(n)
                variances += [LOG_GAIN_SD**2] * n + padding
        table = polynomial.derivative_table(self.coef)
        noise = np.array(self.noise, dtype=float, order="C")
        return Layout(
            self.dynamics, table, noise, slots, np.array(variances), self.degree, float(self.reach), float(self.clip)
        )
