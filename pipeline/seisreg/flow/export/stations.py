"""Elevations, depths, datums and statics for traces that were never recorded, from the recorded stations.

The result store keeps a table (x, y, value) for each word that the input uses, so that export needs nothing else.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable

import numpy as np
from distributed import Client
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Bytes, Floats, Indices
from seisreg.flow.shares import Arrays, map_rows_on_workers
from seisreg.flow.stored_headers import stored_records
from seisreg.formats import storage
from seisreg.formats.segy.words import (
    ELEVATIONS,
    STATICS,
    STATION_WORDS,
    TRACE_HEADER_BYTES,
    pending_statics,
    scaled,
    view,
)
from seisreg.formats.segy.write import set_time_words
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.store.folder import Folder
from seisreg.store.result import Result
from seisreg.store.survey import Survey

MOST_STATIONS = 200_000  # in a table; a streamer survey has as many as traces
FINEST_CELL = 2.0**-4  # length units, within which two stations are one
ENDS = ("source", "receiver")
WORDS = {end: [name for name in STATION_WORDS if name.startswith(end)] for end in ENDS}
SURFACES = ("elevation", "datum", "water_depth")  # which sources and receivers may have in common
STEEPEST_RELIEF = 3  # times the mean slope between receivers, which one ground may have between a source and a receiver
FEWEST_SHARED = 4  # sources among receivers, that can show whether their statics agree
SAME_LAYER = 0.5  # of the spread of those sources' statics, that their differences from the receivers' may have
# The total static is kept by midpoint: as what it has beyond the statics of the two ends, or whole if it is no sum.
TOTAL = "total_static"
REMAINDER = "static_remainder"


def station_tables(client: Client, survey: Survey, read: Callable[[Survey, slice], Arrays], scratch: str) -> Arrays:
    """Return thinned tables of the whole survey, from those with a row (x, y, values) for each trace that is read."""
    return map_rows_on_workers(client, "stations", survey.traces, functools.partial(read, survey), _thinned, scratch)


def _thinned(parts: Iterable[Arrays]) -> Arrays:
    """Return the first station of each cell, in the finest cells that give few enough. Their side is `NAME cell`."""
    found: Arrays = {}
    for part in parts:
        for name in [name for name in part if not name.endswith(" cell")]:
            cell = max(float(tables.get(f"{name} cell", FINEST_CELL)) for tables in (found, part))
            stations = np.vstack([tables[name] for tables in (found, part) if name in tables])
            while len(stations := stations[np.sort(_first_in_cells(stations, cell))]) > MOST_STATIONS:
                cell *= 2
            found |= {name: stations, f"{name} cell": np.array(cell)}
    return found


def _first_in_cells(stations: Array, cell: float) -> Indices:
    return np.unique(np.floor(stations[:, :2] / cell) @ [1, 1j], return_index=True)[1]


def _array_name(word: str) -> str:
    return f"{word.removesuffix('_elevation')}_stations"


def _read(survey: Survey, rows: slice) -> dict[str, Array]:
    positions = Positions.from_table(survey.folder.get("position", rows))
    values = stored_records(survey, survey.folder.get("header", rows)).stations()
    values |= dict(zip(ELEVATIONS, survey.folder.get("elevation", rows).T, strict=True))
    tables = {end: np.column_stack([getattr(positions, end), *(values[name] for name in WORDS[end])]) for end in ENDS}
    if values[TOTAL].any():
        both = values["source_static"] + values["receiver_static"]
        tables["midpoint"] = np.column_stack([positions.midpoint, values[TOTAL], values[TOTAL] - both])
    return tables


def _pooled_heights(sources: Array, receivers: Array) -> tuple[Array, Array]:
    """Return both tables, each filled from the other if both kinds stand on one ground. Guns and streamers do not.

    They share a ground if a source differs from its nearest receiver by no more than the receivers' relief explains.
    """
    tree = cKDTree(receivers[:, :2])
    spacing, neighbour = (found[:, 1] for found in tree.query(receivers[:, :2], 2))
    slope = np.mean(np.abs(receivers[neighbour, 2] - receivers[:, 2])) / spacing.mean()
    distance, nearest = tree.query(sources[:, :2])
    explained = STEEPEST_RELIEF * slope * (distance + spacing.mean())
    if np.median(np.abs(receivers[nearest, 2] - sources[:, 2]) - explained) > 0:
        return sources, receivers
    return _joined(sources, receivers), _joined(receivers, sources)


def _pooled_statics(sources: Array, receivers: Array) -> tuple[Array, Array]:
    """Return both tables, each filled from the other if the statics of the two ends follow one weathered layer.

    They do if, where a source stands among receivers, the two differ by little but a constant, such as a shot's depth.
    """
    tree = cKDTree(receivers[:, :2])
    spacing = np.median(tree.query(receivers[:, :2], 2)[0][:, 1])
    distance, nearest = tree.query(sources[:, :2])
    shared = sources[distance <= spacing, 2]
    differences = shared - receivers[nearest[distance <= spacing], 2]
    if len(shared) < FEWEST_SHARED or differences.std() >= SAME_LAYER * shared.std():
        return sources, receivers
    constant = np.array([0, 0, np.median(differences)])
    return _joined(sources, receivers + constant), _joined(receivers, sources - constant)


def _joined(own: Array, other: Array) -> Array:
    """Return the first table's stations, and those of the other that stand elsewhere."""
    both = np.vstack([own, other])
    return both[_first_in_cells(both, FINEST_CELL)]


