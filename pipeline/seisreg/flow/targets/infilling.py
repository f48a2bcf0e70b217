"""An `infill` target as the parts of a list. The workers find the stations, and each part is a stretch of a new line.

A station is its place as a complex number, by which the stations of a kind are also ranked. Here the stations that
form the lines are called sources, and their partners receivers, whichever end they are.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from distributed import Client

from seisreg.arrays import Array, Indices
from seisreg.cluster.tasks import each
from seisreg.errors import UserError
from seisreg.flow.targets.recorded import in_batches
from seisreg.formats import storage
from seisreg.formats.wanted.parts import BATCH_TRACES, Part, Wanted
from seisreg.geometry.infill import as_points, as_stations, between_stations, new_stations, new_traces
from seisreg.geometry.positions import Domain, Positions
from seisreg.geometry.tiles import Ranges
from seisreg.job.target import Infill
from seisreg.store import pieces
from seisreg.store.folder import Folder
from seisreg.store.survey import Survey

MOST_SHARES = 128  # of the survey, since one worker merges their stations
MOST_STRETCH_TRACES = 2 * BATCH_TRACES  # each stretch looks through all traces within an offset of it, so they are long
MARKED_RECEIVERS = 1 << 12  # one in so many is noted, so that a stretch reads only the receivers near it
_STATION = np.dtype("<c16")
_NEW = np.dtype([("place", "f8", 2), ("line", "i8"), ("point", "i8"), ("parents", _STATION, 2)])


def no_gap(target: Infill) -> UserError:
    return UserError(
        f"target: found no gap between {target.lines} lines to fill. List the positions with `kind: traces`."
    )


def infill_parts(client: Client, survey: Survey, target: Infill, folder: str) -> tuple[list[Part], tuple[str, ...]]:
    """The parts, and the header words that they bring."""
    step = max(-(-survey.traces // MOST_SHARES), BATCH_TRACES)
    shares = [range(start, min(start + step, survey.traces)) for start in range(0, survey.traces, step)]
    files = _Files(survey.folder, folder, target.lines)
    each(client, "lines", _collect, files, shares)
    (stretches,) = each(client, "lines", _design, (survey, files, shares, target.factor), ["the new lines"])
    words = (f"{target.lines}_line", f"{target.lines}_point", "record", "channel")
    return stretches, words


@dataclass(frozen=True)
class _Files:
    survey: Folder
    folder: str
    lines: Domain

    def recorded(self, ranges: Ranges) -> Iterator[Positions]:
        for rows in (rows for start, stop in ranges for rows in in_batches(start, stop)):
            yield self.turned(Positions.from_table(self.survey.get("position", rows)))

    def turned(self, positions: Positions) -> Positions:
        """So that the sources are the end that forms the lines, or back again."""
        return positions if self.lines == "source" else positions.swapped()

    def rows(self, name: str, kind: np.dtype, start: int, stop: int) -> Array:
        return np.frombuffer(storage.read(f"{self.folder}/{name}", start * kind.itemsize, stop * kind.itemsize), kind)

    def write(self, name: str, rows: Array) -> None:
        storage.write(f"{self.folder}/{name}", rows.tobytes(), lasting=False)


def _collect(files: _Files, share: range) -> None:
    found: dict[str, list[Array]] = {"source": [], "receiver": []}
    for positions in files.recorded([(share.start, share.stop)]):
        for end, stations in found.items():
            stations.append(np.unique(as_stations(getattr(positions, end))))
    pieces.save(f"{files.folder}/from-{share.start}", {end: np.unique(np.hstack(found[end])) for end in found})


def _design(shared: tuple[Survey, _Files, list[range], int], _: str) -> list[Part]:
    survey, files, shares, factor = shared
    found = [pieces.load(f"{files.folder}/from-{share.start}") for share in shares]
    sources, receivers = (np.unique(np.hstack([one.pop(end) for one in found])) for end in ("source", "receiver"))
    if len(sources) < 2:
        return []
    points, grid = as_points(sources), survey.grid
    new = between_stations(points, grid.to_bins(points)[:, 0], factor) if grid.line else new_stations(points, factor)
    table = np.zeros(len(new.places), _NEW)
    table["place"], table["line"], table["point"] = new.places, new.line, new.point
    table["parents"] = sources[new.parents]
    files.write("new", table)
    files.write("receivers", receivers)
    pieces.save(f"{files.folder}/marks", {"marks": receivers[::MARKED_RECEIVERS]})

    # A store that is sorted by another point of a trace has it at most this far from its source's place.
    share = {files.lines: 0.0, "midpoint": 0.5}.get(survey.index.tiles.domain, 1.0)
    most = max(MOST_STRETCH_TRACES * len(sources) // survey.traces, 1)
    stretches: list[Part] = []
    for first, stop in itertools.pairwise([*np.flatnonzero(np.diff(new.line, prepend=0)).tolist(), len(table)]):
        for stations in (range(start, min(start + most, stop)) for start in range(first, stop, most)):
            parents = as_points(table["parents"][stations].ravel())
            near = np.array(survey.index.ranges(parents, share * survey.longest_offset))
            stretches.append(_Stretch(files, stations, near, survey.longest_offset))
    return stretches


@dataclass(frozen=True)
class _Stretch:
    files: _Files
    stations: range  # among all new ones
    near: Array  # (range, 2): rows of the survey that include all traces of their parents
    longest_offset: float

    def __str__(self) -> str:
        return f"new stations {self.stations.start + 1} to {self.stations.stop}"

    def batches(self) -> Iterator[Wanted]:
        files, lines = self.files, self.files.lines
        new = files.rows("new", _NEW, self.stations.start, self.stations.stop)
        station, receivers = new_traces(
            new["place"], new["parents"], files.recorded(self.near.tolist()), self.longest_offset
        )
        if not len(station):
            return
        own, partner = self.stations.start + station + 1, self._ranks(receivers) + 1
        words = {f"{lines}_line": new["line"][station], f"{lines}_point": new["point"][station]}
        words |= {"record": own, "channel": partner} if lines == "source" else {"record": partner, "channel": own}
        yield Wanted(files.turned(Positions(new["place"][station], as_points(receivers))), words)

    def _ranks(self, receivers: Array) -> Indices:
        """Among all recorded ones. Streamers have as many as traces."""
        marks = pieces.load(f"{self.files.folder}/marks")["marks"]
        low, high = np.searchsorted(marks, [receivers.min(), receivers.max()], side="right").tolist()
        start = (low - 1) * MARKED_RECEIVERS
        return start + np.searchsorted(
            self.files.rows("receivers", _STATION, start, high * MARKED_RECEIVERS), receivers
        )
