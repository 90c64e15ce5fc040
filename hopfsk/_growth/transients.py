"""The part of a record that shows a growth. Before and after it, the rhythm may have been stable."""

import numpy as np

from .._runtime.arrays import Array
from .envelope import Envelope

# Empirical choices.
_FEWEST_WINDOWS = 8
_RISE = 8.0  # the factor from a quiet start to the size that a growth then keeps
_ABOVE_THE_FLOOR = 3.0  # times that start's size, from which the growth is followed
_SATURATED = 0.85  # of the size that it keeps
_SUDDEN = 3  # windows; a shorter rise is a blow
_HELD = 0.7  # the last third of a plateau, over its first
_ABRUPT = 0.15  # of a plateau's length, within which a note that is stopped falls silent


def _holds(plateau: Array, after: Array) -> bool:
    """Whether it keeps its size to the end of the record, or until it is stopped. A ring-down does neither."""
    if len(after):
        return bool(after[: 1 + int(_ABRUPT * len(plateau))].min() * _RISE < np.median(plateau))
    n = 1 + len(plateau) // 3
    return bool(plateau[-n:].mean() > _HELD * plateau[:n].mean())


def _followed(sizes: Array) -> slice:
    """From a quiet start to the plateau, or from a blow to the end. Without a quiet start it is everything."""
    if len(sizes) < _FEWEST_WINDOWS:
        return slice(None)
    first, last = np.flatnonzero(sizes > sizes.max() / 3)[[0, -1]]
    level = np.median(sizes[first : last + 1])
    risen = int(np.argmax(sizes > level / 2))
    opening = sizes[: 1 + risen // 5]
    if opening.max() * _RISE > level or sizes[risen : last + 1].min() < level / 3:
        return slice(None)
    start = np.flatnonzero(sizes[:risen] <= min(_ABOVE_THE_FLOOR * np.median(opening), level / _RISE))[-1]
    saturated = start + np.argmax(sizes[start:] > _SATURATED * level)
    if risen - start < _SUDDEN or not _holds(sizes[risen : last + 1], sizes[last + 1 :]):
        return slice(saturated + 1 + 2 * (saturated - risen), None)
    return slice(start, min(2 * saturated - risen + 3, last + 1))


def without_lead_in(envelope: Envelope) -> tuple[Envelope, bool]:
    """Also returns whether a rhythm grew out of the noise."""
    has_risen = False
    kept = np.zeros(len(envelope.times), dtype=bool)
    edges = np.flatnonzero(np.diff(envelope.owners, prepend=-1, append=-1))
    sizes = envelope.sizes + 1e-300
    for first, end in zip(edges[:-1], edges[1:], strict=True):
        kept[first:end][followed := _followed(sizes[first:end])] = True
        has_risen |= followed.stop is not None
    return envelope.take(kept), has_risen
