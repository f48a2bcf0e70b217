"""Velocities in blocks: a line such as `CDP 1010` or `INLINE= 101 XLINE= 240`, then a row of numbers for each pick."""

from __future__ import annotations

import re

from seisreg.errors import UserError
from seisreg.formats.tables import Table
from seisreg.formats.velocities.listing import NUMBERS_START, Listing, Place, column_of, number_in

PLAIN_COLUMNS: list[str | None] = ["time", "velocity"]  # of rows that have no titles
_PLACE_KEYS = ("cdp", "inline", "crossline", "x", "y", "line")
_KEYED = re.compile(r"(?<![\w-])([A-Z][A-Z_-]{0,15})[ \t=:]{1,40}([^\s,;=:]+)", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"[(\[][^()\[\]]{0,20}[)\]]")


def _cells(line: str) -> list[str]:
    return re.findall(r"[^\s,;]+", line)


def _heading(line: str) -> dict[str, str]:
    """What the line says of a place, as written; nothing if it says anything else too."""
    keyed = {column_of(key) or "": written for key, written in _KEYED.findall(line)}
    numbered = all(NUMBERS_START.match(written) or name == "line" for name, written in keyed.items())
    is_whole = not _KEYED.sub("", line).strip(" \t,;")
    return keyed if is_whole and numbered and keyed.keys() <= set(_PLACE_KEYS) else {}


def has_blocks(head: str) -> bool:
    return any(_heading(line).keys() - {"line"} for line in head.splitlines())


def read_blocks(url: str, text: str) -> Table:
    listing = Listing(url)
    place = Place()
    columns = PLAIN_COLUMNS
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("#")[0].strip()
        if heading := _heading(line):
            place |= {name: listing.place_number(number, name, written) for name, written in heading.items()}
        elif place and NUMBERS_START.match(line) and line.strip("- "):
            listing.add(place, _pick(url, number, _cells(line), columns))
        elif titles := _titles(url, number, line):
            columns = titles
            listing.remark(" ".join(_IN_BRACKETS.findall(line)))  # their units
        elif place.keys() - {"line"} and re.search(r"\d", line):
            raise UserError(f"{url}: line {number} is neither a heading nor a row of picks. Start a remark with #.")
        else:
            listing.remark(whole)
    return listing.table()


def _titles(url: str, number: int, line: str) -> list[str | None]:
    """The columns that a row of titles names; none if it is no such row. Units in brackets are no columns."""
    columns = [column_of(cell) for cell in _cells(_IN_BRACKETS.sub(" ", line))]
    named = set(columns)
    if not (named & {"time", "depth"} and named & {"velocity", "interval_velocity"}):
        return []
    if not {"time", "velocity"} <= named:
        kind = "interval or average velocities" if "time" in named else "velocities in depth"
        raise UserError(f"{url}: line {number} heads {kind}. Export RMS velocities against two-way time.")
    return columns


def _pick(url: str, number: int, cells: list[str], columns: list[str | None]) -> list[float]:
    if len(cells) != len(columns):
        raise UserError(
            f"{url}: line {number} has {len(cells)} numbers where {len(columns)} are expected. Give a time and a "
            "velocity in each row, or title all the columns, as in TIME VRMS VINT."
        )
    return [number_in(url, number, cells[columns.index(name)], f"the {name}") for name in ("time", "velocity")]
