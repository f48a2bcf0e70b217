"""Gathers, a common-offset section, the AVO and the images of a limited area, before and after."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Indices
from seisreg.flow.study.areas import core
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import as_window
from seisreg.geometry.positions import Positions
from seisreg.geometry.targets import BinnedTarget
from seisreg.qc.avo import Avo, Gate, avo_of
from seisreg.qc.image.preview import Pair, Preview, make_preview
from seisreg.qc.image.scene import Box, Scene
from seisreg.qc.leakage import Focus
from seisreg.qc.reading import Found, Side, find, flat_traces, flattened
from seisreg.qc.seams import Seam, worst_seam
from seisreg.validation.policy import TWIN_BINS

GATHER_TRACES = 120


@dataclass(frozen=True)
class Gather:
    traces: Pair  # (column, time)
    name: str
    offsets: Array
    crosslines: Array | None = None  # of each column, where they are the classes of neighbouring bins


@dataclass(frozen=True)
class Sections:
    images: Preview
    gather: Gather | None
    common_offset: Gather | None
    conditioned: Gather | None
    avo: Avo | None
    seam: Seam | None


def make_sections(request: tuple[Focus, Gate | None, float | None], _: str) -> Sections:
    """Return them for a place, the user's gate of the AVO, and the time at which that is most in doubt."""
    focus, gate, time = request
    scene = focus.scene
    images = make_preview(scene, focus.middle, focus.threads)
    gather = _binned_gather(scene, focus.middle) if scene.plan.result.binned else _listed_gather(scene, focus.window)
    conditioned = _conditioned_shot(scene.plan, focus.window)
    offset_section = _common_offset(scene, images.line)
    return Sections(images, gather, offset_section, conditioned, avo_of(images, gate, time), worst_seam(images))


def _panel(plan: Plan, side: Side, found: Found, columns: Indices, misses: Floats, count: int) -> Array:
    """Return (column, time) after NMO: of the traces that claim a column, the one that misses it least; else NaN."""
    claims = np.flatnonzero(np.isfinite(misses) & (columns >= 0))
    claims = claims[np.argsort(misses[claims], kind="stable")]
    taken = claims[np.unique(columns[claims], return_index=True)[1]]
    panel = np.full((count, plan.result.axis.samples), np.nan, np.float32)
    panel[columns[taken]] = flat_traces(plan, side, found[0][taken], found[1][taken])
    return panel


def _nearest_class(target: BinnedTarget, positions: Positions, reciprocity: bool) -> tuple[Array, Array]:
    """Return each offset vector's distance to the nearest class, which is infinite beyond a spacing, and that class."""
    vectors = target.vectors
    offsets = positions.offset
    grid = target.grid
    if grid.line and target.kind == "ovt":  # its classes turn with the line
        offsets = np.outer(np.where(grid.ahead(positions), 1, -1) * positions.distance, grid.along)
    classes = cKDTree(vectors)
    away, member = classes.query(offsets)
    if reciprocity:
        back, twin = classes.query(-offsets)
        member = np.where(back < away, twin, member)
        away = np.minimum(away, back)
    return np.where(away <= np.median(classes.query(vectors, [2])[0]), away, np.inf), member


