"""Velocities on cards: Western's SPNT and VELF, and the HANDVEL and VFUNC of DISCO, Focus and Echos."""

from __future__ import annotations

import re

from seisreg.errors import UserError
from seisreg.formats.tables import Table
from seisreg.formats.velocities.listing import NUMBERS_START, Listing, Place, number_in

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
    """Whether a number ends at the end of each."""
    columns = _columns(text, width)
    return bool(columns) and all(len(column) == width and re.fullmatch(r" *-?\d+\.?\d*", column) for column in columns)


def _fields(text: str, width: int) -> list[str]:
    """Numbers between blanks or commas; or in columns, where one fills its own and so runs into the one before."""
    fields = text.replace(",", " ").split()
    fused = any(len(field) > width for field in fields)
    return [column.strip() for column in _columns(text, width)] if fused and _fills_columns(text, width) else fields


def read_cards(url: str, text: str) -> Table:
    listing = Listing(url)
    cards = _Cards(url)
    for number, line in enumerate(text.split("\n"), 1):
        if card := _CARD.match(line):
            pairs = cards.read(listing, number, card[1].upper(), line.lstrip())
        elif heading := _SHOT_POINT.match(line):
            cards.move_to(*cards.numbers(number, list(heading.groups())))
            continue
        elif cards.rows_follow and NUMBERS_START.match(line):
            pairs = cards.numbers(number, _fields(line.partition("#")[0], ROW_WIDTH))
        elif _REMARK_START.match(line) or not cards.place.keys() - {"line"}:
            listing.remark(line)
            continue
        else:
            raise UserError(f"{url}: line {number} is neither a card nor a row of picks. Start a remark with *.")
        if len(pairs) % 2:
            raise UserError(f"{url}: line {number} has a time without its velocity. Complete the pair.")
        while pairs[-2:] == [0, 0]:  # the unused end of a card
            del pairs[-2:]
        listing.add(cards.place, pairs)
    return listing.table()


class _Cards:
    """What the cards so far have said of the function that is being read."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.place: Place = {}
        self.line: Place = {}  # from the last LINE card
        self.rows_follow = False
        self.awaits_velf = False  # after an SPNT card, or a shot point's heading

    def numbers(self, line: int, fields: list[str]) -> list[float]:
        return [number_in(self.url, line, field, "a number of its card") for field in fields]

    def move_to(self, x: float, y: float) -> None:
        """Take the place of a heading `* SP number x y`. Among HANDVEL cards that is only a remark."""
        if not self.rows_follow:
            self.place = self.line | {"x": x, "y": y}
            self.awaits_velf = True

    def read(self, listing: Listing, number: int, name: str, card: str) -> list[float]:
        """Returns the picks on the card."""
        rest = card[len(name) :].partition("#")[0]
        if name == "VELF":
            return self._velf(number, card.partition("#")[0])
        if name == "LINE":
            self.line = {"line": listing.line_number(rest.strip(" \t=:"))}
        elif name == "SPNT":
            self.place = self.line | self._spnt(listing, number, rest)
            self.awaits_velf = True
        else:
            self.place = self.line | self._heading(number, name, rest)
            self.rows_follow = True
        return []

    def _velf(self, number: int, card: str) -> list[float]:
        """The function's number, which later cards may leave out; perhaps another; five pairs from column 21."""
        before = card[len("VELF") : VELF_PAIRS_START].split()
        after = card[VELF_PAIRS_START:]
        if len(before) == 2 and _fills_columns(after, VELF_WIDTH) and len(after.rstrip()) % (2 * VELF_WIDTH) == 0:
            before = before[:1]
            in_columns = True
        else:
            in_columns = len(before) <= 1 and " " in card[VELF_PAIRS_START - 1 : VELF_PAIRS_START + 1]
        fields = before + _fields(after, VELF_WIDTH) if in_columns else _fields(card[len("VELF") :], VELF_WIDTH)
        values = self.numbers(number, fields)
        numbered = bool(before) if in_columns else len(values) % 2
        if numbered and self.awaits_velf:
            self.place = self.place | {"cdp": values[0]}
        elif numbered and values[0] != self.place.get("cdp"):
            self.place = self.line | {"cdp": values[0]}
        self.awaits_velf = False
        return values[1:] if numbered else values

    def _spnt(self, listing: Listing, number: int, rest: str) -> Place:
        """The function's number; then as a rule its shot point, x, y and line."""
        fields = _fields(rest[1:], SPNT_WIDTH) if rest[:1] == " " else _fields(rest, SPNT_WIDTH)
        if not fields:
            raise UserError(f"{self.url}: line {number} is an SPNT card without a number. Complete it.")
        if len(fields) == 3 and not rest[1 + SPNT_WIDTH : 1 + 2 * SPNT_WIDTH].strip():  # the second is left blank
            return dict(zip(("cdp", "x", "y"), self.numbers(number, fields), strict=True))
        values = self.numbers(number, fields[:4])
        place = {"cdp": values[0]}
        for first in (2, 1):
            pair = values[first : first + 2]
            written = all("." in field for field in fields[first : first + 2]) and first == 2
            if len(pair) == 2 and any(pair) and (written or min(map(abs, pair)) >= SMALLEST_MAP_NUMBER):
                place |= {"x": pair[0], "y": pair[1]}
                break
        return place | ({"line": listing.line_number(fields[4])} if len(fields) > 4 else {})

    def _heading(self, number: int, name: str, rest: str) -> Place:
        values = self.numbers(number, _fields(rest, ROW_WIDTH))
        forms = {1: ("cdp",), 2: ("inline", "crossline"), 3: ("cdp", "x", "y"), 4: ("inline", "crossline", "x", "y")}
        if len(values) not in forms:
            raise UserError(
                f"{self.url}: line {number} has {len(values)} numbers after {name}. Give a CDP, or an inline and a "
                "crossline, with or without x and y; the picks go on the next lines."
            )
        if len(values) == 3 and 0 < max(map(abs, values[1:])) < SMALLEST_MAP_NUMBER:
            raise UserError(
                f"{self.url}: line {number} has three numbers after {name}, of which the last two are too small to be "
                "surely x and y. Give a CDP alone, or an inline and a crossline; or x and y in a table."
            )
        return dict(zip(forms[len(values)], values, strict=True))
