"""SPS revisions 0 and 2.1: source (S), receiver (R) and relation (X) records in fixed columns."""

from __future__ import annotations

import re

import numpy as np

from seisreg.arrays import Array, Bytes, Indices
from seisreg.errors import UserError
from seisreg.formats.navigation.cards import (
    cards_of,
    conversion,
    header_value,
    line_numbers,
    lines_of,
    metres_in,
    numbers_of,
    texts_in,
)
from seisreg.formats.navigation.spreads import Fields, Spreads, joined, unrolled
from seisreg.formats.text import read_text

_PLACE = {"easting": (47, 55), "northing": (56, 65), "elevation": (66, 71)}
POINT_COLUMNS = {  # by revision; first and last, counted from 1
    "2.1": {"line": (2, 11), "point": (12, 21), "index": (24, 24), **_PLACE},
    "0": {"line": (2, 17), "point": (18, 25), "index": (26, 26), **_PLACE},
}
CODE_COLUMNS = {"2.1": (25, 26), "0": (27, 28)}
OPTIONAL_COLUMNS = {
    "2.1": {"static": (27, 30), "depth": (31, 34), "datum": (35, 38), "uphole": (39, 40), "water_depth": (41, 46)},
    "0": {"static": (29, 32), "depth": (33, 36), "datum": (37, 40), "uphole": (41, 42), "water_depth": (43, 46)},
}
RELATION_COLUMNS = {
    "2.1": {
        **{"record": (8, 15), "line": (18, 27), "point": (28, 37), "index": (38, 38)},
        **{"first channel": (39, 43), "last channel": (44, 48), "channel step": (49, 49)},
        **{"receiver line": (50, 59), "first point": (60, 69), "last point": (70, 79), "receiver index": (80, 80)},
    },
    "0": {
        **{"record": (8, 11), "line": (14, 29), "point": (30, 37), "index": (38, 38)},
        **{"first channel": (39, 42), "last channel": (43, 46), "channel step": (47, 47)},
        **{"receiver line": (48, 63), "first point": (64, 71), "last point": (72, 79), "receiver index": (80, 80)},
    },
}
IF_BLANK = {"index": 1, "receiver index": 1, "channel step": 1, "elevation": 0, "record": -1}
KINDS = {"S": "source", "R": "receiver", "X": "relation"}
LENGTHS = ("easting", "northing", "elevation", "depth", "datum", "water_depth")
SHORTEST_RECORD = 56  # characters: to the first of the northing
MOST_SPLIT_CHANNELS = 20_000_000  # in relations that step over half stations, which are held channel by channel


def looks_like_sps(head: str) -> bool:
    record = r"^[ \t]*(H\d\d.{0,77}|[SRX][^,;\t\n]{44,}\d\s*)$"
    return re.search(record, head, re.MULTILINE) is not None


def read_sps(urls: tuple[str, ...], unit: str) -> Spreads:
    """Return the spreads of these files. Records are known by their first letter, whichever file holds them."""
    found: dict[str, list[Fields]] = {kind: [] for kind in KINDS}
    units: dict[int, float] = {}
    doubts: list[str] = []
    for file, url in enumerate(urls):
        lines = lines_of(read_text(url))
        name = header_value(lines, "H20")
        factor = header_value(lines, "H201")
        if metres := metres_in(url, "H20 and H201", name, factor):
            units[file] = metres
        for kind in KINDS:
            cards, rows = cards_of(lines, kind)
            if short := next((row for row in rows.tolist() if len(lines[row - 1]) < SHORTEST_RECORD), None):
                raise UserError(f"{url}: line {short} is too short for an SPS record. Restore its fixed columns.")
            if len(rows):
                revision, fields = _parse(url, cards, rows, RELATION_COLUMNS if kind == "X" else POINT_COLUMNS)
                if kind != "X":
                    fields |= _optional_fields(url, cards, rows, revision, doubts)
                found[kind].append({**fields, "file": np.full(len(rows), file), "row": rows})
    for kind, name in KINDS.items():
        if not found[kind]:
            raise UserError(f"{urls[0]}: no SPS {name} ({kind}) records here or beside it. Name all three SPS files.")
    for stations in (*found["S"], *found["R"]):
        # Often only one of the three files has header records.
        file = int(stations["file"][0])
        scale, said = conversion(urls[file], units.get(file, next(iter(units.values()), None)), unit)
        stations.update({name: stations[name] * scale for name in LENGTHS})
        doubts += said
    sources, receivers, relations = map(joined, found.values())
    return _related(urls, sources, receivers, relations, tuple(dict.fromkeys(doubts)))


