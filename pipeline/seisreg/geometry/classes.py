"""The offsets, azimuths and offset vector tiles that a survey covers: what is asked for when the job does not say."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Floats, Mask
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.geometry.stations import mean_bearing, round_figure, turned

ONE_BEARING = 0.8  # of the offsets' energy along one direction, in a 2D or narrow-azimuth survey
END_ON = 0.75  # of the traces on one side of their shots
SIX_SECTOR_FOLD = 24  # from which six sectors still hold the fewest offsets
FEWEST_CLASSES = 4
STRAYS = 0.5  # per cent of the traces at either end of the offset range
LEAST_COVER = 0.2  # a class with less than this share of the usual fold was recorded in too few of the bins


def infer_polar(sample: Positions, fold: float) -> tuple[list[float], list[float]]:
    """Offsets and azimuths that give a bin about as many traces as were recorded in it."""
    azimuths = _azimuths(sample, fold)
    near, far = np.percentile(sample.distance, [STRAYS, 100 - STRAYS])
    if far - near < 1e-3 * far + 1e-6:
        return [round(float(far), 2)], azimuths.tolist()
    step = round_figure((far - near) / max(fold / len(azimuths), FEWEST_CLASSES))
    first, stop = np.floor(near / step + LEAST_COVER), np.ceil(far / step - LEAST_COVER)
    edges = step * np.arange(first, max(stop, first + 1) + 1)
    offsets = (edges[:-1] + step / 2).round(6)

    counts = np.histogram2d(sample.distance, sample.azimuth % 180, [edges, np.linspace(0, 180, len(azimuths) + 1)])[0]
    # The area of a sector grows with its offset. Along one bearing all classes are of one size.
    covered = _covered(counts, offsets[:, None] if len(azimuths) > 1 else np.ones(1))
    rings = np.flatnonzero(_mostly(covered, axis=1))
    kept = slice(rings[0], rings[-1] + 1)  # a gap between recorded offsets can be interpolated
    return offsets[kept].tolist(), azimuths[_mostly(covered[kept], axis=0)].tolist()


def infer_along_line(sample: Positions, grid: Grid, fold: float) -> list[float]:
    """Signed offsets on a crooked line. By reciprocity, those of one sign serve a split spread too."""
    sides = np.where(grid.ahead(sample), 1.0, -1.0)
    straightened = Positions.around(sample.midpoint, np.outer(sides * sample.distance, [1, 0]))
    offsets, (azimuth,) = infer_polar(straightened, fold)
    return offsets if azimuth < 180 else [-offset for offset in reversed(offsets)]


def infer_tiles(sample: Positions, fold: float) -> tuple[list[float], list[float]]:
    """`offset_x` and `offset_y` of the rectangle of covered tiles that holds the most traces; empty if there is none.

    The sample is in the grid's local frame. By reciprocity, the tiles to the left of an inline serve for both sides.
    """
    far = np.percentile(sample.distance, 100 - STRAYS)
    if not far:
        return [], []
    side = round_figure(far * np.sqrt(2 / max(fold, FEWEST_CLASSES)))  # the square within `far` holds `fold` of them
    count = int(np.ceil(far / side))
    edges = side * np.arange(-count, count + 1), side * np.arange(count + 1)
    along, across = ((values[:-1] + side / 2).round(6) for values in edges)
    vectors = np.where(sample.offset[:, 1:] < 0, -sample.offset, sample.offset)
    counts = np.histogram2d(vectors[:, 0], vectors[:, 1], edges)[0]
    covered = _covered(counts, np.ones(1)) & (np.hypot(along[:, None], across) <= far)
    columns, rows = _fullest_rectangle(counts, covered)
    return along[columns].tolist(), across[rows].tolist()


def _azimuths(sample: Positions, fold: float) -> Floats:
    """The one bearing of a narrow survey, or the middles of equal sectors from 0 to 180 degrees."""
    vectors = sample.offset[:, 1] + 1j * sample.offset[:, 0]
    if np.abs((vectors**2).sum()) < ONE_BEARING * (np.abs(vectors) ** 2).sum():
        sectors = 4 if fold < SIX_SECTOR_FOLD else 6
        return (np.arange(sectors) + 0.5) * 180 / sectors
    bearing = mean_bearing(sample.offset)
    astern = np.mean(turned(sample.offset, bearing)[:, 0] < 0) > END_ON  # an end-on spread keeps its side
    return np.array([round(bearing + 180 * bool(astern), 1) % 360])


def _covered(counts: Array, sizes: Array) -> Mask:
    """Which classes have enough traces for their size, against the class in which the median trace lies."""
    density = counts / sizes
    order = np.argsort(density, axis=None)
    median = order[np.searchsorted(np.cumsum(counts.ravel()[order]), counts.sum() / 2)]
    return density >= LEAST_COVER * density.ravel()[median]


def _mostly(covered: Mask, axis: int) -> Mask:
    """The offsets, or azimuths, that are covered in more than half as many classes as the best of them."""
    classes = covered.sum(axis=axis)
    return classes > classes.max() / 2


def _fullest_rectangle(counts: Array, covered: Mask) -> tuple[slice, slice]:
    best: tuple[slice, slice] = slice(0), slice(0)
    most = 0.0
    for low, high in zip(*np.triu_indices(counts.shape[1]), strict=True):
        rows = slice(low, high + 1)
        runs = np.flatnonzero(np.diff(covered[:, rows].all(axis=1), prepend=False, append=False))
        for start, stop in runs.reshape(-1, 2):
            if (traces := counts[start:stop, rows].sum()) > most:
                best, most = (slice(start, stop), rows), traces
    return best
