"""A SEG-Y cube of velocities: a function a trace."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.formats.claims import claimed_speed_unit
from seisreg.formats.doubt import resolved
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.optional import open_file, probe
from seisreg.formats.segy.options import ReadOptions
from seisreg.formats.segy.read import Records, batches
from seisreg.formats.segy.timing import FINEST_FIELD_INTERVAL
from seisreg.formats.segy.words import DEPTH_TRACE_IDS
from seisreg.formats.velocities.checks import RMS_IN_TIME, refuse_other_kinds, speeds
from seisreg.formats.velocities.picks import Picks, PlacedBy
from seisreg.geometry.velocity import VelocityField

CUBE_FUNCTIONS = 10_000  # kept of a larger cube, since every worker holds them
CUBE_TIMES = 512  # likewise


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
    parts = [
        (part.raw[:, : layout.header_bytes].copy(), part.samples()[:, kept]) for _, part in batches(layout, numbers)
    ]
    headers, values = (np.vstack(column) for column in zip(*parts, strict=True))
    valid = np.isfinite(values) & (values != 0)
    live = valid.any(axis=1) & (Records(layout, headers).word("kind") != 2)
    if not live.any():
        raise UserError(f"{url}: holds no velocities, only zeros. Check that it is the velocity cube.")
    records = Records(layout, headers[live])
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
