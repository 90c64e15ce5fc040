"""Well-known oscillators."""

from functools import partial

import numpy as np

from .._data.validation import check_positive
from .._runtime.arrays import Array
from ._oscillator import Oscillator


def _van_der_pol(state: Array, gamma: float) -> Array:
    x, y = state
    return np.array([y, gamma * (1 - x * x) * y - x])


def van_der_pol(gamma: float = 0.6) -> Oscillator:
    """Make the van der Pol oscillator, which is the paper's benchmark.

    It follows ẋ = y, ẏ = γ (1 − x²) y − x.

    Parameters
    ----------
    gamma : float, default=0.6
        The nonlinearity γ, above 0. A larger one gives a sharper cycle that attracts more strongly.

    Returns
    -------
    Oscillator
        In the variables (x, y). Simulations start in [−2.5, 2.5]².

    References
    ----------
    .. [1] S. Koyama and R. Kobayashi, "Data-driven inference of Hopf normal form representations from oscillatory time
       series".
    """
    check_positive("gamma", gamma)
    return Oscillator(partial(_van_der_pol, gamma=gamma), (2.0, 0.0), ((-2.5, -2.5), (2.5, 2.5)))


def _stuart_landau(state: Array, alpha: float, omega: float, shear: float) -> Array:
    x, y = state
    growth = alpha * (1 - x * x - y * y)
    turn = omega + shear * growth
    return np.array([growth * x - turn * y, turn * x + growth * y])


def stuart_landau(alpha: float = 0.5, omega: float = 1.0, shear: float = 0.5) -> Oscillator:
    """Make the Stuart–Landau oscillator, which is the Hopf normal form with shear.

    It follows ż = iωz + α (1 + i shear) (1 − |z|²) z. Its phase is arg z − shear ln|z|.

    Parameters
    ----------
    alpha : float, default=0.5
        The growth rate α at the centre, above 0. The Floquet exponent is −2α.
    omega : float, default=1.0
        The angular frequency ω on the cycle, above 0.
    shear : float, default=0.5
        How much the frequency depends on the radius. At 0 the isochrons are straight.

    Returns
    -------
    Oscillator
        In the variables (Re z, Im z).
    """
    check_positive("alpha", alpha)
    check_positive("omega", omega)
    field = partial(_stuart_landau, alpha=alpha, omega=omega, shear=shear)
    return Oscillator(field, (1.0, 0.0), time_scale=1 / max(omega, alpha))


def _fitzhugh_nagumo(state: Array, current: float, a: float, b: float, epsilon: float) -> Array:
    v, w = state
    return np.array([v - v**3 / 3 - w + current, epsilon * (v + a - b * w)])


def fitzhugh_nagumo(current: float = 0.8, a: float = 0.7, b: float = 0.8, epsilon: float = 0.3) -> Oscillator:
    """Make the FitzHugh–Nagumo model of a spiking neuron.

    It follows v̇ = v − v³/3 − w + current, ẇ = ε (v + a − b w).

    Parameters
    ----------
    current : float, default=0.8
        The constant input.
    a : float, default=0.7
        The offset of the recovery variable w.
    b : float, default=0.8
        The decay of w.
    epsilon : float, default=0.3
        The speed ε of w. A smaller one gives sharper spikes.

    Returns
    -------
    Oscillator
        In the variables (v, w).
    """
    return Oscillator(partial(_fitzhugh_nagumo, current=current, a=a, b=b, epsilon=epsilon), (2.0, 1.0), time_scale=2.0)


def _brusselator(state: Array, a: float, b: float) -> Array:
    x, y = state
    return np.array([a - (b + 1) * x + x * x * y, b * x - x * x * y])


def brusselator(a: float = 1.0, b: float = 2.3) -> Oscillator:
    """Make the Brusselator, a model of an oscillating chemical reaction.

    It follows ẋ = a − (b + 1) x + x² y, ẏ = b x − x² y.

    Parameters
    ----------
    a : float, default=1.0
        The supply of x.
    b : float, default=2.3
        The rate at which x turns into y. It oscillates for b > 1 + a².

    Returns
    -------
    Oscillator
        In the variables (x, y).
    """
    return Oscillator(partial(_brusselator, a=a, b=b), (a + 0.5, b / a))


def _morris_lecar(state: Array, current: float) -> Array:
    v, w = state
    calcium = 0.5 * (1 + np.tanh((v + 1.2) / 18))
    opening = 0.5 * (1 + np.tanh((v - 2) / 30))
    currents = current - 2 * (v + 60) - 4.4 * calcium * (v - 120) - 8 * w * (v + 84)
    return np.array([currents / 20, 0.04 * (opening - w) * np.cosh((v - 2) / 60)])


def morris_lecar(current: float = 100.0) -> Oscillator:
    """Make the Morris–Lecar model of a neuron with sigmoidal gates.

    It has Rinzel and Ermentrout's parameters for its Hopf bifurcation.

    Parameters
    ----------
    current : float, default=100.0
        The applied current, in µA/cm².

    Returns
    -------
    Oscillator
        In the voltage, in mV, and the share of open potassium channels. Time is in ms.
    """
    return Oscillator(partial(_morris_lecar, current=current), (0.0, 0.2), time_scale=10.0)


def _goodwin(state: Array, hill: float, decay: float) -> Array:
    x, y, z = state
    return np.array([1 / (1 + np.abs(z) ** hill) - decay * x, x - decay * y, y - decay * z])


def goodwin(hill: float = 14.0, decay: float = 0.5) -> Oscillator:
    """Make the Goodwin model of a gene that represses itself.

    It follows ẋ = 1/(1 + zⁿ) − kx, ẏ = x − ky, ż = y − kz.

    Parameters
    ----------
    hill : float, default=14.0
        The Hill exponent n of the repression.
    decay : float, default=0.5
        The decay rate k of all three variables.

    Returns
    -------
    Oscillator
        In the variables (x, y, z).
    """
    return Oscillator(partial(_goodwin, hill=hill, decay=decay), (0.4, 0.6, 1.1), time_scale=2.0)
