"""A P1/90 file cut between shots, so that nobody has to hold it, or to parse more of it than they need."""

from __future__ import annotations

import codecs
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Bytes, Indices
from seisreg.formats import storage
from seisreg.formats.navigation.cards import WIDTH, cards_of, lines_of, read_lines
from seisreg.formats.text import PEEKED_BYTES, encoding_of, read_between

PIECE_BYTES = 1 << 22  # twenty shots of a boat with twelve streamers
SEARCHED_BYTES = 1 << 24  # at a time
SHOT_COLUMNS = np.r_[1:13, 19:25]  # the line's name and the shot's number, counted from 0


@dataclass(frozen=True)
class Piece:
    """Whole shots of one file."""

    url: str
    start: int = 0
    stop: int | None = None  # None for the whole file
    lines_before: int = 0

    def __str__(self) -> str:
        return f"{self.url} from line {self.lines_before + 1}" if self.start else self.url

    def lines(self) -> list[bytes]:
        if self.stop is None:
            return read_lines(self.url)
        return lines_of(read_between(self.url, self.start, self.stop))


@dataclass(frozen=True)
class Contents:
    """The source records of a file, found without parsing its receivers."""

    header: Piece
    pieces: list[Piece]
    sample: list[Piece]  # shots from which the streamers' layout is taken
    cards: Bytes
    rows: Indices  # their line numbers, from 1
    piece: Indices  # of each


def contents_of(url: str, piece_bytes: int | None = None) -> Contents:
    size = storage.size(url)
    piece_bytes = piece_bytes or PIECE_BYTES
    head = storage.read(url, 0, min(size, PEEKED_BYTES)) if size else b""
    if size <= piece_bytes or encoding_of(head).startswith(("utf_16", "utf_32")):
        whole = Piece(url)
        (cards, rows) = cards_of(read_lines(url), "S")
        return Contents(whole, [whole], [whole], cards, rows, np.zeros(len(rows), np.int64))
    found = list(_source_records(url, size, head))
    cards = np.frombuffer(b"".join(card for _, _, card in found), np.uint8).reshape(-1, WIDTH)
    starts, before = np.array([(start, lines) for start, lines, _ in found], np.int64).reshape(-1, 2).T

    def between(first: int, stop: int) -> Piece:
        """Return the piece from one source record up to another; the first has the header before it."""
        end = int(starts[stop]) if stop < len(starts) else size
        return Piece(url, int(starts[first]), end, int(before[first])) if first else Piece(url, 0, end)

    # Sources that fire together share their receivers, and stay in one piece.
    shots = np.flatnonzero(np.r_[True, np.diff(cards[:, SHOT_COLUMNS], axis=0).any(axis=1)])[: len(cards)]
    cuts = shots[np.unique(np.minimum(starts[shots] // piece_bytes, size // piece_bytes - 1), return_index=True)[1]]
    ends = np.r_[shots[1:], len(cards)]
    lengths = np.diff(np.r_[starts[shots], size])
    # The longest shot of each third of the file has all the groups that there are.
    spread = [third[lengths[third].argmax()] for third in np.array_split(np.arange(len(shots)), 3) if len(third)]
    return Contents(
        header=Piece(url, 0, int(starts[0]) + WIDTH if len(starts) else len(head)),
        pieces=[between(first, stop) for first, stop in zip(cuts, [*cuts[1:], len(cards)], strict=False)],
        sample=[between(shots[shot], ends[shot]) for shot in spread],
        cards=cards,
        rows=before + 1,
        piece=np.searchsorted(cuts, np.arange(len(cards)), side="right") - 1,
    )


def _source_records(url: str, size: int, head: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The byte at which each one's line starts, the lines before it, and its card.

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
                lines = lines + data.count(ending, counted, at)
                counted = at
            if is_record:
                yield line_start, lines, data[at : at + WIDTH].splitlines()[0].ljust(WIDTH)
        lines += data.count(ending, counted, stop - low) if ending else 0
