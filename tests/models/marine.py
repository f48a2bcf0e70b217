"""A towed-streamer survey shot from over the middle of the spread, around the map origin, in shot order."""

from __future__ import annotations

import numpy as np

from seisreg.geometry.positions import Positions


def marine_geometry(
    seed: int,
    length: float = 600,
    width: float = 400,
    cables: int = 6,
    cable_spacing: float = 50,
    station: float = 25,
    longest_offset: float = 1000,
    flawless: bool = False,
) -> Positions:
    """The split-spread traces whose midpoints fall in a box of this length, east, and width, north.

    Two sources fire in turn every `station`, so the natural bin is `station` / 2 by `cable_spacing` / 4. Unless
    `flawless`, a current feathers the cables, one shot in twelve misfires, and the middle sail line leaves a hole.
    """
    random, flaws = np.random.default_rng(seed), 0.0 if flawless else 1.0
    swath = cables * cable_spacing / 2
    passes, pops, groups = (
        np.arange(-count, count + 1)
        for count in np.ceil([width / 2 / swath, (length + longest_offset) / 2 / station, longest_offset / station])
    )
    # The axes are sail line, shot, cable and receiver group.
    line, pop, cable, group = np.ix_(passes, pops, np.arange(cables) - (cables - 1) / 2, groups)
    east = pop * station + flaws * random.normal(0, 0.08 * station, (len(passes), len(pops), 1, 1))
    tide = random.uniform(0, 2 * np.pi, line.shape) + east / 800
    north = line * swath + flaws * swath * (0.3 * (line == 0) + 0.06 * np.cos(3 * tide))
    feather = flaws * 0.07 * np.sin(tide)
    source = east, north + (pop % 2 - 0.5) * cable_spacing / 2
    receiver = east + group * station, north + cable * cable_spacing + feather * group * station
    fired = random.random(east.shape) >= flaws / 12
    *columns, fired = (values.ravel() for values in np.broadcast_arrays(*source, *receiver, fired))
    every = Positions.from_table(np.column_stack(columns))
    return every[fired & (np.abs(every.midpoint) < (length / 2, width / 2)).all(axis=1)]
