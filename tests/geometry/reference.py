"""Infill of a whole survey at once."""

import numpy as np

from seisreg.geometry.infill import as_points, as_stations, new_stations, new_traces
from seisreg.geometry.positions import Positions


def infill(recorded, factor):
    """New sources, and for each trace its `line`, `point`, `station` and the number of its `partner`, all from 1."""
    sources, receivers = np.unique(as_stations(recorded.source)), np.unique(as_stations(recorded.receiver))
    new = new_stations(as_points(sources), factor)
    station, partners = new_traces(new.places, sources[new.parents], [recorded], recorded.distance.max())
    numbers = {"line": new.line[station], "point": new.point[station], "station": station + 1}
    return Positions(new.places[station], as_points(partners)), numbers | {
        "partner": receivers.searchsorted(partners) + 1
    }
