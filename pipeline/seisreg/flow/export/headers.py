"""The trace headers of SEG-Y output."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from seisreg.arrays import Array, Bytes, Mask
from seisreg.flow.export.stations import has_fine_statics, station_words
from seisreg.flow.export.vendor import without_vendor_words
from seisreg.flow.export.words import Choice
from seisreg.flow.stored_headers import records_under
from seisreg.formats.segy.doubts import OFFSET_ROUNDING
from seisreg.formats.segy.options import UNLABELLED, component_number
from seisreg.formats.segy.words import STATION_WORDS, TRACE_HEADER_BYTES, is_component, scaled, view
from seisreg.formats.segy.write import (
    LARGEST_LONG,
    coordinate_scale,
    mend_time_words,
    set_coordinates,
    set_station_words,
    set_time_words,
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
    kept: Mask | None = None  # which are recorded ones
    own: Bytes = field(default_factory=lambda: np.empty((0, TRACE_HEADER_BYTES), np.uint8))  # the headers of those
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


def _cdps(result: Result, positions: Positions) -> Array:
    if not keeps_cdps(result):
        return result.record.whole_grid.cdp_numbers(positions.midpoint)  # so a trial area keeps those of the whole
    heritage = result.record.heritage
    factor = cdp_factor(result)
    steps = (cdps_at(np.array(heritage.cdp_knots), positions.midpoint) - heritage.first_cdp) / heritage.cdp_step
    numbers = factor * heritage.first_cdp + heritage.cdp_step * np.floor(factor * steps + 0.5)
    return numbers.clip(-LARGEST_LONG - 1, LARGEST_LONG)


def _offsets(result: Result, traces: OutputTraces) -> Array:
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


def new_headers(choice: Choice, traces: OutputTraces) -> Bytes:
    """Return (trace, 240). A kept trace has its own header, but for the words that give its place in the output."""
    result = choice.result
    positions = traces.positions
    headers = np.zeros((len(positions), TRACE_HEADER_BYTES), np.uint8)
    words = view(headers)
    set_time_words(headers, result.axis, 10 if has_fine_statics(result) else 1)
    step = float(scaled(np.ones(1), words["time_scalar"][:1])[0])
    set_station_words(headers, station_words(result, positions, traces.words, step))
    for name in traces.words.keys() - set(STATION_WORDS):
        words[name] = traces.words[name]
    words["kind"] = _live_id(result)
    if traces.models is not None:
        _copy_shot_words(result, headers, traces.models)
        ids = view(traces.models)["kind"]
        words["kind"] = np.where(is_component(ids), ids, words["kind"])
    words["kind"][~traces.live] = DEAD
    words["cdp"] = _cdps(result, positions)
    words["offset"] = _offsets(result, traces)

    kept = np.zeros(len(positions), bool) if traces.kept is None else traces.kept
    headers[kept] = _kept(result, traces.own, headers[kept], traces.words)
    words["line_sequence"] = words["file_sequence"] = _sequence(traces.first, len(positions))
    words["inline"], words["crossline"] = result.grid.numbers(positions.midpoint)
    set_coordinates(headers, positions, coordinate_scale(result.record.largest_coordinate))
    return choice.arranged(headers, _measures(traces), choice.carried(positions, traces.own, kept), kept)


def _sequence(first: int, count: int) -> Array:
    return (first + np.arange(count)) % LARGEST_LONG + 1


def number_in_file(choice: Choice, headers: Bytes, first: int) -> None:
    """Count finished headers anew, as those that follow `first` others."""
    for name in choice.places.keys() & {"line_sequence", "file_sequence"}:
        view(headers, {name: choice.places[name]})[name] = _sequence(first, len(headers))


def _measures(traces: OutputTraces) -> dict[str, Array]:
    expected_q = np.zeros(len(traces.live)) if traces.expected_q is None else traces.expected_q
    return {"azimuth": traces.positions.azimuth, "expected_q": expected_q}


def _kept(result: Result, own: Bytes, made: Bytes, given: Iterable[str]) -> Bytes:
    """Return the headers of kept traces. `made` are those of new ones at their positions, with the `given` words."""
    headers = without_vendor_words(result, own)
    words = view(headers)
    ours = view(made)
    mend_time_words(headers, result.axis)
    for name in ("cdp_trace", "offset_class", "azimuth_class", "tile", *given):
        words[name] = ours[name]
    words["recorded"] = view(own)["recorded"] if result.record.surveys else 1
    words["kind"] = np.where(is_component(words["kind"]), words["kind"], UNLABELLED)
    if not keeps_cdps(result) or cdp_factor(result) > 1:
        words["cdp"] = ours["cdp"]
    agrees = np.abs(np.abs(words["offset"].astype(float)) - np.abs(ours["offset"])) <= OFFSET_ROUNDING
    words["offset"] = np.where(agrees & (not result.grid.line), words["offset"], ours["offset"])
    return headers


def own_headers(choice: Choice, traces: OutputTraces) -> Bytes:
    """Return the input's own headers, changed only where they would be wrong and where the job names a word."""
    headers = without_vendor_words(choice.result, traces.own)
    view(headers)["kind"][~traces.live] = DEAD
    if choice.result.record.surveys:
        view(headers)["recorded"] = view(traces.own)["recorded"]
    mend_time_words(headers, choice.result.axis)
    every = np.ones(len(headers), bool)
    carried = choice.carried(traces.positions, traces.own, every)
    return choice.arranged(headers, _measures(traces), carried, every, own=True)
