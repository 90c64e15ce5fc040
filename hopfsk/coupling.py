"""Who drives whom: the links between simultaneous rhythms, from their traces or from the times of their events."""

import textwrap
import warnings
from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from ._coupling.beats import Beats, unsmoothed
from ._coupling.link_test import ENOUGH_CYCLES
from ._coupling.network import Link, less_echo, links_into
from ._data.series import observed_rows
from ._data.times import as_clock, as_number, since
from ._data.traces import split_traces
from ._data.validation import as_generator, check_phases
from ._periods.significance import SIGNIFICANCE_LEVEL
from ._runtime.arrays import Array
from ._runtime.progress import progress
from ._statistics.populations import q_values
from .each import TraceFits, _labels, fit_each, pd
from .exceptions import DataWarning, NoOscillationWarning, UndeterminedWarning
from .pipeline import _parts
from .results import Band, _normal_quantile, _unknown_band

__all__ = ["Coupling", "coupling_from_events", "fit_coupling"]

_HIDDEN_DRIVER = (
    "A link means that the source's phase predicts the target's cycles. A hidden driver of both, such as a metronome "
    "or a light cycle, can pass for one. If you recorded such a driver, add it as a node."
)
_FEW_NODES = 8  # fewer do not repay the start of worker processes
_PRINTED_LINKS = 20
_MAX_NAMED = 5
_MAX_RHYTHMS = 2000  # their four million links take hours

Concern = tuple[type[Warning], str]


class Coupling:
    """The tested links between rhythms, as `fit_coupling` and `coupling_from_events` return them.

    Attributes
    ----------
    names : list
        The name of each rhythm.
    table : DataFrame
        A row for each ordered pair. `p_value` is for "the source does not act on the target", given the other nodes
        that do, and `q_value` is the false-discovery rate at which the link counts. `strength` is half the range of
        the coupling function, in radians per unit of time; for a locked pair it is the function's slope, which is a
        lower bound. `locking` is 0 if the phases drift freely and 1 if they keep a fixed relation. `n_cycles` counts
        the target's cycles while both rhythms were present. `has_function` says whether `function` can give a curve.
        What the data do not determine is NaN.
    warnings : list of str
        What the data cannot support, and a caution about hidden drivers.
    fits : TraceFits or None
        From `fit_coupling`, the fit of each trace.

    References
    ----------
    .. [1] Y. Benjamini and Y. Hochberg, "Controlling the false discovery rate: a practical and powerful approach to
       multiple testing", Journal of the Royal Statistical Society B, 1995. It is the source of `q_value`.
    """

    def __init__(
        self, names: list[Any], links: list[list[Link]], fits: TraceFits | None, concerns: list[Concern]
    ) -> None:
        self.names = names
        self.fits = fits
        pairs = permutations(range(len(names)), 2)
        self._links = {(names[j], names[i]): less_echo(links[i][j], links[j][i]) for j, i in pairs}
        rows = [
            (*pair, link.p_value, np.nan, *link.effect[:2], link.n_cycles, link.effect.coef is not None)
            for pair, link in self._links.items()
        ]
        columns = ["source", "target", "p_value", "q_value", "strength", "locking", "n_cycles", "has_function"]
        self.table = pd.DataFrame(rows, columns=columns)
        self.table["q_value"] = q_values(self.table["p_value"].to_numpy(float))
        self._concerns = concerns + _too_few_cycles(self.table)
        self.warnings = [*(text for _, text in self._concerns), _HIDDEN_DRIVER]

    def function(self, source: Any, target: Any, phase_differences: Any, level: float = 0.95) -> Band:
        """Evaluate the coupling function of one link, with a pointwise confidence band.

        Its mean over the circle is zero, as a constant cannot be told from the target's own frequency. If one rhythm is
        over about 1.5 times as fast as the other, it is the mean over a cycle of the target, against the difference at
        that cycle's start.

        Parameters
        ----------
        source, target : hashable
            Two different entries of `names`.
        phase_differences : array-like of shape (n_phases,)
            The source's phase less the target's, in radians.
        level : float, default=0.95
            The coverage of the interval, between 0 and 1.

        Returns
        -------
        Band
            What the source adds to the target's angular frequency, in radians per unit of time, of shape (n_phases,).

        Warns
        -----
        UndeterminedWarning
            If the difference does not cover the circle in the data. The result is then NaN.
        """
        differences = check_phases(phase_differences, "phase_differences")
        quantile = _normal_quantile(level)
        if (source, target) not in self._links:
            raise ValueError(f"{source!r} and {target!r} must be two different names among {_listed(self.names)}.")
        effect = self._links[source, target].effect
        if effect.coef is None:
            text = (
                f"The phase difference of {source!r} and {target!r} does not cover the circle: they are locked, or "
                "were seen together too briefly. The function is NaN. Detune or perturb them to see it."
            )
            warnings.warn(text, UndeterminedWarning, stacklevel=2)
            return _unknown_band(differences)
        estimate, error = effect.at(differences)
        return Band(estimate, estimate - quantile * error, estimate + quantile * error)

    def _headline(self) -> str:
        links = self.table[self.table["q_value"] < SIGNIFICANCE_LEVEL].sort_values("p_value", kind="stable")
        n_tested = self.table["p_value"].count()
        if not n_tested:
            return "No link could be tested."
        if links.empty:
            return f"There is no evidence of a link in any of the {n_tested} directions."
        if len(links) > _MAX_NAMED:
            return f"{len(links)} of {n_tested} directions are links, at a false-discovery rate of 5%."
        named = "; ".join(f"{row.source} acts on {row.target}" for row in links.itertuples())
        return f"At a false-discovery rate of 5%: {named}."

    def __repr__(self) -> str:
        shown = self.table.sort_values("p_value", kind="stable")[:_PRINTED_LINKS]
        lines = [self._headline(), shown.to_string(index=False, float_format="{:.3g}".format, na_rep="-")]
        if len(shown) < len(self.table):
            lines.append(f"These are the {len(shown)} smallest p-values of {len(self.table)}.")
        lines.append("Warnings")
        lines += [textwrap.fill(text, 100, initial_indent="  - ", subsequent_indent="    ") for text in self.warnings]
        return "\n".join(lines)


