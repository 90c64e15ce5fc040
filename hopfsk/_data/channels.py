"""From the channels as recorded to the few standardised ones on which the dynamics are fitted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.extmath import randomized_svd

from .._runtime.arrays import Array
from .._runtime.compiling import kernel
from .artefacts import Limits, blank_artefacts, find_limits
from .inputs import with_doses
from .series import Series, channel_means
from .times import to_steps
from .trajectories import Batch

MAX_WORKING_CHANNELS = 4  # the cost of a pass grows with their square, and a cycle needs only two
_SAMPLE_ROWS = 2**15  # from which the scales and the components are found
_BATCH = 2**14  # rows that are projected at once, to bound the memory


@kernel
def _shift_and_scale(values: Array, centre: Array, scale: Array) -> None:
    for c in range(values.shape[1]):
        shift = centre[c]
        factor = 1 / scale[c]
        for t in range(len(values)):
            values[t, c] = (values[t, c] - shift) * factor


@dataclass(frozen=True)
class Channels:
    centre: Array
    scale: Array
    active: Array  # false for constant channels, which are left out
    limits: Limits  # of the active channels, standardised
    mixing: Array | None  # (n_active, n_working), where many or dependent channels are reduced to components
    unmixing: Array | None = None  # of the same shape: the weights that give those, if they are not least squares

    def standardise(self, blocks: Any) -> Array:
        """The active channels of all the blocks, one after another, in a new array."""
        if blocks[0].shape[1] != len(self.active):
            raise ValueError(f"X has {blocks[0].shape[1]} channels, but the model was fitted on {len(self.active)}.")
        if isinstance(blocks, np.ndarray):
            out = blocks.astype(float, order="C").reshape(-1, len(self.active))
        else:
            out = np.ascontiguousarray(np.concatenate(blocks, dtype=float))
        _shift_and_scale(out, self.centre, self.scale)
        return out if len(self.limits.run) == len(self.active) else np.ascontiguousarray(out[:, self.active])

    def series(self, batch: Batch, step: float) -> Series:
        """Standardised channels on a clock of steps."""
        values = self.standardise(batch.values)
        if batch.times is None:
            series = Series(values, np.arange(len(values), dtype=float), batch.offsets)
        else:
            series = Series(values, np.concatenate([to_steps(t - t[0], step) for t in batch.times]), batch.offsets)
        if batch.inputs is None:
            return series
        pairs = zip(batch.inputs, series, strict=True)
        return replace(series, inputs=np.concatenate([with_doses(inputs, times) for inputs, (times, _) in pairs]))

    def blank(self, series: Series) -> tuple[int, int]:
        """Set spikes and stuck stretches to NaN in place, and count the values of each kind."""
        return blank_artefacts(series.values, series.offsets, self.limits)

    def project(self, standardised: Array) -> Array:
        """Working channels, from what each row has. A component that a row misses is NaN."""
        if self.mixing is None:
            return standardised
        norms = np.linalg.norm(self.mixing, axis=0)
        axes = self.mixing / norms
        n = len(norms)
        weights = axes if self.unmixing is None else self.unmixing * norms
        outer = (weights[:, :, None] * axes[:, None]).reshape(len(axes), -1)
        out = np.empty((len(standardised), n))
        for start in range(0, len(out), _BATCH):
            block = standardised[start : start + _BATCH]
            observed = ~np.isnan(block)
            scores = np.where(observed, block, 0) @ weights
            partial = ~observed.all(axis=1)
            inverse = np.linalg.inv((observed[partial] @ outer).reshape(-1, n, n) + 1e-9 * np.eye(n))
            solved = np.einsum("tij,tj->ti", inverse, scores[partial])
            scores[partial] = np.where(np.abs(np.einsum("tii->ti", inverse)) < 25, solved, np.nan)
            out[start : start + _BATCH] = scores / norms
        return out

    @property
    def loadings(self) -> Array:
        """(n_active, n_working): the standardised channels in terms of the working ones."""
        return np.eye(int(self.active.sum())) if self.mixing is None else self.mixing

    @property
    def volumes(self) -> Array:
        """For each working channel, the length in the standardised channels that a unit of it stands for."""
        if self.unmixing is None:
            return np.linalg.norm(self.loadings, axis=0)
        return 1 / np.abs(np.diag(np.linalg.qr(self.unmixing)[1]))

    def restore(self, standardised: Array, shift: bool = True) -> Array:
        """All channels in the data's units. Without `shift`, for differences and spreads."""
        out = standardised
        if not self.active.all():
            out = np.zeros((*standardised.shape[:-1], len(self.active)))
            out[..., self.active] = standardised
        return out * self.scale + self.centre if shift else out * self.scale


