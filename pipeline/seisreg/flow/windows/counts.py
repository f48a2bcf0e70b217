"""The traces of every window, counted from the indexes for all windows at once."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array
from seisreg.flow.windows.plan import Plan
from seisreg.geometry.tiles import TileIndex


def window_traces(plan: Plan) -> Array:
    """Return (window, 2): at most how many recorded and wanted traces each has."""
    spans = [np.array([axis.span(cell) for cell in range(len(axis))]) for axis in plan.tiling.axes]
    with_halo = [span + np.array([-halo, halo]) for span, halo in zip(spans, plan.tiling.halo, strict=True)]
    recorded = _rows(plan, plan.survey.index, *with_halo)
    sites = _rows(plan, plan.listed, *spans) if plan.listed else _bins(plan, *spans)
    return np.column_stack([recorded, sites * plan.result.per_site])


def _rows(plan: Plan, index: TileIndex, along: Array, across: Array) -> Array:
    """Return the traces in each window. `along` and `across`, (window, 2), are its ends in bins."""
    x, y = np.broadcast_arrays(along[None, :, [0, 1, 1, 0]], across[:, None, [0, 0, 1, 1]])
    corners = plan.tiling.grid.from_bins(np.stack([x, y], axis=-1).reshape(-1, 4, 2))
    return index.rows_in(corners, plan.margin(index))


def _bins(plan: Plan, along: Array, across: Array) -> Array:
    def whole(spans: Array, bins: int) -> Array:
        first = np.maximum(np.ceil(spans[:, 0]), 0)
        stop = np.minimum(np.floor(spans[:, 1]) + 1, bins)
        return np.maximum(stop - first, 0).astype(int)

    grid = plan.result.grid
    return np.outer(whole(across, grid.inlines), whole(along, grid.crosslines)).ravel()
