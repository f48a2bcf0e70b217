"""A bin grid and a target for a survey that comes with neither."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Array, Positions


def round_figure(value: float) -> float:
    """The nearest spacing that a survey designer would have chosen."""
    decade = 10.0 ** np.floor(np.log10(value))
    choices = decade * np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6.25, 7.5, 10])
    return float(choices[np.abs(np.log(choices / value)).argmin()])


def _neighbour_steps(fixed: Array, moving: Array) -> Array:
    """Vectors from each `moving` station to the nearest one that shares its `fixed` station."""
    gather = np.unique(fixed, axis=0, return_inverse=True)[1].ravel()
    apart = 4 * np.ptp(moving) + 1
    points = np.unique(np.column_stack([gather * apart, moving]), axis=0)
    if len(points) < 2:
        return np.empty((0, 2))
    steps = points[cKDTree(points).query(points, 2)[1][:, 1]] - points
    return steps[steps[:, 0] == 0, 1:]


def _bearing(vectors: Array) -> float:
    """The mean direction of vectors whose sign means nothing, from 0 to 180 degrees."""
    return float(np.degrees(np.angle(((vectors[:, 1] + 1j * vectors[:, 0]) ** 2).sum()) / 2) % 180)


def infer_grid(sample: Positions, midpoint_outline: Array, **given: Any) -> Grid:
    """Complete the `given` fields of a grid from a sample of the traces and the outline of all midpoints."""
    steps = _neighbour_steps(sample.source, sample.receiver)
    if len(steps) < len(sample) / 2:
        steps = _neighbour_steps(sample.receiver, sample.source)
    if len(steps) >= max(len(sample) / 2, 1):
        lengths = np.hypot(*steps.T)
        bearing, size = _bearing(steps / lengths[:, None]), round_figure(np.median(lengths) / 2)
    else:  # no station is used twice: a CMP gather, or traces that were moved one by one
        spread = np.ptp(midpoint_outline, axis=0).max()
        gather = spread <= 0.1 * sample.distance.max()
        bearing = _bearing(sample.offset)
        size = round_figure(max(2 * spread, 1.0) if gather else max(spread / np.sqrt(len(sample) / 4), 1e-3))
    fields = {"inline_azimuth": round(bearing, 2), "bin_size": (size, size), **given}
    grid = Grid(**{"origin": tuple(midpoint_outline[0].tolist()), "crosslines": 1, "inlines": 1, **fields})
    bins = grid.to_bins(midpoint_outline)
    if "origin" not in given:
        count = np.floor(np.ptp(bins, axis=0) + 0.5) + 1
        first = (bins.min(axis=0) + bins.max(axis=0) - count + 1) / 2
        grid = replace(grid, origin=tuple(grid.from_bins(first).round(3).tolist()))
        bins = grid.to_bins(midpoint_outline)
    crosslines, inlines = np.maximum(np.floor(bins.max(axis=0) + 0.5) + 1, 1).astype(int).tolist()
    return replace(grid, crosslines=given.get("crosslines", crosslines), inlines=given.get("inlines", inlines))


def infer_polar(sample: Positions, fold: float) -> tuple[list[float], list[float]]:
    """Offsets and azimuths that give a bin about as many traces as were recorded in it."""
    vectors = sample.offset[:, 1] + 1j * sample.offset[:, 0]
    narrow = np.abs((vectors**2).sum()) >= 0.8 * (np.abs(vectors) ** 2).sum()
    sectors = 1 if narrow else 4 if fold < 24 else 6
    azimuths = [round(_bearing(sample.offset), 1)] if narrow else ((np.arange(sectors) + 0.5) * 180 / sectors).tolist()
    near, far = np.percentile(sample.distance, [0.5, 99.5])
    if far - near < 1e-3 * far + 1e-6:
        return [round(float(far), 2)], azimuths
    step = round_figure((far - near) / max(fold / sectors, 4))
    return ((np.arange(near // step, far // step + 1) + 0.5) * step).tolist(), azimuths