def write_stations(client: Client, survey: Survey, result: Result) -> None:
    """Give a new result store `source_stations` and `receiver_stations` for elevations, and so for other words."""
    if not survey.record.has_elevations or result.record.target_kind == "input":
        return
    found = station_tables(client, survey, _read, result.folder.work("stations"))
    tables = {name: found[end][:, [0, 1, column]] for end in ENDS for column, name in enumerate(WORDS[end], 2)}
    tables = {name: table for name, table in tables.items() if table[:, 2].any() or name in ELEVATIONS}
    for surface, pooled in (*((surface, _pooled_heights) for surface in SURFACES), ("static", _pooled_statics)):
        source, receiver = (f"{end}_{surface}" for end in ENDS)
        are_used = all(word in tables and tables[word][:, 2].any() for word in (source, receiver))
        if are_used and len(tables[receiver]) > 1:
            tables[source], tables[receiver] = pooled(tables[source], tables[receiver])
    if (totals := found.get("midpoint")) is not None:
        is_sum = np.std(totals[:, 3]) <= np.std(totals[:, 2])
        tables[REMAINDER if is_sum else TOTAL] = totals[:, [0, 1, 3 if is_sum else 2]]
    for word, table in tables.items():
        name = _array_name(word)
        unit = "ms" if word in (*STATICS, REMAINDER) else result.unit
        result.folder.put(name, (f"{name}_row", "xyz"), table, units=unit)


@functools.lru_cache(maxsize=1)
def _surfaces(url: str, key: str) -> list[tuple[str, list[str], VelocityField]]:
    """Return the stored words as surfaces, linear between stations and level beyond them, with the end of each.

    Words at the same stations share one triangulation, as the columns of one field.
    """
    stored = set(storage.names_in(url))
    groups = dict[tuple[str, bytes], dict[str, Array]]()
    for word in (*STATION_WORDS, REMAINDER):
        if _array_name(word) in stored:
            table = Folder(url).get(_array_name(word))
            table = table if np.ptp(table[:, 2]) else table[:1]
            end = next((end for end in ENDS if word.startswith(end)), "midpoint")
            groups.setdefault((end, table[:, :2].tobytes()), {})[word] = table
    surfaces = []
    for (end, _), tables in groups.items():
        points = next(iter(tables.values()))[:, :2]
        values = np.column_stack([table[:, 2] for table in tables.values()])
        surfaces.append((end, list(tables), VelocityField(points, np.arange(len(tables), dtype=float), values)))
    return surfaces


def stored_words(result: Result) -> list[str]:
    """Return the words that new traces get from the recorded stations."""
    stored = set(storage.names_in(result.folder.url))
    words = [word for word in STATION_WORDS if _array_name(word) in stored]
    has_total = _array_name(REMAINDER) in stored or result.record.statics == "apply"
    return [*words, TOTAL] if has_total else words


def blank_headers(result: Result, count: int) -> Bytes:
    """Return headers with the time axis alone. Their time scalar holds tenths of a ms if the recorded statics do."""
    has_fractions = any(
        (field.values[:, column] % 1).any()
        for _, words, field in _surfaces(result.folder.url, result.record.key)
        for column, word in enumerate(words)
        if word in STATICS
    )
    headers = np.zeros((count, TRACE_HEADER_BYTES), np.uint8)
    set_time_words(headers, result.axis, 10 if has_fractions else 1)
    return headers


def station_words(result: Result, positions: Positions, given: dict[str, Array]) -> dict[str, Floats]:
    """Return the words that the input uses at these positions, unless they are `given`, as a header can hold them."""
    step = float(scaled(np.ones(1), view(blank_headers(result, 1))["time_scalar"])[0])
    values: dict[str, Floats] = {}
    for end, words, field in _surfaces(result.folder.url, result.record.key):
        distinct, which = np.unique(getattr(positions, end) @ [1, 1j], return_inverse=True)
        columns = field.at(np.column_stack([distinct.real, distinct.imag]), field.times)
        values |= dict(zip(words, columns[which].T, strict=True))
    values |= {name: given[name] for name in STATION_WORDS if name in given}
    values |= {name: step * np.rint(values[name] / step) for name in STATICS if name in values}
    if REMAINDER in values and TOTAL not in values:
        values[TOTAL] = values[REMAINDER] + values.get("source_static", 0) + values.get("receiver_static", 0)
    if result.record.statics == "apply":
        statics = dict.fromkeys(STATICS, np.zeros(len(positions))) | values
        values[TOTAL] = statics[TOTAL] + pending_statics(statics)
    return values
