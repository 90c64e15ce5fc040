"""A state-space model: dynamics, an observation map and noise. Time is in sampling steps."""

from typing import Any, NamedTuple

from .._runtime.arrays import Array
from .forcing import Forcing
from .interfaces import Dynamics, ObservationMap
from .noise import DRIFT, RED, Noise
from .normal_form import NormalForm
from .polynomial import Polynomial
from .waveform import Waveform

Map = Polynomial | Waveform


class Parts(NamedTuple):
    """A model as the kernels see it."""

    dynamics: Dynamics
    observation: ObservationMap
    noise: Noise
    forcing: Forcing | None = None


class Covariances(NamedTuple):
    """The paper's full covariances, which only plain EM fits."""

    process: Array
    observation: Array


class Model(NamedTuple):
    dynamics: NormalForm
    observation: Any  # a Map
    noise: Noise
    covariances: Covariances | None = None
    forcing: Forcing | None = None

    @property
    def n_channels(self) -> int:
        return len(self.observation.coef)

    def check_data(self, values: Array, inputs: Array, n_rows: int) -> None:
        """The kernels trust these shapes."""
        fits = self.forcing is None or inputs.shape == (n_rows, 2 * len(self.forcing.doses))
        if values.shape != (n_rows, self.n_channels) or not fits:
            raise ValueError("The model and the data do not match.")

    def with_dynamics(self, **changes: float) -> "Model":
        return self._replace(dynamics=self.dynamics._replace(**changes))

    def with_noise(self, **changes: Any) -> "Model":
        return self._replace(noise=self.noise._replace(**changes))

    def with_looser_trend(self, factor: float) -> "Model":
        """`factor` multiplies its variance. A waveform's level is its red noise."""
        sizes = self.noise.sizes.copy()
        sizes[:, RED if isinstance(self.observation, Waveform) else DRIFT] *= factor
        return self.with_noise(sizes=sizes, slope_sd=self.noise.slope_sd * factor**0.5)

    def with_forcing(self, **changes: Any) -> "Model":
        return self._replace(forcing=self.forcing and self.forcing._replace(**changes))

    def with_coef(self, coef: Array) -> "Model":
        return self._replace(observation=self.observation.with_coef(coef))

    def parts(self, gain_states: bool = True) -> Parts:
        """With each number in the one type that the kernels are compiled for."""
        sizes, red, slope_sd, gain_spread, clip, _ = self.noise
        if len(sizes) != self.n_channels:
            raise ValueError(f"The model has noise for {len(sizes)} channels and a map for {self.n_channels}.")
        noise = Noise(sizes, bool(red), float(slope_sd), float(gain_spread), float(clip), gain_states)
        return Parts(type(self.dynamics)(*map(float, self.dynamics)), self.observation, noise, self.forcing)
