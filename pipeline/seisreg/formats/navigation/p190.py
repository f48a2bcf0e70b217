"""UKOOA P1/90: a source (S) record for each shot, followed by receiver (R) records of three groups each.

A file is cut between shots, so that nobody has to hold it, or to parse more of it than they need.
"""

from __future__ import annotations

import codecs
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Array, Bytes, Indices
from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.navigation.cards import (
    WIDTH,
    cards_of,
    conversion,
    header_value,
    line_numbers,
    lines_of,
    metres_in,
    numbers_of,
    texts_in,
)
from seisreg.formats.navigation.spreads import CHANNELS, Fields, Spreads, joined, unrolled
from seisreg.formats.text import PEEKED_BYTES, encoding_of, read_between, read_text

PIECE_BYTES = 1 << 22  # twenty shots of a boat with twelve streamers
SEARCHED_BYTES = 1 << 24  # at a time
SHOT_COLUMNS = np.r_[1:13, 19:25]  # the line's name and the shot's number, counted from 0
# First and last column, counted from 1; those of a group from the start of its third of the record.
SOURCE_COLUMNS = {"point": (20, 25), "x": (47, 55), "y": (56, 64), "water_depth": (65, 70)}
GROUP_COLUMNS = {"point": (1, 4), "x": (5, 13), "y": (14, 22), "depth": (23, 26)}
LINE_COLUMNS = 2, 13
STREAMER_COLUMN = 80
MOST_SOURCES = 16  # that fire together into one set of groups
_FIELD_NAMES = {"point": "number", "x": "easting", "y": "northing"}
_TELLTALES = re.compile(
    r"^[ \t]*(H(0100|1800|2000)\D|S.{24}[\d. ]{9}[NS][\d. ]{10}[EW]|R[ \d]{4}([ \d-]{7}\.\d){2})", re.MULTILINE
)


@dataclass(frozen=True)
class Numbering:
    """What the numbers of lines, streamers and channels depend on. With it, the pieces of a set can be read singly."""

    lines: tuple[bytes, ...]  # their names, rising
    streamers: tuple[int, ...]  # their characters, rising
    lowest: tuple[int, ...]  # the group number on each streamer
    highest: tuple[int, ...]

    @classmethod
    def of(cls, lines: Array, streamer: Array, lowest: Array, highest: Array) -> Numbering:
        """Return the numbering of these names and streamers, which may come any number of times."""
        streamers = np.unique(streamer).tolist()
        return cls(
            tuple(np.unique(lines).tolist()),
            tuple(streamers),
            tuple(int(lowest[streamer == one].min()) for one in streamers),
            tuple(int(highest[streamer == one].max()) for one in streamers),
        )

    @classmethod
    def joined(cls, parts: Sequence[Numbering]) -> Numbering:
        return cls.of(*joined([vars(part) for part in parts]).values())


@dataclass(frozen=True)
class Shots:
    """Whole shots of one file, or all of it."""

    url: str
    stamp: str  # of the file, so that nothing is remembered of an earlier one
    start: int = 0
    stop: int | None = None  # None for the whole file
    lines_before: int = 0
    scale: float = 1.0  # from the file's unit to the survey's
    height_scale: float = 1.0

    def __str__(self) -> str:
        return f"{self.url} from line {self.lines_before + 1}" if self.start else self.url

    def lines(self) -> list[bytes]:
        return lines_of(read_text(self.url) if self.stop is None else read_between(self.url, self.start, self.stop))

    def read(self, numbering: Numbering | None = None, sail_lines: tuple[str, ...] = ()) -> tuple[Spreads, Numbering]:
        """Return the spreads of these shots, and their own numbering.

        Vessel, buoy, antenna and other records are passed over. `numbering` is that of the whole set.
        """
        sources, groups = _read_piece(self)
        for stations, height in ((sources, "water_depth"), (groups, "depth")):
            stations["x"] *= self.scale
            stations["y"] *= self.scale
            stations[height] *= self.height_scale
        numbering = numbering or Numbering.of(sources["name"], groups["streamer"], groups["point"], groups["point"])
        sources["sail_line"] = np.searchsorted(numbering.lines, sources.pop("name"))
        sources["line"] = line_numbers(np.array(numbering.lines))[sources["sail_line"]]
        groups["channel"] = _channels(self, groups, numbering)
        groups["streamer"] = np.searchsorted(numbering.streamers, groups["streamer"])
        return _related(self.url, sources, groups, sail_lines), numbering


