"""Reads a laboratory file into trajectories, and says how it read it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._data.validation import check_choice, check_count, check_positive
from .._runtime.arrays import Array
from .._runtime.extras import needing
from .._runtime.silence import ignoring

with needing("pandas", "Reading files", "files"):
    from ._assembly import Request, assemble
    from ._blocks import numbered_table
    from ._formats import read_binary, read_bytes_as_text
    from ._formats.grid import Grid
    from ._header_times import with_times_from_labels, with_times_from_sheet
    from ._long_text import read_long_text
    from ._plates import with_a_row_for_each_read, with_described_columns
    from ._stated_intervals import with_stated_interval
    from ._table import Layout, read_columns
    from ._zones import zone_named

__all__ = ["Recording", "read_recording"]


@dataclass(frozen=True)
class Recording:
    """The contents of one file.

    Attributes
    ----------
    trajectories : list of ndarray of shape (n_times, n_channels + n_inputs)
        The values of each trajectory: its channels, and then any inputs.
    times : list of ndarray of shape (n_times,)
        In order. Replicates share theirs.
    names : list of str
        One for each trajectory.
    groups : list of str
        The label that each trajectory has in the file, which replicates share.
    problems : list of str or None
        For each trajectory, why its values are left blank. See `keep_bad_traces`.
    channels : list of str
        The names of the channels.
    dt : float
        The sampling interval, or the median one if `regular` is false.
    regular : bool
        Whether the times are evenly spaced.
    unit : str or None
        "samples" if the file has no time information, and None if it does not name the unit.
    notes : list of str
        How the file was read.
    inputs : list of str
        The names of the known stimuli. They follow the channels in each trajectory.
    conditions, measured : list of str
        In a table with conditions, that of each trajectory and what it measures, such as "KO" and "Per2". Each is
        empty if the table does not say.
    times_of_day : list of float
        For each trajectory, how long after midnight its time is zero, in the unit. It is 0 but for dates and clock
        times, which count from the first.
    """

    trajectories: list[Array]
    times: list[Array]
    names: list[str]
    groups: list[str]
    problems: list[str | None]
    channels: list[str]
    dt: float
    regular: bool
    unit: str | None
    notes: list[str]
    inputs: list[str] = field(default_factory=list)
    conditions: list[str] = field(default_factory=list)
    measured: list[str] = field(default_factory=list)
    times_of_day: list[float] = field(default_factory=list)

    def with_times(self) -> list[Array]:
        """Put each trajectory's times in front of its values, for `HopfNormalFormSSM(time_column=0)`.

        Returns
        -------
        list of ndarray of shape (n_times, 1 + n_channels + n_inputs)
            One table for each trajectory.
        """
        return [np.column_stack(pair) for pair in zip(self.times, self.trajectories, strict=True)]


def read_recording(
    path: str | PathLike[str],
    *,
    time_column: str | int | None = None,
    columns: Sequence[str | int] | None = None,
    layout: str = "channels",
    dt: float | None = None,
    rate: float | None = None,
    trajectory_column: str | int | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    keep_bad_traces: bool = False,
    input: Sequence[str | int] | None = None,
    skip_rows: int = 0,
    header_row: int | None = None,
    transpose: bool | None = None,
    from_: float | str | None = None,
    to: float | str | None = None,
    missing: Sequence[float | str] | None = None,
    table: int | None = None,
    time_zone: str | None = None,
    samples: Any = None,
) -> Recording:
    """Read a table of text, a workbook, an array or an instrument's file, wide or long.

    Everything is found from the file where it can be. Where it is ambiguous, a ValueError names the cause and
    the command-line flag that settles it; each flag is a keyword here.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    time_column : str or int, optional
        The column of times, by name or by position from 0.
    columns : list of str or int, optional
        The signals. A repeated name selects every column that bears it.
    layout : {"channels", "traces"}, default="channels"
        Whether the columns are channels of one trajectory, or each a trajectory of its own.
    dt, rate : float, optional
        An even sampling interval, or a rate in Hz. It overrides the file's times.
    trajectory_column : str or int, optional
        The column that labels the trajectories of a long table, by name or by position from 0.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy"}, optional
        Whether dates begin with the day or with the month.
    encoding, sheet, variable : str, optional
        Of a text file, a workbook and a MATLAB file.
    keep_bad_traces : bool, default=False
        With the layout "traces", keep empty and constant columns, and blank those with an unreadable cell.
    input : list of str or int, optional
        Columns of known stimuli. With the layout "traces", every trace gets them.
    skip_rows : int, default=0
        Lines to pass over at the top.
    header_row : int, optional
        The line, from 1, that names the columns, or 0 if none does. It also picks one of several tables.
    transpose : bool, optional
        Whether time runs along the rows.
    from_, to : float or str, optional
        The first and the last time to keep, in the recording's unit, or as dates on the file's own clock.
    missing : list of float or str, optional
        Further codes that stand for no value, such as -999.
    table : int, optional
        One of several tables in the file, from 1. By default the longest.
    time_zone : str, optional
        Such as "Europe/Berlin", for dates in local time across a change of the clocks.
    samples : str, path-like or DataFrame, optional
        A sample sheet, with each sample's name, time and, if any, condition. It overrides whatever the labels suggest.

    Returns
    -------
    Recording
        The trajectories, their times and names, and notes on how the file was read.
    """
    check_choice("layout", layout, ("channels", "traces"))
    for name, value, choices in (("decimal", decimal, (".", ",")), ("date_order", date_order, ("dmy", "mdy"))):
        if value is not None:
            check_choice(name, value, choices)
    for name, number in (("dt", dt), ("rate", rate)):
        if number is not None:
            check_positive(name, number)
    if dt is not None and rate is not None:
        raise ValueError("Give dt or rate, not both.")
    check_count("skip_rows", skip_rows, 0)
    check_count("header_row", header_row or 0, 0)
    check_count("table", 1 if table is None else table, 1)
    if table is not None and header_row:
        raise ValueError("Give table or header_row, not both. Each picks a table.")
    if samples is not None and (time_column is not None or trajectory_column is not None or dt or rate):
        raise ValueError("--samples gives the times and the conditions. Leave out the other flags for those.")
    if time_zone is not None:
        zone_named(time_zone)
    path = Path(path)
    step, unit = (1 / rate, "s") if rate else (dt, None)
    traces = layout == "traces"
    wanted = None if columns is None else _listed(columns)
    request = Request(
        time_column,
        trajectory_column,
        wanted,
        _listed(input),
        traces,
        step,
        unit,
        date_order,
        keep_bad_traces and traces,
        (from_, to),
        time_zone,
    )
    try:
        with ignoring(Warning):  # the parsers warn of styles and dialects, which do not matter here
            settled = Layout(decimal, header_row, transpose, _listed(missing), table)
            grid = _read_grid(path, encoding, sheet, variable, skip_rows, settled, may_hurry=samples is None)
            if samples is not None:
                turned = with_times_from_sheet(grid, settled, samples)
            else:
                if header_row is None and not transpose:
                    grid = with_described_columns(with_a_row_for_each_read(grid))
                turned = with_times_from_labels(grid, settled) if time_column is None else grid
            if turned is not grid:
                grid = turned
                settled = Layout(None, None, False, settled.missing)
            return Recording(*assemble(_printable(path.stem), read_columns(grid, settled), grid, request))
    except ValueError as error:
        raise ValueError(f"{_printable(path)}: {error}") from None


def _read_grid(
    path: Path,
    encoding: str | None,
    sheet: str | None,
    variable: str | None,
    skip_rows: int,
    layout: Layout,
    may_hurry: bool,
) -> Grid:
    def as_text(raw: bytes) -> Grid:
        return with_stated_interval(read_bytes_as_text(raw, encoding, layout.decimal, skip_rows))

    if grid := read_binary(path, sheet, variable, skip_rows):
        grid = with_stated_interval(grid)
    else:
        grid = read_long_text(path, encoding, layout, skip_rows, as_text) if may_hurry else None
        grid = grid or as_text(path.read_bytes())
    return grid if layout.table is None else numbered_table(grid, layout.table)


def _printable(name: object) -> str:
    """A file's name need not be UTF-8."""
    return str(name).encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def _listed(values: Any) -> list[Any]:
    return [] if values is None else [values] if isinstance(values, str | int | float) else list(values)
