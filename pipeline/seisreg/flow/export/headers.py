"""The trace headers of SEG-Y output."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from seisreg.arrays import Array, Bytes, Mask
from seisreg.flow.export.stations import has_fine_statics, station_words
from seisreg.flow.export.vendor import without_vendor_words
from seisreg.flow.export.words import Choice
from seisreg.formats.segy.doubts import OFFSET_ROUNDING
from seisreg.formats.segy.names import UNLABELLED, component_number
from seisreg.formats.segy.words import STATION_WORDS, TRACE_HEADER_BYTES, is_component, scaled, view
from seisreg.formats.segy.write import (
    coordinate_scale,
    mend_time_words,
    set_coordinates,
    set_station_words,
    set_time_words,
)
from seisreg.geometry.line import cdp_spacing, cdps_at
from seisreg.geometry.positions import Positions
from seisreg.store.result import Result

DEAD = 2
FINER = 0.75  # bins smaller than this share of the input's CDP interval cannot each have one of its numbers


@dataclass(frozen=True)
class Traces:
    """What is known of a run of output traces, but for their samples."""

    first: int  # how many precede them in their file
    positions: Positions
    live: Mask
    words: dict[str, Array]  # those that came with the target, or with the traces' place in a bin
    expected_q: Array | None = None
    kept: Mask | None = None  # which are recorded ones
    own: Bytes = field(default_factory=lambda: np.empty((0, TRACE_HEADER_BYTES), np.uint8))  # the headers of those


def keeps_cdps(result: Result) -> bool:
    """A 2D line keeps its numbers, unless the job asks for finer bins than they have, or for another path."""
    heritage, grid = result.record.heritage, result.record.whole_grid
    if not heritage or not heritage.cdp_knots or grid.line:
        return False
    spacing = cdp_spacing(np.array(heritage.cdp_knots)) * heritage.cdp_step
    if not result.record.job["grid"].get("bin_size"):
        return len(heritage.cdp_knots) > 1 or not result.binned or result.sites == 1
    return grid.bin_size[0 if grid.crosslines >= grid.inlines else 1] >= FINER * spacing


def _cdps(result: Result, positions: Positions) -> Array:
    if not (heritage := result.record.heritage) or not keeps_cdps(result):
        return result.record.whole_grid.cdp_numbers(positions.midpoint)  # so a trial area keeps those of the whole
    steps = (cdps_at(np.array(heritage.cdp_knots), positions.midpoint) - heritage.first_cdp) / heritage.cdp_step
    return (heritage.first_cdp + heritage.cdp_step * np.floor(steps + 0.5)).clip(-(2**31), 2**31 - 1)


def _offsets(result: Result, positions: Positions) -> Array:
    heritage, lengths = result.record.heritage, np.rint(positions.distance)
    if result.grid.line:
        return np.where(result.grid.ahead(positions), lengths, -lengths)
    if not heritage or not heritage.positive_offsets:
        return lengths
    return np.where(positions.offset @ heritage.positive_offsets < 0, -lengths, lengths)


def _live_id(result: Result) -> int:
    """Return the trace id of the job's component, or else that of the recorded traces."""
    component = result.record.job["input"].get("component")
    if component in (None, "mixed"):
        return result.record.heritage.trace_id if result.record.heritage else UNLABELLED
    number = component_number(component)
    is_trace_id = "component" not in result.record.job["input"]["words"] and is_component(np.array(number))
    return number if is_trace_id else UNLABELLED


def new_headers(choice: Choice, traces: Traces) -> Bytes:
    """(trace, 240). A kept trace has its own header, but for the words that give its place in the output."""
    result, positions = choice.result, traces.positions
    headers = np.zeros((len(positions), TRACE_HEADER_BYTES), np.uint8)
    words = view(headers)
    set_time_words(headers, result.axis, 10 if has_fine_statics(result) else 1)
    step = float(scaled(np.ones(1), words["time_scalar"][:1])[0])
    set_station_words(headers, station_words(result, positions, traces.words, step))
    for name in traces.words.keys() - set(STATION_WORDS):
        words[name] = traces.words[name]
    words["kind"] = np.where(traces.live, _live_id(result), DEAD)
    words["cdp"], words["offset"] = _cdps(result, positions), _offsets(result, positions)

    kept = np.zeros(len(positions), bool) if traces.kept is None else traces.kept
    headers[kept] = _kept(result, traces.own, headers[kept], traces.words)
    words["line_sequence"] = words["file_sequence"] = _sequence(traces.first, len(positions))
    words["inline"], words["crossline"] = result.grid.numbers(positions.midpoint)
    set_coordinates(headers, positions, coordinate_scale(result.record.largest_coordinate))
    return choice.arranged(headers, _measures(traces), choice.carried(positions, traces.own, kept))


def _sequence(first: int, count: int) -> Array:
    return (first + np.arange(count)) % (2**31 - 1) + 1


def number_in_file(choice: Choice, headers: Bytes, first: int) -> None:
    """Count finished headers anew, as those that follow `first` others."""
    for name in choice.places.keys() & {"line_sequence", "file_sequence"}:
        view(headers, {name: choice.places[name]})[name] = _sequence(first, len(headers))


def _measures(traces: Traces) -> dict[str, Array]:
    expected_q = np.zeros(len(traces.live)) if traces.expected_q is None else traces.expected_q
    return {"azimuth": traces.positions.azimuth, "expected_q": expected_q}


def _kept(result: Result, own: Bytes, made: Bytes, given: Iterable[str]) -> Bytes:
    """`made` are the headers that new traces at the same positions would have, with the `given` words among them."""
    headers = without_vendor_words(result, own)
    words, ours = view(headers), view(made)
    mend_time_words(headers, result.axis)
    for name in ("cdp_trace", "offset_class", "azimuth_class", "tile", *given):
        words[name] = ours[name]
    words["recorded"] = view(own)["recorded"] if result.record.surveys else 1
    words["kind"] = np.where(is_component(words["kind"]), words["kind"], UNLABELLED)
    if not keeps_cdps(result):
        words["cdp"] = ours["cdp"]
    agrees = np.abs(np.abs(words["offset"].astype(float)) - np.abs(ours["offset"])) <= OFFSET_ROUNDING
    words["offset"] = np.where(agrees & (not result.grid.line), words["offset"], ours["offset"])
    return headers


def own_headers(choice: Choice, traces: Traces) -> Bytes:
    """The input's own headers, changed only where they would be wrong and where the job names a word."""
    headers = without_vendor_words(choice.result, traces.own)
    view(headers)["kind"][~traces.live] = DEAD
    if choice.result.record.surveys:
        view(headers)["recorded"] = view(traces.own)["recorded"]
    mend_time_words(headers, choice.result.axis)
    carried = choice.carried(traces.positions, traces.own, np.ones(len(headers), bool))
    return choice.arranged(headers, _measures(traces), carried, own=True)
