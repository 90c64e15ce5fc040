"""VectorFieldSSM on oscillators of every strength of attraction, beside the normal form."""

import time
from collections.abc import Callable

import numpy as np
from scipy.special import expit, exprel
from simulations import FIELDS, header, repeat, row, run_parts

from hopfsk import HopfNormalFormSSM, VectorFieldSSM, datasets, metrics

FIRST_SEED = 2000  # development used lower ones


def warp(x: np.ndarray) -> np.ndarray:
    first, second = x[..., 0], x[..., 1]
    return np.stack([first + 0.4 * np.sin(first), second + 0.5 * np.tanh(first) + 0.3 * np.sin(second)], axis=-1)


CASES = {  # the oscillator, its process noise, and what it is seen through
    "van der Pol, γ = 3": (datasets.van_der_pol(3.0), 0.0, None),
    "FitzHugh–Nagumo, ε = 0.08": (datasets.fitzhugh_nagumo(epsilon=0.08), 0.0, None),
    "Brusselator, b = 3": (datasets.brusselator(b=3), 0.0, None),
    "Morris–Lecar": (datasets.morris_lecar(), 0.0, None),
    "predator and prey": (FIELDS["predator and prey, held out"], 0.0, None),
    "chlorite and iodide": (FIELDS["chlorite and iodide, held out"], 0.0, None),
    "van der Pol, γ = 1, with process noise": (datasets.van_der_pol(1.0), 0.1, None),
    "van der Pol, γ = 1, warped": (datasets.van_der_pol(1.0), 0.0, warp),
    "Goodwin": (datasets.goodwin(), 0.0, None),
}


def one_fit(
    seed: int, oscillator: datasets.Oscillator, process: float, through: Callable | None, noise: float | None
) -> list[float]:
    cycle = oscillator.cycle
    sizes = (
        {"dt": 0.01, "noise": noise} if noise else {"dt": cycle.period / 600, "noise": 0.1 * cycle.orbit.std(axis=0)}
    )
    data = oscillator.simulate(**sizes, process_noise=process, random_state=FIRST_SEED + seed)
    X, truths = data.observed, [cycle.psf, cycle.asf]
    if through:
        slopes = np.stack(
            [(through(cycle.orbit + 1e-6 * axis) - through(cycle.orbit)) / 1e-6 for axis in np.eye(2)], axis=-1
        )
        X = through(data.clean) + X - data.clean
        truths = [np.einsum("pi,pij->pj", each, np.linalg.inv(slopes)) for each in truths]
    began, model = time.process_time(), VectorFieldSSM(data.dt).fit(X)
    seconds, began = time.process_time() - began, time.process_time()
    rival = HopfNormalFormSSM(data.dt, observation="polynomial").fit(X) if seed == 1 else None
    cost, (_, psf, asf) = seconds / (time.process_time() - began), model.cycle_bands(cycle.phases)
    low, high = model.summary().floquet_exponent.interval or (np.nan, np.nan)
    return [
        metrics.sensitivity_r2(truths[0], psf.estimate),
        metrics.sensitivity_r2(truths[1], asf.estimate, free_scale=True),
        model.floquet_exponent_ / cycle.floquet_exponent - 1,
        np.nan
        if through
        else metrics.phase_similarity(oscillator.phase(data.clean[:, ::250]), model.transform(X)[:, ::250, 0]),
        np.mean((psf.lower < truths[0]) & (truths[0] < psf.upper)),
        low < cycle.floquet_exponent < high,
        *([metrics.sensitivity_r2(truths[0], rival.phase_sensitivity(cycle.phases)), cost] if rival else [np.nan] * 2),
    ]


def show(name: str, runs: np.ndarray) -> None:
    means = np.ma.masked_invalid(runs).mean(axis=0).filled(np.nan)
    formats = ".4f", ".4f", "+.1%", ".4f", ".0%", ".0%", ".3f", ".1f"
    row(
        name,
        *(
            "" if np.isnan(mean) else "below 0" if form == ".3f" and mean < 0 else format(mean, form)
            for mean, form in zip(means, formats, strict=True)
        ),
    )


def accuracy() -> None:
    header(
        "Oscillator",
        "PSF R²",
        "ASF R²",
        "λ error",
        "Phase similarity",
        "PSF band covers",
        "λ covered",
        "Normal form's PSF R²",
        "Time over its",
    )
    for name, (oscillator, *others) in CASES.items():
        _ = oscillator.cycle  # solved once, before it goes to the workers
        show(name, repeat(5, one_fit, oscillator, *others, None))
    cells = []
    for oscillator in map(datasets.van_der_pol, (0.2, 0.4, 0.6, 0.8, 1.0)):
        _ = oscillator.cycle
        cells += [np.nanmean(repeat(3, one_fit, oscillator, 0.0, None, noise), axis=0) for noise in (0.01, 0.1, 1.0)]
    show("the paper's 15 cells", np.array(cells))
    worst = np.min(cells, axis=0)
    worst[2], worst[4:6], worst[7] = max(np.array(cells)[:, 2], key=abs), np.nan, np.max(cells, axis=0)[7]
    show("the worst of them", worst[None])