def _listed(names: list[Any]) -> str:
    return ", ".join(map(repr, names[:_MAX_NAMED])) + ", ..." * (len(names) > _MAX_NAMED)


def _too_few_cycles(table: Any) -> list[Concern]:
    short = table[table["n_cycles"] < ENOUGH_CYCLES]
    if short.empty:
        return []
    first = short.iloc[0]
    text = (
        f"The data are too few in {len(short)} of {len(table)} directions: {first['target']!r} has {first['n_cycles']} "
        f"cycles while {first['source']!r} is present, and a test needs about {ENOUGH_CYCLES}. There, finding no link "
        "says nothing. Record for longer."
    )
    return [(DataWarning, text)]


def _check_names(names: list[Any]) -> None:
    if len(names) < 2:
        raise ValueError(f"Coupling needs at least two rhythms; got {len(names)}. Pass a list with one item for each.")
    if len(names) > _MAX_RHYTHMS:
        raise ValueError(
            f"There are {len(names)} rhythms, and the limit is {_MAX_RHYTHMS}, as every pair is tested. Choose fewer. "
            "If a table has a rhythm in each row, transpose it."
        )
    if len(set(names)) < len(names):
        raise ValueError(f"Each rhythm needs a name of its own; got {_listed(names)}. Pass distinct names.")


def _couple(
    rhythms: list[Beats],
    names: list[Any],
    n_jobs: int | None,
    random_state: Any,
    fits: TraceFits | None = None,
    concerns: list[Concern] | None = None,
) -> Coupling:
    seeds = as_generator(random_state).integers(2**63, size=len(rhythms)).tolist()
    with progress("testing links"):
        parallel = Parallel(n_jobs if len(rhythms) > _FEW_NODES else 1)
        links = parallel(delayed(links_into)(rhythms, i, seed) for i, seed in enumerate(seeds))
    coupling = Coupling(names, links, fits, concerns or [])
    for category, text in coupling._concerns:
        warnings.warn(text, category, stacklevel=3)
    return coupling


def _beats_of(fits: TraceFits, i: int) -> Beats:
    """None are found in a trace whose period is not determined."""
    if not np.isfinite(omega := fits._numbers["omega"][i]):
        return Beats.between([])
    view = fits._views[i]
    runs = view.crossings_by_episode(omega)
    if not fits._fits[i].summary().in_variance:
        runs = [unsmoothed(events, view.times, view.observed, view.denoised) for events in runs]
    beats = Beats.between(runs, view.times[observed_rows(view.observed)])
    return beats._replace(starts=beats.starts + as_number(view.origin) + fits._offsets[i])


def _couple_fits(fits: TraceFits, n_jobs: int | None, random_state: Any) -> tuple[Any, ...]:
    """The arguments of `_couple`."""
    names = list(fits.table["name"])
    concerns: list[Concern] = []
    if silent := list(fits.table["name"][fits._numbers["omega"].isna()]):
        text = (
            f"No period was determined for {_listed(silent)}, so no link to or from there could be tested. The fit of "
            "each trace says why. If you expect a rhythm, give period=(shortest, longest)."
        )
        concerns.append((NoOscillationWarning, text))
    return [_beats_of(fits, i) for i in range(len(names))], names, n_jobs, random_state, fits, concerns


