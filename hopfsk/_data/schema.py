"""The columns that an estimator was fitted on, and the one place where later input is held against them."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from sklearn.utils.validation import validate_data

from .frames import is_frame
from .trajectories import Column, Trajectories, read_trajectories, split_container


def _as_text(names: Sequence[Any]) -> list[str]:
    return [str(name) for name in names]


def check_names(given: Sequence[Any] | None, expected: Sequence[Any] | None, named: bool = True) -> None:
    """Columns are read by position, so refuse a known name in another place, and warn of unknown ones."""
    if given is None or expected is None or (names := _as_text(given)) == (known := _as_text(expected)):
        return
    if any(name != own and name in known for name, own in zip(names, known, strict=False)):
        raise ValueError(
            f"The feature names must be in the same order as they were in fit. The columns are {names}, but the "
            f"model expects {known}. Select them in that order."
        )
    if named and all(isinstance(name, str) for name in given) and len(names) == len(known):
        warnings.warn(f"The columns {names} stand in, by position, for the model's {known}.", stacklevel=4)


def validate_columns(estimator: Any, tables: list[Any], reset: bool = False) -> None:
    """scikit-learn's record and check of feature names and their number, on the table that says the most."""
    validate_data(estimator, next(filter(is_frame, tables), tables[0]), reset=reset, skip_check_array=True)


def check_input_features(estimator: Any, input_features: Any) -> None:
    """The argument of `get_feature_names_out`, with scikit-learn's own messages."""
    if input_features is None:
        return
    known = list(getattr(estimator, "feature_names_in_", []))
    if known and list(input_features) != known:
        raise ValueError("input_features is not equal to feature_names_in_")
    if len(input_features) != estimator.n_features_in_:
        raise ValueError(
            f"input_features should have length equal to {estimator.n_features_in_}, got {len(input_features)}"
        )


class Schema(NamedTuple):
    """The roles and names of the training data's columns."""

    time_column: Column
    trajectory_column: Column
    n_channels: int
    labels: list[str] | None  # of the channels, if they came in a frame
    named: bool  # whether those were text, and so are feature names
    input_columns: tuple[str | int, ...] = ()
    input_places: tuple[int, ...] = ()  # among the channels and the inputs together
    input_names: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, trajectories: Trajectories, time_column: Any = None, trajectory_column: Any = None, inputs: Any = ()
    ) -> "Schema":
        time, trajectory, *inputs = (
            c if c is None else str(c) if isinstance(c, str) else int(c)
            for c in (time_column, trajectory_column, *inputs)
        )
        names = trajectories.channel_names
        named = names is not None and all(isinstance(name, str) for name in names)
        roles = tuple(inputs), trajectories.input_places, trajectories.input_names
        return cls(time, trajectory, trajectories.n_channels, names and _as_text(names), named, *roles)

    @property
    def channel_names(self) -> list[str] | None:
        return self.labels if self.named else None

    def check_channels(self, n_channels: int, names: Sequence[Any] | None) -> None:
        if n_channels != self.n_channels:
            raise ValueError(f"X has {n_channels} channels, but the model was fitted on {self.n_channels}.")
        check_names(names, self.labels, self.named)

    def read(self, estimator: Any, X: Any, groups: Any = None) -> Trajectories:
        """X, read as the training data were, whatever the estimator's parameters say by now."""
        tables = split_container(X)[1]
        framed = any(map(is_frame, tables))
        if framed:  # first, so that a column out of place is reported as that, and not by what it holds
            validate_columns(estimator, tables)
        trajectories = read_trajectories(X, self.time_column, self.trajectory_column, self.input_columns, groups)
        if not framed:
            validate_columns(estimator, trajectories.tables)
        self.check_channels(trajectories.n_channels, trajectories.channel_names)
        return trajectories
