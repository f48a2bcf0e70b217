"""Recorded traces that go out beside the new ones: on the same datum, and with their words at the standard bytes."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Bytes, Indices, Samples
from seisreg.conditioning.corrections import Corrections, station_keys
from seisreg.flow.export.statics import counted_as_applied
from seisreg.flow.export.words import Choice
from seisreg.flow.stored_headers import stored_records
from seisreg.formats.segy.words import ELEVATIONS, FIELD_WORDS, STATION_WORDS, scaled, view
from seisreg.formats.segy.write import LARGEST_LONG, LARGEST_SHORT, set_station_words
from seisreg.geometry.positions import Positions
from seisreg.store.survey import Survey


def kept_traces(choice: Choice, survey: Survey, rows: Indices) -> tuple[Positions, Bytes, Samples]:
    """The positions, headers and samples of these rising rows of the survey."""
    positions = survey.positions(rows)
    headers = counted_as_applied(choice.result, survey.folder.rows("header", rows))
    headers = _standardized(survey, headers, survey.folder.rows("elevation", rows))
    samples = survey.amplitudes(rows)
    if corrections := choice.corrections:
        samples = corrections.apply(samples, positions, survey.members(rows), survey.axis.interval)
        _add_statics(headers, positions, survey.members(rows), corrections, survey.statics_sign)
    return positions, headers, samples[:, survey.axis.place_of(choice.result.axis)]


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
