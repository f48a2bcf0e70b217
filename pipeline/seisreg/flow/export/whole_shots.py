"""Streamer shots that go out whole: the new and the recorded traces of each together, by channel."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from distributed import Client
from pydantic import TypeAdapter

from seisreg.arrays import Array, Bytes, Indices, Mask, Samples
from seisreg.cluster.tasks import each
from seisreg.flow.export.headers import OutputTraces, new_headers, number_in_file
from seisreg.flow.export.kept import kept_traces
from seisreg.flow.export.parts import END_TRACES, ListPart, Part, list_parts
from seisreg.flow.export.places import ListOrder
from seisreg.flow.export.recorded import survey_of
from seisreg.flow.export.words import Choice
from seisreg.flow.shares import RowShare, row_shares
from seisreg.flow.targets.shots import shot_names
from seisreg.flow.targets.streamers import SHOT_WORDS, RecordedShots, streamer_target
from seisreg.formats.segy.words import TRACE_HEADER_BYTES
from seisreg.job.target import Infill, NearOffsets
from seisreg.store.result import Result
from seisreg.store.survey import Survey


@dataclass(frozen=True)
class ShotPart(Part):
    shots: RecordedShots
    new: ListPart  # their traces in the result
    new_counts: Indices  # of each shot
    skipped: int = 0  # of their traces, before those of this part

    def load(self, choice: Choice) -> tuple[Bytes, Samples]:
        survey = survey_of(choice.result)
        rows, words, order = self._sorted(choice.result, survey)
        kept = order < len(rows)
        headers = np.empty((self.count, TRACE_HEADER_BYTES), np.uint8)
        samples = np.empty((self.count, choice.result.axis.samples), np.float32)
        if kept.any():
            theirs = {name: values[order[kept]] for name, values in words.items()}
            headers[kept], samples[kept] = _load_kept(choice, survey, rows[order[kept]], theirs)
        if not kept.all():  # they are in this order already
            start = self.new.start + int(order[~kept][0]) - len(rows)
            headers[~kept], samples[~kept] = replace(self.new, start=start, count=int((~kept).sum())).load(choice)
        number_in_file(choice, headers, self.first)
        return headers, samples

    def live(self, result: Result) -> Mask:
        rows, _, order = self._sorted(result, survey_of(result))
        return np.r_[np.ones(len(rows), bool), self._new_column(result, "live").astype(bool)][order]

    def _sorted(self, result: Result, survey: Survey) -> tuple[Indices, dict[str, Array], Indices]:
        """Return the shots' rows of the survey, their words, and the part's order among those and the new traces."""
        found = list(self.shots.recorded(survey))
        words = {name: np.hstack([shot[name] for _, shot in found]) for name in self.shots.words}
        counts = np.r_[[len(rows) for rows, _ in found], self.new_counts]
        owners = np.repeat(np.tile(np.arange(len(found)), 2), counts)
        order = np.lexsort((np.r_[words["channel"], self._new_column(result, "word_channel")], owners))
        return np.hstack([rows for rows, _ in found]), words, order[self.skipped : self.skipped + self.count]

    def _new_column(self, result: Result, name: str) -> Array:
        return self.new.column(result, name) if self.new.count else np.empty(0, np.int64)

    def ends(self, result: Result) -> tuple[Part, Part]:
        few = min(self.count, END_TRACES)
        head = replace(self, count=few)
        between = self.count - few
        return head, replace(head, first=self.first + between, skipped=self.skipped + between)


def _load_kept(choice: Choice, survey: Survey, rows: Indices, words: dict[str, Array]) -> tuple[Bytes, Samples]:
    rising, back = np.unique(rows, return_inverse=True)
    positions, own, samples = kept_traces(choice, survey, rising)
    every = np.ones(len(rows), bool)
    traces = OutputTraces(0, positions[back], every, words, kept=every, own=own[back])
    return new_headers(choice, traces), samples[back]


def has_whole_shots(result: Result) -> bool:
    """Return whether the result lists new groups of streamers, shot by shot."""
    return result.record.target_kind in ("near_offsets", "infill") and set(SHOT_WORDS) <= set(result.record.words)


@dataclass(frozen=True)
class ShotCounts:
    """The traces that the result has of each shot. An area may have cut some off."""

    names: Array  # rising
    traces: Indices

    @classmethod
    def summed(cls, parts: list[ShotCounts]) -> ShotCounts:
        names, shot = np.unique(np.concatenate([part.names for part in parts]), return_inverse=True)
        return cls(names, np.bincount(shot, np.concatenate([part.traces for part in parts])).astype(np.int64))

    def of(self, names: Array) -> Indices:
        """Return the traces of these shots, which may be none."""
        nearest = np.searchsorted(self.names, names).clip(max=len(self.names) - 1)
        return np.where(self.names[nearest] == names, self.traces[nearest], 0)


def count_shots(client: Client, result: Result) -> ShotCounts:
    return ShotCounts.summed(each(client, "order", _count_share, result, row_shares(result.traces)))


def _count_share(result: Result, share: RowShare) -> ShotCounts:
    counted = []
    for rows in share.batches():
        names = shot_names(result.folder.get("position", rows)[:, :2], result.folder.get("word_record", rows))
        counted.append(ShotCounts(*np.unique(names, return_counts=True)))
    return ShotCounts.summed(counted)


def shot_parts(
    client: Client, result: Result, counted: ShotCounts, places: ListOrder, most_traces: int
) -> tuple[list[Part], int]:
    """Return the recorded shots with their new traces, and then the new shots; and the most traces of a shot.

    The result lists its traces in that order, so each run of shots has a run of its `places`.
    """
    target: Infill | NearOffsets = TypeAdapter(Infill | NearOffsets).validate_python(result.record.job["target"])
    parts: list[Part] = []
    fullest = int(counted.traces.max())
    first = start = 0
    for run in streamer_target(client, survey_of(result), target).recorded.runs(most_traces):
        table = run.shots.table
        names = table["name"].copy()
        names["record"] = table["number"]
        new_counts = counted.of(names)
        new = ListPart(0, int(new_counts.sum()), start, places)
        parts.append(ShotPart(first, new.count + int(table["traces"].sum()), run, new, new_counts))
        fullest = max(fullest, int((new_counts + table["traces"]).max()))
        first += parts[-1].count
        start += new.count
    return [*parts, *list_parts(ListPart, places, start, first, most_traces)], fullest