def _binned_gather(scene: Scene, middle: Array) -> Gather:
    """Return neighbouring bins, with each recorded trace moved to the nearest class, as binning alone would."""
    plan = scene.plan
    target = plan.result.binned
    assert target
    offsets = np.hypot(*target.vectors.T)
    by_offset = np.argsort(offsets.round(2), kind="stable")
    box = scene.whole.around(middle, np.array([GATHER_TRACES // len(offsets), 1]))
    panels = []
    for side in scene.sides:
        found = find(plan, side, box.edges)
        misses, classes = _nearest_class(target, found[1], side == "input" and plan.method.reciprocal)
        columns = box.numbered(scene.bins(found[1])) * len(offsets) + np.argsort(by_offset)[classes]
        panels.append(_panel(plan, side, found, columns, misses, len(box) * len(offsets)))
    crosslines = np.repeat(scene.grid.crossline_numbers[box.columns], len(offsets))
    name = f"Inline {scene.grid.inline_numbers[box.rows.start]}"
    return Gather(Pair.of(panels), name, np.tile(offsets[by_offset], len(box)), crosslines)


def _listed_gather(scene: Scene, window: int) -> Gather | None:
    """Return the recorded and the new traces nearest to one place, side by side in the order of their offsets."""
    plan = scene.plan
    grid = scene.grid
    domain = plan.method.domain
    sides = [find(plan, side, core(plan.tiling, window), domain) for side in scene.sides]
    table = np.vstack([positions.table for _, positions in sides])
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
    claims = zip(scene.sides, sides, np.split(place[column], [known]), strict=False)
    panels = [_panel(plan, side, found, at, np.zeros(len(at)), len(columns)) for side, found, at in claims]
    return Gather(Pair.of(panels), f"Inline {grid.numbers(centre[None])[0][0]}", np.sort(offsets))


def _common_offset(scene: Scene, line: Box) -> Gather | None:
    """Return the section of a typical class: the median one, by the number of the line's bins that have recorded it.

    A list has no classes. Its bands of offset are so wide that a typical bin has one recorded trace in each.
    """
    plan = scene.plan
    target = plan.result.binned
    sides = [find(plan, side, line.edges) for side in scene.sides]
    recorded = sides[0][1][scene.offsets.holds(sides[0][1].distance)]
    if len(line) < 2 or not len(recorded):
        return None
    places = line.numbered(scene.bins(recorded))
    width = max(float(np.ptp(recorded.distance) / np.median(np.bincount(places)[places])), *scene.grid.bin_size)

    def nearest(positions: Positions) -> tuple[Array, Array]:
        if target:
            return _nearest_class(target, positions, plan.method.reciprocal)
        bands = np.rint(positions.distance / width)
        return np.abs(positions.distance - bands * width), bands.astype(int)

    misses, classes = nearest(recorded)
    filled = np.unique(np.column_stack([classes, places])[np.isfinite(misses)], axis=0)
    numbers, bins = np.unique(filled[:, 0], return_counts=True)
    if not len(numbers):
        return None
    chosen = int(numbers[np.argsort(bins, kind="stable")[len(numbers) // 2]])
    panels = []
    for side, found in zip(scene.sides, sides, strict=True):
        misses, classes = nearest(found[1])
        columns = np.where(classes == chosen, line.numbered(scene.bins(found[1])), -1)
        panels.append(_panel(plan, side, found, columns, misses, len(line)))
    unit = plan.result.unit
    name = _class_name(target, chosen, unit) if target else f"Offsets near {width * chosen:.0f} {unit}"
    return Gather(Pair.of(panels), name, np.empty(0))


def _class_name(target: BinnedTarget, number: int, unit: str) -> str:
    first = target.first[number // len(target.second)]
    second = target.second[number % len(target.second)]
    return (
        f"Tile ({first:g}, {second:g}) {unit}"
        if target.kind == "ovt"
        else f"Offset {first:g} {unit} at azimuth {second:g}°"
    )


def _conditioned_shot(plan: Plan, number: int) -> Gather | None:
    """Return the window's fullest shot by offset, as recorded and as conditioned, with edited traces blank."""
    rows, recorded = plan.recorded(number)
    if not plan.recipe.condition.demanded or not len(rows):
        return None
    window, faults = plan.recipe.conditioned(as_window(plan, plan.traces(rows, recorded), recorded, recorded))
    shots = np.unique(recorded.source, axis=0, return_inverse=True)[1].ravel()
    shown = np.flatnonzero(shots == np.bincount(shots).argmax())[:GATHER_TRACES]
    shown = shown[np.argsort(recorded.distance[shown], kind="stable")]
    before = flat_traces(replace(plan, corrections=None), "input", rows[shown], recorded[shown])
    after = np.where(faults[shown, None] > 0, np.nan, flattened(plan, recorded[shown], window.traces[shown]))
    return Gather(Pair(before, after), "", recorded.distance[shown])
