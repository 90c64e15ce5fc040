"""WFDB, ABF and WAV: signals with their own rates, units and names."""

import io
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.io import wavfile

from .grid import Grid, Refusal, Signal, check_cells, check_unpacked, from_signals, library

_MAX_WFDB_BYTES = 4  # of a sample, in the widest WFDB format
_WAV_HEAD_BYTES = 2**16  # an empirical bound on where the samples begin


def read_wfdb(path: Path) -> Grid:
    wfdb = library("wfdb", "WFDB")
    header = wfdb.rdheader(str(path.absolute().with_suffix("")))
    names = sorted(set(getattr(header, "file_name", None) or []))
    # The files may be links to anywhere, or one may link to a folder that has the rest.
    places = path.absolute(), path.resolve()
    place = next((each for each in places if all((each.parent / name).is_file() for name in names)), None)
    if place is None:
        absent = next(name for name in names if not (path.parent / name).is_file())
        raise Refusal(f"Its samples are in {absent}, which is not beside it. Copy that file too.")
    check_unpacked(n_bytes := sum((place.parent / name).stat().st_size for name in names))
    per_frame = getattr(header, "samps_per_frame", None) or [1] * header.n_sig
    n_frames = header.sig_len or n_bytes // (_MAX_WFDB_BYTES * sum(per_frame))
    check_cells(n_frames * max(per_frame) * (header.n_sig + 1))
    record = wfdb.rdrecord(str(place.with_suffix("")), smooth_frames=False)
    parts = zip(record.sig_name, record.units, record.samps_per_frame, record.e_p_signal, strict=True)
    return from_signals([Signal(label or "", unit, record.fs * n, [values]) for label, unit, n, values in parts], [])


def _abf_rate(abf: Any) -> float:
    """The sampling rate in Hz, from the header's interval, which is in µs and single precision.

    In version 1, that interval runs from channel to channel.
    """
    if hasattr(abf, "_protocolSection"):
        interval = abf._protocolSection.fADCSequenceInterval
    else:
        interval = abf._headerV1.fADCSampleInterval * abf.channelCount
    return float(f"{1e6 / interval:.7g}")


def read_abf(path: Path) -> Grid:
    # pyabf cuts its rate to whole hertz, and then divides by it.
    exact = {"dataRate": property(_abf_rate, lambda abf, rate: None)}
    reader = type("ABF", (library("pyabf", "ABF").ABF,), exact)
    abf = reader(str(path), loadData=False)
    check_cells(abf.dataPointCount * (1 + 1 / abf.channelCount))
    abf = reader(str(path))
    lengths = np.array(getattr(getattr(abf, "_synchArraySection", None), "lLength", [])) // abf.channelCount
    if abf.sweepCount == 1 or len(set(lengths)) < 2:
        lengths = np.full(abf.sweepCount, abf.sweepPointCount)
    channels = zip(abf.adcNames, abf.adcUnits, abf.data, strict=True)
    return from_signals(
        [Signal(name, unit, abf.dataRate, np.split(data, lengths.cumsum())[:-1]) for name, unit, data in channels], []
    )


def _whole_frames(file: BinaryIO, n_bytes: int) -> BinaryIO:
    """The file without the part of a frame that it may end in, once its size has been checked."""
    head = file.read(_WAV_HEAD_BYTES)
    file.seek(0)
    form, data = head.find(b"fmt "), head.find(b"data")
    if min(form, data) < 0:
        return file
    order = ">" if head.startswith(b"RIFX") else "<"
    n_channels, _, _, frame_bytes = struct.unpack_from(f"{order}HIIH", head, form + 10)
    (declared,) = struct.unpack_from(f"{order}I", head, data + 4)
    present = n_bytes - data - 8
    check_cells(min(declared, present) // frame_bytes * (n_channels + 1))
    return io.BytesIO(file.read(n_bytes - present % frame_bytes)) if present < declared else file


def read_wav(path: Path) -> Grid:
    with path.open("rb") as file:
        rate, samples = wavfile.read(_whole_frames(file, path.stat().st_size))
    values = samples.reshape(len(samples), -1).astype(float)
    if is_whole := samples.dtype.kind in "iu":
        values = values / 2.0 ** (8 * samples.dtype.itemsize - 1) - (samples.dtype.kind == "u")
    signals = [Signal(f"channel {c + 1}", None, rate, [column]) for c, column in enumerate(values.T)]
    return from_signals(signals, ["The values are shares of the full scale."] * is_whole)
