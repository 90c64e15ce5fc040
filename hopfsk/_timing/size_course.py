"""The size of a rhythm along one trajectory whose phases are known."""

import numpy as np

from .._data.series import Series
from .._runtime.arrays import Array
from .quarters import measure_quarters
from .template import Template, as_signal, without_drift

_TARGET_ERROR = 0.08  # empirical; relative to the usual size. The window is the shortest that reaches it
_MAX_CYCLES = 8  # empirical; in that window


def sizes_along(one: Series, template: Template, phases: Array, present: Array) -> Array:
    """Rows of the factor on the template, its standard error, and the factor over just one cycle."""
    rows = without_drift(as_signal(one, template), template)
    quarters = measure_quarters(rows, template, np.interp(rows.times, one.times, phases))
    stretches = np.interp(quarters.middles, one.times, present) > 0.5
    n_cycles = np.clip((quarters.cycle_noise / quarters.usual_size / _TARGET_ERROR) ** 2, 1, _MAX_CYCLES)
    sizes, errors = quarters.sizes(n_cycles, stretches)
    by_quarter = np.maximum(sizes, 0), errors, np.maximum(quarters.sizes(1, stretches)[0], 0)
    return np.array([np.interp(one.times, quarters.middles, each) for each in by_quarter])
