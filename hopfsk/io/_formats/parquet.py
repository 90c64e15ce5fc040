"""Parquet, whose dates and durations keep their types."""

from pathlib import Path

import pandas as pd

from .grid import Grid, check_cells, check_unpacked, library


def _only_numbers_rows(index: pd.Index) -> bool:
    """Whether an index only numbers the rows, and can be dropped.

    One with gaps tells where rows were dropped. One out of order is what a sort or a join left behind.
    """
    if index.name is not None or index.dtype.kind != "i":
        return False
    is_rising = len(index) > 1 and index.is_monotonic_increasing and index.is_unique
    return not is_rising or index[-1] - index[0] == len(index) - 1


def read_parquet(path: Path) -> Grid:
    with path.open("rb") as opened:
        file = library("pyarrow.parquet", "Parquet").ParquetFile(opened)
        check_cells(file.metadata.num_rows * file.metadata.num_columns)
        check_unpacked(sum(file.metadata.row_group(i).total_byte_size for i in range(file.metadata.num_row_groups)))
        frame = file.read().to_pandas()
    frame = frame.reset_index(drop=_only_numbers_rows(frame.index), allow_duplicates=True)
    columns = [column if column.dtype.kind in "fiubmM" else column.astype(object) for _, column in frame.items()]
    cells = pd.DataFrame(dict(enumerate(columns)))
    return Grid(cells.set_axis(cells.index + 1), names=list(map(str, frame.columns)))
