"""A state-space model: dynamics, process noise, an observation map, its noise and any forcing. Time is in steps."""

from typing import Any, NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .dynamics import Dynamics
from .forcing import UNFORCED, Forcing, Unforced
from .interfaces import Flow, ObservationMap
from .noise import WHITE, Noise
from .process_noise import ProcessNoise

Map = Any  # a Polynomial or a Waveform, which have the same methods
WIDEST_REACH = 3.0  # the radius beyond which no map is trusted


class Parts(NamedTuple):
    """A model as the kernels see it."""

    dynamics: Flow
    process: ProcessNoise
    observation: ObservationMap
    noise: Noise
    forcing: Forcing | None


class Covariances(NamedTuple):
    """Of the process and the observation noise in one step: the paper's Σx and Σy."""

    process: Array
    observation: Array


class Model(NamedTuple):
    dynamics: Dynamics
    process: ProcessNoise
    observation: Map
    noise: Noise
    forcing: Forcing | Unforced = UNFORCED
    covariances: Covariances | None = None  # only the paper's EM fits them in full

    @property
    def n_channels(self) -> int:
        return len(self.observation.coef)

    @property
    def phase_diffusion(self) -> float:
        """At radius 1."""
        gradient = np.array([-self.dynamics.shear, 1.0])
        return self.dynamics.diffusion_at(self.process, 1.0) * float(gradient @ self.process.mean_shape() @ gradient)

    def noise_covariances(self, white_only: bool = False) -> Covariances:
        variances = self.noise.sizes[:, WHITE] if white_only else self.noise.variances
        process = self.process.diffusion * np.trace(self.process.mean_shape()) / 2 * np.eye(2)
        return self.covariances or Covariances(process, np.diag(variances))

    def check_data(self, values: Array, inputs: Array, n_rows: int) -> None:
        """The kernels trust these shapes."""
        if values.shape != (n_rows, self.n_channels) or not self.forcing.accepts(inputs, n_rows):
            raise ValueError("The model and the data do not match.")

    def with_dynamics(self, **changes: float) -> "Model":
        dynamics: Any = self.dynamics
        return self._replace(dynamics=dynamics._replace(**changes))

    def with_process(self, **changes: Any) -> "Model":
        return self._replace(process=self.process._replace(**changes))

    def with_noise(self, **changes: Any) -> "Model":
        return self._replace(noise=self.noise._replace(**changes))

    def with_coef(self, coef: Array) -> "Model":
        return self._replace(observation=self.observation.with_coef(coef))

    def with_looser_trend(self, factor: float) -> "Model":
        """`factor` multiplies its variance."""
        sizes = self.noise.sizes.copy()
        sizes[:, self.observation.trend_size] *= factor
        return self.with_noise(sizes=sizes, slope_sd=self.noise.slope_sd * factor**0.5)

    def turned(self, angle: float) -> "Model":
        """The same model with its phase zero at `angle`."""
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        full = self.covariances and self.covariances._replace(process=turn.T @ self.covariances.process @ turn)
        observation = self.observation.turned(angle)
        return Model(
            self.dynamics, self.process.turned(angle), observation, self.noise, self.forcing.turned(angle), full
        )

    def parts(self, gain_states: bool = True) -> Parts:
        """With each number in the one type that the kernels are compiled for."""
        sizes, red, slope_sd, gain_spread, clip, _ = self.noise
        if len(sizes) != self.n_channels:
            raise ValueError(f"The model has noise for {len(sizes)} channels and a map for {self.n_channels}.")
        noise = Noise(sizes, bool(red), float(slope_sd), float(gain_spread), float(clip), gain_states)
        diffusion, far_diffusion, shape = self.process
        process = ProcessNoise(float(diffusion), float(far_diffusion), shape)
        return Parts(self.dynamics.flow(), process, self.observation, noise, self.forcing.for_kernels)
