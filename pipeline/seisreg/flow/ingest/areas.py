"""Runs of neighbouring traces from all over a survey, on which what its headers say is tested."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Samples
from seisreg.formats.segy.doubts import unplaced
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.read import Records, read_records
from seisreg.geometry.positions import Positions

AREAS = 8
AREA_SAMPLES = 1_000_000
FEWEST_TRACES = 20  # in an area, however long they are
DIP_OVER_MOVEOUT = 0.25  # arrival times change so much less with the midpoint than with the offset


def areas_of(traces: int, samples: int, most: int = AREAS) -> list[range]:
    """Return runs of rows, evenly spread. Those of a small survey cover it."""
    size = max(AREA_SAMPLES // samples, FEWEST_TRACES)
    count = min(most, -(-traces // size))
    starts = [number * traces // count for number in range(count + 1)]
    return [range(start, min(start + size, stop)) for start, stop in itertools.pairwise(starts)]


def areas_in_files(layouts: Sequence[Layout]) -> Iterator[tuple[Records, Samples]]:
    """Return the same before there is a store: the live traces of one component, in runs as the files hold them."""
    files = np.unique(np.linspace(0, len(layouts) - 1, AREAS).round().astype(int))
    for layout in (layouts[file] for file in files):
        for area in areas_of(layout.traces, layout.samples, AREAS // len(files)):
            records = read_records(layout, np.asarray(area))
            samples = records.samples()
            live = records.is_seismic() & np.isfinite(samples).all(axis=1) & samples.any(axis=1)
            live &= ~unplaced(records.positions())
            if live.any():
                first = live.argmax()
                picked = records.components()[first] if layout.options.picked is None else layout.options.picked
                live &= (records.components() == picked) & (records.delays() == records.delays()[first])
            if live.sum() >= FEWEST_TRACES:
                yield records[live], samples[live]


def arrival_places(positions: Positions) -> Array:
    """Return (trace, 3): points that lie close together where traces have their events at like times."""
    return np.column_stack([DIP_OVER_MOVEOUT * positions.midpoint, positions.distance])


def nearest(places: Array, count: int) -> Array:
    """Return (place, up to count + 1): the rows of the nearest places, among them each one's own."""
    return cKDTree(places).query(places, range(1, min(count + 1, len(places)) + 1))[1]


def balanced(traces: Samples) -> Samples:
    """Return traces of unit length, compressed so that the loudest arrival does not decide a correlation alone."""
    compressed = np.sign(traces) * np.sqrt(np.abs(traces))
    return compressed / np.maximum(np.linalg.norm(compressed, axis=1, keepdims=True), np.finfo(np.float32).tiny)
