"""The likelihood of a rhythm's sizes under dz = (rate − cubic |z|² − quintic |z|⁴) z dt + noise.

The filter keeps z as a round Gaussian whose angle is unknown, so that each size has Rice's distribution. It ignores the
phase, and a wandering frequency does no harm. Time is counted in windows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._runtime.arrays import Array
from .._runtime.compiling import inlined, kernel

# A model's columns. The wander is the variance by which the rate itself scatters. Each slope is along a control from
# −1 to 1, which is time unless one is given, and a bend is the weight of its square. Those of the gain, the diffusion
# and the noise are of their logarithms.
RATE, CUBIC, QUINTIC, DIFFUSION, NOISE, WANDER, GAIN_SLOPE = range(7)
RATE_SLOPE, RATE_BEND, DIFFUSION_SLOPE, DIFFUSION_BEND, NOISE_SLOPE, NOISE_BEND, N_PARAMETERS = range(7, 14)
_JUMP = 0.002  # the chance that a blow, or the end of a note, resets the size in one window
_MISFIT = 0.003  # of a size; no real one is known better
_AVERAGING = 1 / 6  # a random walk's means over windows look like its samples, less this share of a step's variance
_FASTEST = 2.5  # e-folds in a window; the flow is held to it, so that nothing overflows
_N_ENTRIES = 1024


def _bessel_table() -> Array:
    """Along κ / (1 + κ), and each scaled to stay finite: log I₀(κ), and the mean and variance of a cosine."""
    along = np.linspace(0, 1 - 1e-4, _N_ENTRIES + 1)
    kappa = np.maximum(along / (1 - along), 1e-9)
    mean = special.i1e(kappa) / special.i0e(kappa)
    logs = np.log(special.i0e(kappa) * np.sqrt(1 + kappa))
    return np.column_stack([logs, (1 - mean) * (1 + kappa), (1 - mean / kappa - mean**2) * (1 + kappa) ** 2])


_TABLE = _bessel_table()


class Sizes(NamedTuple):
    """As the filter reads them."""

    values: Array  # about 1 at the most
    noises: Array
    spans: Array
    controls: Array


class Predictions(NamedTuple):
    """Each is (n_models, n_windows), and holds nothing where a span is zero."""

    log_densities: Array
    means: Array
    variances: Array
    trusts: Array  # the chance that there was no jump


@inlined
def _flow(rate: float, cubic: float, quintic: float, power: float, spread: float, span: float) -> tuple[float, float]:
    """The squared size after the span, by two midpoint steps, and the log of the factor on a deviation from it."""
    rate -= 4 * spread * (cubic + 6 * quintic * spread)
    cubic += 12 * quintic * spread
    stretch = 0.0
    for _ in range(2):
        middle = power * math.exp(
            0.5 * min(max(span * (rate - power * (cubic + quintic * power)), -_FASTEST), _FASTEST)
        )
        power *= math.exp(min(max(span * (rate - middle * (cubic + quintic * middle)), -_FASTEST), _FASTEST))
        stretch += 0.5 * span * (rate - middle * (3 * cubic + 5 * quintic * middle))
    return power, min(max(stretch, -2 * _FASTEST), _FASTEST)


@kernel
def _filter(models: Array, sizes: Sizes, table: Array, out: Predictions) -> None:
    for i in range(len(models)):
        model = models[i]
        is_sloped = model[DIFFUSION_SLOPE] != 0 or model[DIFFUSION_BEND] != 0
        is_sloped = is_sloped or model[NOISE_SLOPE] != 0 or model[NOISE_BEND] != 0
        power = spread = 0.0
        for t in range(len(sizes.values)):
            x, span = sizes.controls[t], sizes.spans[t]
            gain = math.exp(model[GAIN_SLOPE] * x) if model[GAIN_SLOPE] != 0 else 1.0
            size = sizes.values[t] / gain + 1e-12
            diffusion, noise = model[DIFFUSION], model[NOISE] * sizes.noises[t] / gain**2
            if is_sloped:
                diffusion *= math.exp(x * (model[DIFFUSION_SLOPE] + x * model[DIFFUSION_BEND]))
                noise *= math.exp(x * (model[NOISE_SLOPE] + x * model[NOISE_BEND]))
            noise += (_MISFIT * size) ** 2
            if span == 0:
                power, spread = size**2, noise
                continue

            rate = model[RATE] + x * (model[RATE_SLOPE] + x * model[RATE_BEND])
            diffusion += model[WANDER] * power
            middle_spread = max(spread, 0.0) + 0.5 * diffusion * span
            power, stretch = _flow(rate, model[CUBIC], model[QUINTIC], power, middle_spread, span)
            kept = math.expm1(2 * stretch)
            gathered = diffusion * span * (kept / (2 * stretch) if abs(stretch) > 1e-9 else 1.0)
            spread = max((1 + kept) * spread + gathered, 0.5 * gathered)
            net_noise = noise - _AVERAGING * gathered * min(1 / span, 1.0)
            variance = spread + net_noise

            mean = math.sqrt(power)
            kappa = mean * size / variance
            place = min(kappa / (1 + kappa) / (1 - 1e-4), 1 - 1e-12) * _N_ENTRIES
            row = int(place) if place > 0 else 0
            above = place - row
            log_bessel = (1 - above) * table[row, 0] + above * table[row + 1, 0]
            cosine = 1 - ((1 - above) * table[row, 1] + above * table[row + 1, 1]) / (1 + kappa)
            wobble = ((1 - above) * table[row, 2] + above * table[row + 1, 2]) / (1 + kappa) ** 2
            rice = math.exp(log_bessel - (size - mean) ** 2 / (2 * variance)) * size / variance / math.sqrt(1 + kappa)
            density = (1 - _JUMP) * rice / gain + _JUMP * min(sizes.values[t] + 1e-12, 1.0)
            trust = (1 - _JUMP) * rice / gain / density
            out.log_densities[i, t] = math.log(density)
            out.means[i, t] = gain * math.sqrt(power + variance)
            out.variances[i, t] = gain**2 * variance
            out.trusts[i, t] = trust

            # The angle between the prediction and the observation is unknown, which widens the result a little.
            pull = 1 - trust * net_noise / variance
            cross = 2 * pull * (1 - pull) * mean * size
            centre = max((1 - pull) ** 2 * power + (pull * size) ** 2 + cross * cosine, 1e-24)
            widening = min(cross**2 * wobble / (4 * centre), centre / 2)
            power = centre - 2 * widening
            spread = trust * spread * net_noise / variance + (1 - trust) * noise + widening


def predict(models: Array, sizes: Sizes) -> Predictions:
    if models.shape[1:] != (N_PARAMETERS,) or len({len(each) for each in sizes}) > 1:
        raise ValueError("The model and the data do not match.")
    out = Predictions(*np.zeros((4, len(models), len(sizes.values))))
    out.variances[:] = 1.0
    _filter(models, sizes, _TABLE, out)
    return out
