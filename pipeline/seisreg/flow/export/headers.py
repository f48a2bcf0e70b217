"""New traces as they go out: their headers, and the field statics that those leave pending."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Bytes, Mask, Samples
from seisreg.conditioning.corrections import advanced
from seisreg.flow.export.stations import blank_headers, station_words
from seisreg.flow.export.words import HeaderLayout
from seisreg.flow.stored_headers import records_under
from seisreg.formats.segy.options import UNLABELLED, component_number
from seisreg.formats.segy.words import (
    STATICS,
    STATION_WORDS,
    is_component,
    pending_statics,
    view,
)
from seisreg.formats.segy.write import (
    LARGEST_LONG,
    coordinate_scale,
    set_coordinates,
    set_station_words,
)
from seisreg.geometry.grid import Grid
from seisreg.geometry.line import cdp_spacing, cdps_at
from seisreg.geometry.positions import Positions
from seisreg.job.output import bytes_of
from seisreg.store.result import Result

DEAD = 2
SHOT_BYTES = range(119, 169)  # the gain, the sweep, the filters and the date of a recording
FINER = 0.75  # bins smaller than this share of the input's CDP interval cannot each have one of its numbers


@dataclass(frozen=True)
class OutputTraces:
    """What is known of a run of output traces, but for their samples."""

    first: int  # how many precede them in their file
    positions: Positions
    live: Mask
    words: dict[str, Array]  # those that came with the target, or with the traces' place in a bin
    expected_q: Array | None = None
    models: Bytes | None = None  # for each, the header of the nearest recorded trace of its shot, or of a shot like it


def keeps_cdps(result: Result) -> bool:
    """Return whether a 2D line keeps its numbers: it does unless the job gives finer bins, or another path."""
    knots = result.record.heritage.cdp_knots
    grid = result.record.whole_grid
    if not knots or grid.line:
        return False
    if not result.record.job["grid"].get("bin_size"):
        return len(knots) > 1 or not result.binned or result.sites == 1
    spacing = cdp_spacing(np.array(knots)) * result.record.heritage.cdp_step / cdp_factor(result)
    return grid.bin_size[_line_axis(grid)] >= FINER * spacing


def _line_axis(grid: Grid) -> int:
    return 0 if grid.crosslines >= grid.inlines else 1


def cdp_factor(result: Result) -> int:
    """Return what `grid.refine` multiplies the CDP numbers of a 2D line by."""
    grid = result.record.whole_grid
    factors = result.record.job["grid"].get("refine", (1, 1))
    return factors[_line_axis(grid)] if grid.crosslines * grid.inlines > 1 else 1


def cdp_words(result: Result, positions: Positions) -> Array:
    """Return the CDP numbers: those of a 2D line's input where it keeps them, and else the grid's."""
    if not keeps_cdps(result):
        return result.record.whole_grid.cdp_numbers(positions.midpoint)  # so a trial area keeps those of the whole
    heritage = result.record.heritage
    factor = cdp_factor(result)
    steps = (cdps_at(np.array(heritage.cdp_knots), positions.midpoint) - heritage.first_cdp) / heritage.cdp_step
    numbers = factor * heritage.first_cdp + heritage.cdp_step * np.floor(factor * steps + 0.5)
    return numbers.clip(-LARGEST_LONG - 1, LARGEST_LONG)


def offset_words(result: Result, traces: OutputTraces) -> Array:
    """Return the offset words: signed along a 2D line, else as in the trace's shot, and else lengths."""
    positions = traces.positions
    direction = result.record.heritage.positive_offsets
    if result.grid.line:
        is_negative = ~result.grid.ahead(positions)
    elif direction:
        is_negative = positions.offset @ direction < 0
    elif traces.models is not None:
        is_negative = records_under(result, traces.models).word("offset") < 0
    else:
        is_negative = np.zeros(len(positions), bool)
    return np.where(is_negative, -1, 1) * np.rint(positions.distance)


def _copy_shot_words(result: Result, headers: Bytes, models: Bytes) -> None:
    """Give new traces the recording's settings and the date of their models, but no word that the input moved there."""
    layout = records_under(result, models).layout
    moved = {byte for name in layout.options.words for byte in bytes_of(layout.place(name))}
    columns = [byte - 1 for byte in SHOT_BYTES if byte not in moved]
    headers[:, columns] = models[:, columns]


def _live_id(result: Result) -> int:
    """Return the trace id of the job's component, or else that of the recorded traces."""
    component = result.record.job["input"].get("component")
    if component in (None, "mixed"):
        return result.record.heritage.trace_id
    number = component_number(component)
    is_trace_id = "component" not in result.record.job["input"]["words"] and is_component(np.array(number))
    return number if is_trace_id else UNLABELLED


def new_traces(layout: HeaderLayout, traces: OutputTraces, samples: Samples) -> tuple[Bytes, Samples]:
    """Return their headers, and their samples; under `restore`, without the statics that the headers leave pending."""
    if layout.result.record.statics == "restore":
        samples = without_statics(layout.result, samples, station_words(layout.result, traces.positions, traces.words))
    return new_headers(layout, traces), samples


def without_statics(result: Result, samples: Samples, words: dict[str, Array]) -> Samples:
    """Return the samples with the field statics taken off again that these words leave pending."""
    statics_ms = pending_statics(dict.fromkeys(STATICS, np.zeros(len(samples))) | words)
    return advanced(samples, result.record.statics_sign * statics_ms / 1000 / result.axis.interval)


def new_headers(layout: HeaderLayout, traces: OutputTraces) -> Bytes:
    """Return the headers, (trace, 240), of traces that were not recorded."""
    result = layout.result
    headers = blank_headers(result, len(traces.live))
    words = view(headers)
    set_station_words(headers, station_words(result, traces.positions, traces.words))
    for name in traces.words.keys() - set(STATION_WORDS):
        words[name] = traces.words[name]
    words["kind"] = _live_id(result)
    if traces.models is not None:
        _copy_shot_words(result, headers, traces.models)
        ids = view(traces.models)["kind"]
        words["kind"] = np.where(is_component(ids), ids, words["kind"])
    words["kind"][~traces.live] = DEAD
    words["cdp"] = cdp_words(result, traces.positions)
    words["offset"] = offset_words(result, traces)
    return placed(layout, headers, traces)


def placed(layout: HeaderLayout, headers: Bytes, traces: OutputTraces, own: Bytes | None = None) -> Bytes:
    """Return the headers with their lines, coordinates and numbers in the file, and each word at its chosen bytes."""
    result = layout.result
    words = view(headers)
    words["inline"], words["crossline"] = result.grid.numbers(traces.positions.midpoint)
    set_coordinates(headers, traces.positions, coordinate_scale(result.record.largest_coordinate))
    return layout.numbered(layout.arranged(headers, traces.positions, traces.expected_q, own), traces.first)
