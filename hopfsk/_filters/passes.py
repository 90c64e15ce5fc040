"""Passes of the filter over chunks of segments, through the workers. Each chunk sends back a few small sums."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from .._data.series import Series
from .._model.model import Model
from .._model.parameters import N_FIRST_STATE, Table
from .._runtime.arrays import Array
from .._runtime.workers import Mapper, in_threads
from .likelihood import Request, Sums, filter_segments
from .smoother import Smoother

_USUAL_CHUNK = 1500  # rows, beside which a call's own cost is slight
_SMALLEST_CHUNK = 400  # rows; a smaller one takes less time than handing it to a thread
_SUMMED = "gradient", "information"


def _locate_chunk(chunk: Series, smoother: Smoother, n_own: int) -> Array:
    smoothed = smoother(chunk, covariances=False)
    first = chunk.offsets[:-1]
    if n_own == N_FIRST_STATE:
        return smoothed.means[first]
    return np.column_stack([smoothed.means[first], np.log(smoothed.gains[first])])


@dataclass(frozen=True)
class Passes:
    """Segments of data, in chunks, with the workers that filter them."""

    series: Series
    chunks: list[Series]
    mapper: Mapper

    @classmethod
    def over(cls, series: Series, mapper: Mapper) -> "Passes":
        half = len(series.values) // 2
        if half >= _USUAL_CHUNK:
            return cls(series, series.chunks(_USUAL_CHUNK), mapper)
        return cls(series, series.chunks(max(half, _SMALLEST_CHUNK)), in_threads(mapper))

    def split(self, by_segment: Array) -> list[Array]:
        return [by_segment[a:b] for a, b in pairwise(accumulate(map(len, self.chunks), initial=0))]

    def filter(self, model: Model, table: Table, own: Array, request: Request) -> Sums:
        if len(self.chunks) == 1:
            return filter_segments(self.series, model, table, own, request)
        results = self.mapper(filter_segments, self.chunks, [(model, table, part, request) for part in self.split(own)])
        fields = zip(Sums._fields, zip(*results, strict=True), strict=True)
        return Sums._make(sum(parts) if name in _SUMMED else np.concatenate(parts) for name, parts in fields)

    def locate(self, model: Model, n_own: int) -> Array:
        """Each segment's own parameters, found afresh by the smoother."""
        return np.concatenate(self.mapper(_locate_chunk, self.chunks, [(Smoother(model), n_own)] * len(self.chunks)))
