"""The charts and maps of the report. A function returns None where the job gives it nothing to show."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seisreg.arrays import Array, Floats, subset
from seisreg.methods.auto.settings import Auto
from seisreg.qc.coverage import DEAD, DISTANCES, ROSE, SOUND, SOUND_DB, WEAK
from seisreg.qc.figures import images
from seisreg.qc.figures.panels import (
    APART,
    BARRED,
    EMPTY,
    MAIN,
    MUTED,
    SECOND,
    Plots,
    box_extent,
    colour_bar,
    finish_chart,
    new_plots,
    show_maps,
)
from seisreg.qc.report import Evidence
from seisreg.validation.weights import Weights

# Matplotlib would measure every label of a plot to place its title. Names of methods and surveys are no formulas.
STYLE: Any = {"axes.titley": 1.0, "axes.titlesize": 11, "text.parse_math": False}
MOST_STATIONS = 20_000  # on one map
SURVEYS_A_ROW = 3


def draw_all(evidence: Evidence) -> dict[str, Figure]:
    """Return the plots by name, in the order of the report."""
    first = expected_q, comparison, images.candidates, images.leakage, images.avo
    of_surveys = surveys, images.overlaps, repeatability, images.difference
    imaged = images.migrated, images.migrated_slices, images.stacks, images.time_slices, images.footprint
    judging = images.common_offset, images.gathers, scores, images.holdout, contest, weights, stations
    drawers = *first, *of_surveys, *imaged, *judging, images.conditioning, fold, rose, distance, spectra
    with rc_context(STYLE):
        return {draw.__name__: figure for draw in drawers if (figure := draw(evidence))}


def scores(evidence: Evidence) -> Figure:
    figure, plots = new_plots(2.3, 3, 2, APART)
    found = evidence.scores
    names = {"by_offset": f"Offset ({found['unit']})", "by_azimuth": "Azimuth (degrees from north)"}
    names |= {"by_frequency": "Frequency (Hz)", "by_time": "Time (s)"}
    for plot, (name, title) in zip(plots.flat, names.items(), strict=False):
        centres = [(row["from"] + row["to"]) / 2 for row in found[name]]
        for column, colour in (("q_db", MAIN), ("inverse_distance_q_db", MUTED)):
            plot.plot(centres, [row[column] for row in found[name]], "o-", color=colour, ms=3.5)
        plot.axhline(0, color="black", lw=0.6)
        finish_chart(plot, title, "Q (dB)")
    plots[0, 1].set(xlim=(0, 360), xticks=range(0, 361, 90))
    figure.legend(plots[0, 0].lines[:2], [found["method"], "neighbours"], loc="upper center", ncols=2, frameon=False)
    plots[1, 2].remove()
    plot = plots[1, 1]
    plot.set_subplotspec(plot.get_gridspec()[1, 1:])
    x, y, q = (np.array([place[name] for place in found["by_place"]]) for name in ("crossline", "inline", "q_db"))
    dots = plot.scatter(x, y, c=q, s=260, marker="s", vmin=q.min() - 3, vmax=q.max() + 10, cmap="Blues", ec=MUTED)
    for crossline, inline, q_db in zip(x, y, q, strict=True):
        plot.text(crossline, inline, f"{q_db:.0f}", ha="center", va="center", size=8)
    plot.update_datalim(box_extent(evidence.grid, evidence.before.area).T)
    plot.locator_params(integer=True, min_n_ticks=1)
    plot.set(xlabel="Crossline", ylabel="Inline")
    colour_bar(plot, dots, "Q (dB) of each tested window")
    return figure


def comparison(evidence: Evidence) -> Figure | None:
    if not evidence.ranking:
        return None
    figure, ((plot,),) = new_plots(2.6)
    for candidate in evidence.ranking:
        place = candidate.core_hours, candidate.holdout_q_db
        plot.plot(*place, "o", color=MAIN)
        plot.annotate(candidate.method, place, xytext=(6, 4), textcoords="offset points")
    plot.axhline(evidence.baseline.q_db, color=MUTED, ls="--", label="neighbours")
    plot.margins(y=0.15)
    most = max(candidate.core_hours for candidate in evidence.ranking)
    finish_chart(plot, "Core-hours for the whole job", "Hold-out Q (dB)", xlim=(0, 1.3 * most))
    return figure


def contest(evidence: Evidence) -> Figure | None:
    """Return the methods' scores. The study's blind score comes from other traces, and would not compare."""
    if not (tried := evidence.plan.recipe.contest[::-1]):
        return None
    figure, ((plot,),) = new_plots(0.32 * len(tried))
    figure.subplots_adjust(left=0.4)
    colours = [MAIN if one.share else MUTED for one in tried]
    plot.barh(range(len(tried)), [one.q_db for one in tried], color=colours, tick_label=[one.method for one in tried])
    plot.set_xlabel("Blind Q (dB)")
    return figure


def weights(evidence: Evidence) -> Figure | None:
    """Return each table of weights against frequency, and below against the offset or the gap if it varies with one."""
    recipe = evidence.plan.recipe
    blend = recipe.method.blend if isinstance(recipe.method, Auto) else ()
    shown: list[tuple[str, Weights]] = [(part.method.name, part.weights) for part in blend if len(blend) > 1]
    shown += [("fade", recipe.fade)] if recipe.fade and recipe.fades else []
    if not shown:
        return None
    varies = any(len(table.offsets) * len(table.gaps) > 1 for _, table in shown)
    figure, plots = new_plots(2.4, len(shown), 1 + varies, APART)
    unit = evidence.plan.result.unit
    for (upper, *lower), (name, table) in zip(plots.T, shown, strict=True):
        times = [f"{time / 1000:.2f} s" for time in table.times_ms]
        _weights(upper, "Frequency (Hz)", table.hertz, table.table.mean(axis=(0, 1)), times)
        upper.set_title(name)
        means = table.table.mean(axis=(2, 3))
        if len(table.offsets) > 1:
            gaps = [f"gap of {gap:.0f} {unit}" for gap in table.gaps]
            _weights(lower[0], f"Offset ({unit})", table.offsets, means.T, gaps)
        elif len(table.gaps) > 1:
            _weights(lower[0], f"Gap to the recorded traces ({unit})", table.gaps, means, [""])
        elif varies:
            lower[0].remove()
    return figure


def _weights(plot: Axes, label: str, knots: Sequence[float], rows: Floats, names: list[str]) -> None:
    for row, name in zip(rows, names, strict=True):
        plot.plot(knots, row, "o-", label=name if len(rows) > 1 else "")
    finish_chart(plot, label, "Weight", ylim=(-0.03, 1.03))


def stations(evidence: Evidence) -> Figure | None:
    if not (corrections := evidence.plan.corrections):
        return None
    ends = {name: end for name in ("source", "receiver") if len((end := getattr(corrections, name)).keys)}
    figure, rows = new_plots(2.5, 3, len(ends), 1.1)
    for plots, (name, end) in zip(rows, ends.items(), strict=True):
        some = subset(len(end.keys), MOST_STATIONS)
        maps = {"Static (ms)": -1000 * end.delays, "Gain (dB)": -end.levels_db, "Noise over signal (dB)": end.noise_db}
        for plot, (title, values) in zip(plots, maps.items(), strict=True):
            reach = float(np.percentile(np.abs(values), 98)) or 1.0
            style = {"cmap": "viridis"} if values is end.noise_db else {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
            dots = plot.scatter(end.keys.real[some], end.keys.imag[some], c=values[some], s=6, **style)
            plot.set(title=f"{name.capitalize()}s", xticks=[], yticks=[], aspect="equal", adjustable="datalim")
            colour_bar(plot, dots, title)
    return figure


def _maps(
    evidence: Evidence, plots: Plots, maps: dict[str, Array], label: str, top: float | None = None, low: float = 0
) -> None:
    """Draw maps of the whole grid. Without a `top`, a few extreme cells do not stretch the colour scale."""
    top = top or max([np.percentile(one[one > 0], 99.5) for one in maps.values() if (one > 0).any()], default=1.0)
    show_maps(plots, maps, evidence.grid, evidence.before.area, label, "viridis", (low, top))


def fold(evidence: Evidence) -> Figure:
    figure, (plots,) = new_plots(3.6, 2)
    folds = {name: np.where(one.fold > 0, one.fold, np.nan) for name, one in evidence.coverages.items()}
    _maps(evidence, plots, folds, "Traces a bin")
    return figure


def expected_q(evidence: Evidence) -> Figure | None:
    coverage = evidence.after
    if np.isnan(coverage.expected_q).all():
        return None
    figure, ((left, right),) = new_plots(3.6, 2, gap=BARRED)
    top = max(float(np.nanmax(coverage.expected_q)), 2 * SOUND_DB)
    _maps(evidence, [left], {"": coverage.expected_q}, "Expected Q (dB)", top)
    counts = coverage.grades.sum(axis=(0, 1)).T
    width = coverage.reach / ROSE[1]
    below = np.zeros(ROSE[1])
    grades = {SOUND: (f"{SOUND_DB:g} dB or more", MAIN), WEAK: ("worse", SECOND), DEAD: ("dead", EMPTY)}
    for grade, (name, colour) in grades.items():
        right.bar(width * (np.arange(ROSE[1]) + 0.5), counts[grade], width, below, color=colour, label=name, ec="w")
        below = below + counts[grade]
    right.set(xlabel=f"Offset ({evidence.plan.result.unit})", ylabel="Output traces", ylim=(0, 1.2 * below.max()))
    right.legend(frameon=False, ncols=3, loc="upper center", columnspacing=1)
    return figure


def rose(evidence: Evidence) -> Figure:
    figure, (plots,) = new_plots(3.4, 2, gap=BARRED, title=" ", subplot_kw={"projection": "polar"})
    unit = evidence.plan.result.unit
    angles = (np.arange(ROSE[0] + 1) - 0.5) * 2 * np.pi / ROSE[0]
    for plot, (title, coverage) in zip(plots, evidence.coverages.items(), strict=True):
        rings = np.linspace(0, coverage.reach, ROSE[1] + 1)
        counts = np.where(coverage.rose > 0, coverage.rose, np.nan).T
        mesh = plot.pcolormesh(angles, rings, counts, vmin=0, vmax=max(coverage.rose.max(), 1))
        plot.set(theta_zero_location="N", theta_direction=-1, facecolor=EMPTY, ylim=(0, coverage.reach))
        plot.set_title(title, pad=26)
        ticks = [tick for tick in MaxNLocator(3).tick_values(0, coverage.reach) if 0 < tick <= coverage.reach]
        box = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 1}
        plot.set_rgrids(ticks, [f"{tick:g} {unit}" for tick in ticks], angle=-22.5, size=8, bbox=box, ha="center")
        colour_bar(plot, mesh, "Traces", away=0.45)
    return figure


def distance(evidence: Evidence) -> Figure | None:
    coverage = evidence.after
    if not coverage.distances[1:].any():
        return None
    name = f"Distance to the nearest recorded trace ({evidence.plan.result.unit})"
    figure, ((left, right),) = new_plots(3.6, 2, gap=BARRED)
    least = np.nanmin(coverage.distance, initial=0.8 * np.nanmedian(coverage.distance))
    _maps(evidence, [left], {"Mean in each bin": coverage.distance}, name, low=least)
    share = np.append(0, 100 * np.cumsum(coverage.distances) / coverage.distances.sum())
    right.plot(DISTANCES, share, color=MAIN)
    reach = 1.05 * DISTANCES[np.searchsorted(share, 99.9)]
    finish_chart(right, name, "Output traces no further than this (%)", xlim=(0, reach), ylim=(0, 101))
    return figure


def spectra(evidence: Evidence) -> Figure:
    figure, (plots,) = new_plots(2.8, 2, gap=APART)
    axis = evidence.plan.result.axis
    hertz = np.fft.rfftfreq(axis.samples, axis.interval)
    left = evidence.sections.images.power, ("Before", "After"), MAIN
    right = list(evidence.holdout.by_frequency), ("Withheld", "Error of the prediction"), SECOND
    for plot, (powers, names, second) in zip(plots, (left, right), strict=True):
        for power, name, colour in zip(powers, names, (MUTED, second), strict=False):
            level = 10 * np.log10(np.maximum(power / max(powers[0].max(), 1e-300), 1e-12))
            plot.plot(hertz, level, color=colour, label=name, lw=1.2)
        finish_chart(plot, "Frequency (Hz)", "Mean power (dB)", xlim=(0, 0.5 / axis.interval), ylim=(-70, 8))
    return figure


def surveys(evidence: Evidence) -> Figure | None:
    names = evidence.plan.survey.record.names
    if len(names) < 2:
        return None
    shares = 100 * evidence.before.folds / np.where(evidence.before.fold, evidence.before.fold, np.nan)
    figure, rows = new_plots(3, min(len(names), SURVEYS_A_ROW), -(-len(names) // SURVEYS_A_ROW))
    for plots, first in zip(rows, range(0, len(names), SURVEYS_A_ROW), strict=True):
        maps = dict(zip(names[first : first + SURVEYS_A_ROW], shares[first:], strict=False))
        _maps(evidence, plots[: len(maps)], maps, "Share of the bin's traces (%)", 100)
    for plot in rows.flat[len(names) :]:
        plot.remove()
    return figure


def repeatability(evidence: Evidence) -> Figure | None:
    if not (lapse := evidence.lapse):
        return None
    monitors = evidence.plan.result.record.vintages[1:]
    figure, plots = new_plots(2.6, 2, 2 * len(monitors), BARRED)
    for number, (monitor, own) in enumerate(zip(monitors, plots.reshape(-1, 4), strict=True)):
        for plot, (measure, when) in zip(own, product(("nrms", "predictability"), ("before", "after")), strict=True):
            label = "NRMS (%)" if measure == "nrms" else "Predictability (%)"
            values = lapse.measures[f"{measure}_{when}"][..., number]
            known = values[np.isfinite(values)]
            title = f"{monitor}, {when}: median {np.median(known) if len(known) else np.nan:.1f}%"
            if values.ndim == 2:
                _maps(evidence, [plot], {title: values}, label, known.max(initial=1) if measure == "nrms" else 100)
            else:
                plot.hist(known, 40, color=MAIN)
                finish_chart(plot, label, "Traces", title=title)
    return figure
