"""Many traces, each fitted alone: their table, the differences between their groups, and their synchrony."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from ._data.spans import even_times
from ._data.traces import split_traces
from ._inference.crossings import unwrapped
from ._model.regime_names import NONE
from ._periods.significance import SIGNIFICANCE_LEVEL
from ._report.determination import NO_EXPONENT
from ._runtime.arrays import Array
from ._runtime.extras import needing
from ._runtime.progress import progress, show_status
from ._runtime.silence import ignoring
from ._statistics.populations import q_values
from ._statistics.shared_profile import n_following
from ._trace_fits import IN_SUMMARY, TraceFit, Views, fit_alone, fit_short_together
from .exceptions import DataWarning
from .pipeline import _parts
from .summary import _BOUNDED, Summary

with needing("pandas", "Fitting traces one by one, or testing their coupling,", "files"):
    import pandas as pd

    from ._trace_groups import Context, Group, Samples

__all__ = ["TraceFits", "fit_each"]

_FEW_TRACES = 8  # fewer do not repay the start of worker processes
_ONE_GROUP = "all"
_TEXT = ["name", "group", "regime", "warnings", "error"]
_NUMBERS = ["p_value", "q_value", *(name + end for name in _BOUNDED for end in ("", "_lower", "_upper"))]
_NUMBERS += ["omega", "floquet_exponent", "floquet_exponent_se", "alpha", "confidence"]
_NUMBERS += ["growth_rate", "growth_rate_lower", "growth_rate_upper", "damping_ratio"]
_COMPARISON = ["quantity", "group", "reference", "difference", "lower", "upper", "p_value", "n", "n_reference"]
_MAX_TIMES = 20_000


def _row(summary: Summary) -> dict[str, Any]:
    row = {
        name: getattr(summary, name).value for name in (*_BOUNDED, "omega", "floquet_exponent", "alpha", "growth_rate")
    }
    for name in (*_BOUNDED, "growth_rate"):
        row[f"{name}_lower"], row[f"{name}_upper"] = getattr(summary, name).interval or (None, None)
    return row | {
        "floquet_exponent_se": summary.floquet_exponent.standard_error,
        "damping_ratio": summary.damping_ratio,
        "regime": summary.regime,
        "p_value": summary.p_value,
        "confidence": summary.confidence,
        "warnings": " ".join(text for text in summary.warnings if text != NO_EXPONENT),
    }


class TraceFits:
    """The separate fits of many traces, as `fit_each` returns them.

    Attributes
    ----------
    models : list
        The fitted clones, with None for a trace that could not be fitted. Those of short traces are built when the
        list is first used.
    table : DataFrame
        A row for each trace. What the data do not determine is NaN, and `error` says why a trace has no model.
        A trace is `rhythmic` if its false-discovery rate, `q_value`, is below 0.05 and its regime is not "none".
        `half_range` is the size of the rhythm, in the first channel's units; it is not the `amplitude` of
        `transform`, which is 1 − radius. `relative_amplitude` is that over the mean level, and `peak_in_cycle` is the
        peak time modulo the period, from midnight if the times are dates.
    warnings : list of str
        What concerns the traces together.
    """

    def __init__(self, names: list[Any], groups: list[Any], results: list[TraceFit | str]) -> None:
        self._fits = {i: result for i, result in enumerate(results) if not isinstance(result, str)}
        self._views = Views(self._fits)
        rows = [
            {"warnings": result, "error": result} if isinstance(result, str) else _row(result.summary())
            for result in results
        ]
        table = pd.DataFrame(rows).assign(name=names, group=groups).reindex(columns=[*_TEXT[:3], *_NUMBERS, *_TEXT[3:]])
        table = table.astype(dict.fromkeys(_NUMBERS, float))
        table["q_value"] = q_values(table["p_value"].to_numpy())
        has_regime = table["regime"].notna() & (table["regime"] != NONE)
        table["rhythmic"] = has_regime & ~(table["q_value"] >= SIGNIFICANCE_LEVEL)  # a vector field has no p-value
        table["relative_amplitude"] = table["half_range"] / table["mean_level"].where(table["mean_level"] > 0)
        data = {i: (view.origin, view.numeric_times, view.observed[:, 0]) for i, view in self._views.items()}
        # Dates count in seconds here, from the earliest.
        dated = {i: origin for i, (origin, *_) in data.items() if isinstance(origin, np.datetime64)}
        self._epoch = min(dated.values(), default=None)
        self._offsets = np.zeros(len(table))
        self._offsets[list(dated)] = [(origin - self._epoch) / np.timedelta64(1, "s") for origin in dated.values()]
        self._samples = {i: Samples(times + self._offsets[i], values) for i, (_, times, values) in data.items()}
        peaks = [name for name in _NUMBERS if name.startswith("peak_time")]
        table[peaks] = table[peaks].add(self._offsets, axis=0)
        self._numbers = table
        self.table = table.copy()
        self.table[peaks] = table[peaks].apply(self._on_the_clock)
        epoch = np.datetime64(0, "D") if self._epoch is None else self._epoch
        self._count_cycles_from((epoch - epoch.astype("M8[D]")) / np.timedelta64(1, "s"))
        self.warnings = self._shared_profile()

    def _on_the_clock(self, times: Any) -> Any:
        return times if self._epoch is None else self._epoch + pd.to_timedelta(times, unit="s")

    def _count_cycles_from(self, times_of_day: Any) -> None:
        """`times_of_day` says how long after midnight each trace's clock has its zero."""
        self.table["peak_in_cycle"] = (self._numbers["peak_time"] + times_of_day) % self._numbers["period"]

    def _shared_profile(self) -> list[str]:
        """A warning if many hits follow what the other traces of their group share."""
        n_followers = 0
        for _, rows in self._numbers.iloc[list(self._samples)].groupby("group", sort=False):
            clocks = pd.Series([self._samples[i].times.tobytes() for i in rows.index], rows.index, dtype=object)
            rows = rows[clocks == clocks.mode()[0]]
            values = np.nan_to_num([self._samples[i].standardised() for i in rows.index])
            n_followers += n_following(values, rows["rhythmic"].to_numpy())
        return [
            f"{n_followers} of the {self.table['rhythmic'].sum()} rhythmic traces follow a profile that the traces "
            "without a rhythm share. It may come from the preparation or the normalisation of the samples. Normalise "
            "each sample, and see whether they remain."
        ] * bool(n_followers)

    @cached_property
    def models(self) -> list[Any]:
        """The fitted clone of each trace.

        Returns
        -------
        list
            In the order of the traces, with None for one that could not be fitted.
        """
        return [self._fits[i].model() if i in self._fits else None for i in range(len(self._numbers))]

    def __repr__(self) -> str:
        return f"Fits of {len(self.table)} traces\n{self.table[['name', 'group', 'regime', 'q_value', *_BOUNDED]]}"

    def _times(self, i: int) -> Array:
        return self._samples[i].times

    @cached_property
    def _start(self) -> float:
        return min((trace.times.min() for trace in self._samples.values()), default=0.0)

    def _rhythmic(self) -> dict[Any, Any]:
        """For each group, the rhythmic rows whose period is determined."""
        table = self._numbers
        counted = table[table["period"].notna() & table["rhythmic"]]
        return {group: counted[counted["group"] == group] for group in table["group"].unique()}

    def _grouped(self, rows: Any) -> dict[Any, Group]:
        period = next((fit.given_period() for fit in self._fits.values()), None)
        usual = self._numbers["period"][self._numbers["rhythmic"]].dropna().median()
        context = Context(self._samples, self._start, period, usual)
        return {label: Group(rows[rows["group"] == label], context) for label in rows["group"].unique()}

    @cached_property
    def _groups(self) -> dict[Any, Group]:
        return self._grouped(self._numbers)

    def by_group(self) -> Any:
        """Say whether each group has a rhythm, and give its mean period, peak time, half range and mean level.

        A group can be rhythmic though few of its members are alone, as its mean trace is tested too. The half range and
        the mean level are over every trace. The period and the peak time are NaN unless the group has a rhythm.

        Returns
        -------
        pandas.DataFrame
            A row for each `group`. `n` counts its traces, and `n_rhythmic` those that are rhythmic alone. `p_value` is
            for the hypothesis that it has no rhythm, and it is `rhythmic` if that is below 0.05. Each mean has the SD
            between the traces and 95% bounds, as in `period_sd`, `period_lower` and `period_upper`.
        """
        table = pd.DataFrame([{"group": label} | group.as_row() for label, group in self._groups.items()])
        peaks = ["peak_time", "peak_time_lower", "peak_time_upper"]
        table[peaks] = table[peaks].apply(self._on_the_clock)
        return table

    def compare(self, reference: Any = None, *, within: Any = None) -> Any:
        """Compare each group's mean period, peak time, half range and mean level with a reference's, by Welch's test.

        The means are those of `by_group`. So sizes and levels are compared over every trace, and periods and peak times
        only where both groups have one. Peak times are compared on the circle, the shorter way round. Every error comes
        from the scatter between the traces, so a group of one has no interval.

        Parameters
        ----------
        reference : hashable, optional
            The label of the group to compare with. By default the first group.
        within : sequence, dict or Series, optional
            The stratum of each trace, such as its reporter. Groups are then compared within each. A dict goes by name,
            and so does a Series whose index holds the names.

        Returns
        -------
        pandas.DataFrame
            A row for each `quantity` and `group`, and for each stratum, `within`, if those are given. `difference` is
            the group's mean less that of the `reference`, with a 95% interval from `lower` to `upper`, and a `p_value`.
            `q_value` is the false-discovery rate across the rows. `n` and `n_reference` count the traces. In the row of
            the half range, `finding` says if the rhythm is "lost" or "gained".

        Raises
        ------
        ValueError
            If there is only one group, or `reference` is not among them.
        """
        return self._compared(list(self._numbers["group"]), reference, within)

    def _compared(self, groups: list[Any], reference: Any, within: Any) -> Any:
        labels = list(dict.fromkeys(groups))
        reference = labels[0] if reference is None else reference
        if reference not in labels:
            raise ValueError(f"reference={reference!r} is not a group. The groups are {labels}.")
        if len(labels) < 2:
            raise ValueError("All traces are in one group, so there is nothing to compare. Pass groups to fit_each.")
        strata = (
            {None: self._groups}
            if within is None
            else self._strata(self._numbers.assign(group=groups), within, reference)
        )
        rows = [
            {"within": stratum, "quantity": quantity, "group": label, "reference": reference}
            | group.against(own[reference], quantity)
            for stratum, own in strata.items()
            for quantity in _BOUNDED
            for label, group in own.items()
            if label != reference
        ]
        table = pd.DataFrame(rows).assign(q_value=lambda table: q_values(table["p_value"].to_numpy()))
        return table[[*["within"] * (within is not None), *_COMPARISON, "q_value", "finding"]]

    def _strata(self, rows: Any, within: Any, reference: Any) -> dict[Any, dict[Any, Group]]:
        names = list(self._numbers["name"])
        codes, labels = pd.factorize(pd.Series(_labels(_by_name(within, names), names, "within"), dtype=object))
        strata = {label: self._grouped(rows[codes == code]) for code, label in enumerate(labels)}
        compared = {label: groups for label, groups in strata.items() if reference in groups and len(groups) > 1}
        if not compared:
            raise ValueError(
                f"No stratum holds both {reference!r} and another group. Name the groups without their stratum, as in "
                "'mutant' and not 'mutant Per2'."
            )
        if left := [label for label in strata if label not in compared]:
            warnings.warn(f"The strata {left} lack {reference!r} or another group, and are left out.", DataWarning, 4)
        return compared

    def synchrony(self) -> Any:
        """Compute Kuramoto's order parameter of each group over time.

        It is 1 when the traces are in phase, and near 1 / √n when n of them are unrelated. Only rhythmic traces whose
        period is determined count, each within its own span. Where fewer than two do, it is NaN.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each group.

        References
        ----------
        .. [1] Y. Kuramoto, "Chemical Oscillations, Waves, and Turbulence", Springer, 1984.
        """
        times = np.unique(np.concatenate([np.empty(0), *map(self._times, self._views)]))
        longest = min(max((len(view.times) for view in self._views.values()), default=0), _MAX_TIMES)
        times = times if len(times) <= 2 * longest else even_times([*map(self._times, self._views)], longest)
        columns = {}
        for group, rows in self._rhythmic().items():
            total = np.zeros(len(times), dtype=complex)
            count = np.zeros(len(times))
            for i, omega in rows["omega"].items():
                view = self._views[i]
                own = self._times(i)
                inside = (times >= own[0]) & (times <= own[-1])
                total += inside * np.exp(1j * np.interp(times, own, unwrapped(view.readings, view.state.phase, omega)))
                count += inside
            columns[group] = np.abs(total) / np.where(count > 1, count, np.nan)
        return pd.DataFrame(columns, index=pd.Index(self._on_the_clock(times), name="time"))


