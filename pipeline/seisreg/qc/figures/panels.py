"""The parts that the plots share: their layout, seismic panels on one scale, and maps in line numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from seisreg.arrays import Array
from seisreg.geometry.grid import Grid
from seisreg.qc.image.scene import Box
from seisreg.signal.axis import TimeAxis

# Lengths are in inches. They are fixed, since a layout that measures every label takes longer than all the drawing.
WIDTH = 11.5
LEFT = 0.9
RIGHT = 1.1  # which holds a colour bar
TOP = 0.4
BOTTOM = 0.6
HEADING = 0.3  # more at the top, for each line of a figure's title
ROW_GAP = 1.05
CLOSE = 0.2  # between columns that share their labels
APART = 0.9  # between those that have their own
BARRED = 1.9  # and a colour bar too
BAR = 0.14  # the width of a colour bar, and its distance from the plot
EMPTY = "#e9dfc7"  # where there is no trace
MAIN = "#1b64a8"
SECOND = "#d1620a"
MUTED = "#777777"
Plots = Sequence[Axes] | Array


def new_plots(
    height: float, columns: int = 1, rows: int = 1, gap: float = CLOSE, title: str = "", **options: Any
) -> tuple[Figure, Array]:
    """Return a figure with rows of this height, and its plots (row, column). `options` are those of `subplots`."""
    top = TOP + HEADING * len(title and title.split("\n"))
    total = top + rows * height + (rows - 1) * ROW_GAP + BOTTOM
    width = (WIDTH - LEFT - RIGHT - (columns - 1) * gap) / columns
    figure = Figure(figsize=(WIDTH, total))
    figure.subplots_adjust(LEFT / WIDTH, BOTTOM / total, 1 - RIGHT / WIDTH, 1 - top / total)
    figure.subplots_adjust(wspace=gap / width, hspace=ROW_GAP / height)
    figure.suptitle(title, y=1 - 0.1 / total)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def colour_bar(plot: Axes, image: ScalarMappable, label: str, extend: str = "neither", away: float = BAR) -> None:
    inch = 1 / (WIDTH * plot.get_position().width)
    bar = plot.inset_axes((1 + away * inch, 0, BAR * inch, 1))
    plot.figure.colorbar(image, bar, label=label, extend=extend, ticks=MaxNLocator(4, steps=[1, 2, 5]))


def finish_chart(plot: Axes, xlabel: str, ylabel: str = "", **settings: Any) -> None:
    """Label a plot of curves, and give it a legend if they have names."""
    plot.set(xlabel=xlabel, ylabel=ylabel, **settings)
    plot.grid(alpha=0.3)
    if plot.get_legend_handles_labels()[0]:
        plot.legend(frameon=False)


def box_extent(grid: Grid, box: Box) -> Array:
    """Return the edges of a box in line numbers: those of its crosslines, and those of its inlines."""
    return (box.edges * [grid.crossline_step, grid.inline_step] + [grid.first_crossline, grid.first_inline]).T


def along(grid: Grid, line: Box) -> tuple[str, str, Array]:
    """Return the name of a line of bins, that of its axis, and the ends of that."""
    crosslines, inlines = box_extent(grid, line)
    if len(line.rows) == 1:
        return f"inline {grid.inline_numbers[line.rows.start]}", "Crossline", crosslines
    return f"crossline {grid.crossline_numbers[line.columns.start]}", "Inline", inlines


def clip_of(panels: dict[str, Array]) -> float:
    """Return the amplitude that one in a hundred samples of the first panel that has any exceeds, silence aside."""
    for values in panels.values():
        sizes = np.abs(np.nan_to_num(values))
        if sizes.any():
            return float(np.percentile(sizes[sizes > 1e-4 * sizes.max()], 99))
    return 1.0


def show_sections(
    plots: Plots, panels: dict[str, Array], axis: TimeAxis, label: str = "", ends: Array | None = None, clip: float = 0
) -> None:
    """Draw panels (trace, time) under one clip. Without `ends`, the traces are numbered from 0."""
    clip = clip or clip_of(panels)
    colours = colormaps["gray_r"].with_extremes(bad=EMPTY)
    for plot, (title, values) in zip(plots, panels.items(), strict=True):
        left, right = (-0.5, len(values) - 0.5) if ends is None else ends
        extent = left, right, axis.times[-1] + axis.interval / 2, axis.delay - axis.interval / 2
        # Long traces must be smoothed to fit; repeating each keeps that from blending it with its neighbours.
        shown = np.repeat(values.T, max(400 // len(values), 1), axis=1)
        smoothing = "antialiased" if len(shown) > 600 else "nearest"
        image = plot.imshow(
            shown, colours, vmin=-clip, vmax=clip, extent=extent, aspect="auto", interpolation=smoothing
        )
        plot.set(title=title, xlabel=label, yticks=[])
        plot.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    plots[0].set_ylabel("Time (s)")
    plots[0].yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5]))
    colour_bar(plots[-1], image, "Amplitude", "both")


def show_maps(
    plots: Plots, maps: dict[str, Array], grid: Grid, area: Box, label: str, colours: str, limits: Sequence[float]
) -> None:
    """Draw maps (y, x) of an area on one scale, with a bar if it has a label. Those of one line become curves."""
    if min(area.shape) == 1:
        plots[0].set_position(Bbox.union([plot.get_position() for plot in plots]))
        for plot in plots[1:]:
            plot.remove()
        _, name, ends = along(grid, area)
        for title, values in maps.items():
            edges = np.linspace(ends[0], ends[1], values.size + 1)
            plots[0].stairs(values.ravel(), edges, baseline=None, label=title)
        plots[0].xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        plots[0].update_datalim([(ends[0], limit) for limit in limits])  # or a trifle would fill the plot
        plots[0].autoscale_view()
        finish_chart(plots[0], name, label)
        return
    style: dict[str, Any] = {"vmin": limits[0], "vmax": limits[1], "origin": "lower", "interpolation": "nearest"}
    style["extent"] = box_extent(grid, area).ravel()
    aspect = (grid.bin_size[1] / grid.inline_step) / (grid.bin_size[0] / grid.crossline_step)
    is_sliver = not 0.25 < (len(area.rows) * grid.bin_size[1]) / (len(area.columns) * grid.bin_size[0]) < 2.5
    for plot, (title, values) in zip(plots, maps.items(), strict=True):
        image = plot.imshow(values, colormaps[colours].with_extremes(bad=EMPTY), **style)
        plot.set(title=title, xlabel="Crossline", aspect="auto" if is_sliver else aspect, yticks=[])
        plot.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    plots[0].set_ylabel("Inline")
    plots[0].yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    if label:
        colour_bar(plots[-1], image, label, "both" if limits[0] else "neither")
