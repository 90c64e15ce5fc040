"""Sets up the last stage of the fit, which takes the form found on binned data to every sample."""

from dataclasses import replace

import numpy as np

from .checks import Colour, colour
from .coordinates import FREE_BANDWIDTH, NoisePriors
from .flow import DIFFUSION, EULER
from .jit import Array
from .model import RED, RED_TIME, WHITE, Model
from .passes import Passes
from .scoring import Climb
from .search import Found, is_held
from .settings import Settings


def raw_colour(model: Model, passes: Passes, own: Array) -> Colour:
    spans = [slice(rows.start, min(rows.stop, rows.start + 4000)) for rows in passes.series.slices()[:10]]
    return colour(
        Passes.over(passes.series.take(spans), passes.mapper).filter(model, own[:10], residuals=True).innovations
    )


def _with_fine_red_noise(model: Model, seen: Colour) -> Model:
    """Noise that is correlated over less than a bin looks white to the search. The raw samples show it."""
    if seen.correlation < 0.15 + 2.5 / np.sqrt(seen.n):
        return model
    memory, noise = min(seen.correlation, 0.9), model.noise.copy()
    noise[:, RED], noise[:, RED_TIME] = noise[:, WHITE] * (1 - memory) / (1 + memory), -1 / np.log(memory)
    noise[:, WHITE] = 0.1 * noise[:, RED]
    return replace(model, red=True, noise=noise)


def _as_euler(model: Model) -> Model:
    """Euler's map with about the same attraction, part of which comes from its rotation."""
    return replace(model, scheme=EULER, rate=max(model.rate - model.omega**2, 0.2 * model.rate))


def polish(passes: Passes, found: Found, priors: NoisePriors, settings: Settings) -> Climb:
    start, freedom = found.climb.result(), found.climb.freedom
    model = _as_euler(start.model) if settings.euler else start.model
    same = len(passes.series.values) == len(found.climb.passes.series.values)
    own = start.own if same else passes.locate(model, start.own.shape[1])
    if not (same or model.red or settings.plain_em):
        model = _with_fine_red_noise(model, raw_colour(model, passes, own))
    if priors.process is not None:
        # A stated process noise outranks the bound on the bandwidth.
        bandwidth = np.exp(found.climb.point.vector[DIFFUSION]) * np.sqrt(
            priors.process * model.omega / (2 * np.pi * model.diffusion)
        )
        freedom = freedom.with_bandwidth(float(np.clip(2 * bandwidth, freedom.bandwidth[1], 10 * FREE_BANDWIDTH)))
        # The fit could escape it by swelling the latent plane, which takes a weak attraction, or by a slipping phase.
        slack = 1 + max(0.003, 0.1 * np.pi / (model.omega * passes.series.durations.sum() + 1))
        bounds = np.clip([model.omega / slack, model.omega * slack], *freedom.omega_bounds)
        freedom = replace(freedom, omega_bounds=tuple(bounds), lowest_rate=0.7 * model.rate / freedom.omega)
    path, misfit = found.path, not found.colour.white and is_held(freedom) and model.red == start.model.red
    if misfit or abs(path.rate_error) > 0.015 and not found.ensemble:
        # A misfitting model's likelihood pulls omega off the rate at which its own phase turns.
        omega = float(np.clip(model.omega * (1 + path.typical_rate_error), *found.climb.freedom.omega_bounds))
        model = replace(model, omega=omega)
        freedom = replace(freedom, omega_bounds=(omega * (1 - 1e-4), omega * (1 + 1e-4)))
    if misfit and priors.observation is None and priors.process is None:
        # On dense smooth samples it would also trust the finest wiggles most, so the binned noise stays.
        freedom = replace(freedom, noise=False)
    if settings.euler:
        freedom = replace(freedom, lowest_rate=min(freedom.lowest_rate, 0.5 * model.rate / model.omega))
    n_refinements = 2 if np.mean(passes.series.lengths) < 5000 else 0
    return Climb(passes, replace(start, model=model, own=own), freedom, priors, n_refinements)
