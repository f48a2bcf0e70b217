"""The coordinates of a model space, with those that have no extent dropped."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from seisreg.geometry.positions import Array, Positions

Space = Literal["elliptic", "polar", "cartesian"]
_FLAT = 0.01  # an axis with less than this share of the largest extent of its kind has none


def offset_coordinates(offset: Array, space: Space, reciprocity: bool) -> Array:
    """(q, r, s) of equation 2, or (h, θ) or (hx, hy) of equation 1. θ is scaled to a length."""
    hx, hy = offset.T
    if space == "elliptic":
        return np.column_stack([hx**2 + hy**2, hx**2 - hy**2, 2 * hx * hy])
    if space == "cartesian":
        return offset
    # Azimuths count from the middle of those present, so that the cut falls where there are fewest.
    turns = 2 if reciprocity else 1
    phasors, length = np.exp(1j * turns * np.arctan2(hy, hx)), np.hypot(hx, hy)
    angle = np.angle(phasors * np.conj((phasors * length).sum() + 1e-9)) / turns
    return np.column_stack([length, angle * length.max() / np.pi])


@dataclass(frozen=True)
class Axes:
    """Coordinates of the recorded traces and then the wanted ones, each axis centred and scaled to span one."""

    gridded: Array  # (trace, 2); a column of zeros where an axis has dropped out
    compressed: Array  # (trace, 0 to 3)
    spans: Array  # (2 + compressed,) relative to the longest of the same kind; 0 where an axis has dropped out
    is_offset: Array  # (2 + compressed,) whether the axis derives from the offset vector
    to_physical: Array  # (2 + compressed, 2 + offset coordinates): cycles across each axis to cycles a unit


def _principal(values: Array, scale: float = 0.0) -> tuple[Array, Array]:
    """The rotation onto the principal axes that have extent, and the centred values along them."""
    centred = values - values.mean(axis=0)
    rotation = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    extents = np.ptp(centred @ rotation, axis=0)
    rotation = rotation[:, extents > _FLAT * max(extents.max(), scale, 1e-9)]
    return rotation, centred @ rotation


def make_axes(recorded: Positions, wanted: Positions, space: Space, reciprocity: bool) -> Axes:
    midpoint, offset = np.vstack([recorded.midpoint, wanted.midpoint]), np.vstack([recorded.offset, wanted.offset])
    # The scatter of midpoints within one CMP gather is not an axis.
    turn, x = _principal(midpoint, 0.1 * float(np.abs(offset).max()))
    if x.shape[1] == 2 and np.ptp(x, axis=0).prod() > 0.8 * np.ptp(midpoint, axis=0).prod():
        turn, x = np.eye(2), midpoint
    if reciprocity and space == "cartesian" and x.shape[1] < 2:
        major = np.linalg.eigh(offset.T @ offset)[1][:, -1]
        offset = offset if _follows(offset, x) else offset * np.where(offset @ major < 0, -1, 1)[:, None]
    features = offset_coordinates(offset, space, reciprocity)
    rotation, q = _principal(features, 0.1 * float(np.abs(features).max()))
    if space != "elliptic" and _follows(offset, x):  # one shot or receiver gather: offset repeats the midpoint
        rotation, q = rotation[:, :0], q[:, :0]
    values = np.hstack([x, q])
    extents = np.ptp(values, axis=0)
    is_offset = np.arange(values.shape[1]) >= x.shape[1]
    spans = extents / np.where(is_offset, extents[is_offset].max(initial=0), extents[~is_offset].max(initial=0))
    values = (values - (values.max(axis=0) + values.min(axis=0)) / 2) / extents
    to_physical = np.zeros((len(extents), 2 + features.shape[1]))
    to_physical[~is_offset, :2], to_physical[is_offset, 2:] = turn.T, rotation.T
    to_physical /= extents[:, None]
    # Offset axes move to the node grid when there is room for all of them, or nothing else is there.
    gridded = min(len(extents), 2) if len(extents) <= 2 or not x.shape[1] else x.shape[1]
    missing = [gridded] * (2 - gridded)
    values = np.insert(values, missing, 0, axis=1)
    described = (np.insert(array, missing, 0, axis=0) for array in (spans, is_offset, to_physical))
    return Axes(values[:, :2], values[:, 2:], *described)


def _follows(values: Array, x: Array) -> bool:
    """Whether the values are a linear function of x."""
    design = np.column_stack([np.ones(len(x)), x - x.mean(axis=0)])
    misfit = values - design @ np.linalg.lstsq(design, values)[0]
    return bool(np.abs(misfit).max() <= _FLAT * np.ptp(values, axis=0).max())