def fit_coupling(
    estimator: Any, X: Any, *, names: Any = None, n_jobs: int | None = None, random_state: Any = None
) -> Coupling:
    """Find the phase of each trace with a clone of the estimator, and test every link between them.

    Parameters
    ----------
    estimator : estimator
        A smoother, or a pipeline with one. It need not be fitted.
    X : list, 3-D array or long table
        Simultaneous traces, as for `fit_each`. With `time_column`, they must share a clock; without it, they start
        together. One table with no time column has a trace in each column.
    names : sequence, optional
        One for each trace. By default the labels of a long table, the names of Series or columns, or positions.
    n_jobs : int, optional
        Worker processes. The result does not depend on it.
    random_state : int or generator, optional
        Of the simulations behind the p-values.

    Returns
    -------
    Coupling
        The test of each ordered pair in `table`, and its coupling function through `function`.

    Examples
    --------
    >>> from hopfsk import HopfNormalFormSSM, datasets, fit_coupling
    >>> pair = datasets.coupled(datasets.van_der_pol(), [[0, 0.04], [0, 0]], [1, 1.1], n_cycles=80, random_state=0)
    >>> links = fit_coupling(HopfNormalFormSSM(pair.dt), pair.observed, names=["a", "b"], random_state=0)
    >>> links.table.query("q_value < 0.05")[["source", "target"]].to_numpy().tolist()
    [['a', 'b']]
    """
    smoother = _parts(estimator)[1]
    if getattr(X, "ndim", 0) == 2 and smoother.time_column is None and smoother.trajectory_column is None:
        X = [column for _, column in pd.DataFrame(X).items()]
    _check_names(_labels(names, split_traces(X, smoother.trajectory_column)[1], "names"))
    as_generator(random_state)
    return _couple(*_couple_fits(fit_each(estimator, X, names=names, n_jobs=n_jobs), n_jobs, random_state))


def _as_times(events: list[Any], names: list[Any]) -> list[Array]:
    """In order, without repeats or missing values. Dates and durations count in seconds."""
    clocks = []
    for name, times in zip(names, events, strict=True):
        if np.ndim(times) != 1:
            raise ValueError(
                f"The events of {name!r} must be a 1-D array of times. Pass a list with one for each rhythm."
            )
        clock = as_clock(times, f"The events of {name!r}") if len(times) else np.empty(0)
        clocks.append(np.unique(clock[~np.isnan(clock)]))
        if clock.dtype.kind == "f" and np.isinf(clock).any():
            raise ValueError(f"The events of {name!r} hold an infinite time. Drop it.")
    known = [clock for clock in clocks if len(clock)]
    if len({clock.dtype.kind if clock.dtype.kind in "mM" else "" for clock in known}) > 1:
        raise ValueError("The events mix numbers, dates and durations. Give all rhythms one kind of time.")
    origin = min((clock[0] for clock in known), default=0)
    return [since(clock, origin) if len(clock) else np.empty(0) for clock in clocks]


def coupling_from_events(
    events: Any, *, names: Any = None, n_jobs: int | None = None, random_state: Any = None
) -> Coupling:
    """Test every link between rhythms that have one event in each cycle, such as taps, beats or spikes.

    An interval far from those around it counts as a gap, so events may be missed and rhythms may pause.

    Parameters
    ----------
    events : list, dict or DataFrame
        A 1-D array or a column of times for each rhythm, all on one clock. NaN is ignored. Dates and durations count in
        seconds.
    names : sequence, optional
        One for each rhythm. By default the keys, the names of Series or columns, or positions.
    n_jobs : int, optional
        Worker processes. The result does not depend on it.
    random_state : int or generator, optional
        Seeds the simulations behind the p-values.

    Returns
    -------
    Coupling
        The test of each ordered pair in `table`, and its coupling function through `function`.

    Examples
    --------
    >>> from hopfsk import coupling_from_events, datasets
    >>> pair = datasets.coupled(datasets.van_der_pol(), [[0, 0.04], [0, 0]], [1, 1.1], n_cycles=80, random_state=0)
    >>> (coupling_from_events(pair.events, random_state=0).table["p_value"] < 0.01).tolist()
    [True, False]
    """
    if isinstance(events, Mapping | pd.DataFrame):
        labels = list(events)
        events = [times for _, times in events.items()]
    else:
        events = list(events)
        labels = [getattr(times, "name", None) for times in events]
        labels = list(range(len(events))) if None in labels or len(set(labels)) < len(labels) else labels
    names = _labels(names, labels, "names")
    _check_names(names)
    return _couple([Beats.between([times]) for times in _as_times(events, names)], names, n_jobs, random_state)
