"""The trace headers that a store holds, read as the job that ingested them said."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from seisreg.arrays import Bytes
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.options import ReadOptions
from seisreg.formats.segy.read import Records
from seisreg.formats.segy.samples import IEEE
from seisreg.formats.segy.words import STATION_WORDS, TRACE_HEADER_BYTES
from seisreg.job.output import bytes_of
from seisreg.store.result import Result
from seisreg.store.survey import Survey


def stored_records(survey: Survey, headers: Bytes) -> Records:
    """Return headers of the survey store, whose words are read from where the job that ingested them said."""
    return _records(survey.folder.url, survey.unit, survey.record.job.get("input", {}), headers)


def records_under(result: Result, headers: Bytes) -> Records:
    """Return stored headers, read by what the result has inherited, since its survey store may be gone."""
    return _records(result.folder.url, result.unit, result.record.heritage.reading, headers)


def _records(url: str, unit: str, given: dict[str, Any], headers: Bytes) -> Records:
    options = ReadOptions(words=given.get("words", {}))
    layout = Layout(url, ">", IEEE, 0, 0, TRACE_HEADER_BYTES, 0, "segy", 0, 0.0, unit, options)
    # Ingest has put these at their standard places, and has not kept the extra headers of revision 2.
    rewritten = ("time_scalar", *((*STATION_WORDS, "elevation_scalar") if given.get("sps") else ()))
    lost = [name for name in options.words if bytes_of(layout.place(name))[-1] > TRACE_HEADER_BYTES]
    words = {name: word for name, word in options.words.items() if name not in (*rewritten, *lost)}
    ignored = frozenset([*given.get("ignore_words", ()), *lost]) - frozenset(rewritten)
    options = ReadOptions(words=words, coordinate_scalar=given.get("coordinate_scalar"))
    return Records(replace(layout, options=options, ignored=ignored), headers)
