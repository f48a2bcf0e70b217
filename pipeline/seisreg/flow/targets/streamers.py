"""Near offsets, new cables and new sail lines, as the parts of a list in shot order: recorded shots, then new ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from distributed import Client
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Indices, subset
from seisreg.cluster.tasks import each
from seisreg.errors import UserError
from seisreg.flow.targets.shots import ShotTable, find_shots, first_free_number, run_starts
from seisreg.formats.wanted.parts import BATCH_TRACES, Wanted, WantedPart
from seisreg.geometry.cables import STUDIED_SHOTS, CableSpread, ShotCables, infer_spread, moves_with_source
from seisreg.geometry.positions import Positions
from seisreg.geometry.sail_lines import NEW_SHOT, find_sail_lines, tow_of
from seisreg.geometry.streamers import SpreadDesign, WholeShot, whole_shot
from seisreg.job.target import Infill, NearOffsets
from seisreg.store.survey import Survey

SHOT_WORDS = ("record", "source_point", "channel", "receiver_line", "receiver_point")
NEIGHBOURING_TRACES = 200_000  # of the store, which has them by area: among these, any station serves many shots
RUN_TRACES = 2 * BATCH_TRACES  # each run looks through all traces in the area of its shots, so they are long


@dataclass(frozen=True)
class RecordedShots:
    """A part of a list: the new traces of some recorded shots."""

    shots: ShotTable
    spread: CableSpread
    design: SpreadDesign
    words: tuple[str, ...]  # that number the traces

    def __str__(self) -> str:
        return str(self.shots)

    def runs(self, most_traces: int) -> list[RecordedShots]:
        """Return neighbours in shot order, that have about so many traces when they are whole."""
        growth = self.design.group_factor * self.design.cable_factor
        return [replace(self, shots=run) for run in self.shots.runs(max(most_traces // growth, 1))]

    def recorded(self, survey: Survey) -> Iterator[tuple[Indices, dict[str, Array]]]:
        """Yield each shot's rows of the survey, and the words that number them among the new traces."""
        for rows, _, _, words in self._whole(survey):
            yield rows, {name: words[name][: len(rows)] for name in self.words}

    def batches(self) -> Iterator[Wanted]:
        yield _joined([_traces(*shot, skipped=len(shot[0])) for shot in self._whole(Survey.open(self.shots.store))])

    def _whole(self, survey: Survey) -> Iterator[tuple[Indices, ShotCables, WholeShot, dict[str, Array]]]:
        """Yield each shot's rows of the survey, its cables, its groups under the design, and their numbers."""
        for shot, (rows, cables) in zip(self.shots.table, self.shots.cables(survey, self.spread), strict=True):
            made = whole_shot(cables, self.design)
            yield rows, cables, made, _numbers(made, shot["number"], shot["source_line"], shot["source_point"])


@dataclass(frozen=True)
class NewShots:
    """A part of a list: some new shots, each a recorded one that is moved."""

    templates: RecordedShots
    table: Array  # of `NEW_SHOT`
    first_record: int

    def __str__(self) -> str:
        return f"new records {self.first_record} to {self.first_record + len(self.table) - 1}"

    def batches(self) -> Iterator[Wanted]:
        shots = self.templates.shots
        templates = list(shots.cables(Survey.open(shots.store), self.templates.spread))
        new = []
        for record, shot in enumerate(self.table, self.first_record):
            rows, cables = templates[shot["template"]]
            made = whole_shot(cables, self.templates.design, is_recorded=False)
            traces = _traces(rows, cables, made, _numbers(made, record, shot["line"], shot["point"]))
            new.append(replace(traces, positions=Positions.from_table(traces.positions.table + [*shot["shift"]] * 2)))
        yield _joined(new)


def streamer_parts(
    client: Client, survey: Survey, target: Infill | NearOffsets
) -> tuple[list[WantedPart], tuple[str, ...]]:
    """Return the parts, and the header words that they bring."""
    recorded, new_shots = streamer_target(client, survey, target)
    shots = recorded.shots
    parts: list[WantedPart] = [] if recorded.design == SpreadDesign() else [*recorded.runs(RUN_TRACES)]
    if len(new_shots):
        record = first_free_number("record", shots.table["number"], len(new_shots))
        for run in np.split(new_shots, run_starts(shots.table["traces"][new_shots["template"]], RUN_TRACES)):
            templates, run["template"] = np.unique(run["template"], return_inverse=True)
            parts.append(NewShots(replace(recorded, shots=replace(shots, table=shots.table[templates])), run, record))
            record += len(run)
    return parts, recorded.words


