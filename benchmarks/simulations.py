"""Checks on simulations: other oscillators, the baselines' strength, coverage, false alarms and causal phase."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from isochrons import PHASES, sensitivity_coverage
from joblib import Parallel, delayed, parallel_config
from scipy.signal import lfilter

from hopfsk import HopfNormalFormSSM, baselines, datasets, metrics

OSCILLATORS = {
    "Stuart–Landau, shear 0.5": datasets.stuart_landau(),
    "FitzHugh–Nagumo, ε = 0.3": datasets.fitzhugh_nagumo(),
    "Brusselator, b = 2.3": datasets.brusselator(),
}
FOLDER = {"type": Path, "help": "the folder that holds the real recordings"}
STIFF = {
    "FitzHugh–Nagumo, ε = 0.08": datasets.fitzhugh_nagumo(epsilon=0.08),
    "Brusselator, b = 3": datasets.brusselator(b=3),
}


def quietly(function: Callable[..., list[float]], *arguments: object) -> list[float]:
    warnings.simplefilter("ignore", UserWarning)
    return function(*arguments)


def repeat(n: int, function: Callable[..., list[float]], *arguments: object) -> np.ndarray:
    return np.array(Parallel()(delayed(quietly)(function, seed, *arguments) for seed in range(n)), dtype=float)


def header(*columns: str) -> None:
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def fit_oscillator(seed: int, oscillator: datasets.Oscillator) -> list[float]:
    cycle = oscillator.cycle
    data = oscillator.simulate(dt=cycle.period / 600, noise=0.1 * cycle.orbit.std(axis=0), random_state=seed)
    model = HopfNormalFormSSM(data.dt).fit(data.observed)
    psf = metrics.sensitivity_r2(cycle.psf, model.phase_sensitivity(cycle.phases))
    errors = [model.omega_ / cycle.omega - 1, model.floquet_exponent_ / cycle.floquet_exponent - 1]
    return [psf, *errors, bool(model.summary().warnings)]


def fit_one_channel(seed: int) -> list[float]:
    data = datasets.van_der_pol(0.6).simulate(noise=0.1, random_state=seed)
    return [
        metrics.phase_similarity(data.phase, HopfNormalFormSSM(data.dt).fit_transform(data.observed[..., :1])[..., 0])
    ]


def oscillators() -> None:
    header("Oscillator", "Runs", "PSF R²", "ω error", "λ error", "Runs that warned")
    for n, group in ((2, OSCILLATORS), (1, STIFF)):
        for name, oscillator in group.items():
            psf, omega, floquet, warned = repeat(n, fit_oscillator, oscillator).mean(axis=0)
            row(name, n, f"{psf:.3f}", f"{omega:+.2%}", f"{floquet:+.1%}", round(n * warned))
    print(
        f"\nVan der Pol from its first channel alone, lowest phase similarity of 2 runs: "
        f"{repeat(2, fit_one_channel).min():.5f}"
    )


def kick_response(seed: int, noise: float) -> list[float]:
    oscillator, rng = datasets.stuart_landau(1.0, 1.0, 1.0), np.random.default_rng(seed)
    X = oscillator.simulate(
        n_times=500, dt=0.005, noise=noise, starts=rng.uniform(-1.6, 1.6, (100, 2)), random_state=rng
    ).observed
    cycle, scores = oscillator.cycle, []
    for method in (baselines.GPPI(0.005, reference=cycle, random_state=seed), baselines.DPR(0.005, reference=cycle)):
        before, parts = method.fit(X).predict(cycle.orbit), []
        for kick in 0.2 * np.vstack([np.eye(2), -np.eye(2)]):
            z = (cycle.orbit + kick) @ [1, 1j]
            shifts = np.angle(z) - np.log(abs(z)) - cycle.phases, method.predict(cycle.orbit + kick) - before
            parts.append(metrics.sensitivity_r2(*np.angle(np.exp(1j * np.array(shifts)))))
        scores.append(float(np.mean(parts)))
    return scores


def comparison_methods() -> None:
    header("Noise SD", "GPPI, ours", "GPPI, authors'", "DPR, ours", "DPR, authors'")
    for noise, gppi, dpr in ((0.005, 0.9986, 0.950), (0.01, 0.9986, 0.832), (0.05, 0.978, -0.509)):
        ours = repeat(3, kick_response, noise).mean(axis=0)
        row(noise, f"{ours[0]:.4f}", gppi, f"{ours[1]:.3f}", dpr)


def red_noise(rng: np.random.Generator, shape: tuple[int, ...], memory: float) -> np.ndarray:
    white = rng.standard_normal((shape[0], shape[1] + 200, shape[2]))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=1)[:, 200:]


def covers(seed: int, memory: float) -> list[float]:
    rng = np.random.default_rng(seed)
    clean = datasets.stuart_landau(0.25, 1.0, 0.0).simulate(5, 300, 0.1, 0, process_noise=0.05, random_state=rng).clean
    X = clean + 0.1 * red_noise(rng, clean.shape, memory)
    model = HopfNormalFormSSM(0.1).fit(X)
    errors, states = model.standard_errors_, model.smooth(X)
    slips = np.angle(np.exp(1j * np.array([state.phase for state in states])) / (clean @ [1, 1j]))
    phase = np.mean(np.abs(slips) < 1.96 * np.array([state.phase_std for state in states]))
    floquet = (
        abs(model.floquet_exponent_ + 0.5) < 1.96 * errors["floquet_exponent"]
        if np.isfinite(errors["floquet_exponent"])
        else np.nan
    )
    return [abs(model.omega_ - 1) < 1.96 * errors["omega"], floquet, float(phase), np.isnan(floquet)]


def coverage() -> None:
    header("Observation noise", "ω", "λ, where determined", "Phase", "λ not determined")
    for name, memory in (("white", 0.0), ("AR(1), 0.8", 0.8)):
        row(name, *(f"{share:.1%}" for share in np.nanmean(repeat(200, covers, memory), axis=0)))


def predator_prey(state: np.ndarray) -> np.ndarray:
    """Rosenzweig and MacArthur's."""
    x, y = state
    return np.array([x * (1 - x / 3.6) - x * y / (1 + x), y * (x / (1 + x) - 0.5)])