def _parse(
    url: str, cards: Bytes, rows: Indices, revisions: dict[str, dict[str, tuple[int, int]]]
) -> tuple[str, Fields]:
    """Return the revision whose columns fit, and the fields: header records often name the wrong one, or none."""
    faults = []
    for revision, columns in revisions.items():
        texts = {name: texts_in(cards, first, last) for name, (first, last) in columns.items()}
        fields = {name: (_line_names if name.endswith("line") else numbers_of)(text) for name, text in texts.items()}
        for name in IF_BLANK.keys() & fields.keys():
            fields[name][texts[name] == b""] = IF_BLANK[name]
        bad = {name: texts[name] == b"" if name.endswith("line") else np.isnan(fields[name]) for name in fields}
        if revision == "2.1":  # its numbers end at their last column; pieces of those of revision 0 rarely do
            bad["point"] |= cards[:, columns["point"][1] - 1] == ord(" ")
            bad["line"] |= cards[:, columns["line"][1] - 1] == ord(" ")
        wrong = np.any(list(bad.values()), axis=0)
        if not wrong.any():
            return revision, fields
        row = int(wrong.argmax())
        name = next(name for name in bad if bad[name][row])
        place = f"columns {columns[name][0]}-{columns[name][1]} of SPS revision {revision}"
        faults.append((wrong.sum(), f"line {rows[row]} has {texts[name][row].decode()!r} for the {name}, in {place}"))
    raise UserError(f"{url}: {min(faults)[1]}. Correct the record; SPS columns are fixed.")


def _optional_fields(url: str, cards: Bytes, rows: Indices, revision: str, doubts: list[str]) -> Fields:
    """Return statics, depths and the point code. A column in which the crew wrote remarks is left out."""
    first, last = CODE_COLUMNS[revision]
    fields = {"code": cards[:, first - 1 : last].astype(np.int64) @ [256, 1]}
    for name, (first, last) in OPTIONAL_COLUMNS[revision].items():
        texts = texts_in(cards, first, last)
        fields[name] = np.where(texts == b"", 0, numbers_of(texts))
        if (wrong := np.isnan(fields[name])).any():
            fields[name][:] = 0
            doubts.append(
                f"{url}: line {rows[wrong.argmax()]} has {texts[wrong.argmax()].decode()!r} for the "
                f"{name.replace('_', ' ')}, so columns {first}-{last} are not used. Correct the record if they matter."
            )
    return fields


def _line_names(texts: Array) -> Array:
    """Return the names in one spelling: 1001, 01001 and 1001.00 are one line."""
    distinct, which = np.unique(texts, return_inverse=True)
    spelt = zip(distinct.tolist(), numbers_of(distinct), strict=True)
    return np.array([text if np.isnan(value) else b"%.2f" % value for text, value in spelt])[which]


def _sensor_codes(stations: Fields, codes: Array) -> Array:
    """Return the point codes if they tell components apart, as of hydrophones or at a shared place; else 0."""
    hydrophones = codes >> 8 == ord("H")
    places = np.column_stack([stations["x"], stations["y"]])
    shared = len(np.unique(np.column_stack([places, codes]), axis=0)) > 1.5 * len(np.unique(places, axis=0))
    return codes if shared or (hydrophones.any() and not hydrophones.all()) else 0 * codes


