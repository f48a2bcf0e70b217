"""Infill of a whole survey at once."""

import numpy as np

from seisreg.geometry.infill import as_points, as_stations, find_lines, new_traces
from seisreg.geometry.positions import Positions


def infill(recorded, factor):
    """New sources, and for each trace its `line`, `point`, `station` and the number of its `partner`, all from 1."""
    sources, receivers = np.unique(as_stations(recorded.source)), np.unique(as_stations(recorded.receiver))
    lines = find_lines(as_points(sources))
    new = lines.divided(1, factor) if len(lines.members) > 1 else lines.divided(factor, 1)
    every = [(np.arange(len(recorded)), recorded)]
    station, partners, _ = new_traces(new["place"], new["parents"], every, recorded.distance.max())
    numbers = {"line": new["line"][station], "point": new["point"][station], "station": station + 1}
    numbers["partner"] = receivers.searchsorted(partners) + 1
    return Positions(new["place"][station], as_points(partners)), numbers
