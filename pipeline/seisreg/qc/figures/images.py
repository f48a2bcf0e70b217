"""Pictures of traces and of what is made of them. A function returns None where the job gives it nothing to show."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seisreg.arrays import Array
from seisreg.imaging.footprint import footprint as footprint_percent
from seisreg.qc.figures.panels import (
    APART,
    MAIN,
    SECOND,
    along,
    clip_of,
    colour_bar,
    finish_chart,
    new_plots,
    show_maps,
    show_sections,
)
from seisreg.qc.image.preview import Pair
from seisreg.qc.report import Evidence

AVO_LABELS = {"intercept": "RMS intercept", "gradient": "RMS gradient", "product": "Mean of intercept times gradient"}
HEADROOM = 1.4  # of the colour scale over the output's values, so that a stronger anomaly of the input shows as such
LEAKAGE_LABEL = "Amplitude (% of the usual reflections')"
LEAKAGE_LIMITS = 0, 150
TITLE_LETTERS = 100  # across the whole figure
MOST_OVERLAPS = 4


def _moveout(evidence: Evidence) -> str:
    return "after NMO" if evidence.plan.velocity else "without NMO"


def _section(evidence: Evidence, pair: Pair | None, title: str, remark: str) -> Figure | None:
    if pair is None or len(pair.before) < 2:
        return None
    line, label, ends = along(evidence.grid, evidence.sections.images.line)
    figure, (plots,) = new_plots(4.2, len(pair.compared), title=f"{title} of {line}, {remark}")
    show_sections(plots, pair.compared, evidence.plan.result.axis, label, ends)
    return figure


def _slices(evidence: Evidence, pair: Pair | None) -> Figure | None:
    images = evidence.sections.images
    if pair is None or min(images.area.shape) < 2:
        return None
    figure, rows = new_plots(3, len(pair.compared), len(images.samples))
    for number, time in enumerate(evidence.plan.result.axis.times[images.samples]):
        maps = {f"{name}, at {time:.3f} s": cube[..., number] for name, cube in pair.compared.items()}
        clip = clip_of(maps)
        show_maps(rows[number], maps, evidence.grid, images.area, "Amplitude", "RdBu_r", (-clip, clip))
    return figure


def _gather(evidence: Evidence, panels: dict[str, Array], values: Array, label: str = "", title: str = "") -> Figure:
    """Return panels of traces that have these values, which are offsets unless a label says otherwise."""
    figure, (plots,) = new_plots(4.2, len(panels), title=title)
    show_sections(plots, panels, evidence.plan.result.axis, label or f"Offset ({evidence.plan.result.unit})")
    ticks = np.unique(np.linspace(0, len(values) - 1, 11)[1::2].round().astype(int))
    names, firsts, counts = np.unique(values, return_index=True, return_counts=True)
    if len(names) <= 8 and (np.diff(values) >= 0).all():  # a few groups: name each in its middle
        ticks = firsts + counts // 2
    for plot in plots:
        plot.set_xticks(ticks, [f"{value:.0f}" for value in values[ticks]])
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
    return _section(evidence, section, "Stack", f"{images.scene.described_offsets}, {_moveout(evidence)}")


def time_slices(evidence: Evidence) -> Figure | None:
    images = evidence.sections.images
    return _slices(evidence, images.stack.mapped(lambda cube: cube[..., images.samples]))


def common_offset(evidence: Evidence) -> Figure | None:
    section = evidence.sections.common_offset
    return _section(evidence, section.traces, section.name, _moveout(evidence)) if section else None


def gathers(evidence: Evidence) -> Figure | None:
    if not (gather := evidence.sections.gather):
        return None
    title = f"{gather.name}, {_moveout(evidence)}"
    if gather.crosslines is not None and np.ptp(gather.crosslines):
        return _gather(evidence, gather.traces.compared, gather.crosslines, "Crossline; by offset within each", title)
    return _gather(evidence, gather.traces.compared, gather.offsets, title=title)


def holdout(evidence: Evidence) -> Figure:
    offsets, recorded, estimated = evidence.holdout.example
    panels = {"Withheld": recorded, "Predicted blind": estimated, "Difference": recorded - estimated}
    return _gather(evidence, panels, offsets)


def conditioning(evidence: Evidence) -> Figure | None:
    if not (shot := evidence.sections.conditioned):
        return None
    return _gather(evidence, dict(zip(("As recorded", "Conditioned"), shot.traces.views, strict=True)), shot.offsets)


def footprint(evidence: Evidence) -> Figure | None:
    images = evidence.sections.images
    sizes = [footprint_percent(amplitudes) for amplitudes in images.amplitudes]
    if all(size is None for size in sizes):
        return None
    maps = {
        f"{name}: {'too many empty bins to measure' if size is None else f'{size:.1f}%'}": values
        for name, values, size in zip(("Before", "After"), images.amplitudes, sizes, strict=False)
    }
    figure, (plots,) = new_plots(3.6, len(maps))
    limits = np.nanpercentile(list(maps.values()), [2, 98]).tolist()
    show_maps(plots, maps, evidence.grid, images.area, "Amplitude over its median", "viridis", limits)
    return figure


def avo(evidence: Evidence) -> Figure | None:
    area = evidence.sections.images.area
    if not (found := evidence.sections.avo) or len(area) < 2:
        return None
    title = f"From {1000 * found.gate[0]:.0f} to {1000 * found.gate[1]:.0f} ms"
    figure, rows = new_plots(2.5, len(found.maps["gradient"].compared), len(found.maps), title=title)
    for plots, (name, pair) in zip(rows, found.maps.items(), strict=True):
        clip = HEADROOM * float(np.nanpercentile(np.abs(pair.views[-1]), 99.5)) or 1.0
        show_maps(plots, pair.compared, evidence.grid, area, AVO_LABELS[name], "RdBu_r", (-clip, clip))
    return figure


def leakage(evidence: Evidence) -> Figure | None:
    if not (found := evidence.leakage):
        return None
    figure, ((*beside, left, right),) = new_plots(3.8, 2 + (min(found.area.shape) > 1), gap=APART)
    if beside:
        maps = {"Leaked, at the worst time": 100 * found.greatest}
        show_maps(beside, maps, evidence.grid, found.area, "", "magma_r", LEAKAGE_LIMITS)
    line, label, ends = along(evidence.grid, found.line)
    extent = *ends, found.times[-1], found.times[0]
    for plot, title, values in ((left, "Recorded", found.recorded), (right, "Leaked", found.leaked)):
        image = plot.imshow(100 * values.T, "magma_r", extent=extent, aspect="auto", interpolation="nearest")
        image.set_clim(LEAKAGE_LIMITS)
        plot.set(title=f"{title}, {line}", xlabel=label, ylabel="Time (s)")
        plot.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    colour_bar(right, image, LEAKAGE_LABEL, "max")
    return figure


def candidates(evidence: Evidence) -> Figure | None:
    """Return a column for the input and one for each candidate: its stack, that less the input's, and its leakage."""
    shown = [(one, one.local_run) for one in evidence.ranking if one.local_run and len(one.local_run.line) > 1]
    if not shown:
        return None
    first = shown[0][1]
    line, label, ends = along(evidence.grid, first.line)
    figure, plots = new_plots(3, 1 + len(shown), 3, title=f"Stacks of {line}, {_moveout(evidence)}\n")
    stacked = {"Input": first.recorded}
    differences = {}
    leaked = {}
    for candidate, local_run in shown:
        name = textwrap.fill(candidate.method, TITLE_LETTERS // plots.shape[1])
        stacked[f"{name}\n{candidate.holdout_q_db:.1f} dB, {candidate.core_hours:g} core-hours"] = local_run.section
        differences[f"{name}, less the input"] = local_run.section - first.recorded
        if found := local_run.leakage:
            leaked[f"{name}\nLeakage: at worst {found.worst:.0%}"] = 100 * found.greatest
    for row, panels in ((plots[0], stacked), (plots[1, 1:], differences)):
        show_sections(row, panels, evidence.plan.result.axis, label, ends, clip_of(stacked))
    if leaked:
        show_maps(plots[2, -len(leaked) :], leaked, evidence.grid, first.area, LEAKAGE_LABEL, "magma_r", LEAKAGE_LIMITS)
    for plot in plots.flat:
        plot.set_visible(plot.has_data())
    return figure


def overlaps(evidence: Evidence) -> Figure | None:
    if not (shown := evidence.overlaps[:MOST_OVERLAPS]):
        return None
    figure, rows = new_plots(3.6, 3, len(shown))
    axis = evidence.plan.result.axis
    hertz = np.fft.rfftfreq(axis.samples, axis.interval)
    for (spectra, *plots), one in zip(rows, shown, strict=True):
        show_sections(plots, {"As recorded": one.before, "Matched": one.after}, axis)
        for plot in plots:
            plot.axvline(one.count - 0.5, color=SECOND, lw=1)
            plot.set_xticks([one.count / 2, (one.count + len(one.before)) / 2], one.names)
        first, second = one.names
        curves = {first: one.after[: one.count], f"{second} as recorded": one.before[one.count :]}
        curves[f"{second} matched"] = one.after[one.count :]
        powers = [np.square(np.abs(np.fft.rfft(traces))).mean(axis=0, dtype=float) for traces in curves.values()]
        for label, power, style in zip(curves, powers, ((MAIN, "-"), (SECOND, ":"), (SECOND, "-")), strict=True):
            spectra.plot(hertz, 10 * np.log10(power / powers[0].max() + 1e-9), c=style[0], ls=style[1], label=label)
        finish_chart(spectra, "Frequency (Hz)", "dB", ylim=(-60, None), position=spectra.get_position().shrunk(0.8, 1))
    return figure


def difference(evidence: Evidence) -> Figure | None:
    if not (lapse := evidence.lapse):
        return None
    base, *monitors = lapse.sections
    first, *names = evidence.plan.result.record.vintages
    figure, rows = new_plots(3.8, 3, len(monitors), title=lapse.place)
    for plots, name, monitor in zip(rows, names, monitors, strict=True):
        panels = {first: base, name: monitor, f"{name} less {first}": monitor - base}
        show_sections(plots, panels, evidence.plan.result.axis)
    return figure
