"""Gathers, a common-offset section, the AVO and the images of a limited area, before and after."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Samples
from seisreg.flow.study.areas import core
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import as_window
from seisreg.geometry.positions import Positions
from seisreg.qc.avo import Avo, Gate, avo_of
from seisreg.qc.common_offset import OffsetSection, common_offset, nearest_class
from seisreg.qc.image.preview import Pair, Preview, make_preview
from seisreg.qc.reading import flattened, joined, output_in, recorded_in
from seisreg.qc.rehearsal import Setting
from seisreg.qc.seams import Seam, worst_seam
from seisreg.validation.policy import TWIN_BINS

GATHER_TRACES = 120


@dataclass(frozen=True)
class Gather:
    traces: Pair  # (column, time)
    offsets: Array
    crosslines: Array | None  # of each column, where they are the classes of neighbouring bins
    inline: int


@dataclass(frozen=True)
class SectionRequest:
    setting: Setting
    finished: bool
    gate: Gate | None  # of the AVO, if the user gave one
    time: float | None  # at which the AVO is most in doubt


@dataclass(frozen=True)
class Sections:
    images: Preview
    gather: Gather | None
    common_offset: OffsetSection | None
    avo: Avo | None
    seam: Seam | None

    @property
    def stack(self) -> Pair:
        return self.images.stack


def make_sections(request: SectionRequest, _: str) -> Sections:
    setting = request.setting
    plan = setting.scene.plan
    finished = request.finished
    images = make_preview(setting.scene, finished, setting.middle)
    if plan.result.binned:
        gather: Gather | None = _binned_gather(plan, setting.middle, finished)
    else:
        gather = _listed_gather(plan, setting.window, finished)
    offset_section = common_offset(images.scene, images.line, finished)
    return Sections(images, gather, offset_section, avo_of(images, request.gate, request.time), worst_seam(images))


def _binned_gather(plan: Plan, middle: Array, finished: bool) -> Gather:
    """Return neighbouring bins, with each recorded trace moved to the nearest class, as binning alone would."""
    target = plan.result.binned
    grid = plan.result.grid
    samples = plan.result.axis.samples
    assert target
    vectors = target.vectors
    count = int(np.clip(GATHER_TRACES // len(vectors), 1, grid.crosslines))
    by_offset = np.argsort(np.hypot(*vectors.T).round(2), kind="stable")
    low = np.clip(np.rint(middle - [count // 2, 0]), 0, [grid.crosslines - count, grid.inlines - 1])
    box = np.array([low - 0.5, low + np.array([count, 1]) - 0.5])

    def columns(positions: Positions, traces: Samples, reciprocity: bool) -> Array:
        panel = np.full((count, len(vectors), samples), np.nan, np.float32)
        away, member = nearest_class(target, positions, reciprocity)
        bins = (grid.to_bins(positions.midpoint)[:, 0] - box[0, 0]).astype(int).clip(0, count - 1)
        flat = flattened(plan, positions, traces)
        for row in np.argsort(-away, kind="stable"):  # the nearest is written last
            if np.isfinite(away[row]):
                panel[bins[row], member[row]] = flat[row]
        return panel[:, by_offset].reshape(-1, samples)

    before = columns(*joined(recorded_in(plan, box, "midpoint"), samples), plan.method.reciprocal)
    after = columns(*joined(output_in(plan, box, "midpoint"), samples), False) if finished else None
    crosslines = np.repeat(grid.crossline_numbers[int(low[0]) :][:count], len(vectors))
    offsets = np.tile(np.hypot(*vectors[by_offset].T), count)
    return Gather(Pair(before, after), offsets, crosslines, int(grid.inline_numbers[int(low[1])]))


def _listed_gather(plan: Plan, window: int, finished: bool) -> Gather | None:
    """Return the recorded and the new traces nearest to one place, side by side in the order of their offsets."""
    grid = plan.result.grid
    domain = plan.method.domain
    samples = plan.result.axis.samples
    box = core(plan.tiling, window)
    sides = [joined(read(plan, box, domain), samples) for read in (recorded_in, output_in)[: 1 + finished]]
    table = np.vstack([positions.table for positions, _ in sides])
    if not len(table):
        return None
    # An output trace at a recorded position shares that trace's column.
    column = np.arange(len(table))
    known = len(sides[0][0])
    away, nearest = cKDTree(table[:known]).query(table[known:], distance_upper_bound=TWIN_BINS * min(grid.bin_size))
    column[known:] = np.where(np.isfinite(away), nearest, column[known:])
    columns = np.unique(column)
    keys = Positions.from_table(table[columns]).key(domain)
    centre = keys[np.square(keys - np.median(keys, axis=0)).sum(axis=1).argmin()]
    away = np.hypot(*(keys - centre).T)
    alone = np.count_nonzero(away <= min(grid.bin_size) / 2) if domain != "midpoint" else 0  # one whole gather
    columns = columns[np.argsort(away, kind="stable")[: min(alone, 6 * GATHER_TRACES) or GATHER_TRACES]]
    shown = Positions.from_table(table[columns])
    offsets = shown.distance * (np.where(grid.ahead(shown), 1, -1) if grid.inlines == 1 else 1)
    place = np.full(len(table), -1)
    place[columns[np.argsort(offsets, kind="stable")]] = np.arange(len(columns))
    panels = np.full((2, len(columns), samples), np.nan, np.float32)
    for panel, (positions, traces), at in zip(panels, sides, np.split(place[column], [known]), strict=False):
        panel[at[at >= 0]] = flattened(plan, positions[at >= 0], traces[at >= 0])
    inline = int(grid.numbers(centre[None])[0][0])
    return Gather(Pair(panels[0], panels[1] if finished else None), np.sort(offsets), None, inline)


def before_and_after(plan: Plan, number: int) -> Gather | None:
    """Return the window's fullest shot by offset, as recorded and as conditioned, with edited traces blank."""
    steps = plan.recipe.condition.demanded
    rows, recorded = plan.recorded(number)
    if not steps or not len(rows):
        return None
    window, faults = plan.recipe.conditioned(as_window(plan, plan.traces(rows, recorded), recorded, recorded))
    shots = np.unique(recorded.source, axis=0, return_inverse=True)[1].ravel()
    shown = np.flatnonzero(shots == np.bincount(shots).argmax())[:GATHER_TRACES]
    before = flattened(plan, recorded[shown], replace(plan, corrections=None).traces(rows[shown], recorded[shown]))
    after = np.where(faults[shown, None] > 0, np.nan, flattened(plan, recorded[shown], window.traces[shown]))
    order = np.argsort(recorded.distance[shown], kind="stable")
    return Gather(Pair(before[order], after[order]), recorded.distance[shown][order], None, 0)