class _Stations:
    """Sorted by line, index and point, so that a relation's receivers are evenly spaced rows."""

    def __init__(self, urls: tuple[str, ...], kind: str, fields: Fields) -> None:
        self.urls = urls
        self.kind = kind
        self.names = np.unique(fields["line"])
        self.points = np.unique(fields["point"])
        keys = self._key(fields["line"], fields["index"], fields["point"])
        self.keys, first, which = np.unique(keys, return_index=True, return_inverse=True)
        places = np.column_stack([fields["easting"], fields["northing"]])
        if (moved := (places != places[first][which]).any(axis=1)).any():
            raise _fault(urls, fields, moved, f"repeats a {kind} at another place. Give it another point index.")
        columns = {name: fields[name][first] for name in ("point", "elevation", *OPTIONAL_COLUMNS["0"])}
        columns["x"], columns["y"] = places[first].T
        columns["line"] = line_numbers(self.names)[np.searchsorted(self.names, fields["line"][first])]
        if kind == "receiver":  # SEG-Y has no word for its depth, and gives the elevation of the sensor itself
            columns["elevation"] = columns["elevation"] - columns.pop("depth")
            columns["code"] = _sensor_codes(columns, fields["code"][first])
        self.columns = columns

    def _key(self, line: Array, index: Array, point: Array) -> Array:
        """Return a sortable key for each station; -1 for a line or a point that no station has."""
        lines = np.searchsorted(self.names, line)
        points = np.searchsorted(self.points, point)
        known = (self.names.take(lines, mode="clip") == line) & (self.points.take(points, mode="clip") == point)
        return np.where(known, (lines * 10 + np.maximum(index, 1).astype(int)) * len(self.points) + points, -1)

    def find(self, line: Array, index: Array, point: Array) -> Array:
        """Return the rows of these stations; -1 for those that no record has."""
        keys = self._key(line, index, point)
        rows = np.searchsorted(self.keys, keys)
        return np.where(self.keys.take(rows, mode="clip") == keys, rows, -1).astype(np.int32)

    def rows(self, relations: Fields, line: str, index: str, point: str) -> Array:
        rows = self.find(relations[line], relations[index], relations[point])
        if (missing := rows < 0).any():
            name, at, again = (relations[field][missing.argmax()] for field in (line, point, index))
            station = f"{self.kind} line {name.decode()}, point {at:g}, index {again:g}"
            raise _fault(self.urls, relations, missing, f"names {station}, which no {self.kind} record has. Add it.")
        return rows


def _fault(urls: tuple[str, ...], fields: Fields, wrong: Array, what: str) -> UserError:
    return UserError(f"{urls[fields['file'][wrong.argmax()]]}: line {fields['row'][wrong.argmax()]} {what}")


def _runs(receivers: _Stations, relations: Fields) -> tuple[Fields, Array]:
    """Return each relation as rising channels on evenly spaced rows of the receivers, and which do not fit that."""
    first, last = (
        receivers.rows(relations, "receiver line", "receiver index", end) for end in ("first point", "last point")
    )
    low, high, step = (relations[name].astype(np.int32) for name in ("first channel", "last channel", "channel step"))
    low, high, first, last = np.where(low <= high, [low, high, first, last], [high, low, last, first])
    step = np.maximum(step, 1)
    gaps, spare = np.divmod(high - low, step)
    stride = (last - first) // np.maximum(gaps, 1)
    uneven = (low < 0) | (spare != 0) | (stride * gaps != last - first) | ((gaps > 0) & (stride == 0))
    runs = {"first_channel": low, "channel_step": step, "channels": gaps + 1}
    return runs | {"first_receiver": first, "receiver_step": stride, "spanned": abs(last - first) + 1}, uneven


def _by_point_number(receivers: _Stations, relations: Fields, channels: Array, uneven: Array) -> Fields:
    """Return the relations, with those that step over stations such as 101.5 split into single channels."""
    pieces = np.where(uneven, channels, 1)
    if pieces[uneven].sum() > MOST_SPLIT_CHANNELS:
        return relations
    owner, within = unrolled(pieces)
    share = within / np.maximum(pieces - 1, 1)[owner]
    split = {name: values[owner] for name, values in relations.items()}
    single = uneven[owner]
    for name in ("channel", "point"):
        first = split[f"first {name}"]
        last = split[f"last {name}"]
        first[single] = last[single] = (first + share * (last - first)).round(2)[single]
    known = receivers.find(split["receiver line"], split["receiver index"], split["first point"]) >= 0
    whole = (split["first channel"] % 1 == 0) & (channels[owner] > 1)
    return split if (known & whole)[single].all() else relations


def _related(
    urls: tuple[str, ...], source_fields: Fields, receiver_fields: Fields, relations: Fields, doubts: tuple[str, ...]
) -> Spreads:
    sources = _Stations(urls, "source", source_fields)
    receivers = _Stations(urls, "receiver", receiver_fields)
    runs, uneven = _runs(receivers, relations)
    if uneven.any():
        relations = _by_point_number(receivers, relations, runs["channels"], uneven)
        runs, uneven = _runs(receivers, relations)
    spanned = runs.pop("spanned")
    if uneven.any():
        counts = f"{runs['channels'][uneven.argmax()]} channels over {spanned[uneven.argmax()]} receivers"
        raise _fault(urls, relations, uneven, f"spreads {counts}. Add the missing receivers, or split the relation.")
    return Spreads(
        kind="SPS",
        sources=sources.columns,
        receivers=receivers.columns,
        record=relations["record"].astype(np.int64),
        source=sources.rows(relations, "line", "index", "point"),
        doubts=doubts,
        sail_lines=(),
        **runs,
    )