def _sample(blocks: list[Array]) -> list[Array]:
    """Runs of successive rows from all over the data."""
    pieces = [block[start : start + 2048] for block in blocks for start in range(0, len(block), 2048)]
    wanted = max(1, round(len(pieces) * _SAMPLE_ROWS / sum(map(len, pieces))))
    return pieces if wanted >= len(pieces) else [pieces[i] for i in np.linspace(0, len(pieces) - 1, wanted).astype(int)]


def _centre_and_scale(column: Array) -> tuple[float, float]:
    """The mean and SD, with wild values drawn in."""
    low, high = np.quantile(column, [0.02, 0.98])
    if high > low:
        column = np.clip(column, low - (high - low), high + (high - low))
    size = np.abs(column - column[0]).max()
    return float(column.mean()), float(size * np.std((column - column[0]) / size)) if size else 0.0


def _find_mixing(channels: Channels, pieces: list[Array]) -> Array | None:
    n = int(channels.active.sum())
    blocks = [channels.standardise([piece]) for piece in pieces]
    for block in blocks:
        blank_artefacts(block, np.array([0, len(block)]), channels.limits)
    rows = np.concatenate(blocks)
    if n <= MAX_WORKING_CHANNELS:
        complete = rows[~np.isnan(rows).any(axis=1)]
        if len(complete) <= 2 * n:
            return None
        _, sizes, axes = np.linalg.svd(complete - complete.mean(axis=0), full_matrices=False)
        if sizes[-1] > 1e-6 * sizes[0] or not sizes[0]:
            return None
    else:
        centred = np.nan_to_num(np.concatenate([block - channel_means(block) for block in blocks]))
        _, sizes, axes = randomized_svd(centred, MAX_WORKING_CHANNELS, n_iter=4, random_state=0)
    axes = axes[sizes >= 1e-6 * sizes[0]]
    axes *= np.sign(axes @ np.linspace(2, 1, n) + 1e-12)[:, None]
    mixing = axes.T * (np.std(np.nan_to_num(rows) @ axes[0]) or 1.0)
    if np.mean(np.isnan(replace(channels, mixing=mixing).project(rows))) < 0.5:
        return mixing
    # Too few channels are seen together to form components, so the best observed stand for all.
    return np.eye(n)[:, np.sort(np.argsort(np.isnan(rows).sum(axis=0), kind="stable")[: len(axes)])]


def describe_channels(blocks: list[Array], names: list[object]) -> Channels:
    pieces = _sample(blocks)
    sample = np.concatenate(pieces, dtype=float)
    summaries = []
    for c, column in enumerate(sample.T):
        column = column[~np.isnan(column)]
        if not len(column) or np.ptp(column) == 0:  # the sample may have missed it
            column = np.concatenate([block[~np.isnan(block[:, c]), c] for block in blocks], dtype=float)
        if not len(column):
            raise ValueError(f"Channel {names[c]!r} has no values: it is NaN in every trajectory. Leave it out.")
        summaries.append(_centre_and_scale(column))
    centre, scale = np.array(summaries).T
    active = scale > 4 * np.spacing(np.abs(centre))
    if not active.any():
        raise ValueError("Every channel is constant, so there is no rhythm to fit. Check that X holds the signal.")
    scale = np.where(active, scale, 1.0)
    channels = Channels(centre, scale, active, find_limits((sample - centre)[:, active] / scale[active]), None)
    return replace(channels, mixing=_find_mixing(channels, pieces))
