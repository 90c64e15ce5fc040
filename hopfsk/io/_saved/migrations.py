"""Brings the document of an older format up to the present one, a version at a time."""

from typing import Any

import numpy as np

from ..._paper.monomials import degree_of
from ..._runtime.arrays import Array


def _record(name: str, **fields: Any) -> dict[str, Any]:
    return {"record": name, "fields": fields}


def _smoother_from_1(entry: dict[str, Any], arrays: list[Array]) -> None:
    """Version 1 had the model in one flat record, and took the roles of the columns from the parameters."""
    state = entry["state"]["fields"]
    names = entry.pop("channel_names")
    old = state["fit"]["fields"]["model"]["fields"]

    def taken(*fields: str) -> dict[str, Any]:
        return {field: old[field] for field in fields}

    state["fit"]["fields"]["model"] = _record(
        "model",
        dynamics=_record(
            "normal_form", **taken("omega", "rate", "diffusion", "far_diffusion", "shear", "exponent", "scheme")
        ),
        observation=_record("polynomial", degree=degree_of(arrays[old["coef"]["array"]]), **taken("coef", "reach")),
        noise=_record("noise", sizes=old["noise"], **taken("red", "slope_sd", "gain_spread", "clip")),
        covariances=old["process_cov"]
        and _record("covariances", process=old["process_cov"], observation=old["observation_cov"]),
    )
    entry["schema"] = _record(
        "schema",
        time_column=entry["parameters"]["time_column"],
        trajectory_column=entry["parameters"]["trajectory_column"],
        n_channels=int(np.size(arrays[state["channels"]["fields"]["active"]["array"]])),
        labels=names,
        named=names is not None,
    )


_STEPS = {1: _smoother_from_1}


def migrate(entry: dict[str, Any], arrays: list[Array], version: int) -> None:
    """Change the description of one estimator or pipeline in place."""
    for _, step in entry.get("steps", []):
        migrate(step, arrays, version)
    if entry["estimator"] == "HopfNormalFormSSM":
        for older, update in _STEPS.items():
            if version <= older:
                update(entry, arrays)
