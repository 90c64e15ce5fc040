"""The dynamics of the latent state: the Hopf normal form on either side of its bifurcation."""

import math
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, cast

import numpy as np

from .._runtime.arrays import Array
from .exact_flow import ExactFlow
from .interfaces import Flow
from .process_noise import ProcessNoise

_FIRST_RATE = 0.2  # times omega; the centre of the rate's prior


class Dynamics:
    """The base of every kind of dynamics. It describes a limit cycle on the unit circle.

    A kind is a named tuple of floats that also derives from this class. Its first two fields are `omega` and `rate`,
    both per sampling step. Each field that is fitted has a line in `parameters.PARAMETERS`.
    """

    has_cycle: ClassVar[bool] = True
    own_terms: ClassVar[tuple[str, ...]] = ()  # fields that are always fitted, beside omega and the rate
    amplitude_terms: ClassVar[tuple[str, ...]] = ()  # fields that are fitted on request, or if the data need them
    transient_share: ClassVar[float] = 1 / 3  # of a trajectory, whose size the first guess ignores

    if TYPE_CHECKING:  # a named tuple provides these

        @property
        def omega(self) -> float: ...
        @property
        def rate(self) -> float: ...

    @property
    def shear(self) -> float:
        return 0.0

    @property
    def exponent(self) -> float:
        return 2.0

    @classmethod
    def first_guess(cls, omega: float, powers: Array, elapsed: Array) -> Self:
        """From the demodulated power at each time since a trajectory's start."""
        return cast(Any, cls)(omega, _FIRST_RATE * omega)

    def flow(self) -> Flow:
        """What the kernels step with. A kind that has the compiled methods of a `Flow` is its own."""
        return cast(Any, self)._make(map(float, cast(Any, self)))

    def continuous(self) -> "Dynamics":
        """The same dynamics without any error of discretisation."""
        return self

    @property
    def period(self) -> float:
        return 2 * math.pi / self.omega

    @property
    def alpha(self) -> float:
        """The growth rate at the centre."""
        return self.rate / self.exponent

    @property
    def floquet_exponent(self) -> float:
        return -self.rate

    @property
    def form(self) -> str:
        return "standard" if (self.shear, self.exponent) == (0, 2) else "extended"

    def frequency_at(self, powers: Array) -> Array | float:
        """Of the asymptotic phase, at each squared radius."""
        return self.omega

    def diffusion_at(self, process: ProcessNoise, power: float) -> float:
        """Of a state that stays near the attractor, with this mean squared radius."""
        return process.diffusion

    def phase_weights(self, powers: Array) -> Array:
        """How much the phase counts at each squared radius. Beyond the cycle the map is less sure, so no more."""
        return np.minimum(powers, 1)

    @staticmethod
    def modelled_rows(present: Array) -> Array:
        """The rows of one trajectory that these dynamics describe, given those at which a rhythm is present."""
        return present


class _CycleFields(NamedTuple):
    omega: float
    rate: float  # minus the Floquet exponent
    shear: float = 0.0
    exponent: float = 2.0


class LimitCycle(_CycleFields, Dynamics):
    """dz/dt = iωz + (1 + i shear) α (1 − |z|^exponent) z, with α = rate / exponent.

    Without shear and with an exponent of 2, this is equation (2) of the paper.
    """

    amplitude_terms = "shear", "exponent"

    def flow(self) -> Flow:
        omega, rate, shear, exponent = map(float, self)
        return ExactFlow(omega, rate, rate, -shear * rate / exponent, exponent, 1.0)


class _FocusFields(NamedTuple):
    omega: float
    rate: float  # at which the power of a small state decays
    cubic: float = 0.0
    bend: float = 0.0


class Focus(_FocusFields, Dynamics):
    """A damped rhythm: dz/dt = (iω − rate / 2 + (i bend − cubic) |z|²) z. Nothing fixes its scale."""

    has_cycle = False
    amplitude_terms = "cubic", "bend"
    transient_share = 0.0

    @classmethod
    def first_guess(cls, omega: float, powers: Array, elapsed: Array) -> Self:
        """The power of a ring-down has its mean time at one over the rate."""
        return cls(omega, float(powers.sum() / (powers @ elapsed + 1e-12)) + 1e-9)

    def flow(self) -> Flow:
        omega, rate, cubic, bend = map(float, self)
        return ExactFlow(omega, -rate, 2 * cubic, bend, 2.0, 0.0)

    @property
    def alpha(self) -> float:
        return -self.rate / 2

    @property
    def floquet_exponent(self) -> float:
        return math.nan

    def frequency_at(self, powers: Array) -> Array:
        return self.omega + self.bend * powers

    def diffusion_at(self, process: ProcessNoise, power: float) -> float:
        return process.diffusion + process.far_diffusion * power

    def phase_weights(self, powers: Array) -> Array:
        return powers

    @staticmethod
    def modelled_rows(present: Array) -> Array:
        """It fades by itself, so only its quiet start is left out."""
        return np.logical_or.accumulate(present)

    def scaled(self, factor: float) -> Self:
        """The same focus for a state that is `factor` times as large."""
        return self._replace(cubic=self.cubic / factor**2, bend=self.bend / factor**2)
