"""Velocities under keys: lists of `CDP= TIME= VEL=`, and the `cdp= tnmo= vnmo=` of Seismic Unix."""

from __future__ import annotations

import re

from seisreg.errors import UserError
from seisreg.formats.tables import Table
from seisreg.formats.velocities.listing import Listing, Place, column_of, number_in

_ASSIGNED = re.compile(
    r"\b((?:(?:IN|X|CROSS)-)?[A-Z]\w{0,15})[ \t]{0,40}=[ \t]*+(?![A-Z]\w{0,15}=)([^\s;]*)", re.IGNORECASE
)
_PARAMETER = re.compile(r"(?<![\w#])(cdp|tnmo|vnmo)[ \t]{0,40}=[ \t]*((?:[^\s,]+(?:,[ \t]*)?)*)", re.IGNORECASE)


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
    for number, line in enumerate(text.split("\n"), 1):
        known = [(key, name, written) for key, written in _assignments(line) if (name := column_of(key))]
        listing.remark(_ASSIGNED.sub("", line) if known else line)  # units may follow the values
        for key, name, written in known:
            if name in ("depth", "interval_velocity"):
                others.add(name)
                continue
            is_pick = name in ("time", "velocity")
            if name in pick or (pick and not is_pick):
                _refuse_other_kind(url, pick, others)
                raise UserError(f"{url}: the pick before {key} in line {number} lacks its TIME or VEL. Complete it.")
            if is_pick:
                pick[name] = number_in(url, number, written, key)
            else:
                place[name] = listing.place_number(number, name, written)
            if len(pick) == 2:
                listing.add(place, [pick.pop("time"), pick.pop("velocity")])
                others.clear()
    if pick or len(others) == 2:
        _refuse_other_kind(url, pick, others)
        raise UserError(f"{url}: its last pick lacks its TIME or VEL. Check that the file is whole.")
    return listing.table()


def _refuse_other_kind(url: str, pick: dict[str, float], others: set[str]) -> None:
    if "depth" in others and "time" not in pick:
        raise UserError(f"{url}: its velocities are in depth. Export RMS velocities against two-way time.")
    if "interval_velocity" in others and "velocity" not in pick:
        raise UserError(f"{url}: holds interval or average velocities. Export RMS velocities against two-way time.")


def read_parameters(url: str, text: str) -> Table:
    """The nth `tnmo`, in seconds, and the nth `vnmo` are the function at the nth value of `cdp`."""
    found: dict[str, list[list[float]]] = {"cdp": [], "tnmo": [], "vnmo": []}
    lines = [line.partition("#")[0].rstrip().removesuffix("\\") for line in text.split("\n")]
    statement = list[str]()
    first = 1
    for number, line in enumerate([*lines, ""], 1):
        statement.append(line.strip())
        if line.rstrip().endswith(","):  # a list that goes on in the next line
            continue
        for key, written in _PARAMETER.findall("".join(statement).replace('"', "").replace("'", "")):
            if written.startswith("$"):  # in a script, the use of a variable that is set above under the same name
                continue
            cells = written.rstrip(", \t").split(",")
            found[key.lower()].append([number_in(url, first, cell.strip(), key) for cell in cells])
        statement = []
        first = number + 1
    cdps = [cdp for values in found["cdp"] for cdp in values]
    speeds = found["vnmo"]
    times = found["tnmo"] or [[0.0]] * len(speeds)
    if len(times) != len(speeds) or max(len(cdps), 1) != len(speeds):
        raise UserError(
            f"{url}: has {len(cdps)} values of cdp, {len(found['tnmo'])} lists of tnmo and {len(speeds)} of vnmo. "
            "Give one tnmo and one vnmo for each cdp."
        )
    listing = Listing(url)
    for function, (these_times, these_speeds) in enumerate(zip(times, speeds, strict=True)):
        if len(these_times) != len(these_speeds):
            raise UserError(
                f"{url}: function {function + 1} has {len(these_times)} times in tnmo and {len(these_speeds)} "
                "velocities in vnmo. Give as many of each."
            )
        pairs = [value for pair in zip(these_times, these_speeds, strict=True) for value in pair]
        listing.add({"cdp": cdps[function]} if cdps else {}, pairs)
    return listing.table("s")
