"""Shots that go out whole: the new near offsets and the recorded traces together, by channel."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from distributed import Client

from seisreg.arrays import Array, Bytes, Indices, Samples
from seisreg.cluster.tasks import each
from seisreg.flow.export.headers import Traces, new_headers, number_in_file
from seisreg.flow.export.kept import kept_traces
from seisreg.flow.export.parts import END_TRACES, ListPart, Part
from seisreg.flow.export.places import Places
from seisreg.flow.export.recorded import ROWS_AT_ONCE, survey_of
from seisreg.flow.export.words import Choice
from seisreg.flow.targets.shots import SHOT_WORDS, Shots, find_shots, shot_names
from seisreg.formats.segy.words import TRACE_HEADER_BYTES
from seisreg.store.result import Result
from seisreg.store.survey import Survey


@dataclass(frozen=True)
class ShotPart(Part):
    shots: Shots
    new: ListPart  # their traces in the result
    new_counts: Indices  # of each shot
    skipped: int = 0  # of their traces, before those of this part

    def load(self, choice: Choice) -> tuple[Bytes, Samples]:
        survey = survey_of(choice.result)
        rows, words, shot = self._recorded(survey)
        order = np.lexsort((np.r_[words["channel"], self._new_channels(choice.result)], shot))
        order = order[self.skipped : self.skipped + self.count]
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

    def _recorded(self, survey: Survey) -> tuple[Indices, dict[str, Array], Indices]:
        """Their rows of the survey and their words; and the shot of each of those, and then of each new trace."""
        shots = list(self.shots.whole(survey))
        words = {name: np.hstack([shot.words[name][: len(rows)] for rows, shot in shots]) for name in SHOT_WORDS}
        numbers = np.tile(np.arange(len(shots)), 2)
        owners = np.repeat(numbers, np.r_[self.shots.table["traces"], self.new_counts])
        return np.hstack([rows for rows, _ in shots]), words, owners

    def _new_channels(self, result: Result) -> Array:
        if not self.new.count:
            return np.empty(0, np.int64)
        rows = self.new.places.rows(self.new.start, self.new.start + self.new.count)
        rising, back = np.unique(rows, return_inverse=True)
        return result.folder.rows("word_channel", rising)[back]

    def ends(self, result: Result) -> tuple[Part, Part]:
        few = min(self.count, END_TRACES)
        head, between = replace(self, count=few), self.count - few
        return head, replace(head, first=self.first + between, skipped=self.skipped + between)


def _load_kept(choice: Choice, survey: Survey, rows: Indices, words: dict[str, Array]) -> tuple[Bytes, Samples]:
    rising, back = np.unique(rows, return_inverse=True)
    positions, own, samples = kept_traces(choice, survey, rising)
    every = np.ones(len(rows), bool)
    return new_headers(choice, Traces(0, positions[back], every, words, kept=every, own=own[back])), samples[back]


def shot_parts(client: Client, result: Result, places: Places, most_traces: int) -> list[Part]:
    """The result lists its traces shot by shot, so each run of shots has a run of its `places`."""
    shots = find_shots(client, survey_of(result))
    new_counts = _new_counts(client, result, shots)
    parts: list[Part] = []
    first = start = done = 0
    for run in shots.runs(most_traces):
        counts = new_counts[done : done + len(run.table)]
        new = ListPart(0, int(counts.sum()), start, places)
        parts.append(ShotPart(first, new.count + int(run.table["traces"].sum()), run, new, counts))
        first, start, done = first + parts[-1].count, start + new.count, done + len(counts)
    return parts


def _new_counts(client: Client, result: Result, shots: Shots) -> Indices:
    """As the result has them, since an area may have cut some off."""
    names = shots.table["name"].copy()
    names["record"] = shots.table["number"]
    by_name, counts = np.argsort(names), np.zeros(len(names), np.int64)
    for found, traces in each(client, "order", _count_by_shot, result, range(0, result.traces, ROWS_AT_ONCE)):
        counts[by_name[np.searchsorted(names, found, sorter=by_name)]] += traces
    return counts


def _count_by_shot(result: Result, start: int) -> tuple[Array, Indices]:
    positions, records = (
        result.folder.get(name, slice(start, start + ROWS_AT_ONCE)) for name in ("position", "word_record")
    )
    return np.unique(shot_names(positions[:, :2], records), return_counts=True)
