"""Any supported file to a grid of cells. The format is told by the content, as files are often misnamed."""

import re
import warnings
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from . import instruments, numpy_matlab
from .edf import read_edf
from .grid import Grid, Refusal, check_cells, check_unpacked
from .monitors import read_awd, read_dam
from .parquet import read_parquet
from .text import decode, read_text
from .workbooks import read_workbook

_PACKED = {
    b"\x1f\x8b": "gzip",
    b"BZh9": "bzip2",
    b"\xfd7zXZ": "xz",
    b"7z\xbc\xaf": "7z",
    b"Rar!": "RAR",
    b"\x28\xb5\x2f\xfd": "zstd",
}
_INSTRUMENTS = "EDF", "WFDB", "ABF", "WAV"
_CUT_SHORT = r"Data was truncated|Reached EOF prematurely|header indicates [1-9]\d* data records, but"


def _read_zip(path: Path, sheet: str | None, variable: str | None) -> Grid:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        check_unpacked(sum(member.file_size for member in archive.infolist()))
    if "xl/workbook.xml" in names:
        return read_workbook(path, sheet)
    if names and all(name.endswith(".npy") for name in names):
        return numpy_matlab.read_npz(path, variable)
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise Refusal("It is an office document, but no xlsx workbook. Save its table as xlsx or CSV.")
    raise Refusal(
        f"It is a zip archive of {', '.join(names[:3])}{', ...' * (len(names) > 3)}. Unpack it, and pass a recording."
    )


def _binary_reader(path: Path, sheet: str | None, variable: str | None) -> tuple[str, Callable[[Path], Grid]] | None:
    with path.open("rb") as file:
        head = file.read(256)
    for magic, name in _PACKED.items():
        if head.startswith(magic):
            raise Refusal(f"It is a {name} archive. Unpack it, and pass a recording.")
    if head.startswith(b"\x89HDF"):
        raise Refusal(
            "It is an HDF5 file, whose layout hopfsk cannot know. Load the array with h5py, and pass it to the "
            "estimator."
        )
    is_edf = head[:8] in (b"0       ", b"\xffBIOSEMI") and b"\n" not in head and len(head) == 256
    is_matlab = head.startswith(b"MATLAB 5") or path.suffix == ".mat"
    is_matlab_hdf5 = head.startswith(b"MATLAB 7.3") or (head.startswith(b"MATLAB") and b"HDF5" in head[:116])
    listed: list[tuple[bool, str, Callable[[Path], Grid]]] = [
        (
            head.startswith(b"PK\x03\x04"),
            "xlsx" if path.suffix == ".xlsx" else "zip",
            partial(_read_zip, sheet=sheet, variable=variable),
        ),
        (head.startswith(b"\xd0\xcf\x11\xe0"), "xls", partial(read_workbook, sheet=sheet, old=True)),
        (head.startswith(b"PAR1"), "Parquet", read_parquet),
        (head.startswith(b"\x93NUMPY"), "npy", numpy_matlab.read_npy),
        (is_matlab_hdf5, "mat", partial(numpy_matlab.read_matlab_hdf5, variable=variable)),
        (is_matlab, "mat", partial(numpy_matlab.read_matlab, variable=variable)),
        (is_edf, "EDF", read_edf),
        (head[:4] in (b"ABF ", b"ABF2"), "ABF", instruments.read_abf),
        (head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE", "WAV", instruments.read_wav),
        (path.suffix in (".hea", ".dat") and path.with_suffix(".hea").is_file(), "WFDB", instruments.read_wfdb),
    ]
    return next(((kind, reader) for applies, kind, reader in listed if applies), None)


def _notes_of(kind: str, caught: list[warnings.WarningMessage]) -> list[str]:
    """What the parser of an instrument's file warned of. Those of workbooks warn only of styles."""
    texts = [str(each.message) for each in caught if issubclass(each.category, UserWarning) and kind in _INSTRUMENTS]
    if any(re.search(_CUT_SHORT, text) for text in texts):
        return [f"Warning: the {kind} file is cut short, and was read as far as it goes."]
    return [f"The {kind} parser says: {text}" for text in dict.fromkeys(texts)]


def read_binary(path: Path, sheet: str | None, variable: str | None, skip_rows: int) -> Grid | None:
    """Read a file in one of the binary formats. None if it is in none of them."""
    check_unpacked(path.stat().st_size)
    if (detected := _binary_reader(path, sheet, variable)) is None:
        return None
    kind, reader = detected
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            grid = reader(path)
        check_cells(grid.cells.size)
    except (ImportError, MemoryError, Refusal):
        raise
    # These parsers fail on a damaged file in nearly any way.
    except Exception as error:
        locked = ", without a password" * (kind == "xls")
        raise ValueError(f"It is not a readable {kind} file ({error}). Save it again{locked}.") from error
    grid.notes += _notes_of(kind, caught)
    if skip_rows:
        grid.cells = grid.cells[grid.cells.index > skip_rows]
        grid.notes.append(f"The first {skip_rows} rows were skipped.")
    return grid


def read_bytes_as_text(raw: bytes, encoding: str | None, decimal: str | None, skip_rows: int) -> Grid:
    notes = [f"The first {skip_rows} rows were skipped."] * (skip_rows > 0)
    lines = decode(raw, encoding, notes).split("\n", skip_rows)
    text = "\n" * skip_rows + (lines[-1] if len(lines) > skip_rows else "")  # the lines keep their numbers
    if monitor := (None if skip_rows else read_awd(text)) or read_dam(text):
        monitor.notes[:0] = notes
    return monitor or read_text(text, decimal, notes)
