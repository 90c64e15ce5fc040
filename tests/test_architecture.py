"""The seams of the package: which way its imports go, and that a new kind of dynamics is one class."""

import ast
import math
import re
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pytest
from helpers import ROOT, as_columns, wrapped

import hopfsk
from hopfsk._model.dynamics import Dynamics
from hopfsk._model.interfaces import Move
from hopfsk._runtime.compiling import compiled, part


def documented_layers():
    """The rank of each name in the first column of the manual's table of folders."""
    table = (ROOT / "docs" / "architecture.md").read_text().split("| Folder")[1].split("\n\n")[0]
    cells = [row.split("|")[1] for row in table.splitlines()[2:]]
    return {name: rank for rank, cell in enumerate(cells) for name in re.findall(r"`(\w+)(?:/|\.py)`", cell)}


def imported_parts(path):
    """The top-level modules and folders of the package that a file imports from."""
    depth = len(path.relative_to(ROOT / "hopfsk").parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else (alias.name for alias in node.names)


def test_imports_go_one_way():
    layers = documented_layers()
    upwards = []
    for path in (ROOT / "hopfsk").rglob("*.py"):
        own = path.relative_to(ROOT / "hopfsk").parts[0].removesuffix(".py")
        if not own.startswith("__"):
            others = {name for name in imported_parts(path) if name not in (own, "__version__")}
            upwards += [(path.name, name) for name in others if layers[name] >= layers[own]]
    assert not upwards


def test_the_table_of_equations_names_real_code():
    names = re.findall(r"`(_\w+(?:\.\w+)?):([\w.]+)`", (ROOT / "docs" / "architecture.md").read_text())
    assert len(names) > 15
    for module, path in names:
        owner = import_module(f"hopfsk.{module}")
        for attribute in path.split("."):
            owner = getattr(owner, attribute)


class _Fields(NamedTuple):
    omega: float
    rate: float


@part
class Gompertz(_Fields, Dynamics):
    """The logarithm of the radius decays evenly, as in no Hopf normal form. A step is the same at scaled rates."""

    @compiled
    def step(self, dt):
        return Gompertz(self.omega * dt, self.rate * dt)

    @compiled
    def advance(self, x, y):
        r2 = x * x + y * y + 1e-12
        power = math.expm1(-self.rate)
        real, imag = r2 ** (power / 2) * math.cos(self.omega), r2 ** (power / 2) * math.sin(self.omega)
        u, v = real * x - imag * y, imag * x + real * y
        a, b = power * x / r2, power * y / r2
        return Move(u, v, real + u * a, u * b - imag, imag + v * a, real + v * b, 1.0, 0.0, 1.0), 0.0


class GompertzSSM(hopfsk.HopfNormalFormSSM):
    def _prepare(self, *arguments):
        trajectories, step, settings = super()._prepare(*arguments)
        return trajectories, step, replace(settings, dynamics=Gompertz)


def test_a_new_kind_of_dynamics_is_fitted_and_smoothed(tmp_path):
    rng, t = np.random.default_rng(0), np.arange(120)
    logs = rng.uniform(-1.5, 0.6, (12, 1)) * np.exp(-0.05 * t)
    phases = 0.3 * t + rng.uniform(0, 2 * np.pi, (12, 1))
    X = as_columns(np.exp(logs + 1j * phases)) + rng.normal(0, 0.02, (12, 120, 2))
    model = GompertzSSM(degree=1).fit(X)
    assert type(model._fitted.model.dynamics) is Gompertz
    assert (model.omega_, model.floquet_exponent_) == pytest.approx((0.3, -0.05), rel=0.01)
    state = model.set_params(output="polar").transform(X)
    assert np.abs(wrapped(state[..., 0] - phases)).mean() < 0.01
    assert np.abs(state[..., 1] - np.exp(logs)).mean() < 0.01
    normal_form = hopfsk.HopfNormalFormSSM(degree=1, normal_form="standard").fit(X)
    assert model.log_likelihood_[-1] > normal_form.log_likelihood_[-1] + 10
    with pytest.raises(TypeError, match="hopfsk's own"):
        hopfsk.save(model, tmp_path / "model.hopfsk")
