"""`infill` of stations that stood still, as the parts of a list. Each part is a stretch of one line.

A station is its place as a complex number, by which the stations of a kind are also ranked. Here the stations that
form the lines are called sources, and their partners receivers, whichever end they are.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from distributed import Client

from seisreg.arrays import Array, Indices
from seisreg.errors import UserError
from seisreg.flow.shares import Arrays, RowShare, map_rows_on_workers
from seisreg.flow.stored_headers import stored_records
from seisreg.flow.targets.shots import first_free_number
from seisreg.formats import storage
from seisreg.formats.wanted.parts import BATCH_TRACES, Wanted, WantedPart, whole
from seisreg.geometry.infill import NEW_STATION, as_points, as_stations, between_stations, find_lines, new_traces
from seisreg.geometry.positions import Domain, Positions
from seisreg.job.target import Infill
from seisreg.store.survey import Survey

MOST_STRETCH_TRACES = 2 * BATCH_TRACES  # each stretch looks through all traces within an offset of it, so they are long
MARKED_RECEIVERS = 1 << 12  # one in so many is noted, so that a stretch reads only the receivers near it
_STATION = np.dtype("<c16")


def station_parts(
    client: Client, survey: Survey, target: Infill, folder: str
) -> tuple[list[WantedPart], tuple[str, ...]]:
    """Return the parts, and the header words that they bring."""
    files = _Files(survey.folder.url, folder, target.lines)
    read = partial(_stations_in, survey, files)
    design = partial(_design, survey, files, target)
    stretches = map_rows_on_workers(client, "lines", survey.traces, read, _distinct, f"{folder}/shares", design)
    return stretches, (f"{target.lines}_line", f"{target.lines}_point", "record", "channel")


@dataclass(frozen=True)
class _Files:
    store: str  # the survey's URL, since its index is too large to send with every stretch
    folder: str
    lines: Domain

    def turned(self, positions: Positions) -> Positions:
        """Return the traces with the end that forms the lines as their source, or turned back again."""
        return positions if self.lines == "source" else positions.swapped()

    def rows(self, name: str, kind: np.dtype, start: int, stop: int) -> Array:
        return np.frombuffer(storage.read(f"{self.folder}/{name}", start * kind.itemsize, stop * kind.itemsize), kind)

    def write(self, name: str, rows: Array) -> None:
        storage.write(f"{self.folder}/{name}", rows.tobytes(), lasting=False)


def _stations_in(survey: Survey, files: _Files, rows: slice) -> Arrays:
    """Return the distinct stations of these rows, and their highest record and channel numbers."""
    positions = files.turned(Positions.from_table(survey.folder.get("position", rows)))
    records = stored_records(survey, survey.folder.get("header", rows))
    stations = {end: np.unique(as_stations(getattr(positions, end))) for end in ("source", "receiver")}
    return stations | {word: whole(records.word(word)).max(keepdims=True) for word in ("record", "channel")}


def _distinct(parts: Iterable[Arrays]) -> Arrays:
    every = list(parts)
    return {name: np.unique(np.hstack([part.pop(name) for part in every])) for name in list(every[0])}


def _design(survey: Survey, files: _Files, target: Infill, found: Arrays) -> list[WantedPart]:
    """Return the stretches of the new lines, after saving their stations and the recorded receivers."""
    sources, receivers, records, channels = found.values()
    if len(sources) < 2:
        return []
    table = _new_stations(as_points(sources), survey, target)
    files.write("new", table)
    files.write("receivers", receivers)
    files.write("marks", receivers[::MARKED_RECEIVERS])
    word, taken = ("record", records) if files.lines == "source" else ("channel", channels)
    first_number = first_free_number(word, taken, len(table))

    # A store that is sorted by another point of a trace has it at most this far from its source's place.
    share = {files.lines: 0.0, "midpoint": 0.5}.get(survey.index.tiles.domain, 1.0)
    most = max(MOST_STRETCH_TRACES * len(sources) // survey.traces, 1)
    stretches: list[WantedPart] = []
    for first, stop in itertools.pairwise([*np.flatnonzero(np.diff(table["line"], prepend=0)).tolist(), len(table)]):
        for stations in (range(start, min(start + most, stop)) for start in range(first, stop, most)):
            parents = as_points(table["parents"][stations].ravel())
            near = np.array(survey.index.ranges(parents, share * survey.longest_offset))
            stretches.append(_Stretch(files, stations, near, first_number, bool(records.any())))
    return stretches


def _new_stations(stations: Array, survey: Survey, target: Infill) -> Array:
    if survey.grid.line:
        along, _ = target.divisors(along=True, across=False)
        return between_stations(stations, survey.grid.to_bins(stations)[:, 0], along)
    if not (lines := find_lines(stations)):
        raise UserError(
            f"target: the {target.lines}s lie on no straight, parallel lines that `infill` could fill between. For one "
            "crooked line set `grid: {line: auto}`. Else give the design as SPS or a table to `kind: traces`."
        )
    is_single = len(lines.members) == 1
    return lines.divided(*target.divisors(along=is_single or lines.is_mesh, across=not is_single))


@dataclass(frozen=True)
class _Stretch:
    files: _Files
    stations: range  # among all new ones
    near: Array  # (range, 2): rows of the survey that include all traces of their parents
    first_number: int  # the record or channel of the first of all new stations
    has_records: bool  # whether the recorded shots are numbered

    def __str__(self) -> str:
        return f"new stations {self.stations.start + 1} to {self.stations.stop}"

    def batches(self) -> Iterator[Wanted]:
        files = self.files
        survey = Survey.open(files.store)
        new = files.rows("new", NEW_STATION, self.stations.start, self.stations.stop)
        station, receivers, rows = new_traces(new["place"], new["parents"], self._near(survey), survey.longest_offset)
        if not len(station):
            return
        own = self.first_number + self.stations.start + station
        words = {f"{files.lines}_line": new["line"][station], f"{files.lines}_point": new["point"][station]}
        if files.lines == "source":
            words |= {"record": own, "channel": self._ranks(receivers) + 1}
        else:
            records = _records(survey, rows) if self.has_records else self._ranks(receivers) + 1
            words |= {"record": records, "channel": own}
        yield Wanted(files.turned(Positions(new["place"][station], as_points(receivers))), words | {"survey_row": rows})

    def _near(self, survey: Survey) -> Iterator[tuple[Indices, Positions]]:
        for start, stop in self.near.tolist():
            for rows in RowShare(start, stop).batches():
                positions = Positions.from_table(survey.folder.get("position", rows))
                yield np.arange(rows.start, rows.stop), self.files.turned(positions)

    def _ranks(self, receivers: Array) -> Indices:
        """Return their places among all recorded ones, from 0."""
        marks = np.frombuffer(storage.read(f"{self.files.folder}/marks"), _STATION)
        low, high = np.searchsorted(marks, [receivers.min(), receivers.max()], side="right").tolist()
        start = (low - 1) * MARKED_RECEIVERS
        known = self.files.rows("receivers", _STATION, start, high * MARKED_RECEIVERS)
        return start + np.searchsorted(known, receivers)


def _records(survey: Survey, rows: Indices) -> Array:
    rising, back = np.unique(rows, return_inverse=True)
    return whole(stored_records(survey, survey.folder.rows("header", rising)).word("record"))[back]
