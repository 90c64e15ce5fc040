"""Workbooks and Parquet."""

from pathlib import Path

import pandas as pd

from .grid import Grid, check_cells, check_unpacked, choose, library
from .text import NUMBER


def read_workbook(path: Path, sheet: str | None, old: bool = False) -> Grid:
    engine = library("xlrd", "xls") if old else library("openpyxl", "xlsx", "files")
    with path.open("rb") as file:
        every = pd.read_excel(file, None, header=None, dtype=object, engine=engine.__name__, keep_default_na=False)

    def has_numbers(cells: pd.DataFrame) -> bool:
        digits = (
            pd.concat([cells.head(200), cells.iloc[200:].tail(200)])
            .map(lambda cell: bool(NUMBER.fullmatch(str(cell))))
            .to_numpy()
        )
        return bool(digits.sum(axis=0).max(initial=0) > 3 or digits.sum(axis=1).max(initial=0) > 12)

    name, cells = choose({name: cells for name, cells in every.items() if sheet or has_numbers(cells)}, sheet, "sheet")
    others = [other for other in every if other != name and not every[other].empty and not sheet]
    notes = [f"The sheet is {name!r}."] + [f"Left out, as they hold no table: {', '.join(map(repr, others))}."] * bool(
        others
    )
    return Grid(cells.set_axis(cells.index + 1), notes)


def read_parquet(path: Path) -> Grid:
    file = library("pyarrow.parquet", "Parquet").ParquetFile(path)
    check_cells(file.metadata.num_rows * file.metadata.num_columns)
    check_unpacked(sum(file.metadata.row_group(i).total_byte_size for i in range(file.metadata.num_row_groups)))
    frame = file.read().to_pandas()
    frame = frame.reset_index(drop=frame.index.name is None and frame.index.dtype.kind == "i", allow_duplicates=True)
    cells = pd.DataFrame(
        {
            i: column if column.dtype.kind in "fiub" else column.astype(object)
            for i, (_, column) in enumerate(frame.items())
        }
    )
    return Grid(cells.set_axis(cells.index + 1), names=list(map(str, frame.columns)))
