"""The traces of some bins, a batch of whole bins at a time, into a stack and into migrations."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Samples
from seisreg.geometry.positions import Positions
from seisreg.imaging.kirchhoff import migrate
from seisreg.imaging.stack import shares, stack, stretch_mute
from seisreg.qc.image.scene import Box, Scene, Side
from seisreg.qc.reading import Recorded, Regularized, batch_traces, flattened, joined

FOUND_TRACES = 500_000  # whose positions are held at once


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
    sources: list[Recorded | Regularized] = [Recorded(plan) if side == "input" else Regularized(plan)]
    if side == "output" and plan.result.record.keep_recorded:
        sources.append(Recorded(plan))
    for part in box.runs(FOUND_TRACES / scene.fold):
        found = [_found(scene, source, part) for source in sources]
        fold = sum(np.bincount(cells, minlength=len(part)) for _, _, cells in found)
        batch = np.cumsum(fold) // batch_traces(plan)
        for first, stop in itertools.pairwise([0, *(np.flatnonzero(np.diff(batch)) + 1), len(part)]):
            loaded = []
            for source, (rows, positions, cells) in zip(sources, found, strict=True):
                if (taken := (cells >= first) & (cells < stop)).any():
                    loaded.append((positions[taken], source.load(rows[taken], positions[taken])))
            if loaded:
                yield gathers_of(scene, *joined(loaded, plan.result.axis.samples))


def _found(scene: Scene, source: Recorded | Regularized, box: Box) -> tuple[Array, Positions, Array]:
    """Return rows, their positions, and the number of each one's bin in the box."""
    rows, positions = source.find(box.edges, "midpoint")
    kept = scene.offsets.holds(positions.distance)
    return rows[kept], positions[kept], box.places(scene.bins(positions[kept])) @ [1, len(box.columns)]


def gathers_of(scene: Scene, positions: Positions, traces: Samples) -> Gathers:
    """Return these traces with their bins, weights and mute."""
    bins, member = np.unique(scene.bins(positions), axis=0, return_inverse=True)
    if scene.plan.velocity:
        mute = stretch_mute(positions.distance, scene.plan.result.axis.times, scene.velocities(positions.midpoint))
    else:
        mute = np.ones_like(traces)
    weights = scene.offsets.by_fold(positions.distance, member.ravel())
    return Gathers(positions, traces, bins, member.ravel(), weights, mute)


def stacked(scene: Scene, side: Side, box: Box, empty: float = 0.0) -> Array:
    """Return (y, x, time), with the value `empty` in a bin without traces."""
    return stack_of(scene, gathers_in(scene, side, box), box, empty)


def stack_of(scene: Scene, batches: Iterable[Gathers], box: Box, empty: float) -> Array:
    """Return the same of these gathers."""
    section = np.full((*box.shape, scene.plan.result.axis.samples), empty, np.float32)
    for gathers in batches:
        flat = flattened(scene.plan, gathers.positions, gathers.traces)
        x, y = box.places(gathers.bins).T
        section[y, x] = stack(flat, gathers.weights, gathers.mute, gathers.member)
    return section


def migrated(scene: Scene, side: Side, sources: Box, wanted: list[tuple[Box, Array]]) -> list[Array]:
    """Return what the traces in the bins `sources` add to each box at those of its time samples, as (y, x, time)."""
    images = [scene.blank(box, samples) for box, samples in wanted]
    for gathers in gathers_in(scene, side, sources):
        weights = shares(gathers.weights, gathers.mute, gathers.member)
        migrate(scene.operator, gathers.traces, scene.along_grid(gathers.positions), weights, images)
    return [image.sums.T.reshape(*box.shape, -1) for image, (box, _) in zip(images, wanted, strict=True)]
