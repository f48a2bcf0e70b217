"""Several surveys as one input. Each is read and checked by its own settings, and the first is the reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seisreg.arrays import Array, Bytes
from seisreg.errors import UserError
from seisreg.flow.ingest.first_pass import ON_A_SAMPLE, Findings, combine
from seisreg.flow.ingest.layouts import read_layouts, refuse_other_unit
from seisreg.formats.limits import MOST_SAMPLES
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.read import Records
from seisreg.formats.segy.words import FIELD_WORDS, view
from seisreg.formats.segy.write import LARGEST_LONG, coordinate_scale, set_coordinates, set_station_words
from seisreg.job.input import Input
from seisreg.signal.axis import TimeAxis


def read_surveys(settings: Input) -> list[list[Layout]]:
    """Return the layouts of each survey's files."""
    surveys = [read_layouts(source) for source in settings.sources]
    owners: dict[str, str] = {}
    for name, layouts in zip(settings.surveys, surveys, strict=False):
        refuse_other_unit(layouts[0], surveys[0][0])
        for layout in layouts:
            if owners.setdefault(layout.url, name) != name:
                raise UserError(f"{layout.url}: is in both {owners[layout.url]} and {name}. Leave it out of one.")
    return surveys


def together(findings: Sequence[Findings]) -> Findings:
    """Return the findings of all surveys. The bins and the line numbers are inferred from the reference alone."""
    return replace(combine(findings), sample=findings[0].sample, lines=findings[0].lines)


def widened(reference: TimeAxis, findings: Findings) -> TimeAxis:
    """Return the reference's time axis, with as many samples before and after as all surveys need."""
    before = int(np.ceil((reference.delay - findings.delays[0]) / reference.interval - ON_A_SAMPLE))
    start = round(reference.delay - before * reference.interval, 12) if before else reference.delay
    samples = int(np.ceil((findings.end - start) / reference.interval - ON_A_SAMPLE)) + 1
    if samples > MOST_SAMPLES:
        raise UserError(
            f"The surveys span {1000 * start:g} to {1000 * findings.end:g} ms, which at the interval of the first is "
            f"over the limit of {MOST_SAMPLES:,} samples. Cut the longest, or name a coarser one first."
        )
    return TimeAxis(samples, reference.interval, start)


def spans_on(axis: TimeAxis, times: Array) -> Array:
    """Return (trace, 2): the first sample between these two times of each trace, and one past the last."""
    first, last = ((times - axis.delay) / axis.interval).T
    return np.column_stack([np.ceil(first - ON_A_SAMPLE), np.floor(last + ON_A_SAMPLE) + 1]).astype(np.int32)


def has_partial_traces(axis: TimeAxis, findings: Findings) -> bool:
    """Return whether any trace lacks a sample of the axis."""
    ((first, stop),) = spans_on(axis, np.array([[findings.delays[1], findings.earliest_end]]))
    return bool(first > 0 or stop < axis.samples)


def standard_headers(records: Records, survey: int) -> Bytes:
    """Return headers with each word at its standard place, so that one reading serves all surveys in a store.

    The word `recorded` gets the survey's number, from 1.
    """
    headers = records.headers()
    positions = records.positions()
    for name in FIELD_WORDS:
        view(headers)[name] = np.rint(records.word(name)).clip(-LARGEST_LONG - 1, LARGEST_LONG)
    set_coordinates(headers, positions, coordinate_scale(np.abs(positions.table).max(initial=0)))
    set_station_words(headers, records.stations())
    view(headers)["recorded"] = survey + 1
    return headers
