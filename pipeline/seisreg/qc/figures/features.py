"""Plots of what Q does not see: leakage, and the AVO of the input and the output."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from seisreg.arrays import Array
from seisreg.geometry.grid import Grid
from seisreg.qc.evidence import Evidence
from seisreg.qc.figures.panels import EMPTY, MAIN, MUTED, SECOND, along, box_extent, compared, label_lines, new_figure
from seisreg.qc.image.scene import Box
from seisreg.qc.leakage import Leakage

AVO_LABELS = {"intercept": "RMS intercept", "gradient": "RMS gradient", "product": "Mean of intercept times gradient"}
HEADROOM = 1.4  # of the colour scale over the output's values, so that a stronger anomaly of the input shows as such
LEAKAGE_LABEL = "Amplitude (% of the usual reflections')"
LEAKAGE_STYLE: dict[str, Any] = {"cmap": colormaps["magma_r"].with_extremes(bad=EMPTY), "vmin": 0, "vmax": 150}


def leakage(evidence: Evidence) -> Figure | None:
    if not (found := evidence.leakage):
        return None
    grid = evidence.plan.result.grid
    figure = new_figure(4.6)
    *maps, left, right = figure.subplots(1, 2 + (min(found.area.shape) > 1))
    for plot in maps:
        show_leakage(plot, grid, found)
        plot.set_title("Leaked, at the worst time")
    line, label, ends = along(grid, found.line)
    extent = *ends, found.times[-1], found.times[0]
    for plot, title, values in ((left, "Recorded", found.recorded), (right, "Leaked", found.leaked)):
        image = plot.imshow(100 * values.T, extent=extent, aspect="auto", interpolation="nearest", **LEAKAGE_STYLE)
        plot.set(title=f"{title}, {line}", xlabel=label, ylabel="Time (s)")
        plot.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.colorbar(image, ax=right, label=LEAKAGE_LABEL, shrink=0.8, extend="max")
    return figure


def show_leakage(plot: Axes, grid: Grid, found: Leakage) -> AxesImage:
    """Return the image of its map, drawn on this plot."""
    extent = box_extent(grid, found.area)
    image = plot.imshow(100 * found.greatest, origin="lower", extent=extent, interpolation="nearest", **LEAKAGE_STYLE)
    label_lines(plot, grid, extent)
    return image


def avo(evidence: Evidence) -> Figure | None:
    area = evidence.sections.images.area
    if not (found := evidence.sections.avo) or len(area) < 2:
        return None
    grid = evidence.plan.result.grid
    is_line = min(area.shape) == 1
    figure = new_figure(7 if is_line else 9)
    columns = 1 if is_line else len(compared(found.maps["gradient"]))
    rows = figure.subplots(len(found.maps), columns, squeeze=False, sharex=True)
    for plots, (name, pair) in zip(rows, found.maps.items(), strict=True):
        (_curves if is_line else _maps)(list(plots), AVO_LABELS[name], compared(pair), grid, area)
    figure.suptitle(f"From {1000 * found.gate[0]:.0f} to {1000 * found.gate[1]:.0f} ms")
    return figure


def _maps(plots: list[Axes], name: str, maps: dict[str, Array], grid: Grid, area: Box) -> None:
    extent = box_extent(grid, area)
    clip = HEADROOM * float(np.nanpercentile(np.abs(maps.get("After", maps["Before"])), 99.5)) or 1.0
    style: dict[str, Any] = {"vmin": -clip, "vmax": clip, "origin": "lower", "interpolation": "nearest"}
    for plot, (title, values) in zip(plots, maps.items(), strict=True):
        image = plot.imshow(values, colormaps["RdBu_r"].with_extremes(bad=EMPTY), extent=extent, **style)
        label_lines(plot, grid, extent)
        plot.set_title(title)
        plot.label_outer()
    plots[0].figure.colorbar(image, ax=plots, label=name, shrink=0.8, pad=0.01, extend="both")


def _curves(plots: list[Axes], name: str, maps: dict[str, Array], grid: Grid, line: Box) -> None:
    (plot,) = plots
    _, label, ends = along(grid, line)
    for (title, values), colour in zip(maps.items(), (MUTED, MAIN, SECOND), strict=False):
        plot.stairs(values.ravel(), np.linspace(*ends, values.size + 1), baseline=None, color=colour, label=title)
    plot.set(xlabel=label, ylabel=name)
    plot.legend(frameon=False)
    plot.grid(alpha=0.3)
