"""Recorded and output traces of an area, in one form: map positions, and samples with their moveout."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Indices, Samples
from seisreg.flow.windows.plan import Plan
from seisreg.geometry.positions import Domain, Positions
from seisreg.geometry.tiles import TileIndex
from seisreg.signal.nmo import apply_nmo, remove_nmo
from seisreg.store.folder import Folder

Found = tuple[Indices, Positions]  # rising rows of a store, and their map positions
Batch = tuple[Positions, Array]
BATCH_SAMPLES = 1 << 22
SEARCHED_ROWS = 1 << 18  # whose positions are read at once


def inside(plan: Plan, positions: Positions, box: Array, domain: Domain) -> Array:
    """Return which traces lie in a box, given by its lowest and highest corner in bin coordinates."""
    bins = plan.result.grid.to_bins(positions.key(domain))
    return ((bins >= box[0]) & (bins < box[1])).all(axis=1)


@dataclass(frozen=True)
class Recorded:
    """The survey's traces, with their stations' corrections."""

    plan: Plan

    def find(self, box: Array, domain: Domain) -> Found:
        survey = self.plan.survey
        return _found(self.plan, survey.index, survey.folder, box, domain)

    def load(self, rows: Indices, positions: Positions) -> Array:
        return self.plan.traces(rows, positions)


@dataclass(frozen=True)
class Regularized:
    """The live traces of a finished result. Those in bins are numbered bin by bin."""

    plan: Plan

    def find(self, box: Array, domain: Domain) -> Found:
        result = self.plan.result
        grid = self.plan.result.grid
        if self.plan.listed:
            rows, positions = _found(self.plan, self.plan.listed, result.folder, box, domain)
            live = result.folder.rows("live", rows)
            return rows[live], positions[live]
        assert result.binned
        (left, low), (right, high) = np.ceil(box).clip(0, [grid.crosslines, grid.inlines]).astype(int).tolist()
        region = slice(low, high), slice(left, right)
        sites = result.sites_in(region)
        live = result.folder.get("live", region).ravel()
        rows = np.add.outer(sites * result.per_site, np.arange(result.per_site)).ravel()
        return rows[live], result.binned.positions(sites)[live]

    def load(self, rows: Indices, positions: Positions) -> Array:
        result = self.plan.result
        traces = self._from_bins(rows) if result.binned else result.folder.rows("amplitude", rows)
        return unflattened(self.plan, positions, traces) if self.plan.nmo.left_on else traces

    def _from_bins(self, rows: Indices) -> Array:
        """Return these rows. Each run of neighbouring bins is one read."""
        result = self.plan.result
        parts = []
        inlines, crosslines = np.divmod(rows // result.per_site, result.grid.crosslines)
        breaks = np.flatnonzero((np.diff(inlines) > 0) | (np.diff(crosslines) > 1)) + 1
        for run in np.split(np.arange(len(rows)), breaks):
            inline = int(inlines[run[0]])
            first = int(crosslines[run[0]])
            last = int(crosslines[run[-1]])
            traces = result.folder.get("amplitude", (slice(inline, inline + 1), slice(first, last + 1)))
            before = (inline * result.grid.crosslines + first) * result.per_site
            parts.append(traces.reshape(-1, result.axis.samples)[rows[run] - before])
        return np.vstack(parts)


def recorded_in(plan: Plan, box: Array, domain: Domain) -> Iterator[Batch]:
    return _batches(Recorded(plan), box, domain)


def output_in(plan: Plan, box: Array, domain: Domain) -> Iterator[Batch]:
    return _batches(Regularized(plan), box, domain)


def batch_traces(plan: Plan) -> int:
    return max(BATCH_SAMPLES // plan.result.axis.samples, 1)


def joined(batches: Iterable[Batch], samples: int) -> Batch:
    parts = [(Positions.from_table(np.empty((0, 4))), np.empty((0, samples), np.float32)), *batches]
    return Positions.from_table(np.vstack([part[0].table for part in parts])), np.vstack([part[1] for part in parts])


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


def _batches(source: Recorded | Regularized, box: Array, domain: Domain) -> Iterator[Batch]:
    rows, positions = source.find(box, domain)
    size = batch_traces(source.plan)
    for first in range(0, len(rows), size):
        batch = slice(first, first + size)
        yield positions[batch], source.load(rows[batch], positions[batch])


def _found(plan: Plan, index: TileIndex, folder: Folder, box: Array, domain: Domain) -> Found:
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
