"""Every plot of the report. A function returns None where the job gives it nothing to show."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seisreg.arrays import Array
from seisreg.qc.coverage import DEAD, DISTANCES, ROSE, SOUND, SOUND_DB, WEAK
from seisreg.qc.evidence import Evidence
from seisreg.qc.figures.features import avo, leakage
from seisreg.qc.figures.images import common_offset, footprint, migrated, migrated_slices, moveout, stacks, time_slices
from seisreg.qc.figures.panels import (
    EMPTY,
    MAIN,
    MUTED,
    SECOND,
    compared,
    label_columns,
    label_lines,
    line_extent,
    new_figure,
    show_panels,
    time_extent,
)
from seisreg.qc.figures.rivals import candidates, comparison
from seisreg.qc.figures.study import conditioning, contest, stations, weights
from seisreg.qc.figures.surveys import difference, overlaps, repeatability, surveys

QUICK_LAYOUT: Any = {"axes.titley": 1.0}  # Matplotlib would measure every label of a plot to place its title


def draw_all(evidence: Evidence) -> dict[str, Figure]:
    """Return the plots by name, in the order of the report."""
    first = expected_q, comparison, candidates, leakage, avo, surveys, overlaps, repeatability, difference
    images = migrated, migrated_slices, stacks, time_slices, footprint, common_offset, gathers
    judging = scores, holdout, contest, weights, stations, conditioning
    drawers = *first, *images, *judging, fold, rose, distance, spectra
    with rc_context(QUICK_LAYOUT):
        return {draw.__name__: figure for draw in drawers if (figure := draw(evidence))}


def scores(evidence: Evidence) -> Figure:
    figure = new_figure(6.2)
    found = evidence.scores
    plots = figure.subplot_mosaic("ooaaff;tttppp")
    names = {"by_offset": f"Offset ({found['unit']})", "by_azimuth": "Azimuth (degrees from north)"}
    names |= {"by_frequency": "Frequency (Hz)", "by_time": "Time (s)"}
    for key, (name, title) in zip("oaft", names.items(), strict=True):
        centres = [(row["from"] + row["to"]) / 2 for row in found[name]]
        for column, colour, text in (
            ("q_db", MAIN, found["method"]),
            ("inverse_distance_q_db", MUTED, "neighbours"),
        ):
            plots[key].plot(centres, [row[column] for row in found[name]], "o-", color=colour, ms=3.5, label=text)
        plots[key].set(xlabel=title, ylabel="Q (dB)")
        plots[key].axhline(0, color="black", lw=0.6)
        plots[key].grid(alpha=0.3)
    plots["a"].set(xlim=(0, 360), xticks=range(0, 361, 90))
    figure.legend(*plots["o"].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    grid = evidence.plan.result.grid
    places = found["by_place"]
    extent = line_extent(grid, (0, 0), (grid.crosslines, grid.inlines))
    x, y, q = (np.array([place[name] for place in places]) for name in ("crossline", "inline", "q_db"))
    dots = plots["p"].scatter(x, y, c=q, s=260, marker="s", vmin=q.min() - 3, vmax=q.max() + 10, cmap="Blues", ec=MUTED)
    for place in places:
        plots["p"].text(place["crossline"], place["inline"], f"{place['q_db']:.0f}", ha="center", va="center", size=8)
    plots["p"].update_datalim([extent[::2], extent[1::2]])
    plots["p"].autoscale_view()
    label_lines(plots["p"], grid, extent)
    plots["p"].set_aspect("auto")
    figure.colorbar(dots, label="Q (dB) of each tested window")
    return figure


def holdout(evidence: Evidence) -> Figure | None:
    if not (example := evidence.holdout.example):
        return None
    figure = new_figure(5)
    result = evidence.plan.result
    panels = {"Withheld": example.recorded, "Predicted blind": example.estimated}
    panels["Difference"] = example.recorded - example.estimated
    plots = show_panels(figure, panels, (-0.5, len(example.offsets) - 0.5, *time_extent(result.axis)))
    label_columns(plots, example.offsets, f"Offset ({result.unit})")
    return figure


def _after(evidence: Evidence) -> str:
    return "After" if evidence.finished else "Wanted"


def _map(evidence: Evidence, plot: Axes, values: Array, top: float, name: str, colours: str, low: float = 0) -> None:
    """Draw a map, or for a single inline a curve."""
    grid = evidence.plan.result.grid
    side = evidence.before.side
    extent = line_extent(grid, (0, 0), (side[0] * values.shape[1], side[1] * values.shape[0]))
    if len(values) == 1:
        plot.stairs(np.nan_to_num(values[0]), np.linspace(*extent[:2], values.shape[1] + 1), fill=True, color=MAIN)
        plot.set(xlabel="Crossline", ylabel=name, ylim=(0, 1.1 * top))
        plot.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        return
    shades = colormaps[colours].with_extremes(bad=EMPTY)
    image = plot.imshow(values, shades, vmin=low, vmax=top, origin="lower", extent=extent, interpolation="nearest")
    label_lines(plot, grid, extent)
    plot.figure.colorbar(image, label=name, shrink=0.85)


def _top(*maps: Array) -> float:
    """Return the end of a colour scale that a few extreme cells do not stretch."""
    return max([float(np.percentile(values[values > 0], 99.5)) for values in maps if (values > 0).any()] or [1.0])


def fold(evidence: Evidence) -> Figure:
    figure = new_figure(4.4)
    folds = {"Before": evidence.before.fold, _after(evidence): evidence.after.fold}
    for plot, (title, values) in zip(figure.subplots(1, 2), folds.items(), strict=True):
        _map(evidence, plot, np.where(values > 0, values, np.nan), _top(*folds.values()), "Traces a bin", "viridis")
        plot.set_title(title)
    return figure


def expected_q(evidence: Evidence) -> Figure | None:
    values = evidence.after.expected_q
    if np.isnan(values).all():
        return None
    figure = new_figure(4.4)
    left, right = figure.subplots(1, 2)
    top = max(float(np.nanmax(values)), 2 * SOUND_DB)
    _map(evidence, left, values, top, "Expected Q (dB)", "viridis")
    counts = evidence.after.grades.sum(axis=(0, 1))
    width = evidence.after.reach / ROSE[1]
    below = np.zeros(ROSE[1])
    for grade, name, colour in (
        (SOUND, f"{SOUND_DB:g} dB or more", MAIN),
        (WEAK, "worse", SECOND),
        (DEAD, "dead", EMPTY),
    ):
        right.bar(
            width * np.arange(ROSE[1]), counts[:, grade], width, below, align="edge", color=colour, label=name, ec="w"
        )
        below = below + counts[:, grade]
    right.set(xlabel=f"Offset ({evidence.plan.result.unit})", ylabel="Output traces", ylim=(0, 1.2 * below.max()))
    right.legend(frameon=False, ncols=3, loc="upper center")
    return figure


def rose(evidence: Evidence) -> Figure:
    figure = new_figure(4.6)
    unit = evidence.plan.result.unit
    sides = {"Before": evidence.before, _after(evidence): evidence.after}
    plots = figure.subplots(1, 2, subplot_kw={"projection": "polar"})
    for plot, (title, coverage) in zip(plots, sides.items(), strict=True):
        angles = (np.arange(ROSE[0] + 1) - 0.5) * 2 * np.pi / ROSE[0]
        rings = np.linspace(0, coverage.reach, ROSE[1] + 1)
        counts = np.where(coverage.rose > 0, coverage.rose, np.nan).T
        mesh = plot.pcolormesh(angles, rings, counts, vmin=0, vmax=max(coverage.rose.max(), 1))
        plot.set(theta_zero_location="N", theta_direction=-1, facecolor=EMPTY, ylim=(0, coverage.reach))
        plot.set_title(title, pad=26)
        ticks = [tick for tick in MaxNLocator(3).tick_values(0, coverage.reach) if 0 < tick <= coverage.reach]
        box = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 1}
        plot.set_rgrids(ticks, [f"{tick:g} {unit}" for tick in ticks], angle=-22.5, size=8, bbox=box, ha="center")
        figure.colorbar(mesh, label="Traces", shrink=0.8, pad=0.08)
    return figure


def distance(evidence: Evidence) -> Figure | None:
    coverage = evidence.after
    name = f"Distance to the nearest recorded trace ({evidence.plan.result.unit})"
    if not coverage.distances[1:].any():
        return None
    figure = new_figure(4.4)
    left, right = figure.subplots(1, 2)
    top = _top(coverage.distance)
    _map(evidence, left, coverage.distance, top, name, "YlOrRd", np.nanmin(coverage.distance, initial=0.8 * top))
    left.set_title("Mean in each bin")
    share = np.append(0, 100 * np.cumsum(coverage.distances) / coverage.distances.sum())
    right.plot(DISTANCES, share, color=MAIN)
    reach = 1.05 * DISTANCES[np.searchsorted(share, 99.9)]
    right.set(xlabel=name, ylabel="Output traces no further than this (%)", xlim=(0, reach), ylim=(0, 101))
    right.grid(alpha=0.3)
    return figure


def gathers(evidence: Evidence) -> Figure | None:
    if not (gather := evidence.sections.gather):
        return None
    figure = new_figure(5.2)
    result = evidence.plan.result
    panels = compared(gather.traces)
    plots = show_panels(figure, panels, (-0.5, len(gather.offsets) - 0.5, *time_extent(result.axis)))
    if gather.crosslines is not None and np.ptp(gather.crosslines):
        label_columns(plots, gather.crosslines, "Crossline; by offset within each")
    else:
        label_columns(plots, gather.offsets, f"Offset ({result.unit})")
    figure.suptitle(f"Inline {gather.inline}, {moveout(evidence)}")
    return figure


def spectra(evidence: Evidence) -> Figure:
    figure = new_figure(3.6)
    axis = evidence.plan.result.axis
    power = evidence.sections.images.power
    withheld, error = evidence.holdout.by_frequency
    left = {"Before": (power.before, MUTED), "After": (power.after, MAIN)}
    right = {"Withheld": (withheld, MUTED), "Error of the prediction": (error, SECOND)}
    for plot, curves in zip(figure.subplots(1, 2, sharey=True), (left, right), strict=True):
        peak = max(next(iter(curves.values()))[0].max(), 1e-300)  # type: ignore[union-attr]
        for name, (values, colour) in curves.items():
            if values is not None:
                level = 10 * np.log10(np.maximum(values / peak, 1e-12))
                plot.plot(np.fft.rfftfreq(axis.samples, axis.interval), level, color=colour, label=name, lw=1.2)
        plot.set(xlabel="Frequency (Hz)", ylabel="Mean power (dB)", xlim=(0, 0.5 / axis.interval), ylim=(-70, 8))
        plot.legend(frameon=False)
        plot.grid(alpha=0.3)
    return figure
