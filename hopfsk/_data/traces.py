"""Splits a container into one input for each trajectory, unchecked, so that a bad one can fail alone."""

from typing import Any

import numpy as np

from .frames import column_names, take_columns
from .trajectories import Column, group_codes, position_of, split_container


def split_traces(X: Any, trajectory_column: Column) -> tuple[list[Any], list[Any]]:
    """The traces, and the names that they have in X or else their positions."""
    kind, tables = split_container(X)
    if trajectory_column is None:
        names = [getattr(item, "name", None) for item in X] if kind == "list" else [None]
        return tables, list(range(len(tables))) if None in names else names
    traces, names = [], []
    for table in tables:
        table = table if column_names(table) is not None else np.asanyarray(table)
        labels = take_columns(table, position_of(table, trajectory_column, "trajectory_column", ""))
        codes = group_codes(labels, "")
        labels = np.asarray(labels)
        for rows in np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]):
            traces.append(getattr(table, "iloc", table)[rows])
            names += labels[rows[:1]].tolist()
    return traces, names
