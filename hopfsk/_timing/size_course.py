"""The size of a rhythm along one trajectory whose phases are known."""

import numpy as np

from .._data.series import Series
from .._runtime.arrays import Array
from .quarters import measure_quarters
from .template import Template, as_signal, without_drift

_WANTED_ERROR = 0.08  # over the usual size; the window is as short as allows it
_MOST_CYCLES = 8


def sizes_along(one: Series, template: Template, phases: Array, present: Array) -> Array:
    """Rows of the factor on the template, its standard error, and the factor over just one cycle."""
    rows = without_drift(as_signal(one, template), template)
    quarters = measure_quarters(rows, template, np.interp(rows.times, one.times, phases))
    stretches = np.interp(quarters.middles, one.times, present) > 0.5
    n_cycles = np.clip((quarters.cycle_noise / quarters.usual_size / _WANTED_ERROR) ** 2, 1, _MOST_CYCLES)
    sizes, errors = quarters.sizes(n_cycles, stretches)
    found = np.maximum(sizes, 0), errors, np.maximum(quarters.sizes(1, stretches)[0], 0)
    return np.array([np.interp(one.times, quarters.middles, each) for each in found])
