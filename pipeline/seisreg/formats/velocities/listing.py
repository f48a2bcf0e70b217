"""Velocities that are listed a function after each heading, gathered into a table.

blocks      a line such as `CDP 1010` or `INLINE= 101 XLINE= 240`, then a row of numbers for each pick
lists       `CDP= TIME= VEL=`
parameters  the `cdp= tnmo= vnmo=` of Seismic Unix
"""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.formats.tables import LARGEST_NUMBER, Table
from seisreg.formats.velocities.checks import RMS_IN_TIME, refuse_kind

MOST_REMARKS = 200  # a file says what it holds at its start
NUMBERS_START = re.compile(r"\s*[-+.\d]")
KEYS = {  # without underscores, hyphens and a closing NO or 3D: the column that each gives
    **dict.fromkeys(("CDP", "CMP"), "cdp"),
    **dict.fromkeys(("INLINE", "ILINE", "IL"), "inline"),
    **dict.fromkeys(("XLINE", "CROSSLINE", "XL"), "crossline"),
    **dict.fromkeys(("X", "CDPX", "CMPX", "XCOORD", "EASTING"), "x"),
    **dict.fromkeys(("Y", "CDPY", "CMPY", "YCOORD", "NORTHING"), "y"),
    **dict.fromkeys(("LINE", "LINENAME"), "line"),
    **dict.fromkeys(("TIME", "TWT"), "time"),
    **dict.fromkeys(("VEL", "VELOCITY", "VRMS", "VNMO", "VELRMS", "VELNMO", "VELSTK", "VELSTACK"), "velocity"),
    **dict.fromkeys(("VINT", "VELINT", "VAVG", "VELAVG", "VELAVE"), "interval_velocity"),
    "DEPTH": "depth",
}
Place = dict[str, float]  # by the names of a table's columns
PLAIN_COLUMNS: list[str | None] = ["time", "velocity"]  # of rows that have no titles
_PLACE_KEYS = ("cdp", "inline", "crossline", "x", "y", "line")
_KEYED = re.compile(r"(?<![\w-])([A-Z][A-Z_-]{0,15})[ \t=:]{1,40}([^\s,;=:]+)", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"[(\[][^()\[\]]{0,20}[)\]]")
_ASSIGNED = re.compile(
    r"\b((?:(?:IN|X|CROSS)-)?[A-Z]\w{0,15})[ \t]{0,40}=[ \t]*+(?![A-Z]\w{0,15}=)([^\s;]*)", re.IGNORECASE
)
_PARAMETER = re.compile(r"(?<![\w#])(cdp|tnmo|vnmo)[ \t]{0,40}=[ \t]*((?:[^\s,]+(?:,[ \t]*)?)*)", re.IGNORECASE)


@functools.lru_cache(maxsize=256)
def column_of(key: str) -> str | None:
    plain = re.sub(r"[_-]|(NO|3D)$", "", key.upper())
    return KEYS.get(plain, "velocity" if re.fullmatch(r"VEL\w{0,5}", plain) else None)