def _labels(given: Any, default: list[Any], what: str) -> list[Any]:
    if given is None:
        return default
    if isinstance(given, str) or len(given) != len(default):
        raise ValueError(f"{what} needs one entry for each of the {len(default)} traces in X; got {len(given)}.")
    if pd.isna(pd.Series(list(given), dtype=object)).any():
        raise ValueError(f"{what} has a missing entry. Give every trace one.")
    return list(given)


def _by_name(given: Any, *namings: list[Any]) -> Any:
    """The entries of a dict or a Series in the order of the traces, by the first of their namings that it has.

    A Series counts by position only if its index names no trace.
    """
    if not isinstance(given, Mapping | pd.Series):
        return given
    keys = set(given.keys())
    names = max(namings, key=lambda names: sum(name in keys for name in names))
    missing = [name for name in names if name not in keys]
    if isinstance(given, pd.Series):
        has_no_labels = given.index.equals(pd.RangeIndex(len(given))) and len(given) == len(names)
        if len(missing) == len(names) or list(given.index) == names or (missing and has_no_labels):
            return list(given)
        if (given.groupby(level=0, sort=False).nunique() > 1).any():
            raise ValueError("The index gives one name two different labels. Keep one, or pass a list in X's order.")
        given = dict(given.items())
    if missing:
        raise ValueError(
            f"The labels have a missing entry for the trace {missing[0]!r}. Add it, or pass a list in the order of X."
        )
    return [given[name] for name in names]


