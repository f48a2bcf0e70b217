"""Several surveys as one input. Each is read and checked by its own settings, and the first is the reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seisreg.arrays import Bytes
from seisreg.errors import UserError
from seisreg.flow.ingest.first_pass import Findings, combine
from seisreg.flow.ingest.layouts import read_layouts, refuse_other_unit
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.read import Records
from seisreg.formats.segy.words import FIELD_WORDS, view
from seisreg.formats.segy.write import LARGEST_LONG, coordinate_scale, set_coordinates, set_station_words
from seisreg.job.input import Input


def read_surveys(settings: Input) -> list[list[Layout]]:
    """The files of each."""
    surveys = [read_layouts(source) for source in settings.sources]
    owners: dict[str, str] = {}
    for name, layouts in zip(settings.surveys, surveys, strict=False):
        refuse_other_unit(layouts[0], surveys[0][0])
        for layout in layouts:
            if owners.setdefault(layout.url, name) != name:
                raise UserError(f"{layout.url}: is in both {owners[layout.url]} and {name}. Leave it out of one.")
    return surveys


def together(findings: Sequence[Findings]) -> Findings:
    """Of all surveys. The time axis, the bins and the line numbers are inferred from the reference alone."""
    reference = findings[0]
    return replace(
        combine(findings), delays=reference.delays, end=reference.end, sample=reference.sample, lines=reference.lines
    )


def standard_headers(records: Records, survey: int) -> Bytes:
    """With each word that was read at its standard place, so that one reading serves all surveys in a store.

    The word `recorded` gets the survey's number, from 1.
    """
    headers, positions = records.headers(), records.positions()
    for name in FIELD_WORDS:
        view(headers)[name] = np.rint(records.word(name)).clip(-LARGEST_LONG - 1, LARGEST_LONG)
    set_coordinates(headers, positions, coordinate_scale(np.abs(positions.table).max(initial=0)))
    set_station_words(headers, records.stations())
    view(headers)["recorded"] = survey + 1
    return headers
