"""What conditioning found, as arrays of the result store and as tables for other programs."""

from __future__ import annotations

import csv
import io
import logging
from collections.abc import Iterable, Sequence

import numpy as np

from seisreg.arrays import Array
from seisreg.conditioning.comparison import REASONS
from seisreg.conditioning.corrections import Corrections, Stations, station_keys
from seisreg.formats import storage
from seisreg.signal.operator import Operator
from seisreg.store.folder import Folder
from seisreg.store.result import Result

log = logging.getLogger(__name__)
ENDS = "source", "receiver"
STATION_COLUMNS = "x", "y", "static_ms", "gain_db", "noise_db", "traces"
EDIT_COLUMNS = "file", "trace", "reason"
FILTER_COLUMNS = "survey", "lag_ms", "coefficient"


def _table(stations: Stations) -> Array:
    """Return a row for each station. Its static and gain are corrections, to be added to a trace's times and level."""
    corrections = -1000 * stations.delays, -stations.levels_db
    surveys = [stations.surveys] if stations.surveys.any() else []
    return np.column_stack([stations.places, *corrections, stations.noise_db, stations.traces, *surveys])


def _stations(table: Array) -> Stations:
    keys = station_keys(table[:, :2], table[:, len(STATION_COLUMNS) :].sum(axis=1))
    return Stations(keys, -table[:, 2] / 1000, -table[:, 3], table[:, 4], table[:, 5])


def as_stored(corrections: Corrections) -> Corrections:
    """Return the corrections rounded as the store will hold them, so that a resumed run has the very same."""
    return Corrections(*(_stations(_table(getattr(corrections, end)).round(3)) for end in ENDS))


def save_corrections(folder: Folder, corrections: Corrections) -> None:
    for end in ENDS:
        if len(table := _table(getattr(corrections, end)).round(3)):
            columns = (*STATION_COLUMNS, "survey")[: table.shape[1]]
            across = "correction" if columns == STATION_COLUMNS else "correction_or_survey"
            folder.put(f"{end}_corrections", (f"{end}_station", across), table, columns=" ".join(columns))


def load_corrections(folder: Folder) -> Corrections | None:
    names = [f"{end}_corrections" for end in ENDS]
    if not any(folder.has(name) for name in names):
        return None
    return Corrections(*(_stations(folder.get(name)) if folder.has(name) else Stations.none() for name in names))


def save_edits(folder: Folder, edits: Array) -> None:
    """(edit, 3): the file's place in the survey's list from 0, the trace's in the file from 1, and the reason."""
    if len(edits):
        folder.put(
            "edits", ("edit", "edit_column"), edits, columns=" ".join(EDIT_COLUMNS), reasons=" ".join(REASONS[1:])
        )


def write_tables(result: Result) -> list[str]:
    """Return the addresses of the tables of stations, edits and filters, after writing them beside the store."""
    folder = result.folder
    files = result.record.survey_files
    surveys = result.record.surveys
    stations = [
        (end, *row[:5], int(row[5]), *surveys[int(sum(row[6:])) :][:1])
        for end in ENDS
        if folder.has(f"{end}_corrections")
        for row in folder.get(f"{end}_corrections").tolist()
    ]
    edits = folder.get("edits").tolist() if folder.has("edits") else []
    tables: dict[str, tuple[Sequence[str], Sequence[Sequence[object]]]] = {
        "stations": (("end", *STATION_COLUMNS, *(["survey"] if surveys else [])), stations),
        "edits": (EDIT_COLUMNS, [(files[file], number, REASONS[why]) for file, number, why in edits]),
        "filters": (FILTER_COLUMNS, _filter_rows(result)),
    }
    stem = folder.url.removesuffix(".zarr")
    return [url for name, table in tables.items() for url in _write(f"{stem}.{name}.csv", *table)]


def _filter_rows(result: Result) -> list[tuple[str, float, float]]:
    rows = []
    for match in (result.record.recipe or {}).get("matches", ()):
        operator = Operator(**match["operator"])
        lags = (1000 * result.axis.interval * operator.lags).round(6).tolist()
        rows += [(match["survey"], *pair) for pair in zip(lags, operator.coefficients, strict=True)]
    return rows


def _write(url: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """Return the address, if a table is written. An earlier job's is replaced or removed, and no other file."""
    heading = ",".join(columns).encode() + b"\n"
    start = heading.removesuffix(b"\n").removesuffix(b",survey")
    exists = storage.exists(url)
    if exists and (storage.is_folder(url) or storage.read(url, 0, len(start)) != start):
        if rows:
            log.warning("%s: exists and is not a seisreg table, so it was left alone. The store has the values.", url)
        return []
    if not rows:
        if exists:
            storage.remove(url)
        return []
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    storage.write(url, heading + text.getvalue().encode(errors="replace"))
    return [url]
