"""Modelled traces as the files that a user would bring."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from seisreg.arrays import Samples
from seisreg.formats.segy.words import TRACE_HEADER_BYTES, view
from seisreg.formats.segy.write import file_header, records, set_time_words
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.earth import guide_velocity

MODELLED = "SURVEY MODELLED BY SEISREG"


def write_survey(path: Path, positions: Positions, traces: Samples, axis: TimeAxis) -> None:
    """Write SEG-Y with coordinates in centimetres, and no bin numbers."""
    headers = np.zeros((len(traces), TRACE_HEADER_BYTES), np.uint8)
    words = view(headers)
    words["line_sequence"] = words["file_sequence"] = np.arange(len(traces)) + 1
    words["record"] = np.cumsum(np.diff(positions.source, axis=0, prepend=np.inf).any(axis=1))
    words["kind"] = 1
    words["scalar"] = -100
    words["coordinate_units"] = 1
    words["offset"] = np.rint(positions.distance)
    for name, values in zip(("sx", "sy", "gx", "gy"), np.rint(positions.table.T * 100), strict=True):
        words[name] = values
    set_time_words(headers, axis)
    with path.open("wb") as file:
        file.write(file_header([MODELLED], axis, "m", 0, 1))
        file.write(records(headers, traces).data)


def guide_table(end: float) -> str:
    """Return the guide velocity as the text of a velocity file."""
    times = np.linspace(0, end, 7)
    return "time_ms,velocity\n" + "".join(
        f"{1000 * t:g},{v:g}\n" for t, v in zip(times, guide_velocity(times), strict=True)
    )
