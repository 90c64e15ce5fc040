"""The time and the memory that large files take to read, beside pandas' own readers. Each runs in a new process."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyabf.abfWriter
from simulations import header, row, run_parts

MEMORY_CAP = 8 * 2**30
TIME_CAP = 300  # seconds
MEASURE = """
import resource, sys, time
resource.setrlimit(resource.RLIMIT_DATA, ({cap}, {cap}))
import pandas, pyarrow.parquet, hopfsk.io.recordings
def peak():
    return int(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]) / 1024
path, before, began, outcome = sys.argv[1], peak(), time.perf_counter(), ""
try:
    {call}
except ValueError:
    outcome = "refused after "
print(f"{{outcome}}{{time.perf_counter() - began:.2f}} s, {{peak() - before:.0f}} MB")
"""


def measured(call: str, path: Path) -> str:
    command = [sys.executable, "-c", MEASURE.format(cap=MEMORY_CAP, call=call), str(path)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=TIME_CAP)
    return result.stdout.strip() or result.stderr.strip().splitlines()[-1]


def signals(n_rows: int, n_columns: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(size=(n_rows, n_columns)).round(6)
    return pd.DataFrame(values, pd.Index(np.arange(n_rows), name="time (ms)")).add_prefix("y")


def write_long_csv(path: Path, n_rows: int, n_columns: int) -> None:
    import pyarrow.csv

    pyarrow.csv.write_csv(pyarrow.Table.from_pandas(signals(n_rows, n_columns).reset_index()), path)


def write_stray_cell(path: Path) -> None:
    book = openpyxl.Workbook()
    for cells in [("time", "y"), *signals(200, 1).itertuples()]:
        book.active.append(cells)
    book.active.cell(200_000, 2000, "x")
    book.save(path)


def write_empty_wfdb(path: Path) -> None:
    path.write_text("long 1 360 400000000\nlong.dat 16 200/mV 16 0 0 0 0 a\n")
    with path.with_suffix(".dat").open("wb") as file:
        file.truncate(800_000_000)


def write_empty_bdf(path: Path) -> None:
    general = b"\xffBIOSEMI".ljust(168) + b"01.01.2400.00.00" + b"512".ljust(8) + b"24BIT".ljust(44)
    fields = [(b"a", 96), (b"uV", 8), (b"-1", 8), (b"1", 8), (b"-8388608", 8), (b"8388607", 88), (b"1000", 40)]
    with path.open("wb") as file:
        file.write(general + b"300000".ljust(8) + b"1".ljust(8) + b"1".ljust(4))
        file.write(b"".join(text.ljust(width) for text, width in fields))
        file.truncate(512 + 900_000_000)


def write_sweeps(path: Path, n_sweeps: int) -> None:
    pyabf.abfWriter.writeABF1(signals(n_sweeps, 1000).to_numpy(), str(path), 1000)


def write_timestamps(path: Path) -> None:
    signals(10**6, 1).set_axis(pd.date_range("2024", periods=10**6, freq="10ms")).to_parquet(path)


FILES = {
    "CSV of 2 million × 2": ("a.csv", lambda path: write_long_csv(path, 2 * 10**6, 1), "read_csv"),
    "CSV of 10 million × 11, 1 GB": ("a.csv", lambda path: write_long_csv(path, 10**7, 10), "read_csv"),
    "CSV of 120 × 10,000": ("a.csv", lambda path: signals(120, 10_000).to_csv(path), "read_csv"),
    "CSV of 220 million values": ("a.csv", lambda path: path.write_bytes(b"0,1,2,3,4,5,6,7,8,9\n" * 22 * 10**6), None),
    "a million Parquet timestamps": ("a.parquet", write_timestamps, "read_parquet"),
    "xlsx with a stray far cell": ("a.xlsx", write_stray_cell, None),
    "100 ABF sweeps": ("a.abf", lambda path: write_sweeps(path, 100), None),
    "1000 ABF sweeps": ("a.abf", lambda path: write_sweeps(path, 1000), None),
    "WFDB of 400 million samples": ("long.hea", write_empty_wfdb, None),
    "BDF of 300 million samples": ("a.bdf", write_empty_bdf, None),
}


def large_files() -> None:
    header("File", "`read_recording`", "pandas")
    for label, (name, write, reader) in FILES.items():
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder) / name)
            theirs = measured(f"pandas.{reader}(path)", path) if reader else ""
            row(label, measured("hopfsk.read_recording(path)", path), theirs)


if __name__ == "__main__":
    run_parts(__doc__, [large_files])
