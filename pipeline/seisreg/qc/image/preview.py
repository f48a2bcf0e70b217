"""The report's images: of a small area, and within a budget of samples however large the survey is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seisreg.arrays import Array
from seisreg.cluster.tasks import Each
from seisreg.flow.windows.plan import Plan
from seisreg.imaging.footprint import amplitude_map, footprint
from seisreg.qc.image.scene import SIDES, Box, Scene, Side, scene_of
from seisreg.qc.image.summing import gathers_in, migrated, stacked

# Samples on each side. They are migrated in a few core-minutes.
STACKED_SAMPLES, MIGRATED_SAMPLES = 3e8, 1.5e9
MOST_BINS, WIDEST = 64 * 64, 256  # of the area, and along it: as many as a picture can show
PARTS = 16  # tasks on each side, at most
LEAST_PART_SAMPLES = 1e7


@dataclass(frozen=True)
class Pair:
    """The same view of the input and the output, NaN where there is no trace. Before a run there is no `after`."""

    before: Array
    after: Array | None

    @classmethod
    def of(cls, views: Sequence[Array]) -> Pair:
        return cls(views[0], views[1] if len(views) > 1 else None)

    @property
    def views(self) -> list[Array]:
        return [view for view in (self.before, self.after) if view is not None]

    def mapped(self, function: Callable[[Array], Array]) -> Pair:
        return Pair.of([function(view) for view in self.views])


@dataclass(frozen=True)
class Preview:
    scene: Scene
    area: Box
    stack: Pair  # (y, x, time)
    power: Pair  # the mean power spectrum of the traces of `line`
    line: Box  # through the middle of the area, the long way
    samples: Array  # of the time slices
    section: Pair | None  # (bin, time) of the line, migrated; None without a velocity, or of a single bin
    slices: Pair | None  # (y, x, sample) of the area, migrated

    @property
    def amplitudes(self) -> Pair:
        return self.stack.mapped(lambda stack: amplitude_map(stack, self.scene.plan.result.axis.interval))

    @property
    def footprint(self) -> dict[str, float | None]:
        """In percent, by side."""
        maps = self.amplitudes
        return {"input": footprint(maps.before), "output": None if maps.after is None else footprint(maps.after)}


@dataclass(frozen=True)
class _Work:
    side: Side
    box: Box

    def __str__(self) -> str:
        return f"a part of the report's image of the {self.side}"


def make_preview(run: Each, plan: Plan, finished: bool, middle: Array) -> Preview:
    """Around a place, in bin coordinates. Before a run there is only the input."""
    scene, sides = scene_of(run, plan, finished), SIDES[: 1 + finished]
    bin_samples = scene.fold * plan.result.axis.samples
    area = _around(scene.whole, middle, min(STACKED_SAMPLES / bin_samples, MOST_BINS), WIDEST)
    line = area.middle_line

    def in_parts(stage: str, function: Callable[[Any, _Work], Any], shared: Any, box: Box) -> list[list[Any]]:
        """By side and part. Parts are whole inlines, or pieces of the only one."""
        bins = max(len(box) / PARTS, LEAST_PART_SAMPLES / bin_samples, len(box.columns) * (len(box.rows) > 1))
        parts = box.runs(bins)
        found = run(stage, function, shared, [_Work(side, part) for side in sides for part in parts])
        return [found[first : first + len(parts)] for first in range(0, len(found), len(parts))]

    stack = Pair.of([np.vstack(parts).reshape(*area.shape, -1) for parts in in_parts("stack", _stack, scene, area)])
    power = Pair.of(run("spectra", _power, scene, [_Work(side, line) for side in sides]))
    preview = Preview(scene, area, stack, power, line, _strongest(stack.views[-1]), None, None)
    if not scene.aperture or len(area) == 1:
        return preview
    scene, sources = _affordable(scene, area, MIGRATED_SAMPLES / bin_samples)
    wanted = [(line, np.arange(plan.result.axis.samples)), (area, preview.samples)]
    images = in_parts("migrate", _migrate, (scene, wanted), sources)
    section, slices = (Pair.of([np.sum([part[n] for part in parts], axis=0) for parts in images]) for n in range(2))
    return replace(preview, scene=scene, section=section.mapped(np.concatenate), slices=slices)


def _around(whole: Box, middle: Array, bins: float, widest: float = np.inf) -> Box:
    """As square as the grid allows."""
    narrow = int(np.clip(np.sqrt(bins), 1, min(whole.shape)))
    size = np.minimum(whole.shape[::-1], int(np.clip(bins / narrow, 1, widest)))
    left, low = np.clip(np.rint(middle - (size - 1) / 2), 0, whole.shape[::-1] - size).astype(int).tolist()
    return Box(range(left, left + size[0]), range(low, low + size[1]))


def _affordable(scene: Scene, area: Box, bins: float) -> tuple[Scene, Box]:
    """The bins to migrate. Where the budget cuts them short, the aperture ends with them, and so keeps its taper."""
    if len(sources := scene.reaching(area)) <= bins:
        return scene, sources
    sources = _around(scene.whole, area.edges.mean(axis=0), bins)
    cut = np.less(sources.shape, scene.whole.shape)[::-1]
    radii = np.multiply(sources.shape[::-1], scene.plan.result.grid.bin_size) / 2
    return replace(scene, aperture=float(radii[cut].min(initial=scene.aperture))), sources


def _strongest(stack: Array) -> Array:
    """The strongest sample in the upper half of the signal, where a footprint is worst, and that in the lower."""
    strength = np.nansum(np.abs(stack), axis=(0, 1))
    halves = np.split(np.arange(len(strength)), [np.searchsorted(np.cumsum(strength), strength.sum() / 2)])
    return np.array([half[strength[half].argmax()] for half in halves if len(half)])


def _stack(scene: Scene, work: _Work) -> Array:
    """(bin, time), NaN in a bin without traces."""
    return stacked(scene, work.side, work.box, empty=np.nan).reshape(len(work.box), -1)


def _power(scene: Scene, work: _Work) -> Array:
    power, traces = np.zeros(scene.plan.result.axis.samples // 2 + 1), 0
    for gathers in gathers_in(scene, work.side, work.box):
        power += np.square(np.abs(np.fft.rfft(gathers.traces)), dtype=float).sum(axis=0)
        traces += len(gathers.traces)
    return power / max(traces, 1)


def _migrate(shared: tuple[Scene, list[tuple[Box, Array]]], work: _Work) -> list[Array]:
    scene, wanted = shared
    return migrated(scene, work.side, work.box, wanted)
