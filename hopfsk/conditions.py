"""Whether the rhythm of each trace in a screen differs between conditions."""

from typing import Any

import numpy as np

from ._periods.significance import SIGNIFICANCE_LEVEL
from ._runtime.arrays import Array
from ._runtime.extras import needing
from ._short.regression import without_lone_outliers
from ._statistics.cosinor import cosinors
from ._statistics.differential import differences
from ._statistics.populations import q_values
from ._training.arguments import checked_period

with needing("pandas", "Comparing rhythms", "files"):
    import pandas as pd

__all__ = ["compare_rhythms"]

_N_PERIODS = 41  # that are tried within a range
_FEWEST_SAMPLES = 4  # one more than a cosinor has terms
_PEAK = ["peak_time", "peak_time_lower", "peak_time_upper"]


def _as_numbers(given: Any, name: str) -> Array:
    try:
        if getattr(getattr(given, "dtype", None), "kind", "") in ("m", "M"):
            raise TypeError
        return given.to_numpy(float, na_value=np.nan) if isinstance(given, pd.DataFrame) else np.asarray(given, float)
    except (TypeError, ValueError):
        remedy = "Put the names in the index or in `names`." if name == "X" else "Give them in the unit of the period."
        raise ValueError(f"{name} must hold only numbers. {remedy}") from None


def _checked(X: Any, times: Any, conditions: Any) -> tuple[Array, Array, Array, list[Any]]:
    """The values, the times, and the conditions as codes and as labels."""
    values, clock = np.atleast_2d(_as_numbers(X, "X")), _as_numbers(times, "times")
    if isinstance(conditions, str) or np.ndim(conditions) != 1 or clock.ndim != 1 or len(clock) != len(conditions):
        raise ValueError("times and conditions each need one entry for every sample.")
    if values.ndim != 2 or values.shape[1] != len(clock) or not len(values):
        raise ValueError(
            f"X has the shape {values.shape}, but there are {len(clock)} times. It needs a row for each trace and a "
            "column for each sample." + " Transpose it." * (len(values) == len(clock))
        )
    if np.isinf(values).any():
        raise ValueError("X contains infinity, as the logarithm of zero is. Replace it with NaN, or add a pseudocount.")
    codes, labels = pd.factorize(pd.Series(list(conditions), dtype=object))
    if not np.isfinite(clock).all() or codes.min() < 0:
        raise ValueError("A sample has no time or no condition. Fill that in, or leave its column out.")
    if len(labels) < 2:
        raise ValueError("All samples are of one condition, so there is nothing to compare. Use fit_each.")
    return values, clock, codes, list(labels)


def _best_period(values: Array, times: Array, codes: Array, shortest: float, longest: float) -> float:
    def misfit(period: float) -> float:
        fits = (cosinors(values[:, codes == c], times[codes == c], period) for c in np.unique(codes))
        return float(sum(np.nansum(fit.degrees * np.log(fit.variances + 1e-300)) for fit in fits))

    return shortest if shortest == longest else float(min(np.geomspace(shortest, longest, _N_PERIODS), key=misfit))


def _with_changes(table: Any) -> Any:
    table["q_value"] = q_values(table["p_value"].to_numpy())
    differs = table["q_value"] < SIGNIFICANCE_LEVEL
    had, has = (table[name] < SIGNIFICANCE_LEVEL for name in ("p_reference", "p_condition"))
    changes = {
        "lost": differs & had & ~has & (table["half_range_upper"] < 0),
        "gained": differs & has & ~had & (table["half_range_lower"] > 0),
        "changed": differs,
        "same": q_values(table["p_together"].to_numpy()) < SIGNIFICANCE_LEVEL,
    }
    table["change"] = np.select(list(changes.values()), list(changes), "arrhythmic")
    table.loc[table["half_range"].isna(), "change"] = None
    table.loc[~(had & has & table["change"].isin(["same", "changed"])), _PEAK] = np.nan
    first = ["name", "condition", "reference", "change", "p_value", "q_value"]
    return table[[*first, *table.columns.drop([*first, "p_together", "p_reference", "p_condition"])]]


