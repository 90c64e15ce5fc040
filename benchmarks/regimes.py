"""The verdict on the kind of rhythm, the p-value, and the causal phase after a reset."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.signal import lfilter
from simulations import header, repeat, row, run_parts

from hopfsk import HopfNormalFormSSM, datasets, metrics

REGIMES = "limit_cycle", "damped", "undecided", "irregular", "none"
FIRST_SEED = 3000  # development used lower ones
Rng = np.random.Generator


def hopf(rng: Rng, alpha: float, sigma: float, starts: np.ndarray, n: int, dt: float, cubic: float) -> np.ndarray:
    """States of dz = ((α + i) z − cubic |z|² z) dt + σ dW, in small Euler steps in the turning frame."""
    z, out, h = starts.astype(complex), np.empty((len(starts), n), dtype=complex), dt / 4
    for t, kicks in enumerate(sigma * np.sqrt(h) * rng.standard_normal((n, 4, len(z), 2)) @ [1, 1j]):
        out[:, t] = z
        for kick in kicks:
            z = z * np.exp((alpha + 1j - cubic * abs(z) ** 2) * h) + kick
    return out


def observed(rng: Rng, z: np.ndarray, n_channels: int) -> np.ndarray:
    X = np.stack([z.real, z.imag], axis=-1)[..., :n_channels]
    return X + 0.1 * X.std() * rng.standard_normal(X.shape)


def phases(rng: Rng, n: int) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(n))


def ring_down(rng: Rng, n_channels: int) -> tuple[np.ndarray, float, float]:
    """For four decay times, at 0.01 to 0.1 of the frequency."""
    alpha = -(10 ** rng.uniform(-2, -1))
    return observed(rng, hopf(rng, alpha, 0, phases(rng, 1), int(-4 / alpha / 0.25), 0.25, 0), n_channels), 0.25, alpha


def focus(rng: Rng, n_channels: int) -> tuple[np.ndarray, float, float]:
    """For 50 decay times, at 0.03 to 0.15 of the frequency."""
    alpha = -rng.uniform(0.03, 0.15)
    start = rng.standard_normal((1, 2)) @ [1, 1j]
    z = hopf(rng, alpha, np.sqrt(-2 * alpha), start, int(-50 / alpha / 0.4), 0.4, 0)
    return observed(rng, z, n_channels), 0.4, alpha


def cycle_with_transients(rng: Rng, n_channels: int) -> tuple[np.ndarray, float, float]:
    z = hopf(rng, 0.25, 0.05, rng.uniform(0.3, 1.5, 5) * phases(rng, 5), 300, 0.1, 0.25)
    return observed(rng, z, n_channels), 0.1, 0.25


def steady_cycle(rng: Rng, n_channels: int) -> tuple[np.ndarray, float, float]:
    """For 40 cycles."""
    alpha = rng.uniform(0.05, 0.25)
    return observed(rng, hopf(rng, alpha, 0.06, phases(rng, 1), 1000, 0.25, alpha), n_channels), 0.25, alpha


def near_the_bifurcation(rng: Rng, alpha: float) -> tuple[np.ndarray, float, float]:
    return observed(rng, hopf(rng, alpha, 0.05, 0.3 * phases(rng, 1), 1700, 0.4, 0.1)[:, 200:], 1), 0.4, alpha


def rossler(state: np.ndarray, c: float = 5.7) -> np.ndarray:
    x, y, z = state
    return np.array([-y - z, x + 0.2 * y, 0.2 + z * (x - c)])


def lorenz(state: np.ndarray) -> np.ndarray:
    x, y, z = state
    return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])


def attractor(rng: Rng, field: Callable, period: float, channels: list[int]) -> tuple[np.ndarray, float, float]:
    """100 cycles of 25 samples after 20 to settle, with 5% noise."""
    oscillator, dt = datasets.Oscillator(field, [1, 1, 1], time_scale=2 * period), period / 25
    X = oscillator.simulate(1, 3000, dt, 0, starts=[rng.uniform(0.5, 2, 3)]).clean[:, 500:, channels]
    return X + 0.05 * X.std(axis=1) * rng.standard_normal(X.shape), dt, np.nan


def papers_cell(rng: Rng) -> tuple[np.ndarray, float, float]:
    oscillator = datasets.van_der_pol(rng.choice([0.2, 0.4, 0.6, 0.8, 1.0]))
    return oscillator.simulate(noise=rng.choice([0.01, 0.1, 1.0]), random_state=rng).observed, 0.01, np.nan


CASES: dict[str, Callable[[Rng], tuple[np.ndarray, float, float]]] = {
    **{
        f"{name}, {n} channel{'s' * (n > 1)}": partial(make, n_channels=n)
        for name, make in (
            ("ring-down", ring_down),
            ("noise-driven focus", focus),
            ("cycle with transients", cycle_with_transients),
            ("steady stochastic cycle", steady_cycle),
        )
        for n in (1, 2)
    },
    "the paper's benchmark, any cell": papers_cell,
    "Rössler, x": partial(attractor, field=rossler, period=6.0, channels=[0]),
    "Lorenz, z": partial(attractor, field=lorenz, period=0.75, channels=[2]),
    "Lorenz, x": partial(attractor, field=lorenz, period=0.75, channels=[0]),
    "period-doubled Rössler, x": partial(attractor, field=partial(rossler, c=3.5), period=6.0, channels=[0]),
}


def verdict(seed: int, make: Callable[[Rng], tuple[np.ndarray, float, float]]) -> list[float]:
    X, dt, alpha = make(np.random.default_rng(FIRST_SEED + seed))
    model = HopfNormalFormSSM(dt).fit(X)
    low, high = model.summary().alpha.interval or (np.nan, np.nan)
    covers = np.nan if np.isnan(low + alpha) else low < alpha < high
    return [*(model.regime_ == regime for regime in REGIMES), covers]


def verdicts(arguments: argparse.Namespace) -> None:
    header("Data", *(f"`{regime}`" for regime in REGIMES), "α covered, where given")
    for name, make in CASES.items():
        means = pd.DataFrame(repeat(arguments.runs, verdict, make)).mean()
        row(name, *("" if np.isnan(share) else f"{share:.0%}" for share in means))


def sweep(arguments: argparse.Namespace) -> None:
    alphas = np.linspace(-0.06, 0.06, 9)
    shares = [repeat(arguments.runs, verdict, partial(near_the_bifurcation, alpha=a))[:, :-1].mean(0) for a in alphas]
    header("α", *REGIMES)
    for alpha, each in zip(alphas, shares, strict=True):
        row(f"{alpha:.3f}", *(f"{share:.0%}" for share in each))
    ax = (figure := Figure(figsize=(6, 3), layout="constrained")).subplots()
    ax.stackplot(alphas, *np.transpose(shares), labels=REGIMES, colors=["C0", "C1", "0.8", "C3", "0.3"])
    ax.set(xlabel="true α, in units of ω", ylabel="share of verdicts", xlim=alphas[[0, -1]], ylim=(0, 1))
    figure.legend(loc="outside right")
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out / "regimes.png", dpi=110)


def noise_p_value(seed: int, n: int, memory: float, white: float, trend: float) -> list[float]:
    rng, along = np.random.default_rng(FIRST_SEED + seed), np.linspace(0, 1, n)
    y = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(n + 200))[200:]
    y += white * rng.standard_normal(n) + trend * rng.standard_normal(2) @ [along, np.exp(-3 * along)]
    return [HopfNormalFormSSM().fit(y[:, None]).p_value_ < 0.05]


def p_values(arguments: argparse.Namespace) -> None:
    header("Noise", "p < 0.05 in 80 samples", "in 400 samples")
    for name, *shape in (("white", 0, 0, 0), ("AR(1), 0.9", 0.9, 0, 0), ("AR(1), white and a trend", 0.8, 0.5, 4)):
        row(name, *(f"{repeat(2 * arguments.runs, noise_p_value, n, *shape).mean():.1%}" for n in (80, 400)))


def reset_errors(seed: int) -> list[float]:
    """The protocol of Wodeyar et al., eLife 2021."""
    rng, t = np.random.default_rng(FIRST_SEED + seed), np.arange(10_000) / 1000
    phase = 2 * np.pi * 6 * t + np.pi / 2 * ((t >= 3.5) & (t < 4.75) | (t >= 6.5) & (t < 8.5))
    spectrum = np.fft.rfft(rng.standard_normal(len(t))) * np.r_[0, np.fft.rfftfreq(len(t), 1e-3)[1:] ** -0.75]
    X = (25 * np.cos(phase) + 10 * np.fft.irfft(spectrum))[:, None]
    errors, jumps = HopfNormalFormSSM(1e-3).fit(X[:2000]).filter(X).phase - phase, (3500, 4750, 6500, 8500)
    return [np.degrees(np.mean([metrics.circular_std(errors[at + lag :][:167]) for at in jumps])) for lag in (0, -167)]


def resets(arguments: argparse.Namespace) -> None:
    header("After a jump", "Before one")
    row(*(f"{error:.2f}°" for error in repeat(arguments.runs, reset_errors).mean(axis=0)))


if __name__ == "__main__":
    out = {"type": Path, "default": Path("benchmark-results")}
    run_parts(__doc__, [verdicts, sweep, p_values, resets], runs={"type": int, "default": 100}, out=out)