def glycolysis(state: np.ndarray) -> np.ndarray:
    """Sel'kov's."""
    x, y = state
    return np.array([-x + (0.08 + x * x) * y, 0.6 - (0.08 + x * x) * y])


def chlorite_iodide(state: np.ndarray) -> np.ndarray:
    """Lengyel and Epstein's."""
    x, y = state
    return np.array([10 - x - 4 * x * y / (1 + x * x), 3 * x * (1 - y / (1 + x * x))])


FIELDS = {
    "van der Pol": datasets.van_der_pol(),
    "Brusselator": datasets.brusselator(),
    "FitzHugh–Nagumo": datasets.fitzhugh_nagumo(),
    "predator and prey, held out": datasets.Oscillator(predator_prey, [1.0, 1.0], ([0.3, 0.6], [2.5, 2.2]), 3),
    "glycolysis, held out": datasets.Oscillator(glycolysis, [1.0, 1.0], ([0.2, 0.6], [1.4, 2.2]), 3),
    "chlorite and iodide, held out": datasets.Oscillator(chlorite_iodide, [1.0, 4.0], time_scale=0.6),
}


def covers_field(seed: int, oscillator: datasets.Oscillator) -> list[float]:
    cycle = oscillator.cycle
    data = oscillator.simulate(5, 300, cycle.period / 60, 0.1 * cycle.orbit.std(axis=0), random_state=1000 + seed)
    model = HopfNormalFormSSM(data.dt).fit(data.observed)
    summary, states = model.summary(), model.smooth(data.observed)
    slips = np.angle(np.exp(1j * (np.array([state.phase for state in states]) - data.phase)))
    pairs = (summary.omega.interval, cycle.omega), (summary.floquet_exponent.interval, cycle.floquet_exponent)
    omega, floquet = (np.nan if interval is None else interval[0] < truth < interval[1] for interval, truth in pairs)
    phase = np.mean(np.abs(slips) < [1.96 * state.phase_std for state in states])
    bands = sensitivity_coverage(model.cycle_bands(PHASES), cycle)
    return [omega, floquet, phase, np.isnan(floquet), *bands, np.isnan(bands[0])]


