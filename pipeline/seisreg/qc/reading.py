"""Recorded and output traces of an area, in one form: map positions, and samples with their moveout."""

from __future__ import annotations

from typing import Literal

import numpy as np

from seisreg.arrays import Array, Indices, Samples
from seisreg.flow.windows.plan import Plan
from seisreg.geometry.positions import Domain, Positions
from seisreg.geometry.tiles import TileIndex
from seisreg.signal.nmo import apply_nmo, remove_nmo
from seisreg.store.folder import Folder
from seisreg.store.result import Result

Side = Literal["input", "output"]
SIDES: tuple[Side, Side] = "input", "output"
Found = tuple[Indices, Positions]  # rising rows of a store, and their map positions
SEARCHED_ROWS = 1 << 18  # whose positions are read at once


def inside(plan: Plan, positions: Positions, box: Array, domain: Domain) -> Array:
    """Return which traces lie in a box, given by its lowest and highest corner in bin coordinates."""
    bins = plan.result.grid.to_bins(positions.key(domain))
    return ((bins >= box[0]) & (bins < box[1])).all(axis=1)


def find(plan: Plan, side: Side, box: Array, domain: Domain = "midpoint") -> Found:
    """Return the survey's traces in a box, or the live ones of a finished result. Those in bins come bin by bin."""
    result = plan.result
    if side == "input":
        return _searched(plan, plan.survey.index, plan.survey.folder, box, domain)
    if plan.listed:
        rows, positions = _searched(plan, plan.listed, result.folder, box, domain)
        live = result.folder.rows("live", rows)
        return rows[live], positions[live]
    assert result.binned
    (left, low), (right, high) = (
        np.ceil(box).clip(0, [result.grid.crosslines, result.grid.inlines]).astype(int).tolist()
    )
    region = slice(low, high), slice(left, right)
    sites = result.sites_in(region)
    live = result.folder.get("live", region).ravel()
    rows = np.add.outer(sites * result.per_site, np.arange(result.per_site)).ravel()
    return rows[live], result.binned.positions(sites)[live]


def load(plan: Plan, side: Side, rows: Indices, positions: Positions) -> Array:
    """Return the samples of traces that were found. The survey's have their stations' corrections."""
    if side == "input":
        return plan.traces(rows, positions)
    traces = _from_bins(plan.result, rows) if plan.result.binned else plan.result.folder.rows("amplitude", rows)
    return unflattened(plan, positions, traces) if plan.nmo.left_on else traces


def _from_bins(result: Result, rows: Indices) -> Array:
    """Return these rows. Each run of neighbouring bins is one read."""
    parts = []
    inlines, crosslines = np.divmod(rows // result.per_site, result.grid.crosslines)
    breaks = np.flatnonzero((np.diff(inlines) > 0) | (np.diff(crosslines) > 1)) + 1
    for run in np.split(np.arange(len(rows)), breaks):
        inline = int(inlines[run[0]])
        first, last = crosslines[run[[0, -1]]].tolist()
        traces = result.folder.get("amplitude", (slice(inline, inline + 1), slice(first, last + 1)))
        before = (inline * result.grid.crosslines + first) * result.per_site
        parts.append(traces.reshape(-1, result.axis.samples)[rows[run] - before])
    return np.vstack(parts)


def flat_traces(plan: Plan, side: Side, rows: Indices, positions: Positions) -> Array:
    """Return traces that were found, after NMO if the job has a velocity. They may be in any order, or none."""
    rising, first, order = np.unique(rows, return_index=True, return_inverse=True)
    if not len(rows):
        return np.empty((0, plan.result.axis.samples), np.float32)
    return flattened(plan, positions[first], load(plan, side, rising, positions[first]))[order]


def flattened(plan: Plan, positions: Positions, traces: Samples) -> Array:
    """Return the traces with NMO applied, if the job has a velocity."""
    if plan.velocity is None or not len(traces):
        return traces
    axis = plan.result.axis
    return apply_nmo(traces, positions.mapped(plan.result.grid.to_local), plan.velocity, axis, axis)


def unflattened(plan: Plan, positions: Positions, traces: Samples) -> Array:
    if plan.velocity is None:
        return traces
    axis = plan.result.axis
    return remove_nmo(traces, positions.mapped(plan.result.grid.to_local), plan.velocity, axis, axis)


def _searched(plan: Plan, index: TileIndex, folder: Folder, box: Array, domain: Domain) -> Found:
    (left, low), (right, high) = box
    corners = plan.result.grid.from_bins(np.array([[left, low], [right, low], [right, high], [left, high]]))
    rows = [np.empty(0, np.int64)]
    tables = [np.empty((0, 4))]
    for start, stop in index.ranges(corners, 0.0 if index.tiles.domain == domain else plan.survey.longest_offset):
        for first in range(start, stop, SEARCHED_ROWS):
            near = np.arange(first, min(first + SEARCHED_ROWS, stop))
            table = folder.rows("position", near)
            kept = inside(plan, Positions.from_table(table), box, domain)
            rows.append(near[kept])
            tables.append(table[kept])
    return np.concatenate(rows), Positions.from_table(np.vstack(tables))
