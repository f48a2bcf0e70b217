"""Acquisition geometries around the map origin, in shot order."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array
from seisreg.geometry.positions import Positions


def _lines(reach: float, station: float, line: float) -> Array:
    """Return stations along lines that run east."""
    along = (np.arange(-np.ceil(reach / station), np.ceil(reach / station)) + 0.5) * station
    across = np.arange(-np.ceil(reach / line), np.ceil(reach / line) + 1) * line
    return np.column_stack([np.tile(along, len(across)), np.repeat(across, len(along))])


def land_geometry(
    seed: int, side: float, station: float = 50, line: float = 200, longest_offset: float = 1250, flawless: bool = False
) -> Positions:
    """Return the traces of an orthogonal survey whose midpoints fall in a square of this side.

    Unless `flawless`, stations are off their pegs, one in eight is missing, and a lake takes out the shots in it.
    """
    random = np.random.default_rng(seed)
    receivers = _lines((side + longest_offset) / 2, station, line)
    shots = receivers[:, ::-1]
    if not flawless:
        shots, receivers = (
            (pegs + random.normal(0, station * error, pegs.shape))[random.random(len(pegs)) > 0.125]
            for pegs, error in ((shots, 0.3), (receivers, 0.15))
        )
        shots = shots[np.hypot(*(shots - random.uniform(-line, line, 2)).T) > line]
    rows = []
    for shot in shots:
        live = (np.hypot(*(receivers - shot).T) < longest_offset) & (np.abs(receivers + shot).max(axis=1) < side)
        rows.append(np.column_stack([np.broadcast_to(shot, (live.sum(), 2)), receivers[live]]))
    return Positions.from_table(np.vstack(rows))
