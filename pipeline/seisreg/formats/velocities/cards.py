"""Velocities on cards: Western's SPNT and VELF, and the HANDVEL and VFUNC of DISCO, Focus and Echos."""

from __future__ import annotations

import re
from collections.abc import Sequence

from seisreg.formats.tables import Table
from seisreg.formats.velocities.listing import NUMBERS_START, Listing, Place

VELF_PAIRS_START = 20  # columns before the first pick
VELF_WIDTH = 5  # columns of a number
SPNT_WIDTH = 10
ROW_WIDTH = 8
SMALLEST_MAP_NUMBER = 10_000  # tells an unlabelled coordinate from a line number
_CARD = re.compile(r"[ \t]*(VELF|SPNT|HANDVEL|VFUNC|LINE)(?![A-Z_])", re.IGNORECASE)
_REMARK_START = re.compile(r"\s*([*#!/]|END\b|COM\d|CONT|AREA|INFO|$)", re.IGNORECASE)
_SHOT_POINT = re.compile(r"\s*\*\s*SP\w*[\s:=]+[-\d.]+[\s,]+([-\d.]+)[\s,]+([-\d.]+)\s*$", re.IGNORECASE)


def has_cards(head: str) -> bool:
    return re.search(r"^[ \t]*(VELF|HANDVEL|VFUNC)[ \t,]*\d", head, re.I | re.M) is not None


def _columns(text: str, width: int) -> list[str]:
    text = text.rstrip()
    return [text[first : first + width] for first in range(0, len(text), width)]


def _fills_columns(text: str, width: int) -> bool:
    """Return whether a number ends at the end of each column of this width."""
    columns = _columns(text, width)
    return bool(columns) and all(len(column) == width and re.fullmatch(r" *-?\d+\.?\d*", column) for column in columns)


def _fields(text: str, width: int) -> list[str]:
    """Return the numbers between blanks or commas; or in columns, where one fills its own and runs into another."""
    fields = text.replace(",", " ").split()
    fused = any(len(field) > width for field in fields)
    return [column.strip() for column in _columns(text, width)] if fused and _fills_columns(text, width) else fields


def read_cards(url: str, text: str) -> Table:
    cards = _Cards(url)
    for line in cards.numbered(text):
        pairs = cards.read(line)
        if len(pairs) % 2:
            raise cards.fault("has a time without its velocity. Complete the pair.")
        while pairs[-2:] == [0, 0]:  # the unused end of a card
            del pairs[-2:]
        cards.add(cards.place, pairs)
    return cards.table()


class _Cards(Listing):
    """A listing, with what its cards have said of the function that is being read."""

    def __init__(self, url: str) -> None:
        super().__init__(url)
        self.place: Place = {}
        self.line: Place = {}  # from the last LINE card
        self.rows_follow = False
        self.awaits_velf = False  # after an SPNT card, or a shot point's heading

    def numbers(self, fields: Sequence[str]) -> list[float]:
        return [self.number(field, "a number of its card") for field in fields]

    def read(self, line: str) -> list[float]:
        """Return the times and velocities in a line, in turn."""
        card = _CARD.match(line)
        name = card[1].upper() if card else ""
        rest = line.lstrip()[len(name) :].partition("#")[0]
        if name == "VELF":
            return self._velf(name + rest)
        if name == "LINE":
            self.line = {"line": self.line_number(rest.strip(" \t=:"))}
        elif name == "SPNT":
            self.place = self.line | self._spnt(rest)
            self.awaits_velf = True
        elif name:
            self.place = self.line | self._heading(name, rest)
            self.rows_follow = True
        elif shot_point := _SHOT_POINT.match(line):
            x, y = self.numbers(shot_point.groups())
            if not self.rows_follow:  # among HANDVEL cards it is only a remark
                self.place = self.line | {"x": x, "y": y}
                self.awaits_velf = True
        elif self.rows_follow and NUMBERS_START.match(line):
            return self.numbers(_fields(line.partition("#")[0], ROW_WIDTH))
        elif _REMARK_START.match(line) or not self.place.keys() - {"line"}:
            self.remark(line)
        else:
            raise self.fault("is neither a card nor a row of picks. Start a remark with *.")
        return []

    def _velf(self, card: str) -> list[float]:
        """Return a VELF card's five pairs from column 21. Before them may stand the function's number, and another."""
        before = card[len("VELF") : VELF_PAIRS_START].split()
        after = card[VELF_PAIRS_START:]
        if len(before) == 2 and _fills_columns(after, VELF_WIDTH) and len(after.rstrip()) % (2 * VELF_WIDTH) == 0:
            before = before[:1]
            in_columns = True
        else:
            in_columns = len(before) <= 1 and " " in card[VELF_PAIRS_START - 1 : VELF_PAIRS_START + 1]
        fields = before + _fields(after, VELF_WIDTH) if in_columns else _fields(card[len("VELF") :], VELF_WIDTH)
        values = self.numbers(fields)
        numbered = bool(before) if in_columns else len(values) % 2
        if numbered and self.awaits_velf:
            self.place = self.place | {"cdp": values[0]}
        elif numbered and values[0] != self.place.get("cdp"):
            self.place = self.line | {"cdp": values[0]}
        self.awaits_velf = False
        return values[1:] if numbered else values

    def _spnt(self, rest: str) -> Place:
        """Return the place on an SPNT card: the function's number; then as a rule its shot point, x, y and line."""
        fields = _fields(rest[1:], SPNT_WIDTH) if rest[:1] == " " else _fields(rest, SPNT_WIDTH)
        if not fields:
            raise self.fault("is an SPNT card without a number. Complete it.")
        if len(fields) == 3 and not rest[1 + SPNT_WIDTH : 1 + 2 * SPNT_WIDTH].strip():  # the second is left blank
            return dict(zip(("cdp", "x", "y"), self.numbers(fields), strict=True))
        values = self.numbers(fields[:4])
        place = {"cdp": values[0]}
        for first in (2, 1):
            pair = values[first : first + 2]
            written = all("." in field for field in fields[first : first + 2]) and first == 2
            if len(pair) == 2 and any(pair) and (written or min(map(abs, pair)) >= SMALLEST_MAP_NUMBER):
                place |= {"x": pair[0], "y": pair[1]}
                break
        return place | ({"line": self.line_number(fields[4])} if len(fields) > 4 else {})

    def _heading(self, name: str, rest: str) -> Place:
        values = self.numbers(_fields(rest, ROW_WIDTH))
        forms = {1: ("cdp",), 2: ("inline", "crossline"), 3: ("cdp", "x", "y"), 4: ("inline", "crossline", "x", "y")}
        if len(values) not in forms:
            raise self.fault(
                f"has {len(values)} numbers after {name}. Give a CDP, or an inline and a "
                "crossline, with or without x and y; the picks go on the next lines."
            )
        if len(values) == 3 and 0 < max(map(abs, values[1:])) < SMALLEST_MAP_NUMBER:
            raise self.fault(
                f"has three numbers after {name}, of which the last two are too small to be "
                "surely x and y. Give a CDP alone, or an inline and a crossline; or x and y in a table."
            )
        return dict(zip(forms[len(values)], values, strict=True))
