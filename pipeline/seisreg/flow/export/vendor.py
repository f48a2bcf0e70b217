"""Bytes that the input left to its vendor, and to which the revision of our output gives a meaning."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Bytes
from seisreg.flow.stored_headers import records_under
from seisreg.formats.segy.words import COORDINATES, view
from seisreg.formats.segy.write import coordinate_scale, set_coordinates
from seisreg.job.output import bytes_of
from seisreg.store.result import Result

# Files of revision 0 mostly use bytes 189-200 for line and point numbers, as revision 1 came to. SU has floats there.
REDEFINED = {"revision 0": range(201, 233), "SU": range(181, 233)}
TIME_SCALAR = range(215, 217)  # ingest has set it
GAIN = range(205, 213)  # the transduction constant, by which a reader multiplies the samples
BIN_CENTRE = range(181, 189)
WIDEST_BIN = 1000  # length units: a point further from a trace's midpoint is not the centre of its bin


def without_vendor_words(result: Result, own: Bytes) -> Bytes:
    """Return recorded headers with those bytes cleared. A word that `words` names stays, unless it is a gain."""
    headers = own.copy()
    dialect = result.record.heritage.dialect
    if not dialect:
        return headers
    records = records_under(result, own)
    named = {name: set(bytes_of(records.layout.place(name))) for name in records.layout.options.words}
    kept = set(TIME_SCALAR).union(*(span for span in named.values() if span.isdisjoint(GAIN)))
    headers[:, [byte - 1 for byte in REDEFINED[dialect] if byte not in kept]] = 0
    if not kept & set(BIN_CENTRE):
        off_centre = np.abs(records.lines()[:, 2:] - records.positions().midpoint).max(axis=1) > WIDEST_BIN
        has_ends = records.positions().table.any(axis=1)
        view(headers)["cdp_x"][off_centre & has_ends] = view(headers)["cdp_y"][off_centre & has_ends] = 0
    if any(named.get(name, set()) & set(GAIN) for name in (*COORDINATES, "scalar")):
        positions = records.positions()
        set_coordinates(headers, positions, coordinate_scale(result.record.largest_coordinate))
    return headers