def _source_records(url: str, size: int, head: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Yield the byte at which each source record's line starts, the count of lines before it, and its card.

    Receiver records hold no letter S, so the search for one runs at the speed of the storage.
    """
    first = len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8)
    ending = next((end for end in (b"\n", b"\r") if end in head.rstrip()), None)  # none, if copied from tape
    margins = Counter(re.findall(rb"(?:^|[\r\n])([ \t]*)[A-Z]", head[first:]))
    margin = max(margins, key=margins.__getitem__, default=b"")
    lead = (ending or b"") + margin
    lines = 0
    for start in range(first, size, SEARCHED_BYTES):
        # With what leads up to a record at the very start, and the rest of one at the very end.
        low = max(start - len(lead), first)
        stop = min(start + SEARCHED_BYTES, size)
        data = storage.read(url, low, min(stop + WIDTH, size))
        counted = start - low
        at = start - low - 1
        while (at := data.find(b"S", at + 1, stop - low)) >= 0:
            line_start = low + at - len(margin)
            if not ending:
                is_record = (line_start - first) % WIDTH == 0
                lines = (line_start - first) // WIDTH
            else:
                is_record = data.endswith(lead, 0, at) or (line_start == first and data.startswith(margin))
                lines += data.count(ending, counted, at)
                counted = at
            if is_record:
                yield line_start, lines, data[at : at + WIDTH].splitlines()[0]
        lines += data.count(ending, counted, stop - low) if ending else 0


def looks_like_p190(head: str) -> bool:
    return _TELLTALES.search(head) is not None


@dataclass(frozen=True)
class P190File:
    pieces: list[Shots]
    sources: Fields  # of each source record: the `name` of its line, its shot number as `point`, and its `piece`
    numbering: Numbering  # with the streamers of a few shots
    doubts: tuple[str, ...]


def open_p190(url: str, unit: str, piece_bytes: int | None = None) -> P190File:
    """Return the file cut into pieces of about this size. Few of its receivers are parsed."""
    size = storage.size(url)
    piece_bytes = piece_bytes or PIECE_BYTES
    head = storage.read(url, 0, min(size, PEEKED_BYTES))
    whole = Shots(url, storage.stamp(url))
    is_cut = size > piece_bytes and not encoding_of(head).startswith(("utf_16", "utf_32"))
    found = list(_source_records(url, size, head)) if is_cut else []
    starts, before = np.array([(start, lines) for start, lines, _ in found], np.int64).reshape(-1, 2).T
    cards, rows = cards_of([card for _, _, card in found] if is_cut else whole.lines(), "S")
    rows = before + 1 if is_cut else rows
    if not len(rows):
        raise _without(url, "source (S)")
    header = (replace(whole, stop=int(starts[0]) + WIDTH) if is_cut else whole).lines()
    grid_unit = _metres(url, header, "H2000")
    scale, doubts = conversion(url, grid_unit, unit)
    height_scale, _ = conversion(url, _metres(url, header, "H2001") or grid_unit, unit)
    whole = replace(whole, scale=scale, height_scale=height_scale)
    pieces, fullest = _cut(whole, cards, starts, before, size, piece_bytes) if is_cut else ([whole], [whole])
    sources = _fields(url, cards, rows, {"point": SOURCE_COLUMNS["point"]})
    sources["name"] = texts_in(cards, *LINE_COLUMNS)
    sources["piece"] = np.searchsorted([piece.lines_before for piece in pieces], rows) - 1
    groups = joined([_read_piece(piece)[1] for piece in fullest])
    numbering = Numbering.of(sources["name"], groups["streamer"], groups["point"], groups["point"])
    return P190File(pieces, sources, numbering, doubts)


def _cut(
    whole: Shots, cards: Bytes, starts: Indices, before: Indices, size: int, piece_bytes: int
) -> tuple[list[Shots], list[Shots]]:
    """Return a file's pieces, and a few shots that show its streamers, from the byte and line of each source card."""

    def between(first: int, stop: int) -> Shots:
        """Return the shots from one source record up to another; the first has the header before it."""
        piece = replace(whole, stop=int(starts[stop]) if stop < len(starts) else size)
        return replace(piece, start=int(starts[first]), lines_before=int(before[first])) if first else piece

    # Sources that fire together share their receivers, and stay in one piece.
    shots = np.flatnonzero(np.r_[True, np.diff(cards[:, SHOT_COLUMNS], axis=0).any(axis=1)])
    cuts = shots[np.unique(np.minimum(starts[shots] // piece_bytes, size // piece_bytes - 1), return_index=True)[1]]
    ends = np.r_[shots[1:], len(cards)]
    lengths = np.diff(np.r_[starts[shots], size])
    # The longest shot of each third of the file has all the groups that there are.
    fullest = [third[lengths[third].argmax()] for third in np.array_split(np.arange(len(shots)), 3) if len(third)]
    pieces = list(itertools.starmap(between, itertools.pairwise([*cuts, len(cards)])))
    return pieces, [between(shots[shot], ends[shot]) for shot in fullest]


def _without(url: str, records: str) -> UserError:
    return UserError(f"{url}: is P1/90 without {records} records. Export it with sources and receiver groups.")


def _read_piece(piece: Shots) -> tuple[Fields, Fields]:
    """Return the sources, and the groups with the last source record before each as its `shot`."""
    url = piece.url
    lines = piece.lines()
    source_cards, source_rows = cards_of(lines, "S", piece.lines_before)
    group_cards, group_rows = cards_of(lines, "R", piece.lines_before)
    if not len(source_rows) or not len(group_rows):
        raise _without(url, "receiver (R)" if len(source_rows) else "source (S)")
    if group_rows[0] < source_rows[0]:
        raise UserError(f"{url}: line {group_rows[0]} has receivers before any source (S) record. Restore its start.")
    sources = _fields(url, source_cards, source_rows, SOURCE_COLUMNS)
    sources["name"] = texts_in(source_cards, *LINE_COLUMNS)

    thirds = group_cards[:, 1 : STREAMER_COLUMN - 1].reshape(3 * len(group_cards), -1)
    used = (thirds != ord(" ")).any(axis=1)
    if not used.any():
        raise UserError(f"{url}: its receiver (R) records are empty. Export it with receiver groups.")
    rows = np.repeat(group_rows, 3)[used]
    groups = _fields(url, thirds[used], rows, GROUP_COLUMNS)
    groups["streamer"] = np.repeat(group_cards[:, STREAMER_COLUMN - 1], 3)[used]
    groups["shot"] = np.searchsorted(source_rows, rows) - 1
    return sources, groups


def _metres(url: str, lines: list[bytes], code: str) -> float | None:
    """Return the metres in the unit of a record such as `H2000GRID UNITS   1METRES   1.0`, where 1 means metres."""
    value = re.sub(r"^[^\d]*?UNITS?\b", "", header_value(lines, code), flags=re.IGNORECASE).strip()
    coded = re.match(r"[12](?![\d.])", value)
    rest = value[1:] if coded else value
    return metres_in(url, f"the fields of {code}", rest, rest) or (1.0 if coded and coded[0] == "1" else None)


def _fields(url: str, cards: Bytes, rows: Indices, columns: dict[str, tuple[int, int]]) -> Fields:
    fields = {}
    for name, (first, last) in columns.items():
        texts = texts_in(cards, first, last)
        fields[name] = numbers_of(texts)
        if name not in _FIELD_NAMES:  # a depth, which may be left blank or filled with stars
            fields[name] = np.nan_to_num(fields[name])
        elif (wrong := np.isnan(fields[name])).any():
            raise UserError(
                f"{url}: line {rows[wrong.argmax()]} has {texts[wrong.argmax()].decode()!r} for the "
                f"{_FIELD_NAMES[name]}. Correct the record; P1/90 columns are fixed, and map coordinates are needed."
            )
    return fields


def _channels(piece: Shots, groups: Fields, numbering: Numbering) -> Array:
    """Return the channel of each group: its number, counted on through streamers that each number their own."""
    numbers = groups["point"].astype(np.int64)
    lowest = np.array(numbering.lowest)
    highest = np.array(numbering.highest)
    order = np.argsort(lowest)
    if (lowest[order][1:] > highest[order][:-1]).all():
        return numbers
    streamer = np.searchsorted(numbering.streamers, groups["streamer"])
    if not np.isin(groups["streamer"], numbering.streamers).all() or (numbers > highest[streamer]).any():
        raise UserError(
            f"{piece}: has more streamers or groups than the fullest shots of any file, so its channels cannot be "
            "counted. Export it with group numbers that run on through the streamers."
        )
    return numbers + (np.cumsum(highest) - highest)[streamer]


def _related(url: str, sources: Fields, groups: Fields, sail_lines: tuple[str, ...]) -> Spreads:
    shot = groups["shot"]
    channel = groups["channel"]
    if channel.min() < 0 or channel.max() >= CHANNELS:
        raise UserError(f"{url}: its group numbers are not within 0 to {CHANNELS - 1:,}. Check its R records.")
    firsts = np.flatnonzero((np.diff(shot, prepend=-1) != 0) | (np.diff(channel, prepend=-2) != 1))
    counts = np.diff(firsts, append=len(shot))

    # Source records in a row with one line and shot number fired together, into the groups after the last of them.
    volley = np.cumsum(
        (np.diff(sources["point"], prepend=np.inf) != 0) | (np.diff(sources["sail_line"], prepend=-1) != 0)
    )
    volley += np.searchsorted(np.unique(shot), np.arange(len(volley)))
    together = shot[firsts] - np.searchsorted(volley, volley[shot[firsts]]) + 1
    if together.max() > MOST_SOURCES:
        raise UserError(f"{url}: one shot has over {MOST_SOURCES} source records. Check its shot numbers.")
    run, within = unrolled(together)
    source = shot[firsts][run] - within
    order = np.argsort(source, kind="stable")
    run = run[order]
    source = source[order]

    receivers = {"x": groups["x"], "y": groups["y"], "line": groups["streamer"] + 1, "point": groups["point"]}
    receivers["elevation"] = -np.abs(groups["depth"])
    sources["water_depth"] = np.abs(sources["water_depth"])
    ones = np.ones(len(run), np.int32)
    return Spreads(
        kind="P1/90",
        sources=sources,
        receivers=receivers,
        record=sources["point"][source].astype(np.int64),
        source=source,
        first_channel=channel[firsts][run].astype(np.int32),
        channel_step=ones,
        channels=counts[run],
        first_receiver=firsts[run],
        receiver_step=ones,
        sail_lines=sail_lines,
    )
