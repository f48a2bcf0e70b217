"""Whether a SEG-Y file holds what the stores do.

Before a file gets its name segyio reads it: the library that users will open it with, and none of our code.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import segyio

from seisreg.flow.export.parts import Part
from seisreg.flow.export.words import Choice
from seisreg.formats import storage
from seisreg.formats.segy.samples import IEEE
from seisreg.formats.segy.write import records

MOST_TRACES = 2**31 - 1  # that segyio can count
COMPARED_TRACES = 8  # at each end of a part


@dataclass(frozen=True)
class WrittenPart:
    url: str
    header_bytes: int  # of the file
    part: Part

    def __str__(self) -> str:
        return f"{self.part} of {self.url}"


def first_altered(choice: Choice, place: WrittenPart) -> int | None:
    """Return the number of the part's first trace of which a byte is not as the stores give it."""
    expected = records(*place.part.load(choice))
    start = place.header_bytes + place.part.first * expected.shape[1]
    found = np.frombuffer(storage.read(place.url, start, start + expected.size), np.uint8).reshape(expected.shape)
    altered = np.flatnonzero((found != expected).any(axis=1))
    return place.part.first + int(altered[0]) + 1 if len(altered) else None


def disagreement(path: str, choice: Choice, parts: Sequence[Part]) -> str | None:
    """Return how the file differs from the stores, in its layout or at the ends of these parts.

    The last part ends the file.
    """
    traces = parts[-1].first + parts[-1].count
    axis = choice.result.axis
    if traces > MOST_TRACES:
        return None
    try:
        with warnings.catch_warnings(action="ignore"), segyio.open(path, ignore_geometry=True) as file:
            interval = file.bin[segyio.BinField.Interval] % (1 << 16)  # it takes the word as signed
            found = file.tracecount, len(file.samples), interval, int(file.format)
            expected = traces, axis.samples, round(axis.interval * 1e6), IEEE
            if found != expected:
                return f"its count of traces, samples, interval and format is {found}, not {expected}"
            ends = (end for part in parts for end in part.ends(choice.result))
            return next(filter(None, (_compare(file, choice, end) for end in ends)), None)
    except RuntimeError as error:
        if type(error) is not RuntimeError:  # ours, from reading the stores
            raise
        return f"segyio cannot open it ({error})"


def _compare(file: segyio.SegyFile, choice: Choice, part: Part) -> str | None:
    headers, samples = part.load(choice)
    for row in np.unique(np.linspace(0, part.count - 1, COMPARED_TRACES).astype(int)).tolist():
        if bytes(file.header[part.first + row].buf) != headers[row].tobytes():
            return f"the header of trace {part.first + row + 1} differs"
        if not np.array_equal(file.trace[part.first + row], samples[row], equal_nan=True):
            return f"the samples of trace {part.first + row + 1} differ"
    return None
