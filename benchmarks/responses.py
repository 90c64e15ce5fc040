"""The response to a known input: simulated oscillators, locking and strong pulses, neurons and zebrafish cells."""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from simulations import FOLDER, header, repeat, row, run_parts

from hopfsk import HopfNormalFormSSM, baselines, datasets, metrics
from hopfsk.datasets._forced import driven_states

FIRST_SEED = 4000  # development used lower ones
PHASES = np.linspace(0, 2 * np.pi, 100, endpoint=False)
PULSE_SIZES = 2.0, 3.0, 4.0  # for half a unit of time; the last carries the state almost to the centre
OSCILLATORS = {  # with the variable that is pushed
    "van der Pol, γ = 1": (datasets.van_der_pol(1.0), 1),
    "Stuart–Landau with shear": (datasets.stuart_landau(), 0),
    "FitzHugh–Nagumo, ε = 0.08": (datasets.fitzhugh_nagumo(epsilon=0.08), 0),
    "Brusselator, b = 3": (datasets.brusselator(b=3), 0),
}
CASES = [(name, stimulus) for name in OSCILLATORS for stimulus in ("pulses", "noise")]


def simulate(seed: int, name: str, stimulus: str, **options: float) -> datasets.ForcedSimulation:
    oscillator, target = OSCILLATORS[name]
    return datasets.forced(oscillator, stimulus, target=target, random_state=FIRST_SEED + seed, **options)


def one_case(seed: int, name: str, stimulus: str, options: dict) -> list[float]:
    data = simulate(seed, name, stimulus, **options)
    began, model = time.process_time(), HopfNormalFormSSM(data.dt, input_columns=[1]).fit(data.table)
    seconds, began = time.process_time() - began, time.process_time()
    if not options:
        HopfNormalFormSSM(data.dt).fit(data.table[:, :1])
    cost = seconds / (time.process_time() - began)
    truth = data.phase_response(PHASES)
    floquet = data.oscillator.cycle.floquet_exponent
    rivals = (
        baselines.WindowedResponse(data.dt, window=w, n_harmonics=k).fit(data.table) for w in (1, 2) for k in (3, 5, 8)
    )
    band, interval = model.response_bands(PHASES).phase_response, model.summary().floquet_exponent.interval
    return [
        metrics.sensitivity_r2(truth, band.estimate),
        max(metrics.sensitivity_r2(truth, rival.phase_response(PHASES)) for rival in rivals),
        np.mean((band.lower < truth) & (truth < band.upper)),
        model.floquet_exponent_ / floquet - 1,
        interval is None or interval[0] < floquet < interval[1],
        cost,
    ]


def accuracy(arguments: argparse.Namespace) -> None:
    repeat(4, one_case, *CASES[0], {})  # compiles the kernels
    found = {case: repeat(5, one_case, *case, {}) for case in CASES}
    header(
        "Oscillator",
        "Input",
        "R²",
        "Baseline",
        "Band covers",
        "λ error",
        "λ covered or not claimed",
        "Time over no input",
    )
    for case, runs in found.items():
        ours, theirs, covered, floquet, honest, cost = runs.mean(axis=0)
        row(
            *case,
            f"{ours:.3f}",
            f"{theirs:.3f}",
            f"{covered:.0%}",
            f"{floquet:+.0%}",
            f"{5 * honest:.0f} of 5",
            f"{cost:.1f}",
        )
    header("Data", "Mean R²", "Baseline", "Worst run", "Band covers")
    for label, options in (("as above", {}), ("30 cycles", {"n_cycles": 30}), ("50% noise", {"noise": 0.5})):
        runs = np.concatenate([repeat(5, one_case, *case, options) if options else found[case] for case in CASES])
        row(label, *(f"{r2:.3f}" for r2 in (*runs[:, :2].mean(axis=0), runs[:, 0].min())), f"{runs[:, 2].mean():.0%}")


def false_alarm(seed: int, observation: str) -> list[float]:
    """The rhythm is pushed by noise, and the model is given another stimulus, which shows in the channel."""
    name, stimulus = CASES[seed % len(CASES)]
    data = simulate(seed, name, "noise", n_cycles=50, strength=0.1)
    other = simulate(seed + 500, name, stimulus, n_cycles=50).stimulus
    X = np.column_stack([data.observed + 0.3 * data.observed.std() * other / np.abs(other).max(), other])
    return [HopfNormalFormSSM(data.dt, input_columns=[1], observation=observation).fit(X).summary().inputs[0].acts]


def false_alarms(arguments: argparse.Namespace) -> None:
    header("`observation`", "An idle input is called active")
    for observation in ("auto", "waveform"):
        row(observation, f"{repeat(104, false_alarm, observation).mean():.1%}")


