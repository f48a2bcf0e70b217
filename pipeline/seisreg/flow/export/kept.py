"""Recorded traces that go out, beside new ones or as the whole target, and what becomes of their own headers.

The result store holds traces with their field statics applied, under `apply` and `restore` alike.
"""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Bytes, Indices, Samples
from seisreg.conditioning.corrections import Corrections, station_keys
from seisreg.flow.export.headers import (
    DEAD,
    OutputTraces,
    cdp_factor,
    cdp_words,
    keeps_cdps,
    offset_words,
    placed,
    without_statics,
)
from seisreg.flow.export.stores import survey_of
from seisreg.flow.export.words import HeaderLayout
from seisreg.flow.stored_headers import records_under, stored_records
from seisreg.formats.segy.doubts import OFFSET_ROUNDING
from seisreg.formats.segy.options import UNLABELLED
from seisreg.formats.segy.words import (
    COORDINATES,
    ELEVATIONS,
    FIELD_WORDS,
    STATION_WORDS,
    is_component,
    pending_statics,
    scaled,
    view,
)
from seisreg.formats.segy.write import (
    LARGEST_LONG,
    LARGEST_SHORT,
    coordinate_scale,
    mend_time_words,
    set_coordinates,
    set_station_words,
)
from seisreg.geometry.positions import Positions
from seisreg.job.output import bytes_of
from seisreg.store.result import Result
from seisreg.store.survey import Survey

# Files of revision 0 mostly use bytes 189-200 for line and point numbers, as revision 1 came to. SU has floats there.
REDEFINED = {"revision 0": range(201, 233), "SU": range(181, 233)}
TIME_SCALAR = range(215, 217)  # ingest has set it
GAIN = range(205, 213)  # the transduction constant, by which a reader multiplies the samples
BIN_CENTRE = range(181, 189)
WIDEST_BIN = 1000  # length units: a point further from a trace's midpoint is not the centre of its bin
BIN_WORDS = ("cdp_trace", "offset_class", "azimuth_class", "tile")  # which give a trace's place in its bin


def kept_traces(layout: HeaderLayout, first: int, rows: Indices, words: dict[str, Array]) -> tuple[Bytes, Samples]:
    """Return the headers and samples of these rows of the survey, on the datum of the new traces and with `words`."""
    result = layout.result
    survey = survey_of(result)
    rows, order = np.unique(rows, return_inverse=True)
    positions = survey.positions(rows)
    own = _counted_as_applied(result, survey.folder.rows("header", rows))
    own = _standardized(survey, own, survey.folder.rows("elevation", rows))
    samples = survey.amplitudes(rows)
    if corrections := layout.corrections:
        samples = corrections.apply(samples, positions, survey.members(rows), survey.axis.interval)
        _add_statics(own, positions, survey.members(rows), corrections, survey.statics_sign)
    traces = OutputTraces(first, positions[order], np.ones(len(order), bool), words)
    return _kept_headers(layout, traces, own[order]), samples[order, survey.axis.place_of(result.axis)]


def _kept_headers(layout: HeaderLayout, traces: OutputTraces, own: Bytes) -> Bytes:
    """Return the traces' own headers, but for the words that give their place in the output."""
    result = layout.result
    headers = _without_vendor_words(result, own)
    words = view(headers)
    mend_time_words(headers, result.axis)
    for name in *BIN_WORDS, *traces.words:
        words[name] = traces.words.get(name, 0)
    words["recorded"] = view(own)["recorded"] if result.record.surveys else 1
    words["kind"] = np.where(is_component(words["kind"]), words["kind"], UNLABELLED)
    if not keeps_cdps(result) or cdp_factor(result) > 1:
        words["cdp"] = cdp_words(result, traces.positions)
    offsets = offset_words(result, traces)
    agrees = np.abs(np.abs(words["offset"].astype(float)) - np.abs(offsets)) <= OFFSET_ROUNDING
    words["offset"] = np.where(agrees & (not result.grid.line), words["offset"], offsets)
    return placed(layout, headers, traces, own)


