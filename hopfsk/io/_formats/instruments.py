"""EDF, WFDB, ABF and WAV: signals with their own rates, units and names."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import wavfile

from .grid import Grid, Refusal, Signal, check_cells, check_unpacked, from_signals, library


def _annotated(annotations: Any) -> list[Signal]:
    """A channel for each text, which is 1 while it holds."""
    onsets = np.array([each.onset for each in annotations])
    ends = onsets + [each.duration or 0 for each in annotations]
    lasting, apart = (ends - onsets)[ends > onsets], np.diff(np.unique(onsets))
    step = float(lasting.min()) if len(lasting) else float(np.median(apart)) / 50 if len(apart) else 1.0
    texts = list(dict.fromkeys(each.text for each in annotations))
    check_cells(len(texts) * ends.max() / step)
    values = np.zeros((len(texts), int(max(np.ceil(ends.max() / step), onsets.max() // step + 1))))
    for each, first, end in zip(
        annotations, (onsets.clip(0) // step).astype(int), np.ceil(ends / step).astype(int), strict=True
    ):
        values[texts.index(each.text), first : max(end, first + 1)] = 1
    return [Signal(text, None, 1 / step, [row]) for text, row in zip(texts, values, strict=True)]


def read_edf(path: Path) -> Grid:
    edfio = library("edfio", "EDF")
    with path.open("rb") as file:
        edf = (edfio.read_bdf if file.read(1) == b"\xff" else edfio.read_edf)(path, header_encoding="latin-1")
    if not edf.signals and edf.annotations:
        return from_signals(
            _annotated(edf.annotations), ["It holds only annotations. Each is a channel that is 1 while it holds."]
        )
    if not edf.is_continuous:
        raise Refusal(
            "It is an interrupted recording (EDF+D), whose gaps would be closed. Export each part on its own."
        )
    check_cells(sum(signal.sampling_frequency for signal in edf.signals) * edf.duration)
    signals = [
        Signal(each.label, each.physical_dimension, each.sampling_frequency, [each.data]) for each in edf.signals
    ]
    return from_signals(signals, [f"Its {len(edf.annotations)} annotations were left out."] * bool(edf.annotations))


def read_wfdb(path: Path) -> Grid:
    wfdb, name = library("wfdb", "WFDB"), str(path.resolve().with_suffix(""))
    header = wfdb.rdheader(name)
    files = [path.parent / file for file in set(getattr(header, "file_name", None) or [])]
    for absent in (file for file in files if not file.is_file()):
        raise Refusal(f"Its samples are in {absent.name}, which is not beside it. Copy that file too.")
    check_unpacked(sum(file.stat().st_size for file in files))
    check_cells((header.sig_len or 0) * sum(getattr(header, "samps_per_frame", None) or [header.n_sig]))
    record = wfdb.rdrecord(name, smooth_frames=False)
    parts = zip(record.sig_name, record.units, record.samps_per_frame, record.e_p_signal, strict=True)
    return from_signals([Signal(label or "", unit, record.fs * n, [values]) for label, unit, n, values in parts], [])


def read_abf(path: Path) -> Grid:
    pyabf = library("pyabf", "ABF")
    check_cells(pyabf.ABF(str(path), loadData=False).dataPointCount)
    abf = pyabf.ABF(str(path))

    def sweep(number: int, channel: int) -> np.ndarray:
        abf.setSweep(number, channel)
        return abf.sweepY

    labels = enumerate(zip(abf.adcNames, abf.adcUnits, strict=True))
    return from_signals(
        [Signal(name, unit, abf.dataRate, [sweep(i, c) for i in abf.sweepList]) for c, (name, unit) in labels], []
    )


def read_wav(path: Path) -> Grid:
    rate, samples = wavfile.read(path)
    check_cells(samples.size)
    values, whole = samples.reshape(len(samples), -1).astype(float), samples.dtype.kind in "iu"
    if whole:
        half = 2.0 ** (8 * samples.dtype.itemsize - 1)
        values = values / half - (samples.dtype.kind == "u")
    signals = [Signal(f"channel {c + 1}", None, rate, [column]) for c, column in enumerate(values.T)]
    return from_signals(signals, ["The values are shares of the full scale."] * whole)
