"""Which recorded traces make each wanted one: the super-gather, and the offset aperture within it."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Indices
from seisreg.geometry.positions import Positions
from seisreg.methods.crs.lattice import Binned
from seisreg.methods.crs.settings import Aperture
from seisreg.methods.crs.variogram import AXES
from seisreg.signal.compiled import kernel

TIE = 1e-4  # distances this close, as a ratio, count as equal


@kernel
def _bound(values: Array, count: int, slack: int, guess: float) -> float:
    """A bound on between `count` and `count` + `slack` of the values, or on more where they tie."""
    low, high, bound = np.float32(0), np.float32(np.inf), np.float32(guess if 1e-6 < guess < 1e30 else 1)
    for _ in range(40 if len(values) > count + slack else 0):
        inside = np.int32(0)
        for at in range(len(values)):
            inside = np.int32(inside + np.int32(values[at] <= bound))
        if count <= inside <= count + slack:
            return float(bound)
        low, high = (bound, high) if inside < count else (low, bound)
        if low > high * (1 - TIE):
            break
        bound = np.float32(bound * 2 if high == np.inf else (low + high) / 2)
    return float(high)


@kernel
def _super_gather(starts: Array, columns: int, bins: Array, reach: tuple[int, int], least: int, out: Array) -> int:
    """Rows of the traces within `reach` of a bin, which widens until there are `least`. Returns their number."""
    rows, (wide, high) = (len(starts) - 1) // columns, reach
    while True:
        count = 0
        left, right = min(max(bins[0] - wide, 0), columns), max(min(bins[0] + wide + 1, columns), 0)
        for row in range(max(bins[1] - high, 0), min(bins[1] + high + 1, rows)):
            for trace in range(starts[row * columns + left], starts[row * columns + right]):
                out[count] = trace
                count += 1
        if count >= min(least, len(out)):
            return count
        wide, high = wide + 1, high + 1


@kernel
def _members(
    starts: Array,
    columns: int,
    offsets: Array,
    known: Array,
    bins: Array,
    vectors: Array,
    asked: Array,
    blind: Array,
    reach: tuple[int, int],
    least: int,
    limits: tuple[float, float],
    enough: int,
    most: int,
    reciprocity: bool,
) -> Array:
    members = np.full((len(asked), most), -1, np.int32)
    gather, inside = np.empty(len(known), np.int32), np.empty(len(known) + 1, np.int32)
    nearest = np.empty(len(known) + 1, np.int32)
    x, y = np.empty(len(known), np.float32), np.empty(len(known), np.float32)
    gaps, distances = np.empty(len(known), np.float32), np.empty(len(known), np.float32)
    count, last, radius, bound = 0, 0, 1.0, 1.0
    for wanted in range(len(asked)):
        if not count or bins[wanted, 0] != bins[last, 0] or bins[wanted, 1] != bins[last, 1]:
            count, last = _super_gather(starts, columns, bins[wanted], reach, least, gather), wanted
            for at in range(count):
                x[at], y[at] = offsets[np.uint32(gather[at]), 0], offsets[np.uint32(gather[at]), 1]
        east, north = vectors[wanted, 0], vectors[wanted, 1]
        for at in range(count):
            gap = (x[at] - east) ** 2 + (y[at] - north) ** 2
            gaps[at] = min(gap, (x[at] + east) ** 2 + (y[at] + north) ** 2) if reciprocity else gap
        radius = _bound(gaps[:count], enough, enough // 16, radius)
        limit, held = np.float32(min(max(radius, limits[0] ** 2), limits[1] ** 2)), 0
        for at in range(count):
            inside[np.uint64(held)] = gather[at]
            held += gaps[at] <= limit
        seen = 0
        for at in range(held):
            square, trace = np.float32(0), np.uint32(inside[at])
            for axis in range(AXES):
                square += (known[trace, axis] - asked[wanted, axis]) ** 2
            distances[np.uint64(seen)], inside[np.uint64(seen)] = square, trace
            seen += square >= blind[wanted]
        bound, held = _bound(distances[:seen], most, 0, bound), 0
        clearly = np.float32(bound * (1 - 2 * TIE))
        for at in range(seen):
            nearest[np.uint64(held)] = inside[at]
            held += distances[at] < clearly
        for at in range(seen):
            if (clearly <= distances[at]) & (distances[at] <= bound) & (held < most):
                nearest[held] = inside[at]
                held += 1
        for at in range(min(held, most)):
            members[wanted, at] = nearest[at]
    return members


def select(
    binned: Binned, known: Array, wanted: Positions, asked: Array, aperture: Aperture, blind: Array | None = None
) -> Array:
    """Rows of `binned`, (wanted, most) int32, filled up with -1.

    `known` and `asked` are the coordinates in which nearness counts. Traces nearer than `blind` are left out.
    """
    lattice = binned.lattice
    return _members(
        binned.starts,
        lattice.columns,
        binned.positions.offset.astype(np.float32),
        known,
        lattice.bins(wanted.midpoint),
        wanted.offset.astype(np.float32),
        asked,
        np.zeros(len(wanted), np.float32) if blind is None else np.square(blind, dtype=np.float32),
        aperture.midpoint,
        aperture.filled,
        aperture.offset,
        aperture.enough,
        aperture.most,
        aperture.reciprocity,
    )


def equal_weights(members: Indices) -> Array:
    present = (members >= 0).astype(np.float32)
    return present / np.maximum(present.sum(axis=1, keepdims=True), 1)
