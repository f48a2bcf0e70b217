"""Runs of neighbouring output traces, each able to fetch its headers and samples from the stores."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Bytes, Indices, Mask, Samples
from seisreg.flow.export.headers import OutputTraces, new_traces
from seisreg.flow.export.kept import input_traces, kept_traces
from seisreg.flow.export.places import ListOrder
from seisreg.flow.export.stores import survey_of
from seisreg.flow.export.words import HeaderLayout
from seisreg.flow.targets.streamers import RecordedShots
from seisreg.geometry.positions import Positions
from seisreg.geometry.tiles import rows_of
from seisreg.store.result import Result

Loaded = tuple[Bytes, Samples]


@dataclass(frozen=True)
class Part(ABC):
    first: int  # how many traces precede it in its file
    count: int

    def __str__(self) -> str:
        return f"output traces {self.first + 1} to {self.stop}"

    @property
    def stop(self) -> int:
        return self.first + self.count

    @abstractmethod
    def load(self, layout: HeaderLayout) -> Loaded:
        """Return the headers and samples."""

    def live(self, result: Result) -> Mask:
        """Return which of its traces are live."""
        return np.ones(self.count, bool)

    def _interleaved(self, layout: HeaderLayout, loaded: list[Loaded], order: Indices) -> Loaded:
        """Return several sets of traces as one, in this order."""
        headers, samples = (np.vstack(arrays)[order] for arrays in zip(*loaded, strict=True))
        return layout.numbered(headers, self.first), samples


@dataclass(frozen=True)
class BinPart(Part):
    """Whole bins. Under `keep_recorded`, the recorded traces of each follow its new ones, by rising offset."""

    region: tuple[slice, slice]
    classes: tuple[slice, slice]

    def load(self, layout: HeaderLayout) -> Loaded:
        result = layout.result
        target = result.binned
        assert target
        rows, order, live, bins = self.contents(result)
        before = np.r_[0, np.cumsum(live | (layout.output.dead == "write"))]
        in_bin = (before[1:] - before[np.searchsorted(bins, bins)])[np.argsort(order)]

        selection = (*self.region, *self.classes)
        sites = result.sites_in(self.region)
        tiles = np.arange(result.per_site).reshape(target.shape[2:])[self.classes].ravel()
        tile = np.tile(tiles, len(sites))
        first, second = np.divmod(tile, len(target.second))
        words = {"tile": tile + 1, "offset_class": first + 1, "azimuth_class": second + 1}
        traces = OutputTraces(
            first=self.first,
            positions=target.positions(sites, tiles),
            live=live[order < len(tile)],
            words=words | {"cdp_trace": in_bin[: len(tile)]},
            expected_q=result.folder.get("expected_q", selection).ravel() if "expected_q" in layout.places else None,
        )
        new = new_traces(layout, traces, result.folder.get(result.samples_name, selection).reshape(len(tile), -1))
        if not len(rows):
            return new
        return self._interleaved(layout, [new, kept_traces(layout, 0, rows, {"cdp_trace": in_bin[len(tile) :]})], order)

    def live(self, result: Result) -> Mask:
        return self.contents(result)[2]

    def contents(self, result: Result) -> tuple[Indices, Indices, Mask, Indices]:
        """Return its rows of the survey, and the output's order among the new traces and those.

        Then, in that order: which traces are live, and the bin of each.
        """
        live = result.folder.get("live", (*self.region, *self.classes)).ravel()
        sites = result.sites_in(self.region)
        bins = np.repeat(sites, len(live) // len(sites))
        if not result.record.keep_recorded:
            return np.arange(0), np.arange(len(live)), live, bins
        rows, their_bins, offsets = self._recorded(result)
        bins = np.r_[bins, their_bins]
        order = np.lexsort((np.r_[np.full(len(live), -1), offsets], bins))
        return rows, order, np.r_[live, np.ones(len(rows), bool)][order], bins[order]

    def _recorded(self, result: Result) -> tuple[Indices, Indices, Array]:
        """Return the survey's rows whose midpoints lie in its bins, with the bin and the offset of each."""
        survey = survey_of(result)
        grid = result.grid
        inlines, crosslines = self.region
        corners = np.array([[x, y] for x in (crosslines.start, crosslines.stop) for y in (inlines.start, inlines.stop)])
        margin = 0.0 if survey.index.tiles.domain == "midpoint" else survey.longest_offset / 2
        rows = rows_of(survey.index.ranges(grid.from_bins(corners - 0.5), margin))
        positions = survey.positions(rows)
        bins = grid.nearest_bins(positions.midpoint)
        inside = ((bins >= corners[0]) & (bins < corners[-1])).all(axis=1)
        return rows[inside], bins[inside] @ [1, grid.crosslines], positions.distance[inside]


