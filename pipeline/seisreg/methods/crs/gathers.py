"""Which recorded traces make each wanted one: the super-gather, its offset aperture, and the variogram of nearness."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Indices
from seisreg.geometry.positions import Positions
from seisreg.methods.crs.recording import Binned
from seisreg.methods.crs.settings import Aperture
from seisreg.numerics.compiled import inner_kernel, kernel

TIE = 1e-4  # distances this close, as a ratio, count as equal
AXES = 5  # two of midpoint, three of offset
Bins = tuple[Array, int, Array]  # of recorded traces: the first of each bin, the bins in a row, and offset vectors
Sites = tuple[Array, Array, Array]  # of wanted ones: bins, offset vectors, and the squares of the blind distances


@dataclass(frozen=True)
class Variogram:
    """Two traces a scaled distance d apart differ by √(1 + d²) - 1, and each holds noise of variance `nugget`."""

    midpoint_range: float
    offset_range: float  # at the `typical_offset`
    azimuth_range: float  # likewise, as an arc
    nugget: float
    typical_offset: float
    reciprocity: bool

    @classmethod
    def guessed(cls, binned: Binned, reciprocity: bool) -> Variogram:
        """Return a first guess, from the geometry alone."""
        reach = 5 * float(np.sqrt(binned.lattice.spacing.prod()))
        typical = max(float(np.sqrt(np.mean(binned.positions.distance**2))), reach)
        return cls(reach, typical, typical, 0.01, typical, reciprocity)

    def coordinates(self, positions: Positions) -> Array:
        """Return the coordinates in which distances are scaled, (trace, AXES) float32.

        What a surface leaves of the moveout is linear in the squares of the offset, so those are the coordinates.
        """
        x, y = positions.offset.T
        unit = 2 * self.typical_offset
        square = x * x + y * y
        around = ((x * x - y * y) / (2 * unit), x * y / unit) if self.reciprocity else (x, y)
        midpoint = positions.midpoint / self.midpoint_range
        columns = [*midpoint.T, square / (unit * self.offset_range), *(part / self.azimuth_range for part in around)]
        return np.stack(columns, axis=1, dtype=np.float32)


@inner_kernel
def _bound(values: Array, count: int, slack: int, guess: float) -> float:
    """Return a bound on between `count` and `count` + `slack` of the values, or on more where they tie."""
    low = np.float32(0)
    high = np.float32(np.inf)
    bound = np.float32(guess if 1e-6 < guess < 1e30 else 1)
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


@inner_kernel
def _super_gather(starts: Array, columns: int, bins: Array, reach: tuple[int, int], least: int, out: Array) -> int:
    """Return how many traces lie within `reach` of a bin, and put their rows in `out`. It widens to hold `least`."""
    rows = (len(starts) - 1) // columns
    wide, high = reach
    while True:
        count = 0
        left = min(max(bins[0] - wide, 0), columns)
        right = max(min(bins[0] + wide + 1, columns), 0)
        for row in range(max(bins[1] - high, 0), min(bins[1] + high + 1, rows)):
            for trace in range(starts[row * columns + left], starts[row * columns + right]):
                out[count] = trace
                count += 1
        if count >= min(least, len(out)):
            return count
        wide += 1
        high += 1


@kernel
def _members(bins: Bins, known: Array, sites: Sites, asked: Array, aperture: Aperture) -> Array:
    starts, columns, offsets = bins
    cells, vectors, blind = sites
    reach, limits, least, enough, most, reciprocity = aperture
    members = np.full((len(asked), most), -1, np.int32)
    gather = np.empty(len(known), np.int32)
    inside = np.empty(len(known) + 1, np.int32)
    nearest = np.empty_like(inside)
    x = np.empty(len(known), np.float32)
    y = np.empty_like(x)
    gaps = np.empty_like(x)
    distances = np.empty_like(x)
    count = 0
    radius = bound = 1.0  # each is the next search's first guess
    for wanted in range(len(asked)):
        if not count or cells[wanted, 0] != cells[wanted - 1, 0] or cells[wanted, 1] != cells[wanted - 1, 1]:
            count = _super_gather(starts, columns, cells[wanted], reach, least, gather)
            for at in range(count):
                x[at] = offsets[np.uint32(gather[at]), 0]
                y[at] = offsets[np.uint32(gather[at]), 1]
        east, north = vectors[wanted]
        for at in range(count):
            gap = (x[at] - east) ** 2 + (y[at] - north) ** 2
            gaps[at] = min(gap, (x[at] + east) ** 2 + (y[at] + north) ** 2) if reciprocity else gap
        radius = _bound(gaps[:count], enough, enough // 16, radius)
        limit = np.float32(min(max(radius, limits[0] ** 2), limits[1] ** 2))
        held = 0
        for at in range(count):
            inside[np.uint64(held)] = gather[at]
            held += gaps[at] <= limit
        seen = 0
        for at in range(held):
            square = np.float32(0)
            trace = np.uint32(inside[at])
            for axis in range(AXES):
                square += (known[trace, axis] - asked[wanted, axis]) ** 2
            distances[np.uint64(seen)] = square
            inside[np.uint64(seen)] = trace
            seen += square >= blind[wanted]
        bound = _bound(distances[:seen], most, 0, bound)
        held = 0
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
    """Return each wanted trace's rows of `binned`, (wanted, most) int32, filled up with -1.

    `known` and `asked` are the coordinates in which nearness counts. Traces nearer than `blind` are left out.
    """
    squares = np.zeros(len(wanted), np.float32) if blind is None else np.square(blind, dtype=np.float32)
    bins = binned.starts, binned.lattice.columns, binned.positions.offset.astype(np.float32)
    sites = binned.lattice.bins(wanted.midpoint), wanted.offset.astype(np.float32), squares
    return _members(bins, known, sites, asked, aperture)


def equal_weights(members: Indices) -> Array:
    present = (members >= 0).astype(np.float32)
    return present / np.maximum(present.sum(axis=1, keepdims=True), 1)