def predictions(seed: int) -> list[float]:
    data, strength = simulate(seed, "van der Pol, γ = 1", "noise"), 0.3
    model, cycle = HopfNormalFormSSM(data.dt, input_columns=[1]).fit(data.table), data.oscillator.cycle
    periods = cycle.period * np.linspace(0.85, 1.15, 121)
    states = np.repeat(cycle.orbit[:1].T, len(periods), axis=1)
    scaled = datasets.Oscillator(
        lambda x: data.oscillator.field(x) * (periods if x.ndim > 1 else 1), [2, 0], time_scale=0.2
    )
    sine = strength * periods * np.sin(2 * np.pi * (np.arange(200 * 50) + 0.5) / 50)[:, None]
    strobed = driven_states(scaled, states, sine, 1 / 50, 1)[-1001::50]
    true = periods[np.ptp(strobed, axis=0).max(axis=0) < 0.02][[0, -1]]
    ours = periods[model.entrainment(periods, [strength]).ratio[0] == 1][[0, -1]]
    found, starts = [np.abs(ours - true).max() / np.ptp(true)], cycle.limit_cycle(PHASES).T
    for size in PULSE_SIZES:
        ends = driven_states(data.oscillator, starts, np.full((10, len(PHASES)), size), 0.05, 1)[-1]
        shifts = np.angle(np.exp(1j * (data.oscillator.phase(ends.T) - PHASES - cycle.omega * 0.5)))
        errors = np.angle(np.exp(1j * (model.pulse_response(PHASES, size, 0.5) - shifts)))
        found += [np.abs(shifts).max(), np.sqrt(np.mean(errors**2))]
    return found


def locking(arguments: argparse.Namespace) -> None:
    edges, *pulses = repeat(5, predictions).mean(axis=0)
    print(f"\nThe worse edge of the 1:1 range is off by {edges:.1%} of its width.")
    header("Size of the pulse", "Largest true shift (rad)", "RMS error (rad)")
    for size, (largest, error) in zip(PULSE_SIZES, np.reshape(pulses, (-1, 2)), strict=True):
        row(size, f"{largest:.2f}", f"{error:.3f}")


def neuron(seed: int, folder: Path) -> list[float]:
    cell, times = np.load(folder / "neurons" / f"cell{(4, 6, 12, 16)[seed]}.npz"), np.arange(10_000) / 1000
    runs = [
        np.column_stack(
            [
                np.histogram(cell[key], np.append(times, 10) - 0.0005)[0],
                20 * np.sin(2 * np.pi * float(key[7:]) * (times + 0.0005)),
            ]
        )
        for key in cell
        if key != "prc"
    ]
    model = HopfNormalFormSSM(0.001, input_columns=[1], pooling="partial").fit(runs)
    curve = model.phase_response(np.linspace(0, 2 * np.pi, 1000))[:, 0] / (2 * np.pi)
    return [np.linalg.norm(curve - cell["prc"]) / np.linalg.norm(cell["prc"])]


def neurons(arguments: argparse.Namespace) -> None:
    header("Cell 4", "Cell 6", "Cell 12", "Cell 16", "Median")
    errors = repeat(4, neuron, arguments.folder)[:, 0]
    row(*(f"{error:.2f}" for error in (*errors, np.median(errors))))


def without_trend(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    near = np.abs(times[:, None] - times) <= 12
    return (values - near @ values / near.sum(axis=1))[(times >= 54) & (times <= times[-1] - 12)]


def linear_oscillator(parameters: np.ndarray, times: np.ndarray, light: np.ndarray) -> np.ndarray:
    omega, decay, real, imaginary = parameters
    states, rate = [0j], 1j * omega - decay
    for step, value in zip(np.diff(times), light, strict=False):
        states.append(states[-1] * np.exp(rate * step) + value * np.expm1(rate * step) / rate)
    return without_trend(times, np.real(complex(real, imaginary) * np.array(states)))


def zebrafish(arguments: argparse.Namespace) -> None:
    plates = pd.read_excel(arguments.folder / "zebrafish" / "biolumdata.xlsx", None)
    train = plates["Plate U1"]
    wells = [train[["Time", "Light", well]].to_numpy() for well in train.columns[2:]]
    times, light = train.to_numpy()[:, :2].T
    median = train.iloc[:, 2:].median(axis=1).to_numpy()
    table = np.c_[times, light, median]
    tables = {"all wells": wells, "median well": table, "median well after the first day": table[times >= 24]}
    ssm = partial(HopfNormalFormSSM, time_column=0, input_columns=[1])
    models = {name: ssm().fit(X) for name, X in tables.items()}
    models['the same, with `regime="damped"`'] = ssm(regime="damped").fit(table[times >= 24])
    target = without_trend(times, median)
    linear = least_squares(
        lambda p: linear_oscillator(p, times, light) - target / target.std(), [0.25, 0.02, 0.1, 0.1]
    ).x
    header("Plate", *(f"{name} ({model.regime_})" for name, model in models.items()), "linear oscillator")
    for name in ("U2", "U3", "U4"):
        (times, light), plate = plates[f"Plate {name}"].to_numpy()[:, :2].T, plates[f"Plate {name}"]
        grid = np.arange(times[0], times[-1] + 1, models["all wells"].sampling_interval_)
        means = (
            model.sample(len(grid), 500, 0, light[np.searchsorted(times, grid, side="right") - 1]).mean(axis=0)
            for model in models.values()
        )
        curves = (
            *(without_trend(times, np.interp(times, grid, mean[:, 0])) for mean in means),
            linear_oscillator(linear, times, light),
        )
        truth = without_trend(times, plate.iloc[:, 2:].median(axis=1).to_numpy())
        row(name, *(f"{np.corrcoef(curve, truth)[0, 1]:.2f}" for curve in curves))


if __name__ == "__main__":
    for oscillator, _ in OSCILLATORS.values():
        _ = oscillator.cycle  # solved once, before it goes to the workers
    run_parts(__doc__, [accuracy, false_alarms, locking, neurons, zebrafish], folder=FOLDER)
