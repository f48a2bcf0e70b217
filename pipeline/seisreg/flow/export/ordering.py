"""Which traces of a result go into which SEG-Y file, and in what order."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from distributed import Client

from seisreg.cluster.tasks import each
from seisreg.flow.export.parts import BinPart, ListPart, Part, RecordedPart, recorded_in
from seisreg.flow.export.places import Places
from seisreg.flow.export.recorded import survey_of
from seisreg.flow.export.text import inherited_lines, text_lines
from seisreg.flow.export.whole_shots import shot_parts
from seisreg.flow.export.words import Choice
from seisreg.formats.segy.write import file_header, trace_bytes
from seisreg.store.result import Result

PART_BYTES = 1 << 25
SORTING_CODES = {"listed": 1, "cmp": 2, "offset": 7, "tile": 7}


@dataclass(frozen=True)
class OutputFile:
    url: str
    header: bytes
    parts: Sequence[Part]  # in order, without gaps
    lists: Sequence[Places] = ()  # which have to be indexed before a part is loaded

    @property
    def traces(self) -> int:
        return self.parts[-1].first + self.parts[-1].count


def unfinished(url: str) -> str:
    """The folder beside a file that holds it until it is whole."""
    return f"{url}.seisreg-partial"


def class_files(url: str, sort: str, shape: Sequence[int]) -> dict[str, tuple[slice, slice]]:
    """The name of each file, and its part of the two class axes. Numbers are those of the trace headers."""
    every, (stem, ending) = slice(None), os.path.splitext(url)
    if sort == "cmp":
        return {url: (every, every)}
    firsts, seconds = ([slice(n, n + 1) for n in range(count)] for count in shape)
    classes = product(firsts, seconds if sort == "tile" else [every])
    return {f"{stem}-{number:03d}{ending}": part for number, part in enumerate(classes, 1)}


def output_files(client: Client, result: Result, url: str) -> list[OutputFile]:
    """Bins go out inline by inline; a list goes out in the order in which it was given."""
    most = max(PART_BYTES // trace_bytes(result.axis), 1)
    choice = Choice.of(result)
    lines, extended = text_lines(choice), inherited_lines(result) if choice.output.extended_text else []

    def header(ensemble: int, sort: str) -> bytes:
        return file_header(lines, result.axis, result.unit, ensemble, SORTING_CODES[sort], extended)

    if not result.binned:
        lists = [Places(result.folder, result.traces, f"{unfinished(url)}/order")]
        if result.record.keep_recorded and result.record.target_kind == "near_offsets":
            return [OutputFile(url, header(1, "listed"), shot_parts(client, result, lists[0], most), lists)]
        parts = _list_parts(ListPart, lists[0], 0, most)
        if result.record.keep_recorded:
            survey = survey_of(result)
            lists.append(Places(survey.folder, survey.traces, f"{unfinished(url)}/recorded-order"))
            parts += _list_parts(RecordedPart, lists[1], result.traces, most)
        return [OutputFile(url, header(1, "listed"), parts, lists)]
    files = []
    for name, classes in class_files(url, result.record.sort, result.binned.shape[2:]).items():
        fold = np.zeros(result.binned.shape[2:])[classes].size
        bins = _bin_parts(result, classes, fold, most)
        if result.record.keep_recorded:
            counts = each(client, "order", _count_recorded, result, bins)
            before = np.cumsum([0, *counts]).tolist()
            bins = [
                replace(part, first=part.first + earlier, count=part.count + more, recorded=True)
                for part, earlier, more in zip(bins, before, counts, strict=False)
            ]
        files.append(OutputFile(name, header(fold, result.record.sort), bins))
    return files


def _count_recorded(result: Result, part: BinPart) -> int:
    return len(recorded_in(result, survey_of(result), part.region)[0])


def _list_parts(kind: type[ListPart], places: Places, before: int, most: int) -> list[ListPart]:
    starts = range(0, places.traces, most)
    return [kind(before + start, min(most, places.traces - start), start, places) for start in starts]


def _bin_parts(result: Result, classes: tuple[slice, slice], fold: int, most: int) -> list[BinPart]:
    (inlines, crosslines), bins = result.site_dimensions.values(), max(most // fold, 1)
    high, wide, parts = max(bins // crosslines, 1), min(bins, crosslines), []
    for row, column in product(range(0, inlines, high), range(0, crosslines, wide)):
        region = slice(row, min(row + high, inlines)), slice(column, min(column + wide, crosslines))
        count = (region[0].stop - row) * (region[1].stop - column) * fold
        parts.append(BinPart((row * crosslines + column) * fold, count, region, classes))
    return parts
