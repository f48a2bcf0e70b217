"""The report's images: of a small area, and within a budget of samples however large the survey is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Array
from seisreg.imaging.footprint import amplitude_map
from seisreg.numerics.threads import in_order
from seisreg.qc.image.scene import Box, Scene
from seisreg.qc.image.summing import gathers_in, migrated, stacked
from seisreg.qc.reading import Side

# Samples on each side. They are migrated in a few core-minutes.
STACKED_SAMPLES = 3e8
MIGRATED_SAMPLES = 1.5e9
MOST_BINS = 64 * 64  # of the area: as many as a picture can show
WIDEST = 256  # bins along it, likewise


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

    @property
    def compared(self) -> dict[str, Array]:
        """Both by their titles, and their difference. Where no position is on both sides, they are shown together."""
        if self.after is None:
            return {"Before": self.before}
        views = {"Before": self.before, "After": self.after}
        if np.isnan(difference := self.after - self.before).all():
            return views | {"Both": np.where(np.isnan(self.after), self.before, self.after)}
        return views | {"Difference": difference}

    def mapped(self, function: Callable[[Array], Array]) -> Pair:
        return Pair.of([function(view) for view in self.views])


@dataclass(frozen=True)
class Preview:
    scene: Scene
    area: Box
    stack: Pair  # (y, x, time)
    power: list[Array]  # by side: the mean power spectrum of the traces of `line`
    line: Box  # through the place that was asked for
    samples: Array  # of the time slices
    section: Pair | None  # (bin, time) of the line, migrated; None without a velocity, or of a single bin
    slices: Pair | None  # (y, x, sample) of the area, migrated

    @property
    def amplitudes(self) -> list[Array]:
        return [amplitude_map(stack, self.scene.plan.result.axis.interval) for stack in self.stack.views]


def make_preview(scene: Scene, middle: Array, threads: int = 1) -> Preview:
    """Return the images around a place in bin coordinates. Before a run there are only the input's."""
    samples = scene.plan.result.axis.samples
    bin_samples = scene.fold * samples
    area = _square(scene.whole, middle, min(STACKED_SAMPLES / bin_samples, MOST_BINS), WIDEST)
    line = area.line_through(middle)
    stack = Pair.of([*in_order(lambda side: stacked(scene, gathers_in(scene, side, area), area), scene.sides, threads)])
    power = [_power(scene, side, line) for side in scene.sides]
    preview = Preview(scene, area, stack, power, line, _strongest(stack.views[-1]), None, None)
    if not scene.aperture or len(area) == 1:
        return preview
    scene, sources = _affordable(scene, area, MIGRATED_SAMPLES / bin_samples)
    wanted = [(line, np.arange(samples)), (area, preview.samples)]
    images = in_order(lambda side: migrated(scene, side, sources, wanted), scene.sides, threads)
    sections, slices = zip(*images, strict=True)
    return replace(preview, scene=scene, section=Pair.of(sections).mapped(np.concatenate), slices=Pair.of(slices))


def _square(whole: Box, middle: Array, bins: float, widest: float = np.inf) -> Box:
    """Return at most so many bins around a place, as square as the grid allows."""
    narrow = int(np.clip(np.sqrt(bins), 1, min(whole.shape)))
    return whole.around(middle, np.full(2, min(bins / narrow, widest)))


def _affordable(scene: Scene, area: Box, bins: float) -> tuple[Scene, Box]:
    """Return the scene and the bins to migrate. If the budget cuts them short, the aperture and its taper end there."""
    if len(sources := scene.reaching(area)) <= bins:
        return scene, sources
    sources = _square(scene.whole, area.edges.mean(axis=0), bins)
    cut = np.less(sources.shape, scene.whole.shape)[::-1]
    radii = np.multiply(sources.shape[::-1], scene.plan.result.grid.bin_size) / 2
    return replace(scene, aperture=float(radii[cut].min(initial=scene.aperture))), sources


def _strongest(stack: Array) -> Array:
    """Return the strongest sample in the upper half of the signal, where a footprint is worst, and in the lower."""
    strength = np.nansum(np.abs(stack), axis=(0, 1))
    halves = np.split(np.arange(len(strength)), [np.searchsorted(np.cumsum(strength), strength.sum() / 2)])
    return np.array([half[strength[half].argmax()] for half in halves if len(half)])


def _power(scene: Scene, side: Side, box: Box) -> Array:
    """Return the mean power spectrum of the traces in these bins."""
    power = np.zeros(scene.plan.result.axis.samples // 2 + 1)
    traces = 0
    for gathers in gathers_in(scene, side, box):
        power += np.square(np.abs(np.fft.rfft(gathers.traces)), dtype=float).sum(axis=0)
        traces += len(gathers.traces)
    return power / max(traces, 1)
