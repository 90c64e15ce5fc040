"""A small, seeded sample of each benchmark, as errors that must not grow."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import changing
import coupling
import fields
import isochrons
import kinds
import measures
import modes
import new_data
import numpy as np
import onset
import paper
import plates
import recording_cases
import recording_channels
import regimes
import responses
import rhythms
import selection
import short
import simulations
import stability
import sweep

from hopfsk import datasets


class Error(NamedTuple):
    name: str
    value: float  # 0 is best
    floor: float  # a rise by less than this means nothing


Sample = Callable[[], Iterator[Error]]


def unless(is_right: object, name: str) -> Error:
    return Error(name, float(not is_right), 0.5)


def real_channel(channel: recording_channels.Channel) -> Iterator[Error]:
    yield unless(recording_channels.judged(channel).right, channel.name)


def real_case(case: Callable[[Path], Iterator[recording_cases.Row]], folder: Path) -> Iterator[Error]:
    yield from (unless(row.met, row.name) for row in case(folder))


def real_recordings(folder: Path) -> list[Sample]:
    channels = [partial(real_channel, channel) for channel in recording_channels.listed_channels(folder)]
    return [partial(real_case, case, folder) for case in recording_cases.CASES] + channels


def papers_cell(gamma: float, noise: float) -> Iterator[Error]:
    oscillator = datasets.van_der_pol(gamma)
    found = paper.run_hopfsk(oscillator.simulate(100, noise=noise, random_state=0), 0)
    name = f"the paper's cell at γ = {gamma} and noise {noise}"
    yield Error(f"{name}: ω", abs(found["omega"] / oscillator.cycle.omega - 1), 0.001)
    yield Error(f"{name}: λ", abs(found["floquet"] / oscillator.cycle.floquet_exponent - 1), 0.02)
    yield Error(f"{name}: RMSE", found["rmse"], 0.0)
    for score in ("rho", "psf_map", "asf_map", "psf_gp", "asf_gp"):
        yield Error(f"{name}: 1 − {score}", 1 - found[score], 0.002)


def plain_cosine(case: sweep.Case) -> Iterator[Error]:
    name = "a cosine of {} samples, {} cycles and noise {}, with {}".format(*case)
    yield unless(not sweep.fit(case, sweep.FIRST_SEED)["fault"], name)


def swept_cases() -> list[sweep.Case]:
    """Fewer of the long ones. The strides are odd, so that they take each way of asking in turn."""
    return [case for i, case in enumerate(sweep.cases()) if i % (3 if case.n_samples <= 1000 else 29) == 0]


def kind_of_rhythm(kind: str) -> Iterator[Error]:
    for seed in kinds.FIRST_SEED + np.arange(3):
        found = kinds.fit(seed, partial(kinds.generated, kind=kind))
        yield unless(found["determined"] and found["error"] < kinds.TOLERANCE, f"{kind}, seed {seed}: period")
    if kind in measures.KINDS and (found := measures.fit(measures.FIRST_SEED, kind)):
        yield Error(f"{kind}: half range", abs(np.log(found["size"])), 0.2)
        yield Error(f"{kind}: mean level", found["level"], 0.1)


def kind_of_noise(kind: str) -> Iterator[Error]:
    for seed in kinds.FIRST_SEED + np.arange(5):
        found = kinds.fit(seed, partial(kinds.generated, kind=kind))
        yield unless(found["none"], f"{kind}, seed {seed}: no rhythm")


def unlike_data(kind: str) -> Iterator[Error]:
    found = new_data.draw(new_data.FIRST_SEED, kind) or {}
    for name in found.keys() & new_data.CHANGES.keys():
        if not np.isnan(found[name]):
            yield unless(found[name] != (name in new_data.ALIKE), f"{kind}: the warning for {name}")


def random_rhythms() -> Iterator[Error]:
    for seed in rhythms.FIRST_SEED + np.arange(6):
        yield Error(f"random rhythm {seed}: period", abs(rhythms.draw(seed)["hopfsk"]), 0.02)


def verdicts() -> Iterator[Error]:
    truths = {
        "ring-down, 1 channel": "damped",
        "noise-driven focus, 2 channels": "damped",
        "cycle with transients, 1 channel": "limit_cycle",
        "steady stochastic cycle, 2 channels": "limit_cycle",
        "Rössler, x": "irregular",
    }
    for (name, truth), seed in product(truths.items(), range(3)):
        is_right = regimes.verdict(seed, regimes.CASES[name])[regimes.REGIMES.index(truth)]
        yield unless(is_right, f"{name}, seed {seed}: regime")


def intervals() -> Iterator[Error]:
    for memory in (0.0, 0.8):
        omega, floquet, phase, _ = np.nanmean([simulations.covers(seed, memory) for seed in range(10)], axis=0)
        for name, share in (("ω", omega), ("λ", floquet), ("the phase", phase)):
            yield Error(f"intervals that miss {name}, in noise of memory {memory}", 1 - share, 0.15)


def changing_rhythms() -> Iterator[Error]:
    for course, shape in zip(changing.COURSES, ("smooth", "spiky", "smooth"), strict=True):
        error, _, covered, *_ = changing.follow(0, course, shape, changing.FIRST_SEED, with_rival=False)
        yield Error(f"{shape} {course}: period over time", error, 0.003)
        yield Error(f"{shape} {course}: its band misses", 1 - covered, 0.1)
    yield Error("bursts: episodes", 1 - changing.find_bursts(0, changing.FIRST_SEED)[0], 0.02)


def short_series() -> Iterator[Error]:
    hours = short.hours_of(24, 1)
    for kind in ("white", "trend", "AR(1)", "sine"):
        traces = short.drawn(np.random.default_rng(short.FIRST_SEED), kind, hours, 400)
        called = np.mean(short.table_of(hours, traces, short.KNOWN, alone=False)["p_value"] < 0.05)
        yield Error(f"short series of {kind}: wrong calls", 1 - called if kind == "sine" else called, 0.01)


def plate() -> Iterator[Error]:
    *_, false_discoveries, found = plates.one_plate(0)
    yield Error("plate: false discoveries", false_discoveries, 0.06)
    yield Error("plate: rhythmic wells missed", 1 - found, 0.06)


def response(name: str, stimulus: str) -> Iterator[Error]:
    yield Error(
        f"{name} under {stimulus}: 1 − R²", 1 - responses.one_case(0, name, stimulus, {"n_cycles": 60})[0], 0.01
    )


def coupled_pairs() -> Iterator[Error]:
    results = coupling.pair_results(4, 150, 0, 0)
    yield Error("coupling: links missed", np.mean(~(results["near"][:, 0] < coupling.LEVEL)), 0.1)
    yield Error("coupling: false links", np.mean(results["unlinked"][:, :2] < coupling.LEVEL), 0.13)


def vector_field() -> Iterator[Error]:
    psf, _, floquet, *_ = fields.one_fit(0, datasets.van_der_pol(3.0), 0.0, None, None)
    yield Error("vector field: 1 − R² of the PSF", 1 - psf, 0.002)
    yield Error("vector field: λ", abs(floquet), 0.02)


def steady_isochrons(estimator: str, name: str) -> Iterator[Error]:
    runs = isochrons.runs_of(estimator, name, "300 cycles", 2, 0)
    yield Error(f"isochrons, {estimator}, {name}: the PSF", max(run.psf_error for run in runs), 0.05)
    yield unless(all(run.is_determined for run in runs), f"isochrons, {estimator}, {name}: determined")


def several_modes(kind: str) -> Iterator[Error]:
    for seed in range(3):
        yield unless(modes.one_run(seed, kind)[0], f"{kind} modes, seed {seed}: their number")


def growth_rates() -> Iterator[Error]:
    for seed, rate in enumerate((-0.15, -0.15, 0.15, 0.15)):
        found = stability.one_run(seed, rate)
        yield Error(f"growth rate of {rate}, seed {seed}", np.nan_to_num(found["error"], nan=1.0), 0.02)


def onsets() -> Iterator[Error]:
    for name in ("steps below", "steps on both sides"):
        yield Error(f"onset from {name}", min(onset.one_run(1, name)["error"], 1.0), 0.03)


def search() -> Iterator[Error]:
    case = selection.CASES["van der Pol"], selection.NOISES[0]
    errors = selection.search_degrees(0, *case)
    yield Error("search: the phase error of its degree", errors[0, 0], 0.002)
    yield unless(all(selection.rejects_bad_settings(0, *case)), "search: bad settings are rejected")


def simulated() -> list[Sample]:
    return [
        *(partial(papers_cell, *cell) for cell in ((0.2, 0.01), (0.6, 0.1), (1.0, 1.0))),
        *(search, vector_field, coupled_pairs, verdicts, intervals, changing_rhythms),
        *(growth_rates, onsets, partial(several_modes, "free"), partial(several_modes, "forced")),
        *(short_series, plate, random_rhythms),
        *(partial(steady_isochrons, *case) for case in product(isochrons.ESTIMATORS, ("sheared", "tilted noise"))),
        *(partial(response, *case) for case in responses.CASES[::3]),
        *(partial(plain_cosine, case) for case in swept_cases()[::-1]),
        *(partial(kind_of_rhythm, kind) for kind in datasets.RHYTHM_KINDS),
        *(partial(kind_of_noise, kind) for kind in datasets.NOISE_KINDS),
        *(partial(unlike_data, kind) for kind in new_data.KINDS[::3]),
    ]
