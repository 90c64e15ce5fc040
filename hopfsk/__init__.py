"""Period, phase, amplitude and stability of a rhythm from noisy recordings."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._runtime.extras import is_installed as _is_installed

if TYPE_CHECKING:
    from .conditions import compare_rhythms
    from .coupling import coupling_from_events, fit_coupling
    from .each import fit_each
    from .features import RhythmFeatures
    from .field import VectorFieldSSM
    from .gp import ComplexGPRegressor
    from .io.models import load, save
    from .io.recordings import read_recording
    from .modes import OscillatorModes
    from .onset import HopfOnset
    from .pipeline import HopfPipeline, make_hopf_pipeline, phase_amplitude, sensitivity
    from .ssm import HopfNormalFormSSM

__version__ = "0.1.0"
__all__ = [
    "ComplexGPRegressor",
    "HopfNormalFormSSM",
    "HopfOnset",
    "HopfPipeline",
    "OscillatorModes",
    "RhythmFeatures",
    "VectorFieldSSM",
    "compare_rhythms",
    "coupling_from_events",
    "fit_coupling",
    "fit_each",
    "load",
    "make_hopf_pipeline",
    "phase_amplitude",
    "read_recording",
    "save",
    "sensitivity",
]

# Names load on first use, so that `hopfsk --help` does not wait for scikit-learn and Numba.
_HOMES = {
    "ComplexGPRegressor": "gp",
    "HopfNormalFormSSM": "ssm",
    "HopfOnset": "onset",
    "HopfPipeline": "pipeline",
    "OscillatorModes": "modes",
    "RhythmFeatures": "features",
    "VectorFieldSSM": "field",
    "compare_rhythms": "conditions",
    "coupling_from_events": "coupling",
    "fit_coupling": "coupling",
    "fit_each": "each",
    "load": "io.models",
    "make_hopf_pipeline": "pipeline",
    "phase_amplitude": "pipeline",
    "read_recording": "io.recordings",
    "save": "io.models",
    "sensitivity": "pipeline",
}
_MODULES = ("baselines", "coupling", "datasets", "each", "exceptions", "metrics", "plotting", "results")
# `help` and `import *` touch every name that is listed, so those that would raise are not.
_NEED_PANDAS = (
    "compare_rhythms",
    "coupling",
    "coupling_from_events",
    "each",
    "fit_coupling",
    "fit_each",
    "read_recording",
)
_UNLISTED = () if _is_installed("pandas") else _NEED_PANDAS
__all__ = [name for name in __all__ if name not in _UNLISTED]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_MODULES, "__version__"}.difference(_UNLISTED))
