"""The coordinates of a model space, with those that have no extent dropped."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from seisreg.arrays import Array, Floats, Points
from seisreg.geometry.positions import Positions
from seisreg.methods.alft.settings import Space

FEW_FOR_AZIMUTH = 64  # a CMP gather of no more traces cannot resolve azimuth beside offset
ONE_AZIMUTH = 0.02  # the variance of offsets across their main direction, over that along it
FLAT = 0.01  # an axis with less than this share of the largest extent of its kind has none
SCATTER = 0.1  # of the longest offset: the least extent that FLAT is a share of, so a bin's own scatter is no axis
TIGHTER = 0.8  # midpoints are turned to their principal axes only if their box then shrinks to this share
CROOKED = 1.3  # times its length: a longer path from trace to trace runs beside itself, and is no line


def offset_coordinates(offset: Array, space: Space, reciprocity: bool) -> Array:
    """Return (q, r, s) of equation 2, or (h, θ) or (hx, hy) of equation 1. θ is scaled to a length."""
    hx, hy = offset.T
    if space == "elliptic":
        return np.column_stack([hx**2 + hy**2, hx**2 - hy**2, 2 * hx * hy])
    if space == "cartesian":
        return offset
    # Azimuths count from the middle of those present, so that the cut falls where there are fewest.
    turns = 2 if reciprocity else 1
    phasors = np.exp(1j * turns * np.arctan2(hy, hx))
    length = np.hypot(hx, hy)
    angle = np.angle(phasors * np.conj((phasors * length).sum() + 1e-9)) / turns
    return np.column_stack([length, angle * length.max() / np.pi])


@dataclass(frozen=True)
class Axes:
    """Coordinates of the recorded traces and then the wanted ones, each axis centred and scaled to span one."""

    gridded: Array  # (trace, 2); a column of zeros where an axis has dropped out
    compressed: Array  # (trace, 0 to 3)
    spans: Array  # (2 + compressed,) the reach that each needs, beside others of its kind; 0 if it has dropped out
    is_offset: Array  # (2 + compressed,) whether the axis derives from the offset vector
    to_physical: Array  # (2 + compressed, 2 + offset coordinates): cycles across each axis to cycles a unit
    moveout: Array  # (2 + compressed,) how each offset axis grows with h², on average over the traces
    gain_terms: Array  # (trace, term) smooth functions of the offset vector, for the last correction of a slice
    place: Array  # (trace, dimension) free of the redundancy of (q, r, s), for integration weights
    curved: bool  # whether the offset axes are quadratic
    even: bool  # whether traces are the same at minus their compressed coordinates

    def wanted_offsets(self, recorded: int) -> tuple[Array, Array]:
        """Return the wanted traces' distinct compressed coordinates, and which of them each trace has."""
        wanted = self.compressed[recorded:]
        _, first, owner = np.unique(np.rint(wanted * 1e5) @ 2e5 ** np.arange(wanted.shape[1]), True, True)
        return wanted[first], owner

    @property
    def extents(self) -> Array:
        """Of each axis, in its own unit."""
        return (self.spans > 0) / (np.linalg.norm(self.to_physical, axis=1) + 1e-300)


@dataclass(frozen=True)
class _Group:
    """The axes of one kind, midpoint or offset, that have extent."""

    rotation: Floats  # (coordinate, axis)
    values: Points  # (trace, axis)
    even: bool = False  # the traces also count at minus their values

    def __len__(self) -> int:
        return self.values.shape[1]

    @property
    def extents(self) -> Floats:
        return 2 * np.abs(self.values).max(axis=0) if self.even else np.ptp(self.values, axis=0)

    @property
    def spans(self) -> Floats:
        """The extents, as shares of the largest."""
        return self.extents / self.extents.max(initial=0)

    @property
    def scaled(self) -> Points:
        """From -1/2 to 1/2."""
        centre = 0 if self.even else (self.values.max(axis=0) + self.values.min(axis=0)) / 2
        return (self.values - centre) / self.extents


def _principal(values: Points, least_extent: float) -> _Group:
    centred = values - values.mean(axis=0)
    rotation = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    extents = np.ptp(centred @ rotation, axis=0)
    rotation = rotation[:, extents > FLAT * max(extents.max(), least_extent, 1e-9)]
    return _Group(rotation, centred @ rotation)


def _midpoint_axes(midpoint: Points, offset: Points) -> _Group:
    turned = _principal(midpoint, SCATTER * float(np.abs(offset).max()))
    if len(turned) == 2 and turned.extents.prod() > TIGHTER * np.ptp(midpoint, axis=0).prod():
        return _Group(np.eye(2), midpoint)
    return turned


def _offset_axes(coordinates: Points, even: bool) -> _Group:
    both_ways = np.vstack([coordinates, -coordinates]) if even else coordinates
    turned = _principal(both_ways, SCATTER * np.abs(coordinates).max())
    return _Group(turned.rotation, turned.values[: len(coordinates)], even)


def _to_one_side(offset: Points) -> Points:
    main_direction = np.linalg.eigh(offset.T @ offset)[1][:, -1]
    return offset * np.where(offset @ main_direction < 0, -1, 1)[:, None]


