"""Saved models: a zip archive of one JSON document and plain arrays. Loading runs no code from the file."""

import io
import json
import zipfile
from copy import copy
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .. import __version__
from .._estimator import TrajectoryEstimator
from .._pipeline.parts import refittable, unfrozen
from .._runtime.arrays import Array
from .._smoother import Smoother
from ..features import _NAMES as _FEATURE_NAMES
from ..features import RhythmFeatures
from ..field import VectorFieldSSM
from ..gp import ComplexGPRegressor
from ..modes import OscillatorModes
from ..onset import HopfOnset
from ..pipeline import HopfPipeline, _is_joint
from ..ssm import HopfNormalFormSSM
from ._atomic import atomic_write
from ._saved.checks import check_field, check_modes, check_onset, check_regressor, check_smoother
from ._saved.migrations import migrate
from ._saved.records import decode, encode

__all__ = ["load", "save"]

_FORMAT = "hopfsk-model"
_VERSION = 4
_MAX_BYTES = 2**31
_GENERATORS = np.random.RandomState, np.random.Generator, np.random.BitGenerator, np.random.SeedSequence
_CHECKS: dict[type, Any] = {
    HopfNormalFormSSM: check_smoother,
    VectorFieldSSM: check_field,
    OscillatorModes: check_modes,
    HopfOnset: check_onset,
}
_ESTIMATORS = {kind.__name__: kind for kind in (*_CHECKS, ComplexGPRegressor, RhythmFeatures)}


def _describe_parameters(model: Any, arrays: list[Array]) -> dict[str, Any]:
    parameters = model.get_params(deep=False)
    if isinstance(parameters.get("random_state"), _GENERATORS):
        parameters["random_state"] = None  # it has done its work, and a generator is not plain data
    inner = parameters.pop("estimator", None)
    described = {name: encode(value, arrays) for name, value in parameters.items()}
    return described if inner is None else described | {"estimator": _describe(refittable(inner), arrays, fitted=False)}


def _describe_state(model: Any, arrays: list[Array]) -> Any:
    if isinstance(model, RhythmFeatures):
        return encode((model.features_, model.regimes_, model._by_row), arrays)
    return encode(model._fitted if isinstance(model, TrajectoryEstimator) else model._scaled, arrays)


def _container(model: Any) -> str | None:
    if not hasattr(model, "_own_container"):
        return None
    return (copy(model).set_params(output="polar") if isinstance(model, Smoother) else model)._own_container()


def _describe(model: Any, arrays: list[Array], fitted: bool = True) -> dict[str, Any]:
    model = unfrozen(model)
    if isinstance(model, Pipeline):
        steps = [[name, _describe(step, arrays, fitted)] for name, step in model.steps]
        return {"estimator": "Pipeline", "steps": steps}
    if type(model) not in _ESTIMATORS.values():
        raise TypeError(
            f"hopfsk.save takes hopfsk's own estimators, or a pipeline of only those; got "
            f"{type(model).__name__}. Save other steps separately. A scaler is not needed: they scale their input."
        )
    entry = {"estimator": type(model).__name__, "parameters": _describe_parameters(model, arrays)}
    if not fitted:
        return entry
    check_is_fitted(model)
    return entry | {
        "state": _describe_state(model, arrays),
        "n_features": int(model.n_features_in_),
        "feature_names": list(getattr(model, "feature_names_in_", [])),
        "schema": encode(model._schema, arrays) if isinstance(model, TrajectoryEstimator) else None,
        "container": _container(model),
    }


def _check_features(features: Array, regimes: list[str], by_row: bool) -> None:
    described = features.shape == (len(regimes), len(_FEATURE_NAMES)) and np.isfinite(features).all()
    if not (described and all(isinstance(regime, str) for regime in regimes) and isinstance(by_row, bool)):
        raise ValueError("its features are not valid")


