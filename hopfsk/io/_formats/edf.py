"""EDF and BDF, as specified at edfplus.info.

edfio reads the signals. The annotations are read here, as it takes neither Latin-1 nor rounded onsets.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .grid import Grid, Refusal, Signal, check_cells, from_signals, library

_ANNOTATION = re.compile(rb"([-+]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)")
_HEADER_BYTES = 256  # for the file, and for each signal; this and the next two are from the specification
_LABEL_BYTES = 16
_COUNTS_OFFSET = 216  # bytes of each signal's fields before its count of samples
_ONSET_TOLERANCE = 0.01  # in records, empirical; or half a sample, if that is more


class _Header(NamedTuple):
    sample_bytes: int
    record_duration: float
    counts: list[int]  # of each signal's samples in a record
    is_text: list[bool]
    n_records: int  # whole ones, in the file as it is


class _Annotation(NamedTuple):
    onset: float
    duration: float
    text: str


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        general = file.read(_HEADER_BYTES)
        n = int(general[252:256])
        fields = file.read(_HEADER_BYTES * n)
    counts = [int(fields[_COUNTS_OFFSET * n + 8 * i :][:8]) for i in range(n)]
    is_text = [fields[_LABEL_BYTES * i + 1 :].startswith(b"DF Annotations") for i in range(n)]
    sample_bytes = 3 if general[0] == 255 else 2
    n_records = (path.stat().st_size - _HEADER_BYTES * (1 + n)) // (sample_bytes * sum(counts))
    return _Header(sample_bytes, float(general[244:252]), counts, is_text, n_records)


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeError:
        return text.decode("latin-1")


def _read_annotations(path: Path, header: _Header) -> tuple[list[float], list[_Annotation]]:
    """The onset of each record, and the annotations in order, counted from the first record."""
    edges = header.sample_bytes * np.cumsum([0, *header.counts])
    places = [slice(edges[i], edges[i + 1]) for i in np.flatnonzero(header.is_text)]
    onsets, annotations = [], []
    offset = _HEADER_BYTES * (1 + len(header.counts))
    for record in np.asarray(np.memmap(path, np.uint8, "r", offset, (header.n_records, edges[-1]))) if places else ():
        matches = _ANNOTATION.findall(b"\0".join(record[place].tobytes() for place in places))
        onsets.append(float(matches[0][0]) if matches else np.nan)
        for onset, duration, texts in matches:
            for text in filter(None, texts.split(b"\x14")):
                annotations.append(_Annotation(float(onset) - onsets[0], float(duration or 0), _decoded(text)))
    return onsets, sorted(annotations)


def _as_signals(annotations: list[_Annotation]) -> list[Signal]:
    """A channel for each text, which is 1 while it holds."""
    onsets = np.array([each.onset for each in annotations])
    ends = onsets + [each.duration for each in annotations]
    lasting = (ends - onsets)[ends > onsets]
    apart = np.diff(np.unique(onsets))
    step = float(lasting.min()) if len(lasting) else float(np.median(apart)) / 50 if len(apart) else 1.0
    texts = list(dict.fromkeys(each.text for each in annotations))
    check_cells(len(texts) * ends.max() / step)
    values = np.zeros((len(texts), int(max(np.ceil(ends.max() / step), onsets.max() // step + 1))))
    firsts = (onsets.clip(0) // step).astype(int)
    for each, first, end in zip(annotations, firsts, np.ceil(ends / step).astype(int), strict=True):
        values[texts.index(each.text), first : max(end, first + 1)] = 1
    return [Signal(text, None, 1 / step, [row]) for text, row in zip(texts, values, strict=True)]


def read_edf(path: Path) -> Grid:
    edfio = library("edfio", "EDF")
    header = _read_header(path)
    counts = [count for count, is_text in zip(header.counts, header.is_text, strict=True) if not is_text]
    check_cells(header.n_records * max(counts, default=0) * (len(counts) + 1))
    onsets, annotations = _read_annotations(path, header)
    if not counts and annotations:
        note = "It holds only annotations. Each is a channel that is 1 while it holds."
        return from_signals(_as_signals(annotations), [note])
    slack = header.record_duration * max(_ONSET_TOLERANCE, 0.5 / max(counts, default=1))
    if np.any(np.abs(np.diff(onsets) - header.record_duration) > slack):
        raise Refusal(
            "It is an interrupted recording (EDF+D), whose gaps would be closed. Export each part on its own."
        )
    edf = (edfio.read_bdf if header.sample_bytes == 3 else edfio.read_edf)(path, header_encoding="latin-1")
    signals = [
        Signal(each.label, each.physical_dimension, each.sampling_frequency, [each.data]) for each in edf.signals
    ]
    return from_signals(signals, [f"Its {len(annotations)} annotations were left out."] * bool(annotations))
