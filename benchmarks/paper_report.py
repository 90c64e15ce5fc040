"""Tables, target checks and figures from the realisations of paper.py."""

import csv
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

GAMMAS, NOISES = (0.2, 0.4, 0.6, 0.8, 1.0), (0.01, 0.1, 1.0)
Run = dict[str, Any]

_ROUTES = [(method, route) for method in ("defaults", "EM after search") for route in ("map", "gp")]
# Title: the paper's printed methods, then ours as (method, key).
_TABLES = {
    "rmse": ("RMSE (table I)", ["SSM", "EMP"], [(m, "rmse") for m in ("defaults", "EM after search", "EMP")]),
    "rho": (
        "Phase similarity (table II)",
        ["SSM", "EMP"],
        [(m, "rho") for m in ("defaults", "EM after search", "EMP", "Hilbert")],
    ),
    "psf": (
        "PSF R² (table III)",
        ["CGPR", "DPR", "GPPI"],
        [(m, f"psf_{r}") for m, r in _ROUTES] + [("DPR", "psf"), ("GPPI", "psf")],
    ),
    "asf": ("ASF R² (table IV)", ["CGPR", "DPR"], [(m, f"asf_{r}") for m, r in _ROUTES] + [("DPR", "asf")]),
}


def printed_values() -> dict[tuple[str, str, float, float], float]:
    rows = list(csv.reader(Path(__file__).with_name("paper_values.csv").read_text().splitlines()[2:]))
    return {
        (row[0], row[1], float(row[2]), noise): float(value)
        for row in rows
        for noise, value in zip(NOISES, row[3:], strict=True)
    }


def _values(runs: list[Run], method: str, key: str) -> np.ndarray:
    return np.array([run[method][key] for run in runs])


def _errors(runs: list[Run], method: str, key: str) -> np.ndarray:
    return _values(runs, method, key) / _values(runs, "truth", key) - 1


