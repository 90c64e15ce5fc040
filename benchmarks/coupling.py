"""Coupling: false alarms, directions and functions in pairs, links in networks, real pairs, and idle inputs."""

import argparse
import time
from itertools import combinations

import numpy as np
from joblib import Parallel, delayed
from scipy.signal import lfilter
from simulations import FOLDER, header, repeat, row, run_parts
from sklearn.metrics import r2_score, roc_auc_score

from hopfsk import HopfNormalFormSSM, baselines, coupling_from_events, datasets, fit_coupling, fit_each
from hopfsk._coupling.beats import Beats
from hopfsk.coupling import _beats_of, _couple

OSCILLATORS = datasets.van_der_pol(0.6), datasets.stuart_landau()
NOISES = 0.1, 0.5
# The speeds of the source and the target, and the strength of the link.
PAIRS = {"near": (1.0, 1.1, 0.05), "locked": (1.1, 1.12, 0.06), "slow source": (0.26, 1.0, 0.15)}
CIRCLE = np.linspace(0, 2 * np.pi, 50, endpoint=False)
LEVEL = 0.05


def simulate_pairs(kind: str, n_pairs: int, n_cycles: int, variant: int, seed: int) -> datasets.CoupledSimulation:
    """Side by side in one network. Even nodes are the sources."""
    *speeds, strength = PAIRS[kind]
    links = np.kron(np.eye(n_pairs), [[0, strength], [0, 0]])
    options = {"n_cycles": n_cycles, "samples_per_cycle": 16, "noise": NOISES[variant // 2]}
    rng = np.random.default_rng([seed, n_cycles, variant, list(PAIRS).index(kind)])
    return datasets.coupled(OSCILLATORS[variant % 2], links, np.tile(speeds, n_pairs), **options, random_state=rng)


def fitted_beats(data: datasets.CoupledSimulation) -> list[Beats]:
    """The first half of `fit_coupling`, so that one fit of a trace can serve in several pairs."""
    fits = fit_each(HopfNormalFormSSM(data.dt), data.observed)
    return [_beats_of(fits, i) for i in range(len(data.observed))]


def tested_pair(source: Beats, target: Beats, truth: np.ndarray, seed: int) -> list[float]:
    """Both p-values, those of the circle map, and the function's R², strength over the true one, and coverage."""
    found = _couple([source, target], [0, 1], 1, seed)
    if found.table["p_value"].isna().all():
        return [np.nan] * 7
    rival = baselines.CircleMap().fit([source.starts, target.starts]).p_values_
    scores = [np.nan] * 3
    if truth.any() and found.table["has_function"][0]:
        band = found.function(0, 1, CIRCLE)
        covered = np.mean((band.lower < truth) & (truth < band.upper))
        scores = [r2_score(truth, band.estimate), found.table["strength"][0] / (np.ptp(truth) / 2), covered]
    return [*found.table["p_value"], rival[0, 1], rival[1, 0], *scores]


def pair_results(n_pairs: int, n_cycles: int, variant: int, seed: int) -> dict[str, np.ndarray]:
    data = {kind: simulate_pairs(kind, n_pairs, n_cycles, variant, seed) for kind in PAIRS}
    beats = {kind: fitted_beats(each) for kind, each in data.items()}
    near, no_curve = beats["near"], np.zeros(len(CIRCLE))
    couples = {kind: (each[::2], each[1::2], no_curve) for kind, each in beats.items()}
    couples["near"] = near[::2], near[1::2], data["near"].function(0, 1, CIRCLE)
    couples["unlinked"] = near[::2], beats["locked"][::2], no_curve
    couples["equal"] = near[::2], near[2::2] + near[:1], no_curve
    couples["hidden"] = near[::2], near[3::2] + near[1:2], no_curve
    return {
        kind: np.array([tested_pair(*pair, truth, i) for i, pair in enumerate(zip(sources, targets, strict=True))])
        for kind, (sources, targets, truth) in couples.items()
    }


def pairs(arguments: argparse.Namespace) -> None:
    lengths = 50, 300
    results = {}
    for n_cycles in lengths:
        parts = Parallel()(
            delayed(pair_results)(arguments.runs // 4, n_cycles, variant, arguments.seed) for variant in range(4)
        )
        results[n_cycles] = {kind: np.concatenate([part[kind] for part in parts]) for kind in parts[0]}

    def shares(kind: str, columns: list[int]) -> list[str]:
        return [f"{np.mean(results[n][kind][:, columns] < LEVEL):.1%}" for n in lengths]

    header("p < 0.05", "50 cycles", "300 cycles", "The circle map, 50", "The circle map, 300")
    row("no link", *shares("unlinked", [0, 1]), *shares("unlinked", [2, 3]))
    row("no link, equal frequencies", *shares("equal", [0, 1]), *shares("equal", [2, 3]))
    row("no link, but a hidden driver of the source's frequency", *shares("hidden", [0]), *shares("hidden", [2]))
    for kind in PAIRS:
        row(f"reverse of the link, {kind}", *shares(kind, [1]), *shares(kind, [3]))
    for kind in PAIRS:
        row(f"the link, {kind}", *shares(kind, [0]), *shares(kind, [2]))
    header("The link has the smaller p", "50 cycles", "300 cycles")
    for kind in PAIRS:
        p_values = [np.nan_to_num(results[n][kind][:, :2], nan=1) for n in lengths]
        row(kind, *(f"{np.mean(p[:, 0] < p[:, 1]):.1%}" for p in p_values))
    header("Cycles", "Has a function", "Mean R²", "Median strength over the true one", "Within 25%", "Band covers")
    for n in lengths:
        r2, ratio, covered = results[n]["near"][:, 4:].T
        shown = f"{np.nanmean(r2):.3f}", f"{np.nanmedian(ratio):.2f}", f"{np.mean(np.abs(ratio - 1) < 0.25):.0%}"
        row(n, f"{np.mean(np.isfinite(r2)):.0%}", *shown, f"{np.nanmean(covered):.0%}")


def network(n_nodes: int, rng: np.random.Generator) -> datasets.CoupledSimulation:
    """Each node has two sources."""
    links = np.zeros((n_nodes, n_nodes))
    for target in range(n_nodes):
        links[rng.choice(np.delete(np.arange(n_nodes), target), 2, replace=False), target] = 0.025
    speeds = rng.uniform(0.85, 1.15, n_nodes)
    return datasets.coupled(OSCILLATORS[rng.integers(2)], links, speeds, samples_per_cycle=16, random_state=rng)


def networks(arguments: argparse.Namespace) -> None:
    header("Nodes", "Networks", "AUC", "Links found", "False discoveries", "Time of the tests, for each pair")
    for n_nodes, n_networks in ((10, 10), (30, 4), (200, 1)):
        tables, seconds = [], 0.0
        for i in range(n_networks):
            data = network(n_nodes, np.random.default_rng([arguments.seed, n_nodes, i]))
            beats = fitted_beats(data)
            began = time.perf_counter()
            table = _couple(beats, list(range(n_nodes)), 1, i).table.fillna({"p_value": 1.0})
            seconds += time.perf_counter() - began
            tables.append(
                (data.links[table["source"], table["target"]] > 0, table["p_value"], table["q_value"] < LEVEL)
            )
        true, p_values, found = map(np.concatenate, zip(*tables, strict=True))
        shares = f"{found[true].mean():.1%}", f"{1 - true[found].mean():.1%}"
        auc = f"{roc_auc_score(true, -p_values):.4f}"
        row(n_nodes, n_networks, auc, *shares, f"{1e3 * seconds / len(true):.1f} ms")


def chains(arguments: argparse.Namespace) -> None:
    n_chains = arguments.runs // 4
    links = np.kron(np.eye(n_chains), 0.05 * np.eye(3, k=1))
    speeds = np.tile([1.0, 1.08, 0.99], n_chains)
    data = datasets.coupled(OSCILLATORS[0], links, speeds, samples_per_cycle=16, random_state=arguments.seed)
    beats = fitted_beats(data)
    found = np.mean(
        [_couple(beats[i : i + 3], [0, 1, 2], 1, i).table["p_value"] < LEVEL for i in range(0, len(beats), 3)], axis=0
    )
    alone = np.mean(
        [_couple(beats[i : i + 3 : 2], [0, 2], 1, i).table["p_value"][0] < LEVEL for i in range(0, len(beats), 3)]
    )
    header("Chains a → b → c", "a → b", "b → c", "a → c", "a → c, with b left out")
    row(n_chains, *(f"{share:.0%}" for share in (found[0], found[3], found[1], alone)))


def as_train(events: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.histogram(events, np.append(times, np.inf) - (times[1] - times[0]) / 2)[0] * 1.0


def input_p_value(channel: np.ndarray, stimulus: np.ndarray, dt: float) -> float:
    model = HopfNormalFormSSM(dt, input_columns=[1]).fit(np.column_stack([channel, stimulus]))
    return model.summary().inputs[0].p_value


def recordings(arguments: argparse.Namespace) -> None:
    taps = np.load(arguments.folder / "coupling" / "taps.npz")

    def n_found(couples: list[list[str]]) -> list[str]:
        events = [[taps[name] for name in couple] for couple in couples]
        ours = [coupling_from_events(each, random_state=0).table["p_value"] for each in events]
        theirs = [baselines.CircleMap().fit(each).p_values_ for each in events]
        return [f"{np.sum(np.array(p_values) < LEVEL)} of {2 * len(couples)}" for p_values in (ours, theirs)]

    def partners(*conditions: int) -> list[list[str]]:
        return [[f"pair{i}_condition{c}_{who}" for who in "ab"] for i in numbers for c in conditions]

    numbers = sorted({name.split("_")[0][4:] for name in taps if name.startswith("pair")})

    def strangers(*conditions: tuple[int, int]) -> list[list[str]]:
        couples = combinations(numbers, 2)
        return [[f"pair{i}_condition{c}_a", f"pair{j}_condition{d}_b"] for i, j in couples for c, d in conditions]

    header("Tapping, p < 0.05", "hopfsk", "The circle map")
    row("partners who sense each other", *n_found(partners(1, 3)))
    row("partners who do not", *n_found(partners(2, 4)))
    row("strangers, each with a partner, to the same metronomes", *n_found(strangers((1, 1), (3, 3))))
    row("strangers, each alone, to the same metronomes", *n_found(strangers((2, 2), (4, 4))))
    row("strangers in different conditions", *n_found(strangers((1, 2), (2, 3), (3, 4), (4, 1))))

    metronomes = [taps["metronome_a"], taps["metronome_b"]]
    couples = strangers(*((c, c) for c in range(1, 5)))
    tables = [coupling_from_events([*map(taps.get, couple), *metronomes], random_state=0).table for couple in couples]
    n_linked = sum(np.sum(table.query("source < 2 and target < 2")["p_value"] < LEVEL) for table in tables)
    row("strangers in one condition, with the metronomes as nodes", f"{n_linked} of {2 * len(couples)}", "")

    person = np.load(arguments.folder / "coupling" / "heart_and_breath.npz")
    stranger = np.load(arguments.folder / "recordings" / "airflow.npz")
    times = np.arange(0, person["beats"][-1], 0.02)
    heart = as_train(person["beats"], times)
    own, others = (
        np.interp(times, each["dt"] * np.arange(len(y)), y)
        for each, y in ((person, person["airflow"]), (stranger, stranger["y"]))
    )
    breaths = {"its own": own, "a stranger's": others, "that, reversed": others[::-1], "its own, reversed": own[::-1]}
    header("Breathing on a heart", "p, by `fit_coupling`", "p, as an input")
    for name, breath in breaths.items():
        found = fit_coupling(HopfNormalFormSSM(0.02), [breath, heart], random_state=0).table
        row(name, f"{found['p_value'][0]:.2g}", f"{input_p_value(heart, breath, 0.02):.2g}")
    shifted = [
        np.roll(others, shift) for shift in np.linspace(0, len(times), arguments.runs // 5, endpoint=False).astype(int)
    ]
    p_values = np.array(Parallel()(delayed(input_p_value)(heart, breath, 0.02) for breath in shifted))
    row(f"a stranger's, at {len(shifted)} shifts", "", f"under 0.05 in {np.sum(p_values < LEVEL)}")


# The input's speed, the strength of the channel's hidden driver, and the share by which that one's speed may be off.
IDLE_INPUTS = {
    "a rhythm of equal frequency": (1.0, 0.0, 0.0),
    "a rhythm of near frequency": (1.08, 0.0, 0.0),
    "a slower rhythm": (0.26, 0.0, 0.0),
    "slow noise": (0.26, 0.0, 0.0),
    "a slower rhythm, within 30% of a hidden driver": (0.26, 0.15, 0.3),
    "a slower rhythm, at a hidden driver's frequency": (0.26, 0.15, 0.0),
    "a near rhythm, at a hidden driver's frequency": (1.08, 0.04, 0.0),
}


def idle_input(seed: int, kind: str) -> list[float]:
    rng = np.random.default_rng([seed, 24])
    speed, strength, detuning = IDLE_INPUTS[kind]
    links = np.zeros((3, 3))
    links[0, 1] = strength
    speeds = speed * (1 + rng.uniform(-detuning, detuning)), 1, speed
    data = datasets.coupled(OSCILLATORS[seed % 2], links, speeds, n_cycles=80, samples_per_cycle=16, random_state=rng)
    channel, stimulus = data.observed[1:, :, 0]
    if kind == "slow noise":
        wander, stimulus = lfilter([0.1], [1, -0.995], rng.standard_normal((2, len(channel))))
        rows = np.arange(len(channel))
        channel = np.interp(0.9 * np.cumsum(np.exp(0.03 * wander)), rows, data.clean[1, :, 0])
        channel += 0.1 * rng.standard_normal(len(rows))
    observation = ("polynomial", "waveform")[seed // 2 % 2]
    model = HopfNormalFormSSM(data.dt, input_columns=[1], observation=observation)
    return [model.fit(np.column_stack([channel, stimulus])).summary().inputs[0].acts]


def idle_inputs(arguments: argparse.Namespace) -> None:
    header("An unrelated input", "Is said to act")
    for kind in IDLE_INPUTS:
        seeds = range(arguments.seed, arguments.seed + arguments.runs // 2)
        row(kind, f"{repeat(len(seeds), lambda i, kind=kind, seeds=seeds: idle_input(seeds[i], kind)).mean():.1%}")


if __name__ == "__main__":
    options = {"runs": {"type": int, "default": 200}, "seed": {"type": int, "default": 240_000}}
    run_parts(__doc__, [pairs, networks, chains, recordings, idle_inputs], folder=FOLDER, **options)
