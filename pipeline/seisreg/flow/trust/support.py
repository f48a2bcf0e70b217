"""How far wanted traces lie from the survey's recorded ones, whichever of those a window happens to read."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Indices
from seisreg.geometry.positions import GAP_NEIGHBOURS, Positions
from seisreg.geometry.tiles import rows_of
from seisreg.store.survey import Survey
from seisreg.validation.places import SURROUNDING, Places, Surroundings

MOST_POSITIONS = 500_000  # about so many are read for one window, which sets how far a search can reach
LEAST_DOUBLINGS = 3  # from the first search to that reach; a small window begins with about twice its own side


@dataclass(frozen=True)
class Support:
    """Each array has a row a wanted trace. Beyond the reach of the search, the distance is infinite."""

    distance: Floats  # to the nearest recorded trace
    places: Places
    nearest: Indices  # rows of the survey, or -1

    @classmethod
    def of(
        cls,
        survey: Survey,
        wanted: Positions,
        reciprocity: bool,
        least_reach: float = 0.0,
        member: int | None = None,
        threads: int = 1,
    ) -> Support:
        """Return the support by the traces of all surveys, or of one `member`.

        The search widens until nothing beyond it could be nearer: no midpoint moves further than its ends do.
        """
        reach = max(_reach(survey), least_reach)
        found = np.full((3, len(wanted)), np.inf)
        nearest = np.full((len(wanted), GAP_NEIGHBOURS), -1)
        open_rows = np.arange(len(wanted))
        extent = max(float(np.ptp(wanted.midpoint, axis=0).max()), *survey.grid.bin_size)
        margin = reach / 2 ** max(math.floor(math.log2(reach / extent)) - 1, LEAST_DOUBLINGS)
        while len(open_rows) and margin <= reach:
            rows = _rows_near(survey, wanted[open_rows], margin)
            is_all = len(rows) == survey.traces
            if len(rows := rows if member is None else rows[survey.members(rows) == member]):
                values, neighbours, radius = _search(survey, rows, wanted[open_rows], reciprocity, threads)
                is_sure = is_all | (radius <= margin)
                found[:, open_rows[is_sure]] = values[:, is_sure]
                nearest[open_rows[is_sure]] = rows[neighbours[is_sure]]
                open_rows = open_rows[~is_sure]
            margin *= 2
        return cls(found[0], Places(wanted.distance, *np.minimum(found[1:], np.finfo("f4").max)), nearest)

    @classmethod
    def least(cls, several: list[Support]) -> Support:
        """Return what the worst of them gives each trace. The nearest traces are those of all."""
        distance, *places = np.max([(one.distance, one.places.gaps, one.places.isolation) for one in several], axis=0)
        return cls(distance, Places(several[0].places.offsets, *places), np.hstack([one.nearest for one in several]))


def _reach(survey: Survey) -> float:
    index = survey.index
    bins = MOST_POSITIONS / index.fold
    narrowest = min(index.tiles.shape) * index.tiles.side
    return max(np.sqrt(bins), bins / narrowest) / 2 * min(survey.grid.bin_size)


def _rows_near(survey: Survey, wanted: Positions, margin: float) -> Indices:
    """Return rows that include all midpoints so near. A source or a receiver may be a whole offset further."""
    index = survey.index
    beyond = margin + survey.longest_offset * (index.tiles.domain != "midpoint")
    return rows_of(index.ranges(wanted.key(index.tiles.domain), beyond))


def _search(
    survey: Survey, rows: Indices, wanted: Positions, reciprocity: bool, threads: int
) -> tuple[Floats, Indices, Floats]:
    """Return distance, gap and isolation, (3, wanted); the nearest traces; and how far the search went."""
    recorded = survey.positions(rows)
    known = np.vstack([recorded.table, recorded.swapped().table]) if reciprocity else recorded.table
    ranks = np.minimum(np.arange(GAP_NEIGHBOURS) + 1, len(known))
    distances, nearest = cKDTree(known, balanced_tree=False, compact_nodes=False).query(
        wanted.table, ranks, workers=threads
    )
    distances = distances / np.sqrt(2)
    around = Surroundings.of(recorded, wanted, reciprocity, survey.longest_offset, threads)
    radius = np.maximum(distances[:, -1], around.radius) if len(known) >= SURROUNDING else np.full(len(wanted), np.inf)
    return np.array([distances[:, 0], distances.mean(axis=1) + 1e-9, around.isolation]), nearest % len(recorded), radius
