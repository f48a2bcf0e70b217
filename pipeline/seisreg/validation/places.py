"""Where traces lie among the recorded ones: what the weights of a blend and expected Q depend on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Indices, Mask, Points
from seisreg.geometry.positions import GAP_NEIGHBOURS, Domain, Positions, gaps
from seisreg.settings import Settings
from seisreg.validation import policy

SURROUNDING = 32  # recorded traces: enough to surround a place in four dimensions, unless it lies beyond them
# What a step in the offset's length, and one in the offset vector at that length, count for beside one in midpoint.
OFFSET_STEP = 0.45
AZIMUTH_STEP = 0.07
UNRECIPROCAL_STEP = 0.3  # the second, where reciprocity fails: opposite offsets are then as unlike as any


def _coordinates(positions: Positions, longest_offset: float, reciprocity: bool) -> Points:
    """Return coordinates in which a trace changes alike. Moveout is flat at zero offset."""
    moveout = np.hypot(positions.distance, longest_offset / 3)
    turning = AZIMUTH_STEP if reciprocity else UNRECIPROCAL_STEP
    return np.column_stack([positions.midpoint, OFFSET_STEP * moveout, turning * positions.offset])


@dataclass(frozen=True)
class Surroundings:
    """Of each wanted trace, from the recorded ones that are nearest in those coordinates."""

    width: Floats  # the mean distance to the nearest few
    leverage: Floats  # near 0 for a trace between its neighbours, and large for one that lies beyond them all
    radius: Floats  # of the furthest that was looked at

    @classmethod
    def of(
        cls, recorded: Positions, wanted: Positions, reciprocity: bool, longest_offset: float, threads: int = 1
    ) -> Surroundings:
        """Return those of the wanted traces. `longest_offset` is that of the whole survey."""
        known = np.vstack(
            [
                _coordinates(ends, longest_offset, reciprocity)
                for ends in (recorded, recorded.swapped())[: 1 + reciprocity]
            ]
        )
        asked = _coordinates(wanted, longest_offset, reciprocity)
        ranks = np.arange(min(SURROUNDING, len(known))) + 1
        distances, nearest = cKDTree(known, leafsize=32, balanced_tree=False).query(asked, ranks, workers=threads)
        width = distances[:, :GAP_NEIGHBOURS].mean(axis=1) + 1e-9
        away = (known[nearest] - asked[:, None]) / np.maximum(width, 1e-3 * distances[:, -1])[:, None, None]
        centre = away.mean(axis=1, keepdims=True)
        away -= centre
        # A line has no spread across it, and a small step aside does no harm.
        spread = away.swapaxes(1, 2) @ away / len(ranks) + 0.1 * np.eye(known.shape[1])
        leverage = centre @ np.linalg.solve(spread, centre.swapaxes(1, 2))
        return cls(width, leverage[:, 0, 0], distances[:, -1])

    @property
    def isolation(self) -> Floats:
        """Extrapolation is far harder than interpolation over the same width."""
        return self.width * (1 + self.leverage)


class FewGathers(Settings):
    """A survey with too few shots, receivers or midpoints to withhold one. No trial says how well others are made."""

    domain: Domain
    places: tuple[tuple[float, float], ...]
    tolerance: float

    @classmethod
    def of(cls, recorded: Positions, tolerance: float) -> FewGathers | None:
        for domain in get_args(Domain):
            points = recorded.key(domain)
            places = points[:1]
            while len(places) < policy.LEAST_STATIONS:
                away = cKDTree(places).query(points)[0]
                if away.max() <= tolerance:
                    return cls(domain=domain, places=places.round(2).tolist(), tolerance=tolerance)
                places = np.vstack([places, points[away.argmax()]])
        return None

    def are_untested(self, wanted: Positions, reciprocity: bool) -> Mask:
        """Return which of the wanted traces lie in other gathers."""
        ways = (wanted, wanted.swapped()) if reciprocity else (wanted,)
        return np.all([cKDTree(self.places).query(ends.key(self.domain))[0] > self.tolerance for ends in ways], axis=0)


@dataclass(frozen=True)
class Places:
    """A value a trace. All vary smoothly over a survey, so they leave no seam."""

    offsets: Floats
    gaps: Floats  # as `geometry.positions.gaps` has them
    isolation: Floats  # as `Surroundings` has it

    @classmethod
    def of(cls, recorded: Positions, wanted: Positions, reciprocity: bool, longest_offset: float) -> Places:
        isolation = Surroundings.of(recorded, wanted, reciprocity, longest_offset).isolation
        return cls(wanted.distance, gaps(recorded, wanted, reciprocity), isolation)

    @classmethod
    def joined(cls, several: list[Places]) -> Places:
        return cls(*np.hstack([(one.offsets, one.gaps, one.isolation) for one in several]))

    def __getitem__(self, rows: Indices | Mask) -> Places:
        return Places(self.offsets[rows], self.gaps[rows], self.isolation[rows])

    def narrowed(self, factors: Floats) -> Places:
        return replace(self, gaps=self.gaps / factors, isolation=self.isolation / factors)
