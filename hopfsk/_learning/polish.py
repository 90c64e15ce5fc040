"""Sets up the last stage of the fit, which takes the form found on thinned data to every sample."""

import numpy as np

from .._filters.likelihood import Request
from .._filters.passes import Passes
from .._model.model import Model
from .._model.noise import NOISE_PARAMETERS, RED, RED_TIME, WHITE
from .._model.parameters import PARAMETERS, lay_out
from .._model.priors import NoisePriors
from .._paper.state_equation import EulerMap
from .._runtime.arrays import Array
from .candidate import Candidate
from .coordinates import Freedom
from .residuals import Whiteness, check_whiteness
from .scoring import Optimiser
from .settings import Settings

_SAMPLED_SEGMENTS = 10  # whose raw samples are checked for correlated noise
_SAMPLED_ROWS = 4000  # enough to measure a correlation to 0.02
_FINE_CORRELATION = 0.15  # of successive raw innovations, from which red noise is added
_LONGEST_FINE_MEMORY = 0.9  # the largest correlation that it starts with
_LOST = 1.0  # log-likelihood per value below the usual segment's, as when innovations are twice their size
_SHORT_SEGMENT = 5000  # rows; in a longer one, the first state matters too little to refine


def raw_whiteness(model: Model, passes: Passes, own: Array) -> Whiteness:
    spans = [slice(s.start, min(s.stop, s.start + _SAMPLED_ROWS)) for s in passes.series.slices()[:_SAMPLED_SEGMENTS]]
    sample = Passes.over(passes.series.take(spans), passes.mapper)
    table = lay_out(model, (), own.shape[1])
    return check_whiteness(
        sample.filter(model, table, own[: len(spans)], Request(derivatives=False, trace=True)).trace[:, 2:]
    )


def with_fine_red_noise(model: Model, whiteness: Whiteness) -> Model:
    """Noise that is correlated over less than a bin looks white to the search. The raw samples show it."""
    if whiteness.correlation < _FINE_CORRELATION + whiteness.chance:
        return model
    memory = min(whiteness.correlation, _LONGEST_FINE_MEMORY)
    sizes = model.noise.sizes.copy()
    sizes[:, RED], sizes[:, RED_TIME] = sizes[:, WHITE] * (1 - memory) / (1 + memory), -1 / np.log(memory)
    sizes[:, WHITE] = 0.1 * sizes[:, RED]
    return model.with_noise(red=True, sizes=sizes)


def _as_euler(model: Model, freedom: Freedom) -> tuple[Model, Freedom]:
    euler = EulerMap.resembling(model.dynamics)
    lowest, highest = freedom.range("rate")
    return model._replace(dynamics=euler), freedom.within(rate=(min(lowest, 0.5 * euler.rate / euler.omega), highest))


def _under_process_prior(searched: Candidate, freedom: Freedom, process: float, duration: float) -> Freedom:
    """A stated process noise outranks the bound on the bandwidth.

    The fit could escape it by swelling the latent plane, which takes a weak attraction, or by a slipping phase. So
    the rate may fall by little, and the frequency may move by a twentieth of a cycle over the data.
    """
    dynamics = searched.model.dynamics
    (at,) = searched.optimiser.coordinates.table.where("diffusion")
    bandwidth = np.exp(searched.optimiser.point.quadratic.vector[at]) * np.sqrt(
        process / dynamics.period / searched.model.process.diffusion
    )
    lowest, highest = freedom.range("diffusion")
    omega = dynamics.omega / freedom.omega
    slack = 1 + max(0.003, 0.1 * np.pi / (dynamics.omega * duration + 1))
    return freedom.within(
        diffusion=(lowest, float(np.clip(2 * bandwidth, highest, 10 * PARAMETERS["diffusion"].highest))),
        omega=tuple(np.clip([omega / slack, omega * slack], *freedom.range("omega"))),
        rate=(0.7 * dynamics.rate / freedom.omega, PARAMETERS["rate"].highest),
    )


def _located(passes: Passes, model: Model, n_own: int) -> tuple[Passes, Array]:
    """Each segment's first state. One that the filter loses in a fast transient starts after it."""
    own = passes.locate(model, n_own)
    series = passes.series
    fits = passes.filter(model, lay_out(model, (), n_own), own, Request(derivatives=False)).likelihoods / series.lengths
    lost = ~(fits > np.nanmedian(fits) - _LOST * model.n_channels) & (series.durations > model.dynamics.period / 2)
    if not lost.any():
        return passes, own
    spans = [
        slice(rows.start + skips * int(np.searchsorted(times, times[0] + model.dynamics.period / 4)), rows.stop)
        for rows, (times, _), skips in zip(series.slices(), series, lost.tolist(), strict=True)
    ]
    passes = Passes.over(series.take(spans), passes.mapper)
    return passes, passes.locate(model, n_own)


def polish(passes: Passes, searched: Candidate, priors: NoisePriors, settings: Settings) -> Optimiser:
    start = searched.optimiser.result()
    freedom = searched.optimiser.freedom
    model = start.model
    own = start.own
    if priors.process is not None:
        freedom = _under_process_prior(searched, freedom, priors.process, passes.series.durations.sum())
    if settings.euler:
        model, freedom = _as_euler(model, freedom)
    if not np.array_equal(passes.series.offsets, searched.optimiser.passes.series.offsets):
        passes, own = _located(passes, model, own.shape[1])
        if settings.allows("red noise") and not model.noise.red:
            model = with_fine_red_noise(model, raw_whiteness(model, passes, own))
    misfit = not searched.whiteness.white and searched.constrained
    if misfit:
        # A misfitting model's likelihood pulls omega off the rate at which its phase turns, towards any pauses.
        model = model.with_dynamics(omega=model.dynamics.omega * (1 + searched.path.typical_rate_error))
        freedom = freedom._replace(frozen=("omega",))
    if misfit and model.noise.red == start.model.noise.red and not priors.given:
        # On dense smooth samples it would also trust the finest wiggles most, so the binned noise stays.
        freedom = freedom._replace(frozen=(*freedom.frozen, "diffusion", "far_diffusion", *NOISE_PARAMETERS))
    n_refinements = 2 if np.mean(passes.series.lengths) < _SHORT_SEGMENT else 0
    return Optimiser(passes, start._replace(model=model, own=own), freedom, priors, n_refinements)
