"""A set of geometry files, each known by its content, in which traces look up their stations."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Mask
from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.navigation.p190 import Numbering, P190File, Shots, looks_like_p190, open_p190
from seisreg.formats.navigation.spreads import Fields, Spreads, joined
from seisreg.formats.navigation.sps import looks_like_sps, read_sps
from seisreg.formats.text import peek

HELD_PIECES = 8  # in a process; each takes about as much memory as its text
FILES_AT_ONCE = 4


def looks_like_navigation(head: str) -> bool:
    return looks_like_p190(head) or looks_like_sps(head)


def is_marine(urls: tuple[str, ...]) -> bool:
    """Return whether these files are P1/90, and not SPS."""
    marine = [url for url in urls if looks_like_p190(peek(url) or "")]
    if marine and len(marine) < len(urls):
        other = next(url for url in urls if url not in marine)
        raise UserError(f"{other}: is not P1/90, as {marine[0]} is. Name SPS files or P1/90 files, not both.")
    return bool(marine)


@dataclass(frozen=True)
class SpsSet:
    """Each process reads it whole, once: it lists stations, and not traces."""

    urls: tuple[str, ...]
    unit: str
    stamps: tuple[str, ...]

    @property
    def doubts(self) -> tuple[str, ...]:
        return _read_set(self).doubts

    def locate(self, record: Array, channel: Array, sail_line: int) -> Fields:
        """Return the columns of each trace's stations, as source_x and so on; 0 for a trace that is not listed."""
        return _read_set(self).columns_of(record, channel, sail_line)[1]


@dataclass(frozen=True, eq=False)
class P190Set:
    """Where each shot is to be found. It has a row for each piece of a file, and travels with every task."""

    shots: list[Shots]
    spans: Array  # (piece, sail line, least shot number, greatest); the sail line is 0 unless lines share numbers
    numbering: Numbering
    sail_lines: tuple[str, ...]  # their names, where they share shot numbers
    doubts: tuple[str, ...]

    def _pieces(self, record: Array, sail_line: int) -> Iterator[tuple[int, Mask]]:
        """Yield the pieces that may hold these shots, each with the traces that it may place."""
        piece, line, least, greatest = self.spans.T
        numbers = np.unique(record)
        holds = np.searchsorted(numbers, greatest, side="right") > np.searchsorted(numbers, least)
        for row in np.flatnonzero(holds & (line == sail_line)).tolist():
            yield int(piece[row]), (record >= least[row]) & (record <= greatest[row])

    def count_known(self, record: Array, sail_line: int) -> int:
        """Return how many of these numbers lie among the line's shots. 0 is taken for a word that is not filled."""
        known = [rows & (record != 0) for _, rows in self._pieces(record, sail_line)]
        return int(np.any(known, axis=0).sum())

    def locate(self, record: Array, channel: Array, sail_line: int) -> Fields:
        """Return the columns of each trace's stations, as for SPS. Only the pieces with these shots are read."""
        located = {name: np.zeros(len(record)) for name in P190_COLUMNS}
        placed = np.zeros(len(record), bool)
        for piece, rows in self._pieces(record, sail_line):
            spreads = _read_shots(self.shots[piece], self.numbering, self.sail_lines)
            found, columns = spreads.columns_of(record[rows], channel[rows], sail_line)
            if (twice := placed[rows] & found).any():
                trace = np.flatnonzero(rows)[twice.argmax()]
                cause = f"records give group {channel[trace]:.0f} of shot {record[trace]:.0f} twice"
                raise _ambiguous(self.shots[piece].url, cause)
            placed[rows] |= found
            for name in P190_COLUMNS:
                located[name][rows] += columns[name]
        return located


Navigation = SpsSet | P190Set
P190_COLUMNS = ("source_x", "source_y", "receiver_x", "receiver_y", "receiver_elevation", "source_water_depth")


def open_navigation(urls: tuple[str, ...], unit: str) -> Navigation:
    """Return these SPS or P1/90 files as a set, with lengths in the survey's `unit`."""
    if not is_marine(urls):
        return SpsSet(urls, unit, tuple(map(storage.stamp, urls)))
    with ThreadPoolExecutor(FILES_AT_ONCE) as pool:
        return _indexed(list(pool.map(functools.partial(open_p190, unit=unit), urls)))


def _indexed(files: list[P190File]) -> P190Set:
    numbering = Numbering.joined([file.numbering for file in files])
    pieces_before = np.cumsum([0, *(len(file.pieces) for file in files)])
    piece = np.concatenate([file.sources["piece"] + before for file, before in zip(files, pieces_before, strict=False)])
    sources = joined([file.sources for file in files])
    line = np.searchsorted(numbering.lines, sources["name"])
    point = sources["point"].astype(np.int64)
    shares_numbers = len(np.unique(point)) < len(np.unique(np.column_stack([line, point]), axis=0))
    rows = np.unique(np.column_stack([piece, line * shares_numbers, point]), axis=0)
    firsts = np.flatnonzero(np.r_[True, np.diff(rows[:, :2], axis=0).any(axis=1)])
    return P190Set(
        shots=[shots for file in files for shots in file.pieces],
        spans=np.column_stack([rows[firsts], np.maximum.reduceat(rows[:, 2], firsts)]),
        numbering=numbering,
        sail_lines=tuple(name.decode() for name in numbering.lines) if shares_numbers else (),
        doubts=tuple(doubt for file in files for doubt in file.doubts),
    )


def _ambiguous(name: str, cause: str) -> UserError:
    return UserError(f"{name}: the {cause}, so traces cannot find their stations. Renumber the records.")


def _unambiguous(name: str, spreads: Spreads) -> Spreads:
    if cause := spreads.ambiguity():
        raise _ambiguous(name, cause)
    return spreads


@functools.lru_cache(maxsize=1)
def _read_set(files: SpsSet) -> Spreads:
    return _unambiguous(", ".join(files.urls), read_sps(files.urls, files.unit))


@functools.lru_cache(maxsize=HELD_PIECES)
def _read_shots(shots: Shots, numbering: Numbering, sail_lines: tuple[str, ...]) -> Spreads:
    return _unambiguous(shots.url, shots.read(numbering, sail_lines)[0])