def _fit_traces(
    estimator: Any, traces: Sequence[Any], names: list[Any], groups: list[Any], n_jobs: int | None
) -> TraceFits:
    """A trace may be a text, which says why it cannot be fitted."""
    _parts(estimator)[1]._check_parameters()
    with progress("fitting"), ignoring(*IN_SUMMARY):  # around the threads too, as scikit-learn sets filters in each
        results: dict[int, TraceFit | str] = dict(fit_short_together(estimator, traces))
        left = [i for i in range(len(traces)) if i not in results]
        for i in left[:1]:  # here, so that the workers find the kernels compiled
            results[i] = fit_alone(estimator, traces[i])
        # The multiprocessing backend cannot hand over results one by one.
        streams = getattr(get_active_backend()[0], "supports_return_generator", False)
        parallel = Parallel(n_jobs if len(left) > _FEW_TRACES else 1, return_as="generator" if streams else "list")
        others = parallel(delayed(fit_alone)(estimator, traces[i]) for i in left[1:])
        for i, result in zip(left[1:], others, strict=True):
            results[i] = result
            show_status(f"{len(results)} of {len(traces)} traces")
        return TraceFits(names, groups, [results[i] for i in range(len(traces))])


def fit_each(estimator: Any, X: Any, *, names: Any = None, groups: Any = None, n_jobs: int | None = None) -> TraceFits:
    """Fit a clone of the estimator to every trajectory alone.

    A trace that cannot be fitted gets a row with the reason, and the others go on. With `period=(shortest, longest)`,
    short traces are regressed together, which is far quicker. From 30 up, they learn from each other how common trends
    and correlated noise are.

    Parameters
    ----------
    estimator : estimator
        A smoother, or a pipeline with one. It need not be fitted.
    X : list, 3-D array or long table
        The trajectories. For a table with a column for each trace, pass `[table[name] for name in table]`.
    names : sequence, optional
        One for each trace. By default the labels of a long table, the names of Series, or positions.
    groups : sequence, dict or Series, optional
        The group of each trace. A dict goes by name, and so does a Series whose index holds the names. By default all
        are in one.
    n_jobs : int, optional
        Worker processes, by default those of `joblib.parallel_config`. The result does not depend on it.

    Returns
    -------
    TraceFits
        The fitted `models` and their `table`, with `by_group`, `compare` and `synchrony` for the groups.

    References
    ----------
    .. [1] Y. Benjamini and Y. Hochberg, "Controlling the false discovery rate: a practical and powerful approach to
       multiple testing", Journal of the Royal Statistical Society B, 1995. It is the source of the table's `q_value`.

    Examples
    --------
    >>> import numpy as np
    >>> from hopfsk import HopfNormalFormSSM, fit_each
    >>> t, rng = np.arange(96.0), np.random.default_rng(0)
    >>> wells = [np.cos(2 * np.pi * t / period) + rng.normal(0, 0.1, 96) for period in (24, 24.2, 23.8, 28, 28.2, 27.8)]
    >>> fits = fit_each(HopfNormalFormSSM(), wells, groups=["control"] * 3 + ["mutant"] * 3)
    >>> round(fits.compare()["difference"][0])
    4
    """
    traces, labels = split_traces(X, _parts(estimator)[1].trajectory_column)
    by_position = labels == list(range(len(labels)))  # a filtered table's index is then no name
    names = _labels(names if by_position and isinstance(names, pd.Series) else _by_name(names, labels), labels, "names")
    if not (isinstance(groups, pd.Series) and names == labels and by_position):
        groups = _by_name(groups, *[names] + [labels] * (not by_position))
    fits = _fit_traces(estimator, traces, names, _labels(groups, [_ONE_GROUP] * len(traces), "groups"), n_jobs)
    for text in fits.warnings:
        warnings.warn(text, DataWarning, stacklevel=2)
    return fits