def compare_rhythms(
    X: Any, times: Any, conditions: Any, *, period: Any, names: Any = None, reference: Any = None
) -> Any:
    """Test, for each trace, whether its rhythm differs between each condition and a reference.

    Each condition gets a level, a sinusoid and a noise of its own, so a difference in level or in noise alone is no
    difference in rhythm. From 30 traces up, they learn from each other how large their noise is. The samples must be
    independent, as when each is another animal. A lone value far beyond the rest of its condition is ignored.

    Parameters
    ----------
    X : array-like or DataFrame of shape (n_traces, n_samples)
        A row for each trace, such as a gene. NaN is a missing value.
    times : array-like of shape (n_samples,)
        The time of each sample. Replicates share theirs, and the conditions need not have the same ones.
    conditions : array-like of shape (n_samples,)
        The condition of each sample.
    period : float or (float, float)
        The period, in the unit of the times. Within a range, the one that fits all the traces best is taken.
    names : sequence, optional
        One for each trace. By default the index of a DataFrame, or positions.
    reference : hashable, optional
        The condition to compare with. By default the first.

    Returns
    -------
    pandas.DataFrame
        A row for each `name` and other `condition`. `p_value` is for the hypothesis that the two rhythms are the same,
        and `q_value` is the false-discovery rate across the rows. `half_range`, `peak_time` and `mean_level` are the
        condition's less those of the `reference`, with 95% bounds as in `half_range_lower` and `half_range_upper`.
        The peak time is NaN unless both have a rhythm. `change` is "lost", "gained" or "changed" if q < 0.05, and
        otherwise "same" or "arrhythmic". It is missing for a trace with too few values to be compared.

    References
    ----------
    .. [1] G. K. Smyth, "Linear models and empirical Bayes methods for assessing differential expression in microarray
       experiments", Statistical Applications in Genetics and Molecular Biology, 2004.

    Examples
    --------
    >>> import numpy as np
    >>> from hopfsk import compare_rhythms
    >>> hours, rng = np.tile(np.arange(0, 48, 2), 2), np.random.default_rng(0)
    >>> is_mutant, wave = np.arange(48) >= 24, np.cos(2 * np.pi * hours / 24)
    >>> X = np.array([wave, wave * ~is_mutant, 0 * wave]) + rng.normal(0, 0.2, (3, 48))
    >>> list(compare_rhythms(X, hours, np.where(is_mutant, "KO", "WT"), period=24)["change"])
    ['same', 'lost', 'arrhythmic']
    """
    values, clock, codes, labels = _checked(X, times, conditions)
    if (band := checked_period(period)) is None:
        raise ValueError("period must be given, such as 24 for a daily rhythm in hours.")
    names = (X.index if isinstance(X, pd.DataFrame) else range(len(values))) if names is None else names
    if isinstance(names, str) or len(names) != len(values):
        raise ValueError(f"names needs one entry for each of the {len(values)} rows of X; got {len(names)}.")
    reference = labels[0] if reference is None else reference
    if reference not in labels:
        raise ValueError(f"reference={reference!r} is not a condition. The conditions are {labels}.")
    values = values.copy()
    for code in range(len(labels)):
        values[:, codes == code] = without_lone_outliers(values[:, codes == code])
    period = _best_period(values, clock, codes, *np.broadcast_to(band, 2))
    fits = {label: cosinors(values[:, codes == c], clock[codes == c], period) for c, label in enumerate(labels)}
    for label in (label for label, fit in fits.items() if np.isnan(fit.levels).all()):
        raise ValueError(
            f"The samples of {label!r} cannot show a period of {period:g}. That takes {_FEWEST_SAMPLES} values, at "
            "three or more well-spread times of the cycle. Check the unit of the period, or leave that condition out."
        )
    base = fits.pop(reference)
    tables = [
        pd.DataFrame(differences(base, fit, period)).assign(
            name=list(names), condition=[label] * len(values), reference=[reference] * len(values)
        )
        for label, fit in fits.items()
    ]
    return _with_changes(pd.concat(tables, ignore_index=True))