def is_towed(survey: Survey) -> bool:
    """Return whether the survey's receivers moved with its sources."""
    first = max(survey.traces - NEIGHBOURING_TRACES, 0) // 2
    neighbours = survey.positions(np.arange(first, min(first + NEIGHBOURING_TRACES, survey.traces)))
    return moves_with_source(neighbours, infer_spread(survey.sample()[0]))


def streamer_target(client: Client, survey: Survey, target: Infill | NearOffsets) -> tuple[RecordedShots, Array]:
    """Return the survey's shots with what the target adds to them, and its new shots as rows of `NEW_SHOT`."""
    shots = find_shots(client, survey)
    spread = _spread(client, survey, shots, target)
    new_shots = np.empty(0, NEW_SHOT)
    words: tuple[str, ...] = SHOT_WORDS
    if target.kind == "near_offsets":
        design = SpreadDesign(near_offsets=True)
    elif target.lines == "receiver":
        design = SpreadDesign(*target.divisors(along=spread.cables == 1, across=spread.cables > 1), target.near_offsets)
    else:
        design = SpreadDesign(near_offsets=target.near_offsets)
        new_shots = _new_shots(client, survey, shots, spread, target)
        words = (*SHOT_WORDS, "source_line")
    return RecordedShots(shots, spread, design, words), new_shots


def _spread(client: Client, survey: Survey, shots: ShotTable, target: Infill | NearOffsets) -> CableSpread:
    """Return what some whole shots have in common. The survey's own sample may hold only parts of them."""
    some = replace(shots, table=shots.table[np.sort(subset(len(shots.table), STUDIED_SHOTS))])
    tables = each(client, "shots", _positions, survey, some.runs(RUN_TRACES))
    if spread := infer_spread(Positions.from_table(np.vstack(tables))):
        return spread
    stations = " stations that several shots share, or" if target.kind == "infill" else ""
    raise UserError(
        f"target: `{target.kind}` needs{stations} shots whose receivers lie along cables, and found none. Check "
        "the coordinates with `seisreg scan`, or list the positions with `kind: traces`."
    )


def _positions(survey: Survey, shots: ShotTable) -> Array:
    return np.vstack([positions.table for _, positions in shots.traces(survey)])


def _new_shots(client: Client, survey: Survey, shots: ShotTable, spread: CableSpread, target: Infill) -> Array:
    """Return them as rows of `NEW_SHOT`, and give the recorded shots the numbers of their sail lines."""
    tows = np.concatenate(each(client, "shots", _tows, (survey, spread), shots.runs(RUN_TRACES)))
    if not (found := find_sail_lines(tows, spread)):
        raise UserError(
            "target: the receivers move from shot to shot, as streamers do, but the shots lie on no parallel sail "
            "lines along their cables. Run one bearing at a time, or list the positions with `kind: traces`."
        )
    is_single = len(found.lines) == 1
    new_shots, numbers = found.divided(*target.divisors(along=is_single, across=not is_single))
    for line, number in zip(found.lines, numbers, strict=True):
        shots.table["source_line"][line.members] = number
    return new_shots


def _tows(shared: tuple[Survey, CableSpread], shots: ShotTable) -> Array:
    return np.array([tow_of(cables) for _, cables in shots.cables(*shared)])


def _numbers(made: WholeShot, record: int, line: int, point: int) -> dict[str, Array]:
    """Return the header words that number the traces of a shot."""
    shot = {"record": record, "source_line": line, "source_point": point}
    words = {name: np.full(len(made.channel), value) for name, value in shot.items()}
    return words | {"channel": made.channel, "receiver_line": made.cable, "receiver_point": made.group}


def _traces(rows: Indices, cables: ShotCables, made: WholeShot, words: dict[str, Array], skipped: int = 0) -> Wanted:
    """Return the shot's traces after the first `skipped`, each with the survey's row of the nearest recorded one."""
    receivers = made.receivers[skipped:]
    words = {name: values[skipped:] for name, values in words.items()}
    words["survey_row"] = rows[cKDTree(cables.receivers).query(receivers)[1]]
    return Wanted(Positions(np.tile(cables.source, (len(receivers), 1)), receivers), words)


def _joined(shots: Sequence[Wanted]) -> Wanted:
    positions = Positions.from_table(np.vstack([shot.positions.table for shot in shots]))
    return Wanted(positions, {name: np.hstack([shot.words[name] for shot in shots]) for name in shots[0].words})
