"""Plots of the images: sections and time slices, stacked and migrated, and the footprint."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seisreg.qc.evidence import Evidence
from seisreg.qc.figures.panels import (
    EMPTY,
    MAIN,
    MUTED,
    along,
    box_extent,
    compared,
    fill_panels,
    label_lines,
    new_figure,
    show_panels,
    time_extent,
)
from seisreg.qc.image.preview import Pair


def moveout(evidence: Evidence) -> str:
    return "after NMO" if evidence.plan.velocity else "without NMO"


def _section(evidence: Evidence, pair: Pair | None, title: str, remark: str) -> Figure | None:
    if pair is None or len(pair.before) < 2:
        return None
    figure = new_figure(5.2)
    line, label, ends = along(evidence.plan.result.grid, evidence.sections.images.line)
    for plot in show_panels(figure, compared(pair), (*ends, *time_extent(evidence.plan.result.axis))):
        plot.set_xlabel(label)
        plot.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.suptitle(f"{title} of {line}, {remark}")
    return figure


def _slices(evidence: Evidence, pair: Pair | None) -> Figure | None:
    images = evidence.sections.images
    result = evidence.plan.result
    if pair is None or min(images.area.shape) < 2:
        return None
    figure = new_figure(3.7 * len(images.samples))
    extent = box_extent(evidence.plan.result.grid, images.area)
    rows = figure.subplots(len(images.samples), len(compared(pair)), squeeze=False)
    for number, (plots, time) in enumerate(zip(rows, result.axis.times[images.samples], strict=True)):
        panels = {f"{name}, at {time:.3f} s": cube[..., number] for name, cube in compared(pair).items()}
        fill_panels(list(plots), panels, extent, as_map=True)
    for plot in rows.flat:
        label_lines(plot, result.grid, extent)
        plot.label_outer()
    return figure


def migrated(evidence: Evidence) -> Figure | None:
    scene = evidence.sections.images.scene
    remark = f"{scene.described_offsets}, aperture {scene.aperture:.0f} {evidence.plan.result.unit}"
    return _section(evidence, evidence.sections.images.section, "Migration", remark)


def migrated_slices(evidence: Evidence) -> Figure | None:
    return _slices(evidence, evidence.sections.images.slices)


def stacks(evidence: Evidence) -> Figure | None:
    images = evidence.sections.images
    section = images.stack.mapped(lambda cube: np.concatenate(cube[images.line.within(images.area)]))
    return _section(evidence, section, "Stack", f"{images.scene.described_offsets}, {moveout(evidence)}")


def time_slices(evidence: Evidence) -> Figure | None:
    images = evidence.sections.images
    return _slices(evidence, images.stack.mapped(lambda cube: cube[..., images.samples]))


def common_offset(evidence: Evidence) -> Figure | None:
    section = evidence.sections.common_offset
    return _section(evidence, section.traces, section.name, moveout(evidence)) if section else None


def footprint(evidence: Evidence) -> Figure | None:
    images = evidence.sections.images
    if all(size is None for size in images.footprint.values()):
        return None
    sides = zip(("Before", "After"), images.amplitudes.views, images.footprint.values(), strict=False)
    maps = {
        f"{name}: {'too many empty bins to measure' if size is None else f'{size:.1f}%'}": values
        for name, values, size in sides
    }
    figure = new_figure(4.4)
    label = "Amplitude over its median"
    if min(images.area.shape) == 1:
        plot = figure.subplots()
        _, name, ends = along(evidence.plan.result.grid, evidence.sections.images.line)
        for (title, values), colour in zip(maps.items(), (MUTED, MAIN), strict=False):
            plot.stairs(values.ravel(), np.linspace(*ends, values.size + 1), baseline=None, color=colour, label=title)
        plot.set(xlabel=name, ylabel=label)
        plot.legend(frameon=False)
        return figure
    extent = box_extent(evidence.plan.result.grid, images.area)
    shades = colormaps["viridis"].with_extremes(bad=EMPTY)
    low, high = np.nanpercentile(list(maps.values()), [2, 98])
    plots = figure.subplots(1, len(maps), squeeze=False)[0]
    for plot, (title, values) in zip(plots, maps.items(), strict=True):
        image = plot.imshow(values, shades, vmin=low, vmax=high, origin="lower", extent=extent, interpolation="nearest")
        label_lines(plot, evidence.plan.result.grid, extent)
        plot.set_title(title)
    figure.colorbar(image, ax=plots, label=label, shrink=0.85, extend="both")
    return figure
