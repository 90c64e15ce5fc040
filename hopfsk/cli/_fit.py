"""hopfsk fit."""

import argparse
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from .._fitted.arguments import PROGRESS, check_parameters
from .._fitted.views import view
from ..exceptions import HopfWarning
from ..io.models import save
from ..io.recordings import Recording
from ..ssm import HopfNormalFormSSM
from ._inputs import read_files, tell
from ._outputs import Folder, as_inert_text, as_json, samples_table
from ._report import each_report, pooled_report

_POOLED_FILES = ["samples.csv", "estimates.json", "model.hopfsk", "report.html"]
_EACH_FILES = ["traces.csv", "samples.csv", "estimates.json", "report.html"]
_FEW_TRACES = 8  # fewer do not repay the start of worker processes


@contextmanager
def _progress_of_one_fit() -> Iterator[None]:
    """The number of steps is not known beforehand, so the bar counts them and names the stage."""

    class Advance(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            bar.set_postfix_str(record.getMessage().partition(":")[0], refresh=False)
            bar.update()

    handler, level = Advance(), PROGRESS.level
    with tqdm(desc="Fitting", unit=" steps", delay=1, leave=False, mininterval=0.5) as bar:
        PROGRESS.addHandler(handler)
        PROGRESS.setLevel(logging.DEBUG)
        try:
            yield
        finally:
            PROGRESS.removeHandler(handler)
            PROGRESS.setLevel(level)


def _model_files(n: int) -> list[str]:
    return [f"models/{i + 1}.hopfsk" for i in range(n)]


def _frames(recording: Recording) -> list[pd.DataFrame]:
    if recording.regular:
        return [pd.DataFrame(values, columns=recording.channels) for values in recording.trajectories]
    time = "time" + "_" * max(map(len, recording.channels)) * ("time" in recording.channels)
    return [pd.DataFrame(values, columns=[time, *recording.channels]) for values in recording.with_times()]


def _fit(parameters: dict[str, Any], X: Any) -> HopfNormalFormSSM:
    with warnings.catch_warnings():
        for category in (HopfWarning, ConvergenceWarning):
            warnings.simplefilter("ignore", category)  # the summary carries them
        return HopfNormalFormSSM(**parameters).fit(X)


def _fit_or_explain(parameters: dict[str, Any], X: Any, problem: str | None) -> HopfNormalFormSSM | str:
    try:
        return problem or _fit(parameters, X)
    except (ValueError, ArithmeticError) as error:
        return str(error)


def _run_pooled(
    arguments: argparse.Namespace, recording: Recording, parameters: dict[str, Any], folder: Folder | None
) -> None:
    frames = _frames(recording)
    with _progress_of_one_fit():
        model = _fit(parameters | {"n_jobs": arguments.jobs}, frames)
    estimates = model.summary().to_dict() | {
        "time_unit": recording.unit,
        "channels": recording.channels,
        "reading": recording.notes,
    }
    print(
        as_json(estimates)
        if arguments.json
        else f"{model.summary()}\nTimes and rates are in {recording.unit or 'the time unit of the input'}."
    )
    if folder:
        views = (view(model._fitted, *pair) for pair in zip(recording.times, recording.trajectories, strict=True))
        folder.write_tables(
            "samples.csv",
            (samples_table(name, recording.channels, seen) for name, seen in zip(recording.names, views, strict=True)),
        )
        folder.write_text("estimates.json", as_json(estimates))
        save(model, folder.path / "model.hopfsk")
        folder.write_text("report.html", pooled_report(arguments.files, recording, model, frames))
        tell(f"Wrote {', '.join(_POOLED_FILES)} to {folder.path}")


def _estimates(name: str, result: HopfNormalFormSSM | str, n_samples: int, unit: str | None) -> dict[str, Any]:
    if not isinstance(result, str):
        return {"name": name} | result.summary().to_dict() | {"time_unit": unit, "error": None}
    blank = dict.fromkeys(("period", "omega", "floquet_exponent", "alpha"))
    counts = {
        "regime": None,
        "p_value": None,
        "other_periods": [],
        "n_trajectories": 1,
        "n_samples": n_samples,
        "warnings": [result],
        "time_unit": unit,
        "error": result,
    }
    return {"name": name} | blank | {"standard_errors": blank, "intervals": blank} | counts


def _table(estimates: list[dict[str, Any]]) -> pd.DataFrame:
    rows = []
    for entry in estimates:
        low, high = entry["intervals"]["period"] or (None, None)
        row = {"name": entry["name"], "period": entry["period"], "period_lower": low, "period_upper": high}
        row |= {"omega": entry["omega"], "floquet_exponent": entry["floquet_exponent"]}
        rows.append(
            row
            | {
                "floquet_exponent_se": entry["standard_errors"]["floquet_exponent"],
                "warnings": " ".join(entry["warnings"]),
                "regime": entry["regime"],
                "p_value": entry["p_value"],
                "alpha": entry["alpha"],
            }
        )
    table = pd.DataFrame(rows)
    return table.astype(dict.fromkeys(table.columns.drop(["name", "warnings", "regime"]), float))


def _run_each(
    arguments: argparse.Namespace, recording: Recording, parameters: dict[str, Any], folder: Folder | None
) -> None:
    n = len(recording.names)
    models = _model_files(n)
    first, *others = zip(_frames(recording), recording.problems, strict=True)
    results = [_fit_or_explain(parameters, *first)]  # here, so that the workers find the kernels compiled
    jobs = (delayed(_fit_or_explain)(parameters, *pair) for pair in others)
    finished = Parallel(arguments.jobs if n > _FEW_TRACES else 1, return_as="generator")(jobs)
    results += tqdm(finished, "Fitting", n, initial=1, unit=" traces", delay=1, leave=False, mininterval=0.5)
    if all(isinstance(result, str) for result in results):
        raise ValueError(f"No trace could be fitted. {recording.names[0]}: {results[0]}")
    estimates = [
        _estimates(name, result, len(times), recording.unit)
        for name, result, times in zip(recording.names, results, recording.times, strict=True)
    ]
    table = _table(estimates)
    # The first clause of each warning is enough for one line.
    remarks = [
        "; ".join(text.replace(":", ",").replace(". ", ",").partition(",")[0] for text in entry["warnings"])
        for entry in estimates
    ]
    brief = table.drop(columns=["omega", "warnings", "alpha"]).assign(warnings=remarks)
    print(
        as_json(estimates)
        if arguments.json
        else brief.to_string(index=False, na_rep="-", float_format="{:.4g}".format, justify="left")
    )
    if folder:
        fitted = {i: result for i, result in enumerate(results) if not isinstance(result, str)}
        views = {i: view(model._fitted, recording.times[i], recording.trajectories[i]) for i, model in fitted.items()}
        files = np.where([i in fitted for i in range(n)], models, "")
        folder.write_tables("traces.csv", [table.assign(name=table["name"].map(as_inert_text), model=files)])
        folder.write_tables(
            "samples.csv", (samples_table(recording.names[i], recording.channels, seen) for i, seen in views.items())
        )
        folder.write_text("estimates.json", as_json(estimates))
        for i, model in fitted.items():
            save(model, folder.path / models[i])
        folder.write_text("report.html", each_report(arguments.files, recording, brief, views, estimates))
        tell(f"Wrote {', '.join(_EACH_FILES)} and models/ to {folder.path}")


def run(arguments: argparse.Namespace) -> None:
    period = arguments.period and (arguments.period[0] if len(arguments.period) == 1 else tuple(arguments.period))
    parameters = {"period": period, "baseline": arguments.baseline, "normal_form": arguments.normal_form}
    parameters |= {"observation": arguments.observation, "artefacts": "keep" if arguments.keep_artefacts else "auto"}
    parameters |= {"regime": arguments.regime}
    parameters |= {} if arguments.degree is None else {"degree": arguments.degree}
    check_parameters(HopfNormalFormSSM(**parameters, n_jobs=arguments.jobs).get_params())
    recording = read_files(arguments, keep_bad_traces=arguments.each)
    names = _EACH_FILES + _model_files(len(recording.names)) if arguments.each else _POOLED_FILES
    folder = arguments.out and Folder(arguments.out, names, arguments.files)
    tell("\n".join(recording.notes))
    if arguments.layout is None and len(recording.channels) > 1 and (arguments.each or len(recording.channels) > 12):
        tell("If each column is its own well or cell, give --layout traces.")
    parameters |= {"dt": recording.dt} if recording.regular else {"time_column": 0}
    (_run_each if arguments.each else _run_pooled)(arguments, recording, parameters, folder)
