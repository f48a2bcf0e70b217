"""What the findings of the first pass say against a survey, the likeliest cause first."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.flow.ingest.first_pass import FAR, PADDING, TEST, UNRELATED, Findings, common_axis
from seisreg.flow.ingest.layouts import usual_file
from seisreg.flow.ingest.wavefields import refuse_several_components, refuse_shared_positions
from seisreg.flow.ingest.wild import refuse_unlike_files, refuse_unlike_traces, wild_doubts
from seisreg.formats.doubt import Doubt, doubts_of, name_of
from seisreg.formats.limits import MOST_SAMPLES
from seisreg.formats.segy.doubts import position_doubts, refuse_overflow, timing_doubts
from seisreg.formats.segy.guess import numbers_a_volume
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.options import remedy

MOST_AXIS_GROWTH = 8  # of the longest trace, by differing delays
LONGEST_DELAY_MS = 327_670  # that the delay word holds under a time scalar of 10
FEWEST_REPEATS = 2  # of each offset, on average, that one gather is unlikely to have


def doubts_about(layouts: Sequence[Layout], findings: Findings) -> list[Doubt]:
    """Return all that is wrong or doubtful about the survey."""
    name = name_of([layout.url for layout in layouts])
    options = layouts[0].options
    doubts = [doubt for layout in layouts for doubt in layout.doubts]
    doubts += doubts_of(refuse_overflow, name, layouts[0], findings.coordinate_sizes)
    doubts += doubts_of(refuse_several_components, name, options, findings.components) + _time_doubts(layouts, findings)
    if not options.wild_traces:
        doubts += wild_doubts(name, findings.live, findings.left_out, findings.wild)
    if not findings.live:
        counts = ", ".join(f"{count} {reason}" for reason, count in findings.left_out.items())
        cure = f" If bytes 29-30 hold no trace ids, set {remedy('ignore_words', ['kind'])}."
        cure = cure if findings.left_out.keys() & {"dead", "auxiliary"} else ""
        return [*doubts, Doubt(f"{name}: no live traces ({counts}). Check the data.{cure}", stops=True)]
    ends = np.searchsorted(findings.header_sample["file"], np.arange(len(layouts) + 1))
    for layout, start, stop in zip(layouts, ends, ends[1:], strict=False):
        doubts += position_doubts(layout, findings.header_sample[start:stop])
        doubts += timing_doubts(layout, findings.header_sample[start:stop])
    # Wrong coordinates make traces coincide too, so those have been judged first.
    doubts += doubts_of(refuse_shared_positions, layouts, findings.places)
    if options.from_offsets:
        doubts += doubts_of(_refuse_unplaced_gathers, name, layouts[0], findings.header_sample)
    if options.wild_traces != "keep":
        unlike_files = doubts_of(refuse_unlike_files, layouts, findings.header_sample)
        doubts += unlike_files or doubts_of(refuse_unlike_traces, layouts, findings.header_sample)
    if far := findings.left_out[FAR]:
        text = f"{name}: {far} traces lie {FAR} and are left out. If they belong, set "
        doubts.append(Doubt(f"{text}{remedy('keep_far_traces', True)}."))
    if tests := findings.left_out[TEST]:
        text = f"{name}: bytes 35-36 say that {tests} traces are of test shots, which are left out."
        doubts.append(Doubt(f"{text} If they belong, set {remedy('ignore_words', ['data_use'])}."))
    if lost := findings.left_out[PADDING] + findings.left_out[UNRELATED]:
        cure = "Check that the files in `sps` are complete." if layouts[0].sps else "Check that they are only padding."
        doubts.append(Doubt(f"{name}: {lost} traces with samples have no position and are left out. {cure}"))
    return doubts


def _refuse_unplaced_gathers(name: str, layout: Layout, sampled: Array) -> None:
    """Refuse gathers that only their offsets place, unless that lays them out side by side."""
    if numbers_a_volume(np.column_stack([sampled["inline"], sampled["crossline"]])):
        raise UserError(
            f"{name}: its inline and crossline words are those of a 3D survey, which offsets alone would lay along one "
            "line. Remove `geometry`, and if the bin centres are not at bytes 181-188, give `cdp_x` and `cdp_y` in "
            f"`words`. If it is a 2D line, set {remedy('ignore_words', ['inline', 'crossline'])}."
        )
    spacing = f"{remedy('gather_spacing', 'N')}: the length from one number to the next"
    if np.ptp(sampled["gather"]):
        if layout.options.gather_spacing:
            return
        raise UserError(f"{name}: holds several gathers, and offsets do not say how far apart. Set {spacing}.")
    by_cdp = layout.options.geometry == "offsets"
    used, other, geometry = ("cdp", "record", "shot_offsets") if by_cdp else ("record", "cdp", "offsets")
    repeats = len(sampled) / len(np.unique(sampled["offset"]))
    gathers = len(np.unique(sampled[other]))
    if repeats < FEWEST_REPEATS or not 1 < gathers <= len(sampled) / FEWEST_REPEATS:
        return
    raise UserError(
        f"{name}: its {used} word is the same throughout, so its {gathers} gathers by the {other} word would lie on "
        f"top of each other. Set {remedy('geometry', geometry)} and {spacing}. If they are one gather, set "
        f"{remedy('ignore_words', [other])}."
    )


def _time_doubts(layouts: Sequence[Layout], findings: Findings) -> list[Doubt]:
    axis = common_axis(layouts, findings)
    common = usual_file(layouts, lambda layout: (layout.samples, layout.interval))
    doubts = [
        Doubt(
            f"{layout.url}: has {layout.samples} samples at {layout.interval * 1000:g} ms, unlike the {common.samples} "
            f"at {common.interval * 1000:g} ms of {common.url}. All are put on one axis of {axis.samples} at "
            f"{axis.interval * 1000:g} ms. If a header is wrong, set `interval_ms`."
        )
        for layout in layouts
        if (layout.samples, layout.interval) != (common.samples, common.interval)
    ]
    earliest, latest = findings.delays * 1000
    most = min(MOST_AXIS_GROWTH * max(layout.samples for layout in layouts), MOST_SAMPLES)
    if axis.samples > most or max(-earliest, latest) > LONGEST_DELAY_MS:
        text = (
            f"{common.url}: with delays from {earliest:g} to {latest:g} ms, one time axis would need {axis.samples:,} "
            f"samples, where {most:,} are allowed. If the delay words are junk, set {remedy('delay_ms', 0)}."
        )
        doubts.append(Doubt(text, stops=True))
    return doubts