def input_traces(layout: HeaderLayout, traces: OutputTraces, own: Bytes, samples: Samples) -> tuple[Bytes, Samples]:
    """Return the traces of `target: input`. Their headers change only where they would be wrong, or the job asks."""
    result = layout.result
    if result.record.statics == "restore":
        samples = without_statics(result, samples, records_under(result, own).stations())
    own = _counted_as_applied(result, own)
    headers = _without_vendor_words(result, own)
    view(headers)["kind"][~traces.live] = DEAD
    if result.record.surveys:
        view(headers)["recorded"] = view(own)["recorded"]
    mend_time_words(headers, result.axis)
    return layout.arranged(headers, traces.positions, traces.expected_q, own, only_moved=True), samples


def _counted_as_applied(result: Result, headers: Bytes) -> Bytes:
    """Return recorded headers whose total static, under `apply`, has what was pending added to it."""
    if result.record.statics != "apply":
        return headers
    records = records_under(result, headers.copy())
    words = records.stations()
    place = records.layout.place("total_static")
    total = words["total_static"] + pending_statics(words)
    if not place[1].startswith("f"):  # a float holds its own scale
        total = np.rint(total / scaled(np.ones(len(total)), view(headers)["time_scalar"]))
    view(records.raw, {"total": place})["total"] = total
    return records.raw


def _standardized(survey: Survey, headers: Bytes, elevations: Array) -> Bytes:
    """Return the headers with the words that the input had at other bytes at their standard ones too."""
    records = stored_records(survey, headers.copy())
    for name in records.layout.options.words.keys() & set(FIELD_WORDS):
        view(headers)[name] = np.rint(records.word(name)).clip(-LARGEST_LONG - 1, LARGEST_LONG)
    moved = survey.record.job.get("input", {}).get("words", {})
    if moved.keys() & {*STATION_WORDS, "elevation_scalar"}:
        set_station_words(headers, records.stations() | dict(zip(ELEVATIONS, elevations.T, strict=True)))
    return headers


def _add_statics(headers: Bytes, positions: Positions, surveys: Indices, corrections: Corrections, sign: int) -> None:
    """Add the conditioning's statics to each end's word and to the total, so that what is pending stays the same."""
    words = view(headers)
    step_ms = scaled(np.ones(len(words)), words["time_scalar"])
    for end in ("source", "receiver"):
        delays, _ = getattr(corrections, end).at(station_keys(getattr(positions, end), surveys))
        steps = np.rint(-1000 * sign * delays / step_ms)
        for name in (f"{end}_static", "total_static"):
            words[name] = (words[name] + steps).clip(-LARGEST_SHORT - 1, LARGEST_SHORT)


def _without_vendor_words(result: Result, own: Bytes) -> Bytes:
    """Return recorded headers with those bytes cleared. A word that `words` names stays, unless it is a gain."""
    headers = own.copy()
    dialect = result.record.heritage.dialect
    if not dialect:
        return headers
    records = records_under(result, own)
    named = {name: set(bytes_of(records.layout.place(name))) for name in records.layout.options.words}
    kept = set(TIME_SCALAR).union(*(span for span in named.values() if span.isdisjoint(GAIN)))
    headers[:, [byte - 1 for byte in REDEFINED[dialect] if byte not in kept]] = 0
    if not kept & set(BIN_CENTRE):
        off_centre = np.abs(records.lines()[:, 2:] - records.positions().midpoint).max(axis=1) > WIDEST_BIN
        has_ends = records.positions().table.any(axis=1)
        view(headers)["cdp_x"][off_centre & has_ends] = view(headers)["cdp_y"][off_centre & has_ends] = 0
    if any(named.get(name, set()) & set(GAIN) for name in (*COORDINATES, "scalar")):
        set_coordinates(headers, records.positions(), coordinate_scale(result.record.largest_coordinate))
    return headers
