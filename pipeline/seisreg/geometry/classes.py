"""The offsets, azimuths and offset vector tiles that a survey covers: what is asked for when the job does not say."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Floats, Mask
from seisreg.geometry.cables import infer_spread
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.geometry.stations import mean_bearing, round_figure, turned

ONE_BEARING = 0.8  # of the offsets' energy along one direction, in a 2D or narrow-azimuth survey
END_ON = 0.75  # of the traces on one side of their shots
LEAST_ON_A_SIDE = 0.1  # of the traces, for that side of the shots to be written where reciprocity is in doubt
SIX_SECTOR_FOLD = 24  # from which six sectors still hold the fewest offsets
FEWEST_CLASSES = 4
STRAYS = 0.5  # per cent of the traces at either end of the offset range
LEAST_COVER = 0.2  # a class with less than this share of the usual fold was recorded in too few of the bins


def infer_polar(sample: Positions, fold: float, reciprocal: bool = True) -> tuple[list[float], list[float]]:
    """Return offsets and azimuths that give a bin about as many traces as were recorded in it.

    Where traces are `reciprocal`, an azimuth serves for its opposite too.
    """
    bearing = _one_bearing(sample)
    azimuths = _sectors(fold, reciprocal) if bearing is None else _sides(sample, bearing, reciprocal)
    near, far = np.percentile(sample.distance, [STRAYS, 100 - STRAYS])
    if far - near < 1e-3 * far + 1e-6:
        return [round(float(far), 2)], azimuths.tolist()
    step = round_figure((far - near) / max(fold / len(azimuths), FEWEST_CLASSES))
    first = np.floor(near / step + LEAST_COVER)
    stop = np.ceil(far / step - LEAST_COVER)
    edges = step * np.arange(first, max(stop, first + 1) + 1)
    offsets = (edges[:-1] + step / 2).round(6)

    circle = 180 if reciprocal else 360
    turns = (sample.azimuth - azimuths[0] + circle / len(azimuths) / 2) % circle  # from the edge of the first sector
    counts = np.histogram2d(sample.distance, turns, [edges, np.linspace(0, circle, len(azimuths) + 1)])[0]
    # The area of a sector grows with its offset. Along one bearing all classes are of one size.
    covered = _covered(counts, offsets[:, None] if bearing is None else np.ones(1))
    rings = np.flatnonzero(_well_covered(covered, axis=1))
    kept = slice(rings[0], rings[-1] + 1)  # a gap between recorded offsets can be interpolated
    return offsets[kept].tolist(), azimuths[_well_covered(covered[kept], axis=0)].tolist()


def infer_along_line(sample: Positions, grid: Grid, fold: float, reciprocal: bool = True) -> list[float]:
    """Return signed offsets on a crooked line. Where traces are `reciprocal`, one sign serves a split spread too."""
    sides = np.where(grid.ahead(sample), 1.0, -1.0)
    straightened = Positions.around(sample.midpoint, np.outer(sides * sample.distance, [1, 0]))
    offsets, azimuths = infer_polar(straightened, fold, reciprocal)
    return sorted({offset if azimuth < 180 else -offset for offset in offsets for azimuth in azimuths})


def infer_tiles(sample: Positions, fold: float, reciprocal: bool = True) -> tuple[list[float], list[float]]:
    """Return `offset_x` and `offset_y` of the rectangle of covered tiles with the most traces; empty if there is none.

    The sample is in the grid's local frame. Where traces are `reciprocal`, the tiles left of an inline serve for all.
    """
    far = np.percentile(sample.distance, 100 - STRAYS)
    if not far:
        return [], []
    side = round_figure(far * np.sqrt(2 / max(fold, FEWEST_CLASSES)))  # the square within `far` holds `fold` of them
    count = int(np.ceil(far / side))
    edges = side * np.arange(-count, count + 1), side * np.arange(0 if reciprocal else -count, count + 1)
    along, across = ((values[:-1] + side / 2).round(6) for values in edges)
    vectors = np.where((sample.offset[:, 1:] < 0) & reciprocal, -sample.offset, sample.offset)
    counts = np.histogram2d(vectors[:, 0], vectors[:, 1], edges)[0]
    covered = _covered(counts, np.ones(1)) & (np.hypot(along[:, None], across) <= far)
    columns, rows = _fullest_rectangle(counts, covered)
    return along[columns].tolist(), across[rows].tolist()


def _one_bearing(sample: Positions) -> float | None:
    """Return the bearing of a 2D or narrow-azimuth survey, and None for any other.

    Short streamers side by side have near offsets in all directions, but these are no use as classes.
    """
    vectors = sample.offset[:, 1] + 1j * sample.offset[:, 0]
    if np.abs((vectors**2).sum()) >= ONE_BEARING * (np.abs(vectors) ** 2).sum():
        return mean_bearing(sample.offset)
    spread = infer_spread(sample)
    return spread.bearing if spread and spread.trails else None


def _sectors(fold: float, reciprocal: bool) -> Floats:
    """Return the middles of equal sectors from 0 to 180 degrees, or all the way round."""
    halves = 1 if reciprocal else 2
    sectors = 4 if fold / halves < SIX_SECTOR_FOLD else 6
    return (np.arange(halves * sectors) + 0.5) * 180 / sectors


def _sides(sample: Positions, bearing: float, reciprocal: bool) -> Floats:
    """Return the azimuths along one bearing. An end-on spread keeps its side."""
    astern = np.mean(turned(sample.offset, bearing)[:, 0] < 0)
    if not reciprocal and LEAST_ON_A_SIDE < astern < 1 - LEAST_ON_A_SIDE:
        return (bearing + np.array([0, 180])).round(1) % 360
    return np.array([round(bearing + 180 * bool(astern > END_ON), 1) % 360])


def _covered(counts: Array, sizes: Array) -> Mask:
    """Return which classes have enough traces for their size, against the class in which the median trace lies."""
    density = counts / sizes
    order = np.argsort(density, axis=None)
    median = order[np.searchsorted(np.cumsum(counts.ravel()[order]), counts.sum() / 2)]
    return density >= LEAST_COVER * density.ravel()[median]


def _well_covered(covered: Mask, axis: int) -> Mask:
    """Return the offsets, or azimuths, that are covered in more than half as many classes as the best of them."""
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
                best = (slice(start, stop), rows)
                most = traces
    return best