class Listing:
    """The picks and remarks that have been read from a file."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.row = 0  # the line of the file that is being read, from 1
        self.remarks: list[str] = []
        self._places: list[Place] = []
        self._counts: list[int] = []
        self._pairs: list[float] = []
        self._lines: dict[str, int] = {}

    def line_number(self, name: str) -> float:
        """Return the name of a seismic line as a number, which is its own if it is one."""
        if name.isascii() and name.isdecimal() and len(name) < 10:
            return float(name)
        return -float(self._lines.setdefault(name, len(self._lines) + 1))

    def numbered(self, text: str) -> Iterator[str]:
        """Yield each line, whose number is then `row`."""
        for content in text.split("\n"):
            self.row += 1
            yield content

    def fault(self, what: str) -> UserError:
        return UserError(f"{self.url}: line {self.row} {what}")

    def number(self, written: str, what: str) -> float:
        with contextlib.suppress(ValueError):
            if written.isascii() and "_" not in written and abs(float(written)) < LARGEST_NUMBER:
                return float(written)
        raise self.fault(f"has {written[:40]!r} for {what}. Give a plain number.")

    def place_number(self, name: str, written: str) -> float:
        return self.line_number(written) if name == "line" else self.number(written, name.upper())

    def remark(self, text: str) -> None:
        if text.strip() and len(self.remarks) < MOST_REMARKS:
            self.remarks.append(text)

    def add(self, place: Place, pairs: Sequence[float]) -> None:
        """Add picks at a place; `pairs` has times and velocities in turn."""
        if not pairs:
            return
        if not self._places or place != self._places[-1]:
            self._places.append(dict(place))
            self._counts.append(0)
        self._counts[-1] += len(pairs) // 2
        self._pairs += pairs

    def table(self, time_unit: str | None = None) -> Table:
        if not self._pairs:
            raise UserError(f"{self.url}: holds no picks. Check that the file is whole.")
        names = [name for name in self._places[0] if all(name in place for place in self._places)]
        if not set(names) - {"line"} and any(place.keys() - {"line"} for place in self._places):
            raise UserError(f"{self.url}: its functions are not all placed by the same numbers. Head each alike.")
        columns = {name: np.repeat([place[name] for place in self._places], self._counts) for name in names}
        columns["time"], columns["velocity"] = np.reshape(self._pairs, (-1, 2)).T
        self._refuse_restarts(columns["time"])
        return Table(self.url, columns, {"time": time_unit} if time_unit else {}, [], self.remarks)

    def _refuse_restarts(self, times: Array) -> None:
        """Refuse a function whose times start again: a heading has then been missed, or is not understood."""
        function = np.repeat(np.arange(len(self._counts)), self._counts)
        steps = np.where(np.diff(function) == 0, np.diff(times), 0)
        rises = np.bincount(function[1:], steps > 0, len(self._counts)) > 0
        if (restarts := (steps < 0) & rises[function[1:]]).any():
            pick = int(restarts.argmax())
            place = ", ".join(f"{name} {value:.10g}" for name, value in self._places[function[pick]].items())
            raise UserError(
                f"{self.url}: its times start again, from {times[pick]:g} to {times[pick + 1]:g}, without a new place"
                f"{f' (at {place})' if place else ''}. Head each function with its CDP, its inline and crossline, "
                "or its x and y; if it is one function, sort its picks."
            )


def _cells(line: str) -> list[str]:
    return re.findall(r"[^\s,;]+", line)


def _heading(line: str) -> dict[str, str]:
    """Return what the line says of a place, as written; nothing if it says anything else too."""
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
    for whole in listing.numbered(text):
        line = whole.partition("#")[0].strip()
        if heading := _heading(line):
            place |= {name: listing.place_number(name, written) for name, written in heading.items()}
        elif place and NUMBERS_START.match(line) and line.strip("- "):
            listing.add(place, _pick(listing, _cells(line), columns))
        elif titles := _titles(listing, line):
            columns = titles
            listing.remark(" ".join(_IN_BRACKETS.findall(line)))  # their units
        elif place.keys() - {"line"} and re.search(r"\d", line):
            raise listing.fault("is neither a heading nor a row of picks. Start a remark with #.")
        else:
            listing.remark(whole)
    return listing.table()


def _titles(listing: Listing, line: str) -> list[str | None]:
    """Return the columns that a row of titles names; none if it is no such row. Units in brackets are no columns."""
    columns = [column_of(cell) for cell in _cells(_IN_BRACKETS.sub(" ", line))]
    named = set(columns)
    if not (named & {"time", "depth"} and named & {"velocity", "interval_velocity"}):
        return []
    if not {"time", "velocity"} <= named:
        kind = "interval or average velocities" if "time" in named else "velocities in depth"
        raise listing.fault(f"heads {kind}. {RMS_IN_TIME}.")
    return columns


def _pick(listing: Listing, cells: list[str], columns: list[str | None]) -> list[float]:
    if len(cells) != len(columns):
        raise listing.fault(
            f"has {len(cells)} numbers where {len(columns)} are expected. Give a time and a "
            "velocity in each row, or title all the columns, as in TIME VRMS VINT."
        )
    return [listing.number(cells[columns.index(name)], f"the {name}") for name in ("time", "velocity")]


def _assignments(line: str) -> list[tuple[str, str]]:
    return _ASSIGNED.findall(re.sub(r",(?![\d.])", " ", line.partition("#")[0]))


def has_lists(head: str) -> bool:
    named = {column_of(key) for line in head.splitlines() for key, _ in _assignments(line)}
    return bool(named & {"time", "depth"} and named & {"velocity", "interval_velocity"})


def has_parameters(head: str) -> bool:
    return re.search(r"^[^#\n]*?\b[tv]nmo[ \t]*=", head, re.I | re.M) is not None


def read_lists(url: str, text: str) -> Table:
    listing = Listing(url)
    place = Place()
    pick = dict[str, float]()
    others = set[str]()
    for line in listing.numbered(text):
        known = [(key, name, written) for key, written in _assignments(line) if (name := column_of(key))]
        listing.remark(_ASSIGNED.sub("", line) if known else line)  # units may follow the values
        for key, name, written in known:
            if name in ("depth", "interval_velocity"):
                others.add(name)
                continue
            is_pick = name in ("time", "velocity")
            if name in pick or (pick and not is_pick):
                _refuse_other_kind(url, pick, others)
                raise UserError(
                    f"{url}: the pick before {key} in line {listing.row} lacks its TIME or VEL. Complete it."
                )
            if is_pick:
                pick[name] = listing.number(written, key)
            else:
                place[name] = listing.place_number(name, written)
            if len(pick) == 2:
                listing.add(place, [pick.pop("time"), pick.pop("velocity")])
                others.clear()
    if pick or len(others) == 2:
        _refuse_other_kind(url, pick, others)
        raise UserError(f"{url}: its last pick lacks its TIME or VEL. Check that the file is whole.")
    return listing.table()


def _refuse_other_kind(url: str, pick: dict[str, float], others: set[str]) -> None:
    refuse_kind(url, "depth" in others and "time" not in pick, "interval_velocity" in others and "velocity" not in pick)


def read_parameters(url: str, text: str) -> Table:
    """Return the picks: the nth `tnmo`, in seconds, and the nth `vnmo` are the function at the nth `cdp`."""
    found: dict[str, list[list[float]]] = {"cdp": [], "tnmo": [], "vnmo": []}
    listing = Listing(url)
    statement = list[str]()
    for number, line in enumerate([*text.split("\n"), ""], 1):
        statement.append(line.partition("#")[0].rstrip().removesuffix("\\").strip())
        if statement[-1].endswith(","):  # a list that goes on in the next line
            continue
        listing.row = number + 1 - len(statement)
        for key, written in _PARAMETER.findall("".join(statement).replace('"', "").replace("'", "")):
            if not written.startswith("$"):  # in a script, the use of a variable that is set above under the same name
                cells = written.rstrip(", \t").split(",")
                found[key.lower()].append([listing.number(cell.strip(), key) for cell in cells])
        statement = []
    cdps = [cdp for values in found["cdp"] for cdp in values]
    speeds = found["vnmo"]
    times = found["tnmo"] or [[0.0]] * len(speeds)
    if len(times) != len(speeds) or max(len(cdps), 1) != len(speeds):
        raise UserError(
            f"{url}: has {len(cdps)} values of cdp, {len(found['tnmo'])} lists of tnmo and {len(speeds)} of vnmo. "
            "Give one tnmo and one vnmo for each cdp."
        )
    for function, (these_times, these_speeds) in enumerate(zip(times, speeds, strict=True)):
        if len(these_times) != len(these_speeds):
            raise UserError(
                f"{url}: function {function + 1} has {len(these_times)} times in tnmo and {len(these_speeds)} "
                "velocities in vnmo. Give as many of each."
            )
        pairs = [value for pair in zip(these_times, these_speeds, strict=True) for value in pair]
        listing.add({"cdp": cdps[function]} if cdps else {}, pairs)
    return listing.table("s")
