"""hopfsk demo."""

import argparse
import sys
from pathlib import Path

import numpy as np
from sklearn.pipeline import Pipeline

from .. import datasets, metrics, plotting
from .._runtime.extras import is_installed, missing_package
from ..pipeline import make_hopf_pipeline, sensitivity
from ._folder import Folder


def _save_figure(pipe: Pipeline, data: datasets.Simulation, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6.6), layout="constrained")
    cycle = data.oscillator.cycle
    grid = figure.add_gridspec(2, 1, height_ratios=[1.3, 1])
    top = figure.add_subfigure(grid[0])
    bottom = figure.add_subfigure(grid[1])
    axes = top.subplot_mosaic([["y1", "plane"], ["y2", "plane"]], width_ratios=[1.5, 1])
    plotting.FitDisplay.from_estimator(pipe, data.observed, trajectory=1, ax=[axes["y1"], axes["y2"]])
    plotting.IsochronDisplay.from_estimator(pipe, ax=axes["plane"])
    curves = plotting.SensitivityDisplay.from_estimator(pipe, ax=bottom.subplots(1, 2))
    asf = sensitivity(pipe, cycle.phases)[1]
    for ax, truth in zip(
        curves.ax_, (cycle.psf, cycle.asf * np.sum(asf * cycle.asf) / np.sum(cycle.asf**2)), strict=True
    ):
        ax.plot(cycle.phases, truth, "k:")[0].set_label("truth")
    curves.ax_[0].legend(fontsize="small")
    figure.savefig(path, format="png", dpi=90)


def run(arguments: argparse.Namespace) -> None:
    folder = Folder(arguments.out, "demo", [], [])
    print("Fitting 50 van der Pol trajectories (gamma 0.6, noise SD 0.3).", file=sys.stderr)
    data = datasets.van_der_pol(0.6).simulate(50, noise=0.3, random_state=0)
    pipe = make_hopf_pipeline(dt=data.dt, n_jobs=-1, random_state=0).fit(data.observed)
    cycle = data.oscillator.cycle
    ssm = pipe["ssm"]
    psf, asf = sensitivity(pipe, cycle.phases)
    rows = [
        ("period", ssm.period_, cycle.period),
        ("omega", ssm.omega_, cycle.omega),
        ("Floquet exponent", ssm.floquet_exponent_, cycle.floquet_exponent),
        ("RMSE of the denoised data", metrics.rmse(data.clean, ssm.denoise(data.observed)), 0),
        (
            "phase similarity",
            metrics.phase_similarity(data.phase, [state.phase for state in ssm.smooth(data.observed)]),
            1,
        ),
        ("R2 of the phase sensitivity", metrics.sensitivity_r2(cycle.psf, psf), 1),
        ("R2 of the amplitude sensitivity", metrics.sensitivity_r2(cycle.asf, asf, free_scale=True), 1),
    ]
    print(
        f"{'':<32}{'estimate':>10}{'truth':>10}",
        *(f"{name:<32}{ours:>10.4f}{true:>10.4f}" for name, ours, true in rows),
        sep="\n",
    )
    if not is_installed("matplotlib"):
        print(missing_package("matplotlib", "The figure", "plot"), file=sys.stderr)
        return
    with folder.rewritten() as draft:
        _save_figure(pipe, data, draft.place_for("demo.png"))
