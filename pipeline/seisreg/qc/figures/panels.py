"""The parts that the plots share: seismic panels on one scale, and axes in line numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seisreg.arrays import Array
from seisreg.geometry.grid import Grid
from seisreg.qc.image.preview import Pair
from seisreg.qc.image.scene import Box
from seisreg.signal.axis import TimeAxis

WIDTH = 11.5  # inches
EMPTY = "#e9dfc7"  # where there is no trace
MAIN, SECOND, MUTED = "#1b64a8", "#d1620a", "#777777"
Extent = tuple[float, float, float, float]


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="compressed")


def line_extent(grid: Grid, first: Sequence[int], bins: Sequence[int]) -> Extent:
    """Return the edges of so many bins (x, y) from the `first`, in crossline and inline numbers."""
    left, low = np.array(first) - 0.5
    x = grid.first_crossline + grid.crossline_step * np.array([left, left + bins[0]])
    y = grid.first_inline + grid.inline_step * np.array([low, low + bins[1]])
    return x[0], x[1], y[0], y[1]


def box_extent(grid: Grid, box: Box) -> Extent:
    return line_extent(grid, box.first_bin.tolist(), box.shape[::-1])


def along(grid: Grid, line: Box) -> tuple[str, str, tuple[float, float]]:
    """Return the name of a line of bins, that of its axis, and the ends of that."""
    extent = box_extent(grid, line)
    if len(line.rows) == 1:
        return f"inline {grid.inline_numbers[line.rows.start]}", "Crossline", extent[:2]
    return f"crossline {grid.crossline_numbers[line.columns.start]}", "Inline", extent[2:]


def time_extent(axis: TimeAxis) -> tuple[float, float]:
    """Return the bottom and the top of a panel."""
    return axis.times[-1] + axis.interval / 2, axis.delay - axis.interval / 2


def label_lines(plot: Axes, grid: Grid, extent: Extent) -> None:
    """Label a map, and make it true to scale unless that would leave a sliver."""
    aspect = (grid.bin_size[1] / grid.inline_step) / (grid.bin_size[0] / grid.crossline_step)
    shape = aspect * (extent[3] - extent[2]) / (extent[1] - extent[0])
    plot.set(xlabel="Crossline", ylabel="Inline", aspect=aspect if 0.25 < shape < 2.5 else "auto")
    for axis in (plot.xaxis, plot.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def clip_of(values: Array) -> float:
    """Return the amplitude that one in a hundred of the samples exceeds, mutes and silence aside."""
    sizes = np.abs(values[np.isfinite(values)])
    sizes = sizes[sizes > 1e-4 * sizes.max(initial=0)]
    return float(np.percentile(sizes, 99)) if len(sizes) else 1.0


def compared(pair: Pair) -> dict[str, Array]:
    if pair.after is None:
        return {"Before": pair.before}
    panels = {"Before": pair.before, "After": pair.after}
    difference = pair.after - pair.before
    if np.isnan(difference).all():  # no position is on both sides
        return panels | {"Both": np.where(np.isnan(pair.after), pair.before, pair.after)}
    return panels | {"Difference": difference}


def show_panels(figure: Figure, panels: dict[str, Array], extent: Extent) -> list[Axes]:
    """Return the plots of sections, (trace, time), side by side."""
    plots = list(figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0])
    fill_panels(plots, panels, extent)
    return plots


def fill_panels(plots: list[Axes], panels: dict[str, Array], extent: Extent, as_map: bool = False) -> None:
    """Draw the panels under one clip, taken from the first that is not blank."""
    clip = clip_of(next((values for values in panels.values() if np.nan_to_num(values).any()), np.ones(1)))
    style: dict[str, Any] = {"vmin": -clip, "vmax": clip, "extent": extent, "aspect": "auto"}
    style |= {"cmap": colormaps["RdBu_r" if as_map else "gray_r"].with_extremes(bad=EMPTY)}
    for plot, (title, values) in zip(plots, panels.items(), strict=True):
        # Long traces must be smoothed to fit; repeating each keeps that from blending it with its neighbours.
        shown = values if as_map else np.repeat(values.T, max(400 // len(values), 1), axis=1)
        smoothing = "antialiased" if len(shown) > 600 else "nearest"
        image = plot.imshow(shown, origin="lower" if as_map else "upper", interpolation=smoothing, **style)
        plot.set_title(title)
    plots[0].figure.colorbar(image, ax=plots, label="Amplitude", shrink=0.8, pad=0.01, extend="both")
    if not as_map:
        plots[0].set_ylabel("Time (s)")


def label_columns(plots: Sequence[Axes], values: Array, name: str) -> None:
    """Name some of the traces of panels whose columns are not evenly spaced."""
    ticks = np.unique(np.linspace(0, len(values) - 1, 11)[1::2].round().astype(int))
    names, firsts, counts = np.unique(values, return_index=True, return_counts=True)
    if len(names) <= 8 and (np.diff(values) >= 0).all():  # a few groups: name each in its middle
        ticks = firsts + counts // 2
    for plot in plots:
        plot.set_xticks(ticks, [f"{value:.0f}" for value in values[ticks]])
        plot.set_xlabel(name)