def _rebuild(entry: dict[str, Any], arrays: list[Array], fitted: bool = True) -> Any:
    if entry["estimator"] == "Pipeline":
        pipeline = Pipeline([(str(name), _rebuild(step, arrays, fitted)) for name, step in entry["steps"]])
        return HopfPipeline(pipeline.steps) if _is_joint(pipeline) else pipeline
    parameters = {
        name: _rebuild(value, arrays, fitted=False) if name == "estimator" else decode(value, arrays)
        for name, value in entry["parameters"].items()
    }
    model = _ESTIMATORS[entry["estimator"]](**parameters)
    if not fitted:
        return model
    state = decode(entry["state"], arrays)
    features = entry["feature_names"]
    if features != [str(name) for name in features] or len(features) not in (0, entry["n_features"]):
        raise ValueError("its column names are not valid")
    if isinstance(model, TrajectoryEstimator):
        _CHECKS[type(model)](state, schema := decode(entry["schema"], arrays))
        if not schema.n_channels <= entry["n_features"] <= schema.n_channels + len(schema.input_columns) + 2:
            raise ValueError("its columns do not match its channels")
        model._store(state, schema)
    elif isinstance(model, RhythmFeatures):
        _check_features(*state)
        model._store(*state)
    else:
        check_regressor(state)
        model._store(state)
    if entry["container"] in ("pandas", "polars"):
        model.set_output(transform=entry["container"])
    model.n_features_in_ = int(entry["n_features"])
    if features:
        model.feature_names_in_ = np.array(features, dtype=object)
    return model


def save(model: Any, path: str | PathLike[str]) -> None:
    """Save a fitted estimator or pipeline to a file that `load` opens.

    Parameters
    ----------
    model : estimator
        One of hopfsk's own estimators, or a pipeline of only those. It may be frozen.
    path : str or path-like
        The file to write. An existing file is replaced only once the new one is whole.

    Raises
    ------
    TypeError
        If the model is a search, or has a step from another library.
    """
    arrays: list[Array] = []
    document = {"format": _FORMAT, "version": _VERSION, "written_by": __version__, "model": _describe(model, arrays)}
    if sum(array.nbytes for array in arrays) > 0.99 * _MAX_BYTES:
        raise ValueError("The model is above the limit of 2 GB for a file. Fit the sparse GP on fewer samples.")
    with atomic_write(Path(path)) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("model.json", json.dumps(document | {"n_arrays": len(arrays)}, allow_nan=False))
        for i, array in enumerate(arrays):
            with archive.open(f"{i}.npy", "w", force_zip64=array.nbytes > 2**30) as member:
                np.save(member, array, allow_pickle=False)


def load(path: str | PathLike[str]) -> Any:
    """Open a model that `save` wrote, in this or any earlier release.

    Loading runs no code from the file.

    Parameters
    ----------
    path : str or path-like
        The file to read.

    Returns
    -------
    estimator
        The fitted estimator or pipeline.

    Raises
    ------
    ValueError
        If the file is not a hopfsk model, is damaged, or has a newer format.
    """
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a hopfsk model. Pass a file that hopfsk.save or `hopfsk fit --out` wrote.")
        try:
            return _read_archive(zipfile.ZipFile(file), path)
        except _Refused as refusal:
            raise ValueError(str(refusal)) from None
        # A damaged archive can fail in nearly any way, and each must reach the user as the same advice.
        except Exception as error:
            raise ValueError(f"{path} is truncated or damaged ({error}). Copy or save the model again.") from error


class _Refused(Exception):
    """A sound file that this release does not open."""


def _read_archive(archive: zipfile.ZipFile, path: object) -> Any:
    if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
        raise _Refused(f"{path} unpacks to over 2 GB, which no hopfsk model does. Check that it is the right file.")
    document = json.loads(archive.read("model.json")) if "model.json" in archive.namelist() else None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise _Refused(f"{path} is not a hopfsk model. Pass a file that hopfsk.save or `hopfsk fit --out` wrote.")
    if document["version"] > _VERSION:
        raise _Refused(
            f"{path} has format version {document['version']}, which is newer than this release's {_VERSION}. "
            "Upgrade hopfsk to open it."
        )
    arrays = [np.load(io.BytesIO(archive.read(f"{i}.npy")), allow_pickle=False) for i in range(document["n_arrays"])]
    migrate(document["model"], arrays, document["version"])
    return _rebuild(document["model"], arrays)