def hodgkin_huxley(state: np.ndarray) -> np.ndarray:
    """The squid axon under 10 µA/cm², in mV and ms."""
    v, m, h, n = state
    opening = 1 / exprel(-(v + 40) / 10), 0.07 * np.exp(-(v + 65) / 20), 0.1 / exprel(-(v + 55) / 10)
    closing = 4 * np.exp(-(v + 65) / 18), expit((v + 35) / 10), 0.125 * np.exp(-(v + 65) / 80)
    current = 10 - 120 * m**3 * h * (v - 50) - 36 * n**4 * (v + 77) - 0.3 * (v + 54.4)
    return np.array(
        [current, *(a * (1 - gate) - b * gate for a, b, gate in zip(opening, closing, state[1:], strict=True))]
    )


def roessler(state: np.ndarray) -> np.ndarray:
    x, y, z = state
    return np.array([-y - z, x + 0.2 * y, 0.2 + z * (x - 2.5)])


def morris_lecar_near_snic(state: np.ndarray) -> np.ndarray:
    """Rinzel and Ermentrout's parameters, under 45 µA/cm². The cycle is born near 40."""
    v, w = state
    current = 45 - 2 * (v + 60) - 4 * expit((v + 1.2) / 9) * (v - 120) - 8 * w * (v + 84)
    return np.array([current / 20, (expit((v - 12) / 8.7) - w) * np.cosh((v - 12) / 34.8) / 15])


HARD_CASES = {
    "Rössler's simple cycle": datasets.Oscillator(roessler, (3, 0, 0.3), ((-5, -5, 0), (5, 5, 2))),
    "Morris–Lecar near its SNIC": datasets.Oscillator(morris_lecar_near_snic, (0, 0.1), ((-60, 0), (30, 0.45)), 10.0),
    "Hodgkin–Huxley": datasets.Oscillator(hodgkin_huxley, (-20, 0.3, 0.5, 0.4), ((-80, 0, 0, 0.3), (40, 1, 0.6, 0.8))),
}


def hard_fit(seed: int, oscillator: datasets.Oscillator) -> list[float]:
    cycle = oscillator.cycle
    data = oscillator.simulate(
        50, 400, cycle.period / 200, 0.02 * cycle.orbit.std(axis=0), random_state=FIRST_SEED + seed
    )
    began, model = time.process_time(), VectorFieldSSM(data.dt).fit(data.observed)
    seconds = time.process_time() - began
    if np.isnan(model.period_):
        return [np.nan, np.nan, np.nan, True, seconds]
    psf = model.cycle_bands(cycle.phases).phase_sensitivity
    r2 = metrics.sensitivity_r2(cycle.psf, psf.estimate)
    covered = np.mean((psf.lower < cycle.psf) & (cycle.psf < psf.upper))
    return [r2, model.floquet_exponent_ / cycle.floquet_exponent - 1, covered, bool(model.summary().warnings), seconds]


def hard_cases() -> None:
    header("Oscillator", "PSF R²", "λ error", "PSF band covers", "Warned", "Seconds")
    for name, oscillator in HARD_CASES.items():
        _ = oscillator.cycle
        *figures, warned, seconds = repeat(2, hard_fit, oscillator).T
        forms = ".3f", "+.1%", ".0%"
        listed = (", ".join(format(each, form) for each in values) for values, form in zip(figures, forms, strict=True))
        row(name, *listed, f"{warned.sum():.0f} of {len(warned)}", f"{seconds.mean():.0f}")


def growth() -> None:
    header("Samples", "`fit` (s)", "`transform` (s)")
    X = datasets.van_der_pol(3.0).simulate(1000, random_state=0).observed
    VectorFieldSSM(0.01).fit_transform(X[:10])
    for n in (100, 1000):
        began, model = time.perf_counter(), VectorFieldSSM(0.01, n_jobs=1).fit(X[:n])
        fitted = time.perf_counter()
        model.transform(X[:n])
        row(f"{1000 * n:,}", f"{fitted - began:.1f}", f"{time.perf_counter() - fitted:.1f}")


if __name__ == "__main__":
    run_parts(__doc__, [accuracy, hard_cases, growth])
