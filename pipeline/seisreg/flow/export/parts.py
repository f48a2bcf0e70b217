"""Runs of neighbouring output traces, each able to fetch its headers and samples from the stores."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seisreg.arrays import Array, Bytes, Indices, Mask, Samples
from seisreg.flow.export.headers import OutputTraces, new_headers, number_in_file, own_headers
from seisreg.flow.export.kept import kept_traces
from seisreg.flow.export.places import ListOrder
from seisreg.flow.export.recorded import survey_of
from seisreg.flow.export.statics import new_samples, own_traces
from seisreg.flow.export.words import Choice
from seisreg.geometry.positions import Positions
from seisreg.geometry.tiles import rows_of
from seisreg.store.result import Result
from seisreg.store.survey import Survey

END_TRACES = 16  # of a list, at each end of a part, that are read back


@dataclass(frozen=True)
class Part(ABC):
    first: int  # how many traces precede it in its file
    count: int

    def __str__(self) -> str:
        return f"output traces {self.first + 1} to {self.first + self.count}"

    @abstractmethod
    def load(self, choice: Choice) -> tuple[Bytes, Samples]:
        """Return the headers and samples."""

    @abstractmethod
    def ends(self, result: Result) -> tuple[Part, Part]:
        """Return its first few traces and its last few."""

    def live(self, result: Result) -> Mask:
        """Return which of its traces are live."""
        return np.ones(self.count, bool)


def recorded_in(result: Result, survey: Survey, region: tuple[slice, ...]) -> tuple[Array, Array]:
    """Return the survey's rows whose midpoints lie in these bins, and the bin of each."""
    grid = result.grid
    inlines, crosslines = region
    corners = np.array([[x, y] for x in (crosslines.start, crosslines.stop) for y in (inlines.start, inlines.stop)])
    margin = 0.0 if survey.index.tiles.domain == "midpoint" else survey.longest_offset / 2
    rows = rows_of(survey.index.ranges(grid.from_bins(corners - 0.5), margin))
    bins = np.floor(grid.to_bins(survey.positions(rows).midpoint) + 0.5).astype(np.int64)
    inside = ((bins >= corners[0]) & (bins < corners[-1])).all(axis=1)
    return rows[inside], bins[inside] @ [1, grid.crosslines]


