"""What `fit_each` keeps of each trace: a model that was fitted alone, or a regression that can become one."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from ._data.trajectories import Trajectories
from ._inference.trajectory_view import View
from ._report.report import Report
from ._runtime.silence import ignoring
from ._short.regression import Regression, Trace, regress
from ._training.short_fit import as_fitted, as_view, short_trace
from .exceptions import HopfWarning
from .pipeline import _parts, _smoother_and_input
from .ssm import HopfNormalFormSSM
from .summary import Summary

IN_SUMMARY = HopfWarning, ConvergenceWarning  # a fit's summary carries these warnings


class FittedAlone(NamedTuple):
    fitted: Any
    training_view: View

    def model(self) -> Any:
        return self.fitted

    def view(self) -> View:
        return self.training_view

    def given_period(self) -> Any:
        return getattr(_parts(self.fitted)[1], "period", None)

    def summary(self) -> Summary:
        summary: Summary = _parts(self.fitted)[1].summary()
        return summary


class Regressed(NamedTuple):
    """It builds what is asked for, as thousands of models would take long and fill the memory."""

    estimator: HopfNormalFormSSM
    regression: Regression
    trace: Trace
    trajectories: Trajectories
    step: float

    def model(self) -> Any:
        return clone(self.estimator)._adopt(as_fitted(*self[1:]), self.trajectories)

    def view(self) -> View:
        return as_view(*self[1:])

    def given_period(self) -> Any:
        return self.estimator.period

    def summary(self) -> Summary:
        return Report(as_fitted(*self[1:])).summary()


TraceFit = FittedAlone | Regressed


class Views(Mapping[int, View]):
    """By the position of each trace that has a fit."""

    def __init__(self, fits: dict[int, TraceFit]) -> None:
        self._fits = fits

    def __getitem__(self, i: int) -> View:
        return self._fits[i].view()

    def __iter__(self) -> Iterator[int]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)


def fit_alone(estimator: Any, X: Any) -> FittedAlone | str:
    """Or why there is no model."""
    if isinstance(X, str):
        return X
    with ignoring(*IN_SUMMARY):
        try:
            smoother, X = _smoother_and_input(model := clone(estimator).fit(X), X)
            return FittedAlone(model, smoother._view(smoother._read(X), 0))
        except (ValueError, ArithmeticError) as error:
            return str(error)


def fit_short_together(estimator: Any, traces: Sequence[Any]) -> dict[int, Regressed]:
    """By position, for those traces whose model is a regression."""
    if type(estimator) is not HopfNormalFormSSM or estimator.period is None:
        return {}
    estimator, parameters, short = clone(estimator), estimator.get_params(), {}
    for i, X in enumerate(traces):
        if isinstance(X, str):
            continue
        try:
            trajectories, step, settings = estimator._prepare(X, parameters)
        except ValueError:  # its own fit will say why
            continue
        if (trace := short_trace(trajectories, step, settings)) is not None:
            short[i] = trace, trajectories, step
    regressions = regress([trace for trace, _, _ in short.values()])
    return {
        i: Regressed(estimator, regression, *short[i])
        for i, regression in zip(short, regressions, strict=True)
        if regression
    }
