"""The fastest peer: dynamax's extended Kalman smoother on the same model, jitted and vmapped in float64."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_smoother

jax.config.update("jax_enable_x64", True)


def dynamax_pass(
    recordings: np.ndarray, coef: np.ndarray, degree: int, alpha: float, omega: float, dt: float
) -> Callable[[], object]:
    """A warm function that smooths every recording once, with the paper's Euler step."""

    def move(x: jax.Array) -> jax.Array:
        return x + dt * (alpha * (1 - x @ x) * x + omega * jnp.array([-x[1], x[0]]))

    def observe(x: jax.Array) -> jax.Array:
        terms = [x[0] ** (n - j) * x[1] ** j for n in range(degree + 1) for j in range(n + 1)]
        return jnp.asarray(coef) @ jnp.stack(terms)

    params = ParamsNLGSSM(
        initial_mean=jnp.array([1.0, 0.0]),
        initial_covariance=jnp.eye(2),
        dynamics_function=move,
        dynamics_covariance=1e-5 * jnp.eye(2),
        emission_function=observe,
        emission_covariance=0.01 * jnp.eye(recordings.shape[-1]),
    )
    smooth = jax.jit(jax.vmap(lambda y: extended_kalman_smoother(params, y).smoothed_means))
    data = jnp.asarray(recordings)
    smooth(data).block_until_ready()
    return lambda: smooth(data).block_until_ready()
