"""Plots of what the study found: the contest, the weights of a fade or a blend, and the conditioning."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seisreg.arrays import Floats, subset
from seisreg.methods.auto.settings import Auto
from seisreg.qc.evidence import Evidence
from seisreg.qc.figures.panels import MAIN, MUTED, label_columns, new_figure, show_panels, time_extent
from seisreg.validation.weights import Weights

MOST_STATIONS = 20_000  # on one map


def contest(evidence: Evidence) -> Figure | None:
    """Return the methods' scores. The study's blind score comes from other traces, and would not compare."""
    if not (scores := evidence.plan.recipe.contest[::-1]):
        return None
    figure = new_figure(1 + 0.32 * len(scores))
    plot = figure.subplots()
    colours = [MAIN if score.share else MUTED for score in scores]
    plot.barh(
        range(len(scores)), [score.q_db for score in scores], color=colours, tick_label=[s.method for s in scores]
    )
    plot.set_xlabel("Blind Q (dB)")
    return figure


def weights(evidence: Evidence) -> Figure | None:
    recipe = evidence.plan.recipe
    blend = recipe.method.blend if isinstance(recipe.method, Auto) else ()
    shown: list[tuple[str, Weights]] = [(part.method.name, part.weights) for part in blend if len(blend) > 1]
    shown += [("fade", recipe.fade)] if recipe.fade and recipe.fades else []
    if not shown:
        return None
    rows = 1 + any(len(table.offsets) * len(table.gaps) > 1 for _, table in shown)
    figure = new_figure(3.2 * rows)
    columns = figure.subplots(rows, len(shown), sharey=True, squeeze=False).T
    unit = evidence.plan.result.unit
    for plots, (name, table) in zip(columns, shown, strict=True):
        _curves(plots[0], table.hertz, table.table.mean(axis=(0, 1)), [f"{t / 1000:.2f} s" for t in table.times_ms])
        plots[0].set(title=name, xlabel="Frequency (Hz)")
        for plot in plots[1:]:
            _by_place(plot, table, unit)
    for plot in columns[0]:
        plot.set_ylabel("Weight")
    return figure


def _by_place(plot: Axes, table: Weights, unit: str) -> None:
    """Draw the weights against the offset if they vary with that, and else against the gap."""
    means = table.table.mean(axis=(2, 3))
    if len(table.offsets) > 1:
        _curves(plot, table.offsets, means.T, [f"gap of {gap:.0f} {unit}" for gap in table.gaps])
        plot.set_xlabel(f"Offset ({unit})")
    elif len(table.gaps) > 1:
        _curves(plot, table.gaps, means, [""])
        plot.set_xlabel(f"Gap to the recorded traces ({unit})")
    else:
        plot.axhline(table.mean)
        plot.set(xlabel="The same at every offset and gap", xticks=[])


def _curves(plot: Axes, knots: Sequence[float], rows: Floats, labels: list[str]) -> None:
    for row, label in zip(rows, labels, strict=True):
        plot.plot(knots, row, "o-", label=label)
    if len(rows) > 1:
        plot.legend(frameon=False)
    plot.set(ylim=(-0.03, 1.03))
    plot.grid(alpha=0.3)


def stations(evidence: Evidence) -> Figure | None:
    if not (corrections := evidence.plan.corrections):
        return None
    ends = {name: end for name in ("source", "receiver") if len((end := getattr(corrections, name)).keys)}
    figure = new_figure(3.4 * len(ends))
    for plots, (name, end) in zip(figure.subplots(len(ends), 3, squeeze=False), ends.items(), strict=True):
        some = subset(len(end.keys), MOST_STATIONS)
        maps = {"Static (ms)": -1000 * end.delays, "Gain (dB)": -end.levels_db, "Noise over signal (dB)": end.noise_db}
        for plot, (title, values) in zip(plots, maps.items(), strict=True):
            reach = float(np.percentile(np.abs(values), 98)) or 1.0
            style = {"cmap": "viridis"} if values is end.noise_db else {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
            dots = plot.scatter(end.keys.real[some], end.keys.imag[some], c=values[some], s=6, **style)
            plot.set(title=f"{name.capitalize()}s", xticks=[], yticks=[], aspect="equal", adjustable="datalim")
            figure.colorbar(dots, label=title, shrink=0.85)
    return figure


def conditioning(evidence: Evidence) -> Figure | None:
    if not (gather := evidence.conditioned) or gather.traces.after is None:
        return None
    figure = new_figure(5.2)
    result = evidence.plan.result
    panels = {"As recorded": gather.traces.before, "Conditioned": gather.traces.after}
    plots = show_panels(figure, panels, (-0.5, len(gather.offsets) - 0.5, *time_extent(result.axis)))
    label_columns(plots, gather.offsets, f"Offset ({result.unit})")
    return figure
