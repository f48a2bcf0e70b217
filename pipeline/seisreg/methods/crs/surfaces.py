"""The zero-offset CRS traveltime, t² = (t0 + A·Δx)² + ΔxᵀBΔx + hᵀCh, with h the half offset.

Multiplied out it is t² = t0² + θ·φ. The eight terms φ are Δx, Δy, Δx², 2ΔxΔy, Δy², hx², 2hxhy and hy², and the
parameters θ are 2·t0·A, AAᵀ + B and C. Being linear, θ can be averaged, interpolated and fitted by least squares.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seisreg.arrays import Array, Points
from seisreg.geometry.positions import Positions
from seisreg.numerics.compiled import inner_kernel
from seisreg.signal.axis import TimeAxis

HOP = 8  # samples between the nodes at which surfaces are held
TERMS = 8


@dataclass(frozen=True)
class Lattice:
    """Points at `origin` + (column, row) * `spacing`, numbered along x."""

    origin: Array
    spacing: Array
    columns: int
    rows: int

    @classmethod
    def covering(cls, points: Points, bin_size: tuple[float, float]) -> Lattice:
        spacing = np.array(bin_size, float)
        bins = np.floor(points / spacing + 0.5)
        columns, rows = np.ptp(bins, axis=0) + 1
        return cls(bins.min(axis=0) * spacing, spacing, int(columns), int(rows))

    def __len__(self) -> int:
        return self.columns * self.rows

    @cached_property
    def centres(self) -> Array:
        return self.origin + np.column_stack(np.divmod(np.arange(len(self)), self.columns)[::-1]) * self.spacing

    def bins(self, points: Points) -> Array:
        """Return the column and row of each point, which may lie outside."""
        return np.floor((points - self.origin) / self.spacing + 0.5).astype(np.int64)

    def nearest(self, points: Points) -> Array:
        column, row = self.bins(points).clip(0, (self.columns - 1, self.rows - 1)).T
        return row * self.columns + column

    def thinned(self, step: int) -> Lattice:
        """Return every `step`th point, centred on the whole."""
        counts, spare = np.divmod(np.array([self.columns, self.rows]) - 1, step)
        return Lattice(self.origin + spare // 2 * self.spacing, self.spacing * step, *(counts + 1).tolist())


@dataclass(frozen=True)
class Surfaces:
    """One surface for each point of a lattice and each node of zero-offset time."""

    lattice: Lattice
    axis: TimeAxis  # of the nodes
    parameters: Array  # θ, (point, TERMS, node) float32, for times in samples
    strength: Array  # (point, node) float32: the energy that follows the surface, above 0
    coherence: Array  # (point, node) float32, from 0 to 1
    # Two slownesses in samples a length unit: that of refractions, and that of the line before which they arrive
    refractions: tuple[float, float] = (0.0, 0.0)

    @property
    def zero(self) -> Array:
        """t0 of the nodes, in samples."""
        return (self.axis.times * HOP / self.axis.interval).astype(np.float32)

    def at(self, points: Points) -> tuple[Array, Array]:
        """Return θ of the nearest surfaces, with their slopes carried to these points, and their coherence."""
        cells = self.lattice.nearest(points)
        theta = self.parameters[cells]
        x, y = (points - self.lattice.centres[cells]).T[..., None]
        theta[:, 0] += 2 * (theta[:, 2] * x + theta[:, 3] * y)
        theta[:, 1] += 2 * (theta[:, 3] * x + theta[:, 4] * y)
        return theta, self.coherence[cells]

    def attributes(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return A, B and C from θ at these nodes, as `parameters_of` takes them."""
        parts = theta.swapaxes(0, 1) * (self.axis.interval / HOP) ** 2
        times = self.axis.times
        a = parts[:2] * np.divide(0.5, times, out=np.zeros(len(times)), where=times > 1e-9)
        return a, parts[2:5] - a[[0, 0, 1]] * a[[0, 1, 1]], parts[5:]


def parameters_of(nodes: TimeAxis, a: Array, b: Array, c: Array) -> Array:
    """Return θ from A as (x, y) and B and C as (xx, xy, yy), each part (point, node), for times in seconds."""
    parts = [*(2 * nodes.times.astype(np.float32) * a), *(b + a[[0, 0, 1]] * a[[0, 1, 1]]), *c]
    return np.stack(parts, axis=1, dtype=np.float32) * np.float32((HOP / nodes.interval) ** 2)


def node_axis(axis: TimeAxis) -> TimeAxis:
    """Return the times of the nodes, from the first sample to the last or beyond."""
    return TimeAxis(-(-(axis.samples - 1) // HOP) + 1, axis.interval * HOP, axis.delay)


def places(positions: Positions, lattice: Lattice) -> Array:
    """Return the midpoint from the lattice's origin, and the half offset: (trace, 4) float32."""
    return np.hstack([positions.midpoint - lattice.origin, positions.offset / 2], dtype=np.float32)


@inner_kernel
def terms(places: Array, row: int, x: float, y: float) -> tuple[float, ...]:
    """Return φ of one trace, for the surface centred at (x, y)."""
    dx = places[row, 0] - x
    dy = places[row, 1] - y
    hx = places[row, 2]
    hy = places[row, 3]
    return dx, dy, dx * dx, (dx + dx) * dy, dy * dy, hx * hx, (hx + hx) * hy, hy * hy
