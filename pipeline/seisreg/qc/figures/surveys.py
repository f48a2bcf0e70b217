"""Plots of several surveys: their shares of the bins, their match, and the repeatability of vintages."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seisreg.arrays import Floats
from seisreg.qc.evidence import Evidence
from seisreg.qc.figures.panels import (
    EMPTY,
    MAIN,
    SECOND,
    fill_panels,
    label_lines,
    line_extent,
    new_figure,
    time_extent,
)

COLUMNS = 3  # of maps
MOST_OVERLAPS = 4


def _map(plot: Axes, evidence: Evidence, values: Floats, top: float, label: str) -> None:
    assert evidence.surveys and plot.figure
    grid = evidence.plan.result.grid
    extent = line_extent(grid, (0, 0), [evidence.surveys.step * side for side in values.shape[::-1]])
    colours = colormaps["viridis"].with_extremes(bad=EMPTY)
    image = plot.imshow(values, colours, origin="lower", extent=extent, vmin=0, vmax=top, interpolation="nearest")
    label_lines(plot, grid, extent)
    plot.figure.colorbar(image, label=label, shrink=0.85)


def surveys(evidence: Evidence) -> Figure | None:
    if not evidence.surveys:
        return None
    folds = evidence.surveys.folds
    names = evidence.plan.survey.record.names
    total = folds.sum(axis=0)
    rows = -(-len(names) // COLUMNS)
    columns = min(len(names), COLUMNS)
    figure = new_figure(3.6 * rows)
    for number, (name, fold) in enumerate(zip(names, folds, strict=True)):
        plot = figure.add_subplot(rows, columns, number + 1, title=name)
        _map(plot, evidence, 100 * fold / np.where(total, total, np.nan), 100, "Share of the bin's traces (%)")
    return figure


def overlaps(evidence: Evidence) -> Figure | None:
    if not evidence.surveys or not (shown := evidence.surveys.overlaps[:MOST_OVERLAPS]):
        return None
    figure = new_figure(4.4 * len(shown))
    axis = evidence.plan.result.axis
    hertz = np.fft.rfftfreq(axis.samples, axis.interval)
    for (*plots, spectra), one in zip(figure.subplots(len(shown), 3, squeeze=False), shown, strict=True):
        fill_panels(plots, {"As recorded": one.before, "Matched": one.after}, (0, len(one.before), *time_extent(axis)))
        for plot in plots:
            plot.axvline(one.count, color=SECOND, lw=1)
            plot.set_xticks([one.count / 2, (one.count + len(one.before)) / 2], one.names)
        first, second = one.names
        curves = {first: one.after[: one.count], f"{second} as recorded": one.before[one.count :]}
        curves[f"{second} matched"] = one.after[one.count :]
        powers = [np.square(np.abs(np.fft.rfft(traces))).mean(axis=0, dtype=float) for traces in curves.values()]
        for label, power, style in zip(curves, powers, ((MAIN, "-"), (SECOND, ":"), (SECOND, "-")), strict=True):
            spectra.plot(hertz, 10 * np.log10(power / powers[0].max() + 1e-9), c=style[0], ls=style[1], label=label)
        spectra.set(xlabel="Frequency (Hz)", ylabel="dB", ylim=(-60, None))
        spectra.legend(frameon=False)
    return figure


def repeatability(evidence: Evidence) -> Figure | None:
    if not evidence.surveys or not (lapse := evidence.surveys.lapse):
        return None
    monitors = evidence.plan.result.record.vintages[1:]
    figure = new_figure(6.8 * len(monitors))
    plots = figure.subplots(2 * len(monitors), 2).reshape(len(monitors), 2, 2)
    for number, monitor in enumerate(monitors):
        for row, (measure, label) in enumerate({"nrms": "NRMS (%)", "predictability": "Predictability (%)"}.items()):
            for plot, when in zip(plots[number, row], ("before", "after"), strict=True):
                values = lapse.measures[f"{measure}_{when}"][..., number]
                known = values[np.isfinite(values)]
                plot.set_title(f"{monitor}, {when}: median {np.median(known) if len(known) else np.nan:.1f}%")
                if values.ndim == 2:
                    _map(plot, evidence, values, 100 if row else max(float(known.max(initial=0)), 1), label)
                else:
                    plot.hist(known, 40, color=MAIN)
                    plot.set(xlabel=label, ylabel="Traces")
    return figure


def difference(evidence: Evidence) -> Figure | None:
    if not evidence.surveys or not (lapse := evidence.surveys.lapse):
        return None
    result = evidence.plan.result
    base, *monitors = lapse.sections
    figure = new_figure(4.6 * len(monitors))
    names = result.record.vintages
    for plots, name, monitor in zip(figure.subplots(len(monitors), 3, squeeze=False), names[1:], monitors, strict=True):
        panels = {names[0]: base, name: monitor, f"{name} less {names[0]}": monitor - base}
        fill_panels(list(plots), panels, (0, len(base), *time_extent(result.axis)))
        plots[1].set_xlabel(lapse.place)
    return figure
