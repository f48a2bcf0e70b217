"""From a file of any form to picks."""

from __future__ import annotations

import re

import numpy as np

from seisreg.arrays import Array, Mask
from seisreg.errors import UserError
from seisreg.formats.claims import claimed_speed_unit
from seisreg.formats.limits import MOST_LISTING_BYTES
from seisreg.formats.tables import Table, in_survey_unit, read_table
from seisreg.formats.text import peek, read_text, refuse_long_lines
from seisreg.formats.velocities import checks
from seisreg.formats.velocities.blocks import has_blocks, read_blocks
from seisreg.formats.velocities.cards import has_cards, read_cards
from seisreg.formats.velocities.cube import read_cube
from seisreg.formats.velocities.lists import has_lists, has_parameters, read_lists, read_parameters
from seisreg.formats.velocities.picks import PLACES, Picks, PlacedBy
from seisreg.geometry.velocity import VelocityField

NAMES = {
    "time": ("t", "t0", "twt"),
    "velocity": ("v", "vel", "vrms", "vnmo", "vstack", "rmsvelocity", "nmovelocity", "stackingvelocity"),
    "x": ("cdpx", "cmpx", "easting", "xcoord"),
    "y": ("cdpy", "cmpy", "northing", "ycoord"),
    "inline": ("il", "iline"),
    "crossline": ("xl", "xline"),
    "cdp": ("cmp",),
}
FAR_FROM_ORIGIN = 1e5  # lengths: (0, 0) is then no place in a survey
FAR_IN_EXTENTS = 10  # likewise, in sizes of the survey
_DEPTH_HEADING = re.compile(r"(?<![a-z])(depth|tvd|tvdss|z)(?![a-z])", re.IGNORECASE)
_INTERVAL_HEADING = re.compile(r"(?<![a-z])(v[ _]?(int|avg|ave)|(int|interval|average)[ _]?vel)", re.IGNORECASE)
_LINE_HEADING = re.compile(r"\W*(2d|sail)?[ _]?line[ _]?(name|no|number|id)?\W*", re.IGNORECASE)


def read_picks(url: str, unit: str = "m") -> Picks:
    """Return the picks of a file of any form, with velocities in the survey's `unit` a second."""
    head = peek(url)
    picks = read_cube(url, unit) if head is None else _from_table(url, _read_text(url, head), unit)
    checks.refuse_layers(url, picks.functions, unit)
    return picks


def _listing(url: str) -> str:
    text = read_text(url, MOST_LISTING_BYTES).replace("\u00a0", " ")
    refuse_long_lines(url, text)
    return text


def _read_text(url: str, head: str) -> Table:
    for has_form, read_form in ((has_cards, read_cards), (has_lists, read_lists), (has_parameters, read_parameters)):
        if has_form(head):
            return read_form(url, _listing(url))
    if len(re.findall(r"^\s?V2", head, re.MULTILINE)) > 1:
        raise UserError(f"{url}: looks like ESSO V2 velocities, which are not read. Export VELF, HANDVEL or a table.")
    try:
        return read_table(url, NAMES, ("time", "velocity"), _LINE_HEADING)
    except UserError as error:
        if has_blocks(head):  # only now, since a table may have such a line as its title
            return read_blocks(url, _listing(url))
        words = "\n".join(head.splitlines()[:20]) if "no row names" in str(error) else ""
        if _DEPTH_HEADING.search(words) and not re.search(r"time|twt", words, re.IGNORECASE):
            raise UserError(f"{url}: its velocities are in depth. {checks.RMS_IN_TIME}.") from None
        if _INTERVAL_HEADING.search(words):
            raise UserError(f"{url}: holds interval or average velocities. {checks.RMS_IN_TIME}.") from None
        raise


def _from_table(url: str, table: Table, unit: str) -> Picks:
    checks.refuse_other_kinds(url, table.remarks)
    times = checks.seconds(url, table.columns["time"], table.units.get("time"))
    speed_unit = table.units.get("velocity") or claimed_speed_unit(table.remarks)
    velocities = checks.speeds(url, table.columns["velocity"], speed_unit, unit)
    placed_by, places = _places(url, table, unit)
    doubts = []
    if table.ignored and table.columns.keys() <= {"time", "velocity", "line"}:
        doubts.append(f"{url}: read as one function of time, ignoring the columns {', '.join(table.ignored)}.")
    if placed_by == "map" and not (placed := _with_place(places)).all():
        doubts.append(
            f"{url}: {(~placed).sum()} velocity picks have x and y of zero, and are not used. Give their places."
        )
        places, times, velocities = (values[placed] for values in (places, times, velocities))
    checks.check_functions(url, places, times, velocities)
    if placed_by == "cdp":
        checks.refuse_restarts(url, places[:, 0])
    return Picks(url, VelocityField.from_picks(times, velocities, places), placed_by, speed_unit, tuple(doubts))


def _places(url: str, table: Table, unit: str) -> tuple[PlacedBy, Array]:
    columns = dict(table.columns)
    if "crossline" in columns and "inline" not in columns and "line" in columns and columns["line"].min() >= 0:
        columns["inline"] = columns.pop("line")
    given = [kind for kind, names in PLACES.items() if set(names) <= columns.keys()]
    # Exports fill the columns that they have no numbers for with zeros.
    placed_by = next((kind for kind in given if any(columns[name].any() for name in PLACES[kind])), None)
    if placed_by in (None, "cdp") and (lines := len(np.unique(columns.get("line", 0)))) > 1:
        raise UserError(
            f"{url}: holds the velocity picks of several lines, {lines} in all, and a CDP does not say which is meant. "
            "Keep only this line's; or place them by x and y, or by inline and crossline."
        )
    places = np.zeros((len(columns["time"]), 2))
    for axis, name in enumerate(PLACES[placed_by] if placed_by else ()):
        places[:, axis] = in_survey_unit(url, table, name, unit) if placed_by == "map" else columns[name]
    if not given and (lone := sorted(columns.keys() - {"time", "velocity", "line"})):
        raise UserError(f"{url}: {lone[0]} alone places no pick. Give x and y, inline and crossline, or cdp.")
    return placed_by or "map", places


def _with_place(places: Array) -> Mask:
    """Return which picks have a place: those at (0, 0), among others that lie far from there, have lost theirs."""
    placed = np.count_nonzero(places, axis=1) > 0
    if placed.all() or not placed.any():
        return np.ones(len(places), bool)
    others = places[placed]
    if np.hypot(*others.T).min() < max(FAR_IN_EXTENTS * np.ptp(others, axis=0).max(), FAR_FROM_ORIGIN):
        return np.ones(len(places), bool)
    return placed
