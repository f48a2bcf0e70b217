"""Picks as they come in a listing, a function after each heading, gathered into a table."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence

import numpy as np

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.formats.tables import LARGEST_NUMBER, Table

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


@functools.lru_cache(maxsize=256)
def column_of(key: str) -> str | None:
    plain = re.sub(r"[_-]|(NO|3D)$", "", key.upper())
    return KEYS.get(plain, "velocity" if re.fullmatch(r"VEL\w{0,5}", plain) else None)


def number_in(url: str, line: int, written: str, what: str) -> float:
    try:
        value = float(written) if written.isascii() and "_" not in written else np.nan
    except ValueError:
        value = np.nan
    if not abs(value) < LARGEST_NUMBER:
        raise UserError(f"{url}: line {line} has {written[:40]!r} for {what}. Give a plain number.")
    return value


class Listing:
    def __init__(self, url: str) -> None:
        self.url = url
        self.remarks: list[str] = []
        self._places: list[Place] = []
        self._counts: list[int] = []
        self._pairs: list[float] = []
        self._lines: dict[str, int] = {}

    def line_number(self, name: str) -> float:
        """The name of a seismic line as a number, which is its own if it is one."""
        if name.isascii() and name.isdecimal() and len(name) < 10:
            return float(name)
        return -float(self._lines.setdefault(name, len(self._lines) + 1))

    def place_number(self, line: int, name: str, written: str) -> float:
        return self.line_number(written) if name == "line" else number_in(self.url, line, written, name.upper())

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
        return Table(columns, {"time": time_unit} if time_unit else {}, [], self.remarks)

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