@dataclass(frozen=True)
class ListPart(Part):
    start: int  # in the list
    places: ListOrder

    def reader(self) -> Callable[[str], Array]:
        """Return a function that reads an array of the store for its traces, in their order."""
        rows, order = np.unique(self.places.rows(self.start, self.start + self.count), return_inverse=True)
        return lambda name: self.places.store.rows(name, rows)[order]

    def load(self, layout: HeaderLayout) -> Loaded:
        result = layout.result
        column = self.reader()
        traces = OutputTraces(
            first=self.first,
            positions=Positions.from_table(column("position")),
            live=column("live"),
            words={name: column(f"word_{name}") for name in result.record.words},
            expected_q=column("expected_q") if "expected_q" in layout.places else None,
            models=column("header") if "header" in layout.arrays else None,
        )
        if result.record.target_kind == "input":
            assert traces.models is not None
            return input_traces(layout, traces, traces.models, column("amplitude"))
        return new_traces(layout, traces, column(result.samples_name))

    def live(self, result: Result) -> Mask:
        return self.reader()("live")


@dataclass(frozen=True)
class RecordedPart(Part):
    """Recorded traces, in the order of the input, after a list of new ones."""

    start: int  # in the input
    places: ListOrder

    def load(self, layout: HeaderLayout) -> Loaded:
        return kept_traces(layout, self.first, self.places.rows(self.start, self.start + self.count), {})


@dataclass(frozen=True)
class ShotPart(Part):
    """Streamer shots that go out whole: the recorded and the new traces of each together, by channel."""

    shots: RecordedShots
    new: ListPart  # their traces in the result
    new_counts: Indices  # of each shot

    def load(self, layout: HeaderLayout) -> Loaded:
        rows, words, order = self._contents(layout.result)
        new = [self.new.load(layout)] if self.new.count else []
        return self._interleaved(layout, [kept_traces(layout, 0, rows, words), *new], order)

    def live(self, result: Result) -> Mask:
        rows, _, order = self._contents(result)
        return np.r_[np.ones(len(rows), bool), self._new_column("live").astype(bool)][order]

    def _contents(self, result: Result) -> tuple[Indices, dict[str, Array], Indices]:
        """Return the shots' rows of the survey, their words, and the output's order among those and the new traces."""
        found = list(self.shots.recorded(survey_of(result)))
        words = {name: np.hstack([shot[name] for _, shot in found]) for name in self.shots.words}
        counts = np.r_[[len(rows) for rows, _ in found], self.new_counts]
        owners = np.repeat(np.tile(np.arange(len(found)), 2), counts)
        order = np.lexsort((np.r_[words["channel"], self._new_column("word_channel")], owners))
        return np.hstack([rows for rows, _ in found]), words, order

    def _new_column(self, name: str) -> Array:
        return self.new.reader()(name) if self.new.count else np.empty(0, np.int64)


@dataclass(frozen=True)
class LivePart(Part):
    """The live traces of another part."""

    whole: Part

    def load(self, layout: HeaderLayout) -> Loaded:
        headers, samples = self.whole.load(layout)
        live = self.whole.live(layout.result)
        if layout.result.record.target_kind == "input":  # whose headers stay the input's own
            return headers[live], samples[live]
        return layout.numbered(headers[live], self.first), samples[live]
