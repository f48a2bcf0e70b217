"""Plots of what the study found: the contest, the weights of the blend, and the conditioning."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seisreg.arrays import Floats
from seisreg.methods.auto.settings import Auto
from seisreg.methods.auto.weights import Weights
from seisreg.qc.evidence import Evidence
from seisreg.qc.figures.panels import MAIN, MUTED, SECOND, label_columns, new_figure, show_panels, time_extent

MOST_STATIONS = 20_000  # on one map


def contest(evidence: Evidence) -> Figure | None:
    recipe = evidence.plan.recipe
    if not recipe.contest or recipe.blind_q_db is None:
        return None
    figure, scores = new_figure(1.4 + 0.32 * len(recipe.contest)), recipe.contest[::-1]
    plot = figure.subplots()
    colours = [MAIN if score.share else MUTED for score in scores]
    plot.barh(
        range(len(scores)), [score.q_db for score in scores], color=colours, tick_label=[s.method for s in scores]
    )
    plot.axvline(recipe.blind_q_db, color=SECOND, label="as run")
    if recipe.ceiling_q_db:
        plot.axvline(recipe.ceiling_q_db, color="black", ls=":", label="the ceiling that noise sets")
    plot.set_xlabel("Blind Q (dB)")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def weights(evidence: Evidence) -> Figure | None:
    recipe = evidence.plan.recipe
    blend = recipe.method.blend if isinstance(recipe.method, Auto) else ()
    shown: list[tuple[str, Weights]] = [(part.method.name, part.weights) for part in blend if len(blend) > 1]
    shown += [("fade", recipe.fade)] if recipe.fade else []
    if not shown:
        return None
    rows = 1 + any(len(table.offsets) * len(table.gaps) > 1 for _, table in shown)
    figure = new_figure(3.2 * rows)
    columns = figure.subplots(rows, len(shown), sharey=True, squeeze=False).T
    for plots, (name, table) in zip(columns, shown, strict=True):
        _curves(plots[0], table.hertz, table.table.mean(axis=(0, 1)), [f"{t / 1000:.2f} s" for t in table.times_ms])
        plots[0].set(title=name, xlabel="Frequency (Hz)")
        for plot in plots[1:]:
            labels = [f"gap of {gap:g}" if len(table.gaps) > 1 else "any gap" for gap in table.gaps]
            _curves(plot, table.offsets, table.table.mean(axis=(2, 3)).T, labels)
            plot.set(xlabel="Offset")
    for plot in columns[0]:
        plot.set_ylabel("Weight")
        plot.legend(frameon=False)
    return figure


def _curves(plot: Axes, knots: Sequence[float], rows: Floats, labels: list[str]) -> None:
    for row, label in zip(rows, labels, strict=True):
        plot.plot(knots, row, "o-", label=label)
    plot.set(ylim=(-0.03, 1.03))
    plot.grid(alpha=0.3)


def stations(evidence: Evidence) -> Figure | None:
    if not (corrections := evidence.plan.corrections):
        return None
    ends = {name: end for name in ("source", "receiver") if len((end := getattr(corrections, name)).keys)}
    figure = new_figure(3.4 * len(ends))
    for plots, (name, end) in zip(figure.subplots(len(ends), 3, squeeze=False), ends.items(), strict=True):
        some = np.random.default_rng(0).permutation(len(end.keys))[:MOST_STATIONS]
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
    figure, result = new_figure(5.2), evidence.plan.result
    panels = {"As recorded": gather.traces.before, "Conditioned": gather.traces.after}
    plots = show_panels(figure, panels, (-0.5, len(gather.offsets) - 0.5, *time_extent(result.axis)))
    label_columns(plots, gather.offsets, f"Offset ({result.unit})")
    return figure
