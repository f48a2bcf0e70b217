"""Plots of the methods and settings that `--compare` names."""

from __future__ import annotations

import textwrap

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seisreg.qc.evidence import Evidence
from seisreg.qc.figures.features import LEAKAGE_LABEL, show_leakage
from seisreg.qc.figures.images import moveout
from seisreg.qc.figures.panels import MAIN, MUTED, along, fill_panels, new_figure, time_extent

TITLE_LETTERS = 110  # across the whole figure


def comparison(evidence: Evidence) -> Figure | None:
    if not evidence.ranking:
        return None
    figure = new_figure(3.4)
    plot = figure.subplots()
    for candidate in evidence.ranking:
        place = candidate.core_hours, candidate.holdout_q_db
        plot.plot(*place, "o", color=MAIN)
        plot.annotate(candidate.method, place, xytext=(6, 4), textcoords="offset points", parse_math=False)
    plot.axhline(evidence.baseline.q_db, color=MUTED, ls="--", label="neighbours")
    plot.margins(y=0.15)
    most = max(candidate.core_hours for candidate in evidence.ranking)
    plot.set(xlabel="Core-hours for the whole job", ylabel="Hold-out Q (dB)", xlim=(0, 1.3 * most))
    plot.legend(frameon=False, loc="lower right")
    plot.grid(alpha=0.3)
    return figure


def candidates(evidence: Evidence) -> Figure | None:
    """Return a column for the input and one for each candidate: its stack, that less the input's, and its leakage."""
    shown = [(one, one.rehearsal) for one in evidence.ranking if one.rehearsal and len(one.rehearsal.line) > 1]
    if not shown:
        return None
    result = evidence.plan.result
    recorded = shown[0][1].recorded
    line, label, ends = along(result.grid, shown[0][1].line)
    extent = *ends, *time_extent(result.axis)
    figure = new_figure(11)
    plots = figure.subplots(3, 1 + len(shown), height_ratios=(2, 2, 1.2))
    seismic = [*plots[0], *plots[1, 1:]]
    panels = {"Input": recorded}
    for candidate, rehearsal in shown:
        name = textwrap.fill(candidate.method, TITLE_LETTERS // plots.shape[1])
        panels[f"{name}\n{candidate.holdout_q_db:.1f} dB, {candidate.core_hours:g} core-hours"] = rehearsal.section
    panels |= {str(number): rehearsal.section - recorded for number, (_, rehearsal) in enumerate(shown)}
    fill_panels(seismic, panels, extent)
    for plot in seismic:
        plot.set_title("Less the input" if plot in plots[1] else plot.get_title(), size=10, parse_math=False)
        plot.set_xlabel(label)
        plot.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    plots[1, 1].set_ylabel("Time (s)")
    images = []
    for plot, (_, rehearsal) in zip(plots[2, 1:], shown, strict=True):
        if rehearsal.leakage:
            images.append(show_leakage(plot, result.grid, rehearsal.leakage))
            plot.set_aspect("auto")
            plot.set_title(f"Leakage: at worst {rehearsal.leakage.worst:.0%}", size=10)
    if images:
        figure.colorbar(images[0], ax=plots[2], label=LEAKAGE_LABEL.replace(" (", "\n("), pad=0.01, extend="max")
    for plot in plots.flat:
        if not plot.images:
            plot.set_axis_off()
    figure.suptitle(f"Stacks of {line}, {moveout(evidence)}")
    return figure
