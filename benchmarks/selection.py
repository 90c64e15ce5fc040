"""What a search on the pipeline's own score picks: the degree, the GP's sample and the noise priors."""

from itertools import product

import numpy as np
from simulations import OSCILLATORS, header, repeat, row, run_parts
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

import hopfsk
from hopfsk import datasets, metrics

FIRST_SEED = 3000  # development used lower ones
CASES = {"van der Pol": datasets.van_der_pol(), **OSCILLATORS}
NOISES = 0.05, 0.2  # in SDs of each channel on the cycle
DEGREES = [1, 3, 5, 7]
NEAR_THE_BEST = 1.5
SCORERS = {
    "the pipeline's score": metrics.pipeline_scorer,
    "the smoother's log-likelihood": metrics.log_likelihood_scorer,
    "the GP's own score": lambda pipe, X, y=None: pipe["gp"].score(pipe["ssm"].transform(X)),
}
METHODS = [*SCORERS, '`degree="auto"`', *(f"always degree {degree}" for degree in DEGREES[2:])]
ERRORS = "Phase along trajectories", "Phase at points", "Phase sensitivity"


def simulate(oscillator: datasets.Oscillator, noise: float, n_trajectories: int, seed: int) -> datasets.Simulation:
    """Three cycles each, from starts all round the cycle."""
    cycle = oscillator.cycle
    return oscillator.simulate(
        n_trajectories, 180, cycle.period / 60, noise * cycle.orbit.std(axis=0), random_state=FIRST_SEED + seed
    )


def new_pipeline(data: datasets.Simulation, **ssm_params: object) -> hopfsk.HopfPipeline:
    return hopfsk.make_hopf_pipeline(dt=data.dt, random_state=0, **ssm_params).set_params(gp__max_samples=300)


def errors_of(pipe: hopfsk.HopfPipeline, fresh: datasets.Simulation) -> list[float]:
    """The RMS error of the phase along noisy trajectories and at their true points, and the PSF's relative error."""
    cycle = fresh.oscillator.cycle
    phases = pipe.transform(fresh.observed)[..., 0], hopfsk.phase_amplitude(pipe, fresh.clean)[..., 0]
    slips = np.angle(np.exp(1j * (np.array(phases) - fresh.phase)))
    psf = hopfsk.sensitivity(pipe, cycle.phases[::10])[0]
    psf_error = np.linalg.norm(psf - cycle.psf[::10]) / np.linalg.norm(cycle.psf[::10])
    return [*np.sqrt(np.mean(slips**2, axis=(1, 2))), psf_error]


def search_degrees(seed: int, oscillator: datasets.Oscillator, noise: float) -> np.ndarray:
    """The errors of each method's choice, and last the lowest in the grid: (n_methods + 1, n_errors)."""
    data = simulate(oscillator, noise, 30, seed)
    fresh = simulate(oscillator, noise, 20, seed + 500)
    pipe = new_pipeline(data)
    search = GridSearchCV(pipe, {"ssm__degree": DEGREES}, scoring=SCORERS, cv=KFold(3), refit=False).fit(data.observed)
    picks = [np.argmax(search.cv_results_[f"mean_test_{name}"]) for name in SCORERS]
    fits = (clone(pipe).set_params(ssm__degree=degree).fit(data.observed) for degree in [*DEGREES, "auto"])
    *grid, auto = (errors_of(fit, fresh) for fit in fits)
    return np.array([*(grid[pick] for pick in picks), auto, *grid[2:], np.min(grid, axis=0)])


def degrees() -> None:
    runs = {}
    for (name, oscillator), noise in product(CASES.items(), NOISES):
        _ = oscillator.cycle  # solved once, before it goes to the workers
        runs[name, noise] = repeat(5, search_degrees, oscillator, noise)
    every = np.concatenate(list(runs.values()))
    header("Chosen by", *ERRORS)
    for i, method in enumerate(METHODS):
        shares = np.mean(every[:, i] <= NEAR_THE_BEST * every[:, -1], axis=0)
        medians = np.median(every[:, i], axis=0)
        row(method, *(f"{share:.0%} ({median:.3f})" for share, median in zip(shares, medians, strict=True)))
    row("the best in the grid", *(f"({median:.3f})" for median in np.median(every[:, -1], axis=0)))
    header("Oscillator", "Noise", *ERRORS)
    for (name, noise), errors in runs.items():
        counts = np.sum(errors[:, 0] <= NEAR_THE_BEST * errors[:, -1], axis=0)
        row(name, noise, *(f"{count} of {len(errors)}" for count in counts))


def rejects_bad_settings(seed: int, oscillator: datasets.Oscillator, noise: float) -> list[float]:
    """Whether a search prefers sound settings to a starved GP, and to too high a prior on either noise."""
    data = simulate(oscillator, noise, 12, seed)
    pipe = new_pipeline(data, degree=5, observation_noise_prior=noise**2, process_noise_prior=1e-4)
    bad = {"gp__max_samples": 20, "ssm__observation_noise_prior": 0.5, "ssm__process_noise_prior": 1.0}
    grid = [{}, *({name: [value]} for name, value in bad.items())]
    sound, *others = (
        GridSearchCV(pipe, grid, cv=KFold(3), refit=False).fit(data.observed).cv_results_["mean_test_score"]
    )
    return [sound > score for score in others]


def settings() -> None:
    runs = np.concatenate([repeat(3, rejects_bad_settings, *case) for case in product(CASES.values(), NOISES)])
    header("Bad setting", "Rejected")
    names = "`gp__max_samples=20`", "`observation_noise_prior=0.5`", "`process_noise_prior=1`"
    for name, count in zip(names, runs.sum(axis=0), strict=True):
        row(name, f"{count:.0f} of {len(runs)}")


if __name__ == "__main__":
    run_parts(__doc__, [degrees, settings])