def coverage_on_fields() -> None:
    header("Oscillator", "ω", "λ", "Phase", "λ not determined", "PSF band", "ASF band", "Those not determined")
    for name, oscillator in FIELDS.items():
        _ = oscillator.cycle  # solved once, before it goes to the workers
        row(name, *(f"{share:.0%}" for share in np.nanmean(repeat(100, covers_field, oscillator), axis=0)))


def fit_unaided(seed: int, gamma: float, noise: float, init: str) -> list[float]:
    data = (oscillator := datasets.van_der_pol(gamma)).simulate(noise=noise, random_state=seed)
    model = HopfNormalFormSSM(data.dt, degree=5, solver="em", discretization="euler", max_iter=30, init=init)
    cycle, rmse = oscillator.cycle, metrics.rmse(data.clean, model.fit(data.observed).denoise(data.observed))
    psf = metrics.sensitivity_r2(cycle.psf, model.phase_sensitivity(cycle.phases))
    return [rmse, psf, model.omega_ / cycle.omega - 1, model.floquet_exponent_ / cycle.floquet_exponent - 1]


def unaided_em() -> None:
    header("γ", "noise", "`init`", "RMSE", "PSF R²", "ω error", "λ error")
    for gamma, noise in ((0.2, 0.01), (0.6, 0.1), (1.0, 1.0)):
        for init in ("linear", "search"):
            rmse, psf, omega, floquet = repeat(2, fit_unaided, gamma, noise, init).mean(axis=0)
            row(gamma, noise, init, f"{rmse:.4f}", f"{psf:.3f}", f"{omega:+.1%}", f"{floquet:+.0%}")


def draws_warning(seed: int, memory: float) -> list[float]:
    model = HopfNormalFormSSM().fit(red_noise(np.random.default_rng(seed), (1, 400, 1), memory))
    return [any("no evidence of an oscillation" in text for text in model.summary().warnings)]


def false_alarms() -> None:
    header("Pure noise, 400 samples", "No-oscillation warnings in 100 runs")
    for name, memory in (("white", 0.0), ("AR(1), 0.9", 0.9)):
        row(name, int(repeat(100, draws_warning, memory).sum()))


def causal_errors(seed: int, noise: float) -> list[float]:
    oscillator = datasets.van_der_pol(0.6)
    train = oscillator.simulate(noise=noise, random_state=seed)
    test = oscillator.simulate(20, 4000, noise=noise, random_state=seed + 100)

    def error(phase: np.ndarray) -> float:
        return metrics.circular_std((phase - test.phase)[:, 2000:])

    ours = [state.phase for state in HopfNormalFormSSM(train.dt, degree=7).fit(train.observed).filter(test.observed)]
    rivals = [
        baselines.HilbertPhase(test.dt, period=oscillator.cycle.period, width=w, causal=True)
        for w in (0.2, 0.3, 0.5, 0.8)
    ]
    return [error(np.array(ours)), min(error(rival.fit_transform(test.observed)[..., 0]) for rival in rivals)]


def causal_phase() -> None:
    header("Noise SD", "`filter` (rad)", "Causal band-pass (rad)")
    for noise in (0.01, 0.1, 1.0):
        row(noise, *(f"{value:.4f}" for value in repeat(1, causal_errors, noise)[0]))


def run_parts(description: str | None, parts: list[Callable], **options: dict) -> None:
    """The command line of a benchmark. With `options`, which are further arguments, each part is given them all."""
    named, parser = {part.__name__: part for part in parts}, argparse.ArgumentParser(description=description)
    for name, settings in options.items():
        parser.add_argument(f"--{name}" if "default" in settings else name, **settings)
    parser.add_argument("--only", nargs="+", choices=list(named), default=list(named))
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    with parallel_config(n_jobs=arguments.jobs):
        for name in arguments.only:
            named[name](*[arguments] * bool(options))


if __name__ == "__main__":
    run_parts(
        __doc__, [oscillators, comparison_methods, coverage, coverage_on_fields, unaided_em, false_alarms, causal_phase]
    )