def _offset_spans(q: _Group, curved: bool) -> Floats:
    """Return each offset axis's reach, which grows with its share of q: velocity errors and multiples raise Q."""
    leaning = q.spans * (1 + np.abs(q.rotation[0])) if curved else q.spans
    return leaning / leaning.max(initial=0)


def _growth_with_moveout(q: _Group, offset: Points) -> Floats:
    """Return the slope of each offset axis against h²."""
    square = (offset**2).sum(axis=1)
    square -= square.mean()
    return square @ q.scaled / (square @ square + 1e-300)


def _places(x: _Group, q: _Group, coordinates: Points, curved: bool) -> Points:
    if curved and len(q) > 1:  # (q, r, s) lie on a cone, on which r and s say where
        return np.hstack([x.scaled * x.spans, coordinates[:, 1:] / (2 * coordinates[:, 0].max())])
    return np.hstack([x.scaled * x.spans, (q.scaled * q.spans)[:, :2]])


def make_axes(recorded: Positions, wanted: Positions, space: Space, reciprocity: bool) -> Axes:
    midpoint = np.vstack([recorded.midpoint, wanted.midpoint])
    offset = np.vstack([recorded.offset, wanted.offset])
    curved = space == "elliptic"
    x = _midpoint_axes(midpoint, offset)

    # With reciprocity the 5D model is even in (hx, hy). In 3D cosines alone then serve, at half the rank.
    mirrored = reciprocity and space == "cartesian"
    even = mirrored and len(x) == 2
    if mirrored and not even and not _follows(offset, x.values):
        offset = _to_one_side(offset)

    coordinates = offset_coordinates(offset, space, reciprocity)
    q = _offset_axes(coordinates, even)
    if not curved and len(x) and _follows(offset, x.values):  # in a shot or receiver gather, offset repeats midpoint
        q = _Group(q.rotation[:, :0], q.values[:, :0])

    # The node grid has two axes. Offset axes move to it if there is room for all of them, or nothing else is there.
    gridded = min(len(x) + len(q), 2) if len(x) + len(q) <= 2 or not len(x) else len(x)

    def by_axis(values: Array) -> Array:
        return np.insert(values, [gridded] * (2 - gridded), 0, axis=0)

    scaled = np.insert(np.hstack([x.scaled, q.scaled]), [gridded] * (2 - gridded), 0, axis=1)
    return Axes(
        gridded=scaled[:, :2],
        compressed=scaled[:, 2:],
        spans=by_axis(np.concatenate([x.spans, _offset_spans(q, curved)])),
        is_offset=by_axis(np.arange(len(x) + len(q)) >= len(x)),
        to_physical=by_axis(block_diag((x.rotation / x.extents).T, (q.rotation / q.extents).T)),
        moveout=by_axis(np.concatenate([np.zeros(len(x)), _growth_with_moveout(q, offset)])),
        gain_terms=_gain_terms(offset, len(recorded)),
        place=_places(x, q, coordinates, curved),
        curved=curved,
        even=even,
    )


def _gain_terms(offset: Array, recorded: int) -> Array:
    """Return the terms 1, q, q², q³, r and s, held level beyond the longest recorded offset."""
    length = np.hypot(*offset.T)
    scaled = offset / np.maximum(length, length[:recorded].max() + 1e-9)[:, None]
    q, r, s = offset_coordinates(scaled, "elliptic", True).T
    return np.column_stack([np.ones(len(q)), 2 * q - 1, (2 * q - 1) ** 2, (2 * q - 1) ** 3, r, s]).astype(np.float32)


def _follows(values: Array, x: Array) -> bool:
    """Return whether the values are a linear function of x."""
    design = np.column_stack([np.ones(len(x)), x - x.mean(axis=0)])
    misfit = values - design @ np.linalg.lstsq(design, values)[0]
    return bool(np.abs(misfit).max() <= FLAT * np.ptp(values, axis=0).max())


@dataclass(frozen=True)
class GatherAxis:
    """The one coordinate of a gather along a line: its midpoint, or in a CMP gather its offset."""

    recorded: Array
    wanted: Array
    offset: Array  # of the recorded traces


def make_line(recorded: Positions, wanted: Positions, reciprocity: bool) -> GatherAxis | None:
    """Return the coordinate along a gather, or None unless the recorded traces vary in one way only."""
    reach = max(recorded.distance.max(), wanted.distance.max())
    x = _principal(recorded.midpoint, 3 * reach)
    if len(x):
        steps = np.diff(recorded.table[np.argsort(x.values[:, 0])], axis=0)
        if np.linalg.norm(steps, axis=1).sum() > CROOKED * 2 * x.extents[0]:  # a station moves twice as far
            return None
        return GatherAxis(recorded.midpoint @ x.rotation[:, 0], wanted.midpoint @ x.rotation[:, 0], recorded.distance)
    spread, directions = np.linalg.eigh(recorded.offset.T @ recorded.offset)
    if spread[0] > ONE_AZIMUTH * spread[1] and len(recorded) > FEW_FOR_AZIMUTH:
        return None
    signs = [1 if reciprocity else np.where(p.offset @ directions[:, 1] < 0, -1, 1) for p in (recorded, wanted)]
    return GatherAxis(signs[0] * recorded.distance, signs[1] * wanted.distance, recorded.distance)
