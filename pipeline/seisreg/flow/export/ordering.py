"""Which traces of a result go into which SEG-Y file, and in what order."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, product

import numpy as np
from distributed import Client
from pydantic import TypeAdapter

from seisreg.arrays import Array
from seisreg.cluster.tasks import each
from seisreg.errors import UserError
from seisreg.flow.export.parts import BinPart, ListPart, LivePart, Part, RecordedPart, ShotPart
from seisreg.flow.export.places import ListOrder
from seisreg.flow.export.stores import survey_of
from seisreg.flow.export.text import inherited_lines, text_lines
from seisreg.flow.export.words import HeaderLayout
from seisreg.flow.shares import map_rows
from seisreg.flow.targets.shots import merged_shots, shot_rows
from seisreg.flow.targets.streamers import SHOT_WORDS, streamer_target
from seisreg.formats.segy.words import STACKED
from seisreg.formats.segy.write import file_header, trace_bytes
from seisreg.job.target import Infill, NearOffsets
from seisreg.store.result import Result

PART_BYTES = 1 << 25
SORTING_CODES = {"listed": 1, "cmp": 2, "offset": 7, "tile": 7}


@dataclass(frozen=True)
class OutputFile:
    url: str
    header: bytes
    parts: Sequence[Part]  # in order, without gaps
    lists: Sequence[ListOrder] = ()  # which have to be indexed before a part is loaded

    @property
    def traces(self) -> int:
        return self.parts[-1].stop


def unfinished(url: str) -> str:
    """Return the folder beside a file that holds it until it is whole."""
    return f"{url}.seisreg-partial"


def _class_files(url: str, sort: str, shape: Sequence[int]) -> dict[str, tuple[slice, slice]]:
    """Return the name of each file, and its part of the two class axes. Numbers are those of the trace headers."""
    every = slice(None)
    stem, ending = os.path.splitext(url)
    if sort == "cmp":
        return {url: (every, every)}
    firsts, seconds = ([slice(n, n + 1) for n in range(count)] for count in shape)
    classes = product(firsts, seconds if sort == "tile" else [every])
    return {f"{stem}-{number:03d}{ending}": part for number, part in enumerate(classes, 1)}


def output_files(client: Client, layout: HeaderLayout, url: str) -> list[OutputFile]:
    """Return the files: bins inline by inline, or a list in its own order. One with no trace to write is left out."""
    result = layout.result
    most = max(PART_BYTES // trace_bytes(result.axis), 1)
    lines = text_lines(layout)
    extended = inherited_lines(result) if layout.output.extended_text else []
    codes = result.record.heritage.binary_words

    def header(ensemble: int, sorting: int) -> bytes:
        return file_header(lines, result.axis, result.unit, ensemble, sorting, extended, codes)

    files = []
    if result.binned:
        is_stack = not result.binned.vectors.any() and result.per_site == 1 and not result.record.keep_recorded
        sorting = STACKED if is_stack and result.record.sort == "cmp" else SORTING_CODES[result.record.sort]
        for name, classes in _class_files(url, result.record.sort, result.binned.shape[2:]).items():
            parts, fold = _binned_parts(client, layout, classes, most)
            files.append(OutputFile(name, header(fold, sorting), parts))
    else:
        parts, lists, channels = _listed_parts(client, layout, url, most)
        files.append(OutputFile(url, header(channels, SORTING_CODES["listed"]), parts, lists))
    files = [file for file in files if file.parts]
    if not files:
        raise UserError(
            f"{url}: every trace is dead, so `dead: omit` leaves none to write. Check `grid`, `target` and `live`."
        )
    return files


def _listed_parts(client: Client, layout: HeaderLayout, url: str, most: int) -> tuple[list[Part], list[ListOrder], int]:
    """Return the parts, the lists that they read, and the most traces of a shot: 0 unless they go out by shot."""
    result = layout.result
    lists = [ListOrder(result.folder, result.traces, f"{unfinished(url)}/order")]
    parts = _list_parts(ListPart, lists[0], 0, 0, most)
    channels = 0
    if result.record.target_kind in ("near_offsets", "infill") and set(SHOT_WORDS) <= set(result.record.words):
        shots = map_rows(client, "order", result.traces, partial(_new_shots, result), merged_shots)
        channels = int(shots["traces"].max())
        if result.record.keep_recorded:
            parts, channels = _shot_parts(client, result, shots, lists[0], most)
    elif result.record.keep_recorded:
        survey = survey_of(result)
        lists.append(ListOrder(survey.folder, survey.traces, f"{unfinished(url)}/recorded-order"))
        parts += _list_parts(RecordedPart, lists[1], 0, result.traces, most)
    if layout.output.dead == "omit":
        lists[0].write_index(client)
        parts = _live_parts(parts, each(client, "order", _count_live, result, parts))
    return parts, lists, channels


def _list_parts(
    kind: type[ListPart | RecordedPart], places: ListOrder, start: int, first: int, most: int
) -> list[Part]:
    """Return the parts of a list from its place `start` on, for a file in which `first` traces precede them."""
    starts = range(start, places.traces, most)
    return [kind(first + place - start, min(most, places.traces - place), place, places) for place in starts]


def _new_shots(result: Result, rows: slice) -> Array:
    sources = result.folder.get("position", rows)[:, :2]
    return merged_shots([shot_rows(sources, result.folder.get("word_record", rows))])


def _shot_parts(client: Client, result: Result, new: Array, places: ListOrder, most: int) -> tuple[list[Part], int]:
    """Return the recorded shots with their new traces, and then the new shots; and the most traces of a shot.

    The result lists its traces in that order, so each run of shots has a run of its `places`. `new` has the count of
    those for each shot, since an area may have cut some off.
    """
    target: Infill | NearOffsets = TypeAdapter(Infill | NearOffsets).validate_python(result.record.job["target"])
    parts: list[Part] = []
    fullest = int(new["traces"].max())
    first = start = 0
    known = new["name"].copy()  # else each search would copy them
    for run in streamer_target(client, survey_of(result), target)[0].runs(most):
        table = run.shots.table
        names = table["name"].copy()
        names["record"] = table["number"]
        nearest = new[np.searchsorted(known, names).clip(max=len(new) - 1)]
        counts = np.where(nearest["name"] == names, nearest["traces"], 0)
        listed = ListPart(0, int(counts.sum()), start, places)
        parts.append(ShotPart(first, listed.count + int(table["traces"].sum()), run, listed, counts))
        fullest = max(fullest, int((counts + table["traces"]).max()))
        first = parts[-1].stop
        start += listed.count
    return [*parts, *_list_parts(ListPart, places, start, first, most)], fullest


def _binned_parts(
    client: Client, layout: HeaderLayout, classes: tuple[slice, slice], most: int
) -> tuple[list[Part], int]:
    """Return the parts of one file, and the most traces that a bin has in it."""
    result = layout.result
    fold = np.zeros(tuple(result.class_dimensions.values()))[classes].size
    parts = _bin_parts(result, classes, fold, most)
    omits = layout.output.dead == "omit"
    if not omits and not result.record.keep_recorded:
        return [*parts], fold
    traces, live, fullest, fullest_live = np.array(each(client, "order", _count_by_bin, result, parts)).T.tolist()
    firsts = accumulate(traces, initial=0)
    counted = [replace(part, first=next(firsts), count=count) for part, count in zip(parts, traces, strict=True)]
    return (_live_parts(counted, live), max(fullest_live)) if omits else ([*counted], max(fullest))


def _count_by_bin(result: Result, part: BinPart) -> tuple[int, int, int, int]:
    """Return its traces and its live ones, and the most of each that one bin has."""
    _, _, live, bins = part.contents(result)
    bins = bins - bins[0]
    return len(live), int(live.sum()), int(np.bincount(bins).max()), int(np.bincount(bins, live).max())


def _count_live(result: Result, part: Part) -> int:
    return int(part.live(result).sum())


def _live_parts(parts: Sequence[Part], counts: Sequence[int]) -> list[Part]:
    firsts = accumulate(counts, initial=0)
    return [LivePart(first, count, part) for part, count, first in zip(parts, counts, firsts, strict=False) if count]


def _bin_parts(result: Result, classes: tuple[slice, slice], fold: int, most: int) -> list[BinPart]:
    inlines, crosslines = result.site_dimensions.values()
    bins = max(most // fold, 1)
    high = max(bins // crosslines, 1)
    wide = min(bins, crosslines)
    parts = []
    for row, column in product(range(0, inlines, high), range(0, crosslines, wide)):
        region = slice(row, min(row + high, inlines)), slice(column, min(column + wide, crosslines))
        count = (region[0].stop - row) * (region[1].stop - column) * fold
        parts.append(BinPart((row * crosslines + column) * fold, count, region, classes))
    return parts
