"""The peers: dynamax's extended Kalman smoother on the same model, and pyBOAT's wavelet ridge."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_smoother
from pyboat import WAnalyzer

jax.config.update("jax_enable_x64", True)


def pyboat_ridge(trace: np.ndarray, dt: float, periods: tuple[float, float]) -> object:
    """Sinc detrending, a spectrum of 200 periods, and its ridge."""
    analyzer = WAnalyzer(np.linspace(*periods, 200), dt)
    analyzer.compute_spectrum(analyzer.sinc_detrend(trace, T_c=1.3 * periods[1]), do_plot=False)
    return analyzer.get_maxRidge()


def dynamax_pass(
    recordings: np.ndarray, coef: np.ndarray, degree: int, alpha: float, omega: float, dt: float
) -> Callable[[], object]:
    """A warm function that smooths every recording once, with the paper's Euler step, jitted and vmapped in float64."""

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
