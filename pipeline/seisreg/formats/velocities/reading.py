"""From a file of any form to picks: a table, a listing, or a SEG-Y cube with a function a trace."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from seisreg.arrays import Array, Mask
from seisreg.errors import UserError
from seisreg.formats.claims import claimed_speed_unit
from seisreg.formats.doubt import resolved
from seisreg.formats.limits import MOST_LISTING_BYTES
from seisreg.formats.segy.doubts import FINEST_FIELD_INTERVAL
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.optional import open_file, probe
from seisreg.formats.segy.options import ReadOptions
from seisreg.formats.segy.read import Records, read_in_batches
from seisreg.formats.segy.words import DEPTH_TRACE_IDS
from seisreg.formats.tables import Table, read_table
from seisreg.formats.text import peek, read_text
from seisreg.formats.velocities.cards import has_cards, read_cards
from seisreg.formats.velocities.checks import (
    RMS_IN_TIME,
    check_functions,
    refuse_kind,
    refuse_layers,
    refuse_other_kinds,
    refuse_restarts,
    seconds,
    speeds,
)
from seisreg.formats.velocities.listing import (
    has_blocks,
    has_lists,
    has_parameters,
    read_blocks,
    read_lists,
    read_parameters,
)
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
CUBE_FUNCTIONS = 10_000  # kept of a larger cube, since every worker holds them
CUBE_TIMES = 512  # likewise


def read_picks(url: str, unit: str = "m") -> Picks:
    """Return the picks of a file of any form, with velocities in the survey's `unit` a second."""
    head = peek(url)
    picks = read_cube(url, unit) if head is None else _from_table(url, _read_text(url, head), unit)
    refuse_layers(url, picks.functions, unit)
    return picks


def _listing(url: str) -> str:
    return read_text(url, MOST_LISTING_BYTES, has_lines=True).replace("\u00a0", " ")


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
        in_depth = _DEPTH_HEADING.search(words) and not re.search(r"time|twt", words, re.IGNORECASE)
        refuse_kind(url, in_depth, _INTERVAL_HEADING.search(words))
        raise


def _from_table(url: str, table: Table, unit: str) -> Picks:
    refuse_other_kinds(url, table.remarks)
    times = seconds(url, table.columns["time"], table.units.get("time"))
    speed_unit = table.units.get("velocity") or claimed_speed_unit(table.remarks)
    velocities = speeds(url, table.columns["velocity"], speed_unit, unit)
    placed_by, places = _places(url, table, unit)
    doubts = []
    if table.ignored and table.columns.keys() <= {"time", "velocity", "line"}:
        doubts.append(f"{url}: read as one function of time, ignoring the columns {', '.join(table.ignored)}.")
    if placed_by == "map" and not (placed := _with_place(places)).all():
        lost = (~placed).sum()
        doubts.append(f"{url}: {lost} velocity picks have x and y of zero, and are not used. Give their places.")
        places, times, velocities = (values[placed] for values in (places, times, velocities))
    check_functions(url, places, times, velocities)
    if placed_by == "cdp":
        refuse_restarts(url, places[:, 0])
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
    if placed_by == "map":
        places = table.lengths("xy", unit)
    elif placed_by:
        places[:, : len(PLACES[placed_by])] = np.column_stack([columns[name] for name in PLACES[placed_by]])
    if not given and (lone := sorted(columns.keys() - {"time", "velocity", "line"})):
        raise UserError(f"{url}: {lone[0]} alone places no pick. Give x and y, inline and crossline, or cdp.")
    return placed_by or "map", places


def _with_place(places: Array) -> Mask:
    """Return which picks have a place: those at (0, 0), among others that lie far from there, have lost theirs."""
    placed = np.count_nonzero(places, axis=1) > 0
    if not placed.any():
        return ~placed
    others = places[placed]
    return placed | (np.hypot(*others.T).min() < max(FAR_IN_EXTENTS * np.ptp(others, axis=0).max(), FAR_FROM_ORIGIN))


def read_cube(url: str, unit: str) -> Picks:
    try:
        layout = open_file(url, ReadOptions())
    except UserError as error:
        raise UserError(f"{error} (A velocity cube takes no such settings: correct its headers.)") from None
    _refuse_depth(layout)
    cure = "Correct the velocity cube's headers."  # in place of the last sentence, which names a key of `input`
    doubts = resolved(replace(doubt, text=f"{doubt.text.rsplit('. ', 1)[0]}. {cure}") for doubt in layout.doubts)
    numbers = np.arange(min(layout.traces, CUBE_FUNCTIONS))
    if layout.traces > CUBE_FUNCTIONS:  # one from each stretch of the file, unevenly so as not to follow its lines
        numbers = np.unique(((numbers + numbers * 0.618034 % 1) * layout.traces / CUBE_FUNCTIONS).astype(np.int64))
    kept = np.unique(np.linspace(0, layout.samples - 1, CUBE_TIMES).round().astype(int))
    by_batch: list[Array] = []
    records = read_in_batches(layout, numbers, lambda _, batch: by_batch.append(batch.samples()[:, kept]))
    values = np.vstack(by_batch)
    valid = np.isfinite(values) & (values != 0)
    live = valid.any(axis=1) & (records.word("kind") != 2)
    if not live.any():
        raise UserError(f"{url}: holds no velocities, only zeros. Check that it is the velocity cube.")
    records = records[live]
    values = values[live]
    valid = valid[live]
    for row in np.flatnonzero(~valid.all(axis=1)):  # muted at the top or the bottom
        values[row] = np.interp(kept, kept[valid[row]], values[row, valid[row]])
    if np.ptp(records.delays()):
        raise UserError(f"{url}: its traces have differing delays. Give a velocity cube with one time axis.")
    placed_by, places = _cube_places(records)
    places, first = np.unique(places, axis=0, return_index=True)
    speed_unit = claimed_speed_unit(layout.text) or ("ft/s" if layout.unit == "ft" else None)
    velocities = speeds(url, values[first], speed_unit, unit)
    functions = VelocityField(places, records.delays()[0] + kept * layout.interval, velocities)
    return Picks(url, functions, placed_by, speed_unit, tuple(doubts))


def _cube_places(records: Records) -> tuple[PlacedBy, Array]:
    lines = records.lines()
    ends = records.positions()
    choices: list[tuple[PlacedBy, Array]] = [
        ("map", lines[:, 2:]),
        ("map", ends.midpoint if ends.source.any() and ends.receiver.any() else ends.source + ends.receiver),
        ("lines", lines[:, :2]),
        ("cdp", np.column_stack([records.word("cdp"), np.zeros(len(lines))])),
    ]
    for placed_by, places in choices:
        if len(places) == 1 or np.ptp(places, axis=0).any():
            return placed_by, places
    raise UserError(
        f"{records.layout.url}: its traces have no places. Write CDP x and y at bytes 181-188, or inline and "
        "crossline at 189-196, or the CDP at 21-24."
    )


def _refuse_depth(layout: Layout) -> None:
    refuse_other_kinds(layout.url, layout.text)
    if np.isin(probe(layout).word("kind"), DEPTH_TRACE_IDS).any():
        raise UserError(f"{layout.url}: its trace ids say that its velocities are in depth. {RMS_IN_TIME}.")
    if layout.interval <= FINEST_FIELD_INTERVAL:
        raise UserError(
            f"{layout.url}: its sample interval, {layout.interval * 1e6:g}, is too small for microseconds: it may be "
            f"milliseconds, or a step in depth. {RMS_IN_TIME}, with the interval in microseconds."
        )
