"""The traces of some bins, a batch of whole bins at a time, into a stack and into migrations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Samples
from seisreg.geometry.positions import Positions
from seisreg.imaging.kirchhoff import Image, Migration, migrate
from seisreg.imaging.stack import shares, stack, stretch_mute
from seisreg.qc.image.scene import Box, Scene
from seisreg.qc.reading import Side, find, flattened, load

FOUND_TRACES = 500_000  # whose positions are held at once
BATCH_SAMPLES = 1 << 22


@dataclass(frozen=True)
class Gathers:
    """All traces of some bins, within the scene's offsets."""

    positions: Positions
    traces: Samples
    bins: Array  # (bin, 2), as x and y
    member: Array  # of each trace, its row in `bins`
    weights: Array  # by fold
    mute: Samples  # (trace, time), by zero-offset time


def gathers_in(scene: Scene, side: Side, box: Box) -> Iterator[Gathers]:
    """Yield them in the order of the bins, so that sums do not depend on the box. The output is that of the SEG-Y."""
    plan = scene.plan
    sources: list[Side] = [side, "input"] if side == "output" and plan.result.record.keep_recorded else [side]
    for part in box.runs(FOUND_TRACES / scene.fold):
        found = []
        for source in sources:
            rows, positions = find(plan, source, part.edges)
            kept = scene.offsets.holds(positions.distance)
            found.append((source, rows[kept], positions[kept], part.numbered(scene.bins(positions[kept]))))
        fold = sum(np.bincount(cells, minlength=len(part)) for *_, cells in found)
        batches = np.cumsum(fold) * plan.result.axis.samples // BATCH_SAMPLES
        for batch in np.unique(batches[np.flatnonzero(fold)]):
            tables = []
            traces = []
            for source, rows, positions, cells in found:
                if (taken := batches[cells] == batch).any():
                    tables.append(positions[taken].table)
                    traces.append(load(plan, source, rows[taken], positions[taken]))
            yield gathers_of(scene, Positions.from_table(np.vstack(tables)), np.vstack(traces))


def gathers_of(scene: Scene, positions: Positions, traces: Samples) -> Gathers:
    """Return these traces with their bins, weights and mute."""
    bins, member = np.unique(scene.bins(positions), axis=0, return_inverse=True)
    if scene.plan.velocity:
        mute = stretch_mute(positions.distance, scene.plan.result.axis.times, scene.velocities(positions.midpoint))
    else:
        mute = np.ones_like(traces)
    weights = scene.offsets.by_fold(positions.distance, member.ravel())
    return Gathers(positions, traces, bins, member.ravel(), weights, mute)


def stacked(scene: Scene, batches: Iterable[Gathers], box: Box) -> Array:
    """Return the stack (y, x, time) of gathers in a box, with NaN in a bin without traces."""
    section = np.full((*box.shape, scene.plan.result.axis.samples), np.nan, np.float32)
    for gathers in batches:
        flat = flattened(scene.plan, gathers.positions, gathers.traces)
        x, y = box.places(gathers.bins).T
        section[y, x] = stack(flat, gathers.weights, gathers.mute, gathers.member)
    return section


def migrated(scene: Scene, side: Side, sources: Box, wanted: list[tuple[Box, Array]]) -> list[Array]:
    """Return what the traces in the bins `sources` add to each box at those of its time samples, as (y, x, time)."""
    operator = Migration(scene.plan.result.axis, (scene.spacing[0], scene.spacing[1]), scene.aperture)
    images = [
        Image.blank(box.bins * scene.spacing, samples, scene.velocities(scene.grid.from_bins(box.bins))[:, samples])
        for box, samples in wanted
    ]
    for gathers in gathers_in(scene, side, sources):
        weights = shares(gathers.weights, gathers.mute, gathers.member)
        migrate(operator, gathers.traces, scene.along_grid(gathers.positions), weights, images)
    return [image.sums.T.reshape(*box.shape, -1) for image, (box, _) in zip(images, wanted, strict=True)]
