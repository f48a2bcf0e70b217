"""UKOOA P1/90: a source (S) record for each shot, followed by receiver (R) records of three groups each."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Bytes, Indices
from seisreg.errors import UserError
from seisreg.formats.navigation.cards import (
    cards_of,
    conversion,
    header_value,
    line_numbers,
    metres_in,
    numbers_of,
    read_lines,
    texts_in,
)
from seisreg.formats.navigation.spreads import CHANNELS, Fields, Spreads, joined

# First and last column, counted from 1; those of a group from the start of its third of the record.
SOURCE_COLUMNS = {"point": (20, 25), "x": (47, 55), "y": (56, 64), "water_depth": (65, 70)}
GROUP_COLUMNS = {"point": (1, 4), "x": (5, 13), "y": (14, 22), "depth": (23, 26)}
LINE_COLUMNS, STREAMER_COLUMN = (2, 13), 80
MOST_SOURCES = 16  # that fire together into one set of groups
_FIELD_NAMES = {"point": "number", "x": "easting", "y": "northing"}
_TELLTALES = re.compile(
    r"^[ \t]*(H(0100|1800|2000)\D|S.{24}[\d. ]{9}[NS][\d. ]{10}[EW]|R[ \d]{4}([ \d-]{7}\.\d){2})", re.MULTILINE
)


def looks_like_p190(head: str) -> bool:
    return _TELLTALES.search(head.replace("\r", "\n")) is not None


@dataclass(frozen=True)
class Numbering:
    """What the numbers of lines, streamers and channels depend on. With it, the files of a set can be read singly."""

    lines: Array  # their names, rising
    streamers: Array  # their characters, rising
    lowest: Array  # the group number on each streamer
    highest: Array

    @classmethod
    def of(cls, lines: Array, streamer: Array, lowest: Array, highest: Array) -> Numbering:
        """From names and streamers that come any number of times."""
        streamers = np.unique(streamer)
        ends = [(lowest[streamer == one].min(), highest[streamer == one].max()) for one in streamers]
        return cls(np.unique(lines), streamers, *np.array(ends, np.int64).T)

    @classmethod
    def joined(cls, parts: Sequence[Numbering]) -> Numbering:
        return cls.of(*joined([vars(part) for part in parts]).values())


def read_p190(urls: tuple[str, ...], unit: str, numbering: Numbering | None = None) -> tuple[Spreads, Numbering]:
    """Vessel, buoy, antenna and other records are passed over. `numbering` is that of a set which these are of."""
    each_sources, each_groups, doubts = zip(*(_read_file(url, unit) for url in urls), strict=True)
    shots_before = np.cumsum([0] + [len(sources["x"]) for sources in each_sources])
    for groups, before in zip(each_groups, shots_before, strict=False):
        groups["shot"] += before
    sources, groups = joined(each_sources), joined(each_groups)
    numbering = numbering or Numbering.of(sources["name"], groups["streamer"], groups["point"], groups["point"])
    names = numbering.lines
    sources["sail_line"] = np.searchsorted(names, sources.pop("name"))
    groups["streamer"] = np.searchsorted(numbering.streamers, groups["streamer"])
    groups["channel"] = _channels(groups, numbering)
    sources["line"] = line_numbers(names)[sources["sail_line"]]
    on_lines = np.unique(np.column_stack([sources["sail_line"], sources["point"]]), axis=0)
    shares_numbers = len(np.unique(on_lines[:, 1])) < len(on_lines)
    sail_lines = tuple(name.decode() for name in names) if shares_numbers else ()
    return _related(urls[0], sources, groups, sail_lines, sum(doubts, ())), numbering


def _read_file(url: str, unit: str) -> tuple[Fields, Fields, tuple[str, ...]]:
    """The sources, the groups with the last source record before each as its `shot`, and any doubts."""
    lines = read_lines(url)
    (source_cards, source_rows), (group_cards, group_rows) = cards_of(lines, "S"), cards_of(lines, "R")
    if not len(source_rows) or not len(group_rows):
        missing = "receiver (R)" if len(source_rows) else "source (S)"
        raise UserError(f"{url}: is P1/90 without {missing} records. Export it with sources and receiver groups.")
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

    grid_unit = _metres(url, lines, "H2000")
    scale, doubts = conversion(url, grid_unit, unit)
    height_scale, _ = conversion(url, _metres(url, lines, "H2001") or grid_unit, unit)
    for stations, height in ((sources, "water_depth"), (groups, "depth")):
        stations["x"] *= scale
        stations["y"] *= scale
        stations[height] *= height_scale
    return sources, groups, doubts


def _metres(url: str, lines: list[bytes], code: str) -> float | None:
    """From a record such as `H2000GRID UNITS   1METRES   1.0`, where the first 1 is the code for metres."""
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


def _channels(groups: Fields, numbering: Numbering) -> Array:
    """The group numbers; or, where each streamer counts its own, those of a streamer after all of the one before."""
    numbers = groups["point"].astype(np.int64)
    lowest, highest = numbering.lowest, numbering.highest
    order = np.argsort(lowest)
    if (lowest[order][1:] > highest[order][:-1]).all():
        return numbers
    return numbers + (np.cumsum(highest) - highest)[groups["streamer"]]


def _related(
    url: str, sources: Fields, groups: Fields, sail_lines: tuple[str, ...], doubts: tuple[str, ...]
) -> Spreads:
    shot, channel = groups["shot"], groups["channel"]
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
    run = np.repeat(np.arange(len(firsts)), together)
    source = shot[firsts][run] - (np.arange(len(run)) - (np.cumsum(together) - together)[run])
    order = np.argsort(source, kind="stable")
    run, source = run[order], source[order]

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
        doubts=doubts,
        sail_lines=sail_lines,
    )