@dataclass(frozen=True)
class BinPart(Part):
    region: tuple[slice, slice]
    classes: tuple[slice, slice]
    recorded: bool = False  # whether each bin's recorded traces follow its new ones

    def load(self, choice: Choice) -> tuple[Bytes, Samples]:
        result = choice.result
        target = result.binned
        assert target
        selection = (*self.region, *self.classes)
        sites = result.sites_in(self.region)
        tiles = np.arange(result.per_site).reshape(target.shape[2:])[self.classes].ravel()
        tile = np.tile(tiles, len(sites))
        bins = np.repeat(sites, len(tiles))
        first, second = np.divmod(tile, len(target.second))
        traces = OutputTraces(
            first=self.first,
            positions=target.positions(sites, tiles),
            live=result.folder.get("live", selection).ravel(),
            words={"tile": tile + 1, "offset_class": first + 1, "azimuth_class": second + 1},
            expected_q=result.folder.get("expected_q", selection).ravel() if "expected_q" in choice.places else None,
        )
        samples = result.folder.get(result.samples_name, selection).reshape(len(bins), -1)
        samples = new_samples(result, traces.positions, traces.words, samples)
        if self.recorded:
            traces, bins, samples = self._with_recorded(choice, traces, bins, samples)
        before = np.r_[0, np.cumsum(traces.live | (choice.output.dead == "write"))]
        words = traces.words | {"cdp_trace": before[1:] - before[np.searchsorted(bins, bins)]}
        return new_headers(choice, replace(traces, words=words)), samples

    def live(self, result: Result) -> Mask:
        return self.live_by_bin(result)[0]

    def live_by_bin(self, result: Result) -> tuple[Mask, Indices]:
        """Return which of its traces are live, and the bin of each."""
        live = result.folder.get("live", (*self.region, *self.classes)).ravel()
        sites = result.sites_in(self.region)
        bins = np.repeat(sites, len(live) // len(sites))
        if not self.recorded:
            return live, bins
        bins = np.r_[bins, recorded_in(result, survey_of(result), self.region)[1]]
        order = np.argsort(bins, kind="stable")
        return np.pad(live, (0, len(bins) - len(live)), constant_values=True)[order], bins[order]

    def _with_recorded(
        self, choice: Choice, new: OutputTraces, bins: Indices, samples: Samples
    ) -> tuple[OutputTraces, Indices, Samples]:
        survey = survey_of(choice.result)
        rows, their_bins = recorded_in(choice.result, survey, self.region)
        theirs, their_headers, their_samples = kept_traces(choice, survey, rows)
        order = np.lexsort((np.r_[np.full(len(bins), -1), theirs.distance], np.r_[bins, their_bins]))
        kept = order >= len(bins)

        def padded(values: Array, filling: Any = 0) -> Array:
            return np.pad(values, (0, len(rows)), constant_values=filling)[order]

        traces = OutputTraces(
            first=new.first,
            positions=Positions.from_table(np.vstack([new.positions.table, theirs.table])[order]),
            live=padded(new.live, True),
            words={name: padded(values) for name, values in new.words.items()},
            expected_q=None if new.expected_q is None else padded(new.expected_q),
            kept=kept,
            own=their_headers[order[kept] - len(bins)],
        )
        return traces, np.r_[bins, their_bins][order], np.vstack([samples, their_samples])[order]

    def ends(self, result: Result) -> tuple[Part, Part]:
        assert result.binned
        inlines, crosslines = self.region
        fold = np.zeros(result.binned.shape[2:])[self.classes].size

        def one_bin(inline: int, crossline: int) -> BinPart:
            region = slice(inline, inline + 1), slice(crossline, crossline + 1)
            kept = len(recorded_in(result, survey_of(result), region)[0]) if self.recorded else 0
            return replace(self, count=fold + kept, region=region)

        last = one_bin(inlines.stop - 1, crosslines.stop - 1)
        return one_bin(inlines.start, crosslines.start), replace(last, first=self.first + self.count - last.count)


@dataclass(frozen=True)
class ListPart(Part):
    start: int  # in the list
    places: ListOrder

    def _rows(self) -> tuple[Indices, Indices]:
        """Return their rows, rising, and the order in which those go out."""
        return np.unique(self.places.rows(self.start, self.start + self.count), return_inverse=True)

    def load(self, choice: Choice) -> tuple[Bytes, Samples]:
        result = choice.result
        rows, order = self._rows()

        def column(name: str) -> Array:
            return result.folder.rows(name, rows)[order]

        traces = OutputTraces(
            first=self.first,
            positions=Positions.from_table(column("position")),
            live=column("live"),
            words={name: column(f"word_{name}") for name in result.record.words},
            expected_q=column("expected_q") if "expected_q" in choice.places else None,
        )
        if result.record.target_kind == "input":
            own, samples = own_traces(result, column("header"), column("amplitude"))
            return own_headers(choice, replace(traces, own=own)), samples
        if "header" in choice.arrays:
            traces = replace(traces, models=column("header"))
        samples = new_samples(result, traces.positions, traces.words, column(result.samples_name))
        return new_headers(choice, traces), samples

    def column(self, result: Result, name: str) -> Array:
        """Return an array of the result for its traces, in their order."""
        rows, order = self._rows()
        return result.folder.rows(name, rows)[order]

    def live(self, result: Result) -> Mask:
        return self.column(result, "live")

    def ends(self, result: Result) -> tuple[Part, Part]:
        few = min(self.count, END_TRACES)
        head = replace(self, count=few)
        skipped = self.count - few
        return head, replace(head, first=self.first + skipped, start=self.start + skipped)


class RecordedPart(ListPart):
    """Recorded traces, in the order of the input, after a list of new ones."""

    def load(self, choice: Choice) -> tuple[Bytes, Samples]:
        rows, order = self._rows()
        positions, headers, samples = kept_traces(choice, survey_of(choice.result), rows)
        every = np.ones(len(rows), bool)
        traces = OutputTraces(self.first, positions[order], every, {}, kept=every, own=headers[order])
        return new_headers(choice, traces), samples[order]

    def live(self, result: Result) -> Mask:
        return np.ones(self.count, bool)


def list_parts(kind: type[ListPart], places: ListOrder, start: int, first: int, most: int) -> list[ListPart]:
    """Return the parts of a list from its place `start` on, for a file in which `first` traces precede them."""
    starts = range(start, places.traces, most)
    return [kind(first + place - start, min(most, places.traces - place), place, places) for place in starts]


@dataclass(frozen=True)
class LivePart(Part):
    """The live traces of another part."""

    whole: Part

    def load(self, choice: Choice) -> tuple[Bytes, Samples]:
        headers, samples = self.whole.load(choice)
        live = self.whole.live(choice.result)
        headers = headers[live]
        if choice.result.record.target_kind != "input":  # whose headers stay the input's own
            number_in_file(choice, headers, self.first)
        return headers, samples[live]

    def ends(self, result: Result) -> tuple[Part, Part]:
        return self, self