def _markdown(title: str, header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(
        [f"### {title}", "", *("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]), ""]
    )


def misses(gamma: float, noise: float, runs: list[Run]) -> list[str]:
    """The project's targets that the defaults miss in one cell."""
    printed = {key[:2]: value for key, value in printed_values().items() if key[2:] == (gamma, noise)}
    mean = {
        key: _values(runs, "defaults", key).mean() for key in ("rmse", "rho", "psf_map", "psf_gp", "asf_map", "asf_gp")
    }
    met = {
        "RMSE": mean["rmse"] <= printed["rmse", "SSM"] * (1.05 if noise == 1 and gamma <= 0.4 else 1),
        "phase": mean["rho"] >= 0.999,
        "PSF": max(mean["psf_map"], mean["psf_gp"]) >= max(printed["psf", m] for m in ("CGPR", "DPR", "GPPI")),
        "ASF": max(mean["asf_map"], mean["asf_gp"]) >= printed["asf", "CGPR"],
        "GP route": mean["psf_gp"] >= printed["psf", "CGPR"] and mean["asf_gp"] >= printed["asf", "CGPR"],
        "ω": abs(_errors(runs, "defaults", "omega").mean()) <= 0.003,
        "λ": abs(_errors(runs, "defaults", "floquet").mean()) <= (0.05 if gamma <= 0.6 else 0.15),
    }
    return [name for name, ok in met.items() if not ok]


def _tables(cells: dict[tuple[float, float], list[Run]]) -> str:
    printed, parts = printed_values(), []
    for measure, (title, theirs, ours) in _TABLES.items():
        header = [
            "γ",
            "noise",
            *(f"printed {m}" for m in theirs),
            *(m + key[len(measure) :].replace("_", ", ") for m, key in ours),
        ]
        rows = [
            [
                *map(str, cell),
                *(f"{printed[measure, m, *cell]:.3f}" for m in theirs),
                *(f"{_values(runs, *c).mean():.4f}" for c in ours),
            ]
            for cell, runs in cells.items()
        ]
        parts.append(_markdown(title, header, rows))
    columns = list(product(("omega", "floquet"), ("defaults", "EM after search", "EMP")))
    header = ["γ", "noise", *(f"{'ω' if key == 'omega' else 'λ'}, {m}" for key, m in columns)]
    rows = [
        [
            *map(str, cell),
            *(f"{100 * (e := _errors(runs, m, key)).mean():+.2f} ± {100 * e.std():.2f}" for key, m in columns),
        ]
        for cell, runs in cells.items()
    ]
    parts.append(_markdown("Errors of ω and λ (%, mean ± SD)", header, rows))
    header = [
        "γ",
        "noise",
        "degrees",
        "worst RMSE",
        "worst phase",
        "worst PSF",
        "worst λ (%)",
        "runs that warned",
    ]
    rows = [
        [
            *map(str, cell),
            f"{_values(runs, 'defaults', 'degree').min()} to {_values(runs, 'defaults', 'degree').max()}",
            f"{_values(runs, 'defaults', 'rmse').max():.4f}",
            *(f"{_values(runs, 'defaults', key).min():.4f}" for key in ("rho", "psf_map")),
            f"{100 * max(_errors(runs, 'defaults', 'floquet'), key=abs):+.1f}",
            f"{sum(bool(run['defaults']['warnings']) for run in runs)} of {len(runs)}",
        ]
        for cell, runs in cells.items()
    ]
    parts.append(_markdown("The defaults' worst realisations", header, rows))
    missed = [f"{name} at γ = {g}, noise {n}" for (g, n), runs in cells.items() for name in misses(g, n, runs)]
    return "\n".join([*parts, f"Targets missed: {'; '.join(missed) or 'none'}"])


def _draw_parameters(cells: dict[tuple[float, float], list[Run]]) -> Figure:
    noises = sorted({noise for _, noise in cells})
    figure = Figure(figsize=(4 * len(noises), 6), layout="constrained")
    for column, noise in zip(figure.subplots(2, len(noises), squeeze=False, sharey="row").T, noises, strict=True):
        gammas = [gamma for gamma, other in cells if other == noise]
        for ax, key, label in zip(column, ("omega", "floquet"), ("frequency ω", "Floquet exponent λ"), strict=True):
            for method, colour in (("EMP", "C3"), ("EM after search", "C7"), ("defaults", "C0")):
                values = [_values(cells[gamma, noise], method, key) for gamma in gammas]
                ax.errorbar(
                    gammas,
                    np.mean(values, axis=1),
                    np.std(values, axis=1),
                    fmt="o",
                    capsize=3,
                    color=colour,
                    label=method,
                )
            ax.plot(gammas, [cells[gamma, noise][0]["truth"][key] for gamma in gammas], "k:", label="truth")
            ax.set(xlabel="γ", ylabel=label)
        column[0].set_title(f"noise {noise}")
    figure.axes[0].legend()
    return figure


def _draw_denoising(run: Run) -> Figure:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    times = 0.01 * np.arange(len(run["observed"]))
    for ax, method in zip(figure.subplots(1, 2, sharey=True), ("defaults", "EMP"), strict=True):
        ax.plot(times, run["observed"], color="0.8", linewidth=0.6, label="observed")
        ax.plot(times, run[method]["trace"], "C3", label="estimate")
        ax.plot(times, run["truth"]["trace"], "k:", label="truth")
        ax.set(xlabel="time", ylabel="y₁", title=f"{method} (γ = {run['gamma']}, noise {run['noise']})")
    figure.axes[0].legend()
    return figure


def _draw_sensitivities(runs: list[Run]) -> Figure:
    figure = Figure(figsize=(4 * len(runs), 9), layout="constrained")
    for column, run in zip(figure.subplots(4, len(runs), squeeze=False).T, runs, strict=True):
        for ax, (name, channel) in zip(column, product(("psf", "asf"), range(2)), strict=True):
            truth = np.array(run["truth"][f"{name}_curve"])
            phases = np.linspace(0, 2 * np.pi, len(truth), endpoint=False)
            for method, key, colour in (("DPR", name, "C2"), ("GPPI", name, "C3"), ("defaults", f"{name}_gp", "C0")):
                if key in run[method]:
                    curve = np.array(run[method][f"{key}_curve"])
                    curve *= np.sum(curve * truth) / np.sum(curve**2) if name == "asf" else 1
                    ax.plot(phases, curve[:, channel], colour, label=method)
            ax.plot(phases, truth[:, channel], "k:", label="truth")
            limit = 1.5 * np.abs(truth[:, channel]).max()
            ax.set(xlabel="phase (rad)", ylabel=f"{name.upper()}, y{'₁₂'[channel]}", ylim=(-limit, limit))
        column[0].set_title(f"γ = {run['gamma']}, noise {run['noise']}")
    figure.axes[0].legend()
    return figure


def write_report(runs: list[Run], folder: Path) -> str:
    keys = sorted({(run["gamma"], run["noise"]) for run in runs})
    cells = {key: [run for run in runs if (run["gamma"], run["noise"]) == key] for key in keys}
    shown = min((gamma for gamma, _ in keys), key=lambda gamma: abs(gamma - 0.8))
    examples = [cell[0] for (gamma, _), cell in cells.items() if gamma == shown]
    figures = {
        "parameters": _draw_parameters(cells),
        "denoising": _draw_denoising(examples[-1]),
        "sensitivities": _draw_sensitivities(examples),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"paper-{name}.png", dpi=80)
    text = _tables(cells)
    (folder / "tables.md").write_text(text, encoding="utf-8")
    return text
