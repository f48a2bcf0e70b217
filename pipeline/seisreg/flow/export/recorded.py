"""Tables of the recorded traces' words by map position, gathered on the workers."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from distributed import Client

from seisreg.arrays import Array
from seisreg.cluster.tasks import each
from seisreg.errors import UserError
from seisreg.flow.shares import RowShare, row_shares
from seisreg.formats import storage
from seisreg.signal.operator import Operator
from seisreg.store.result import Result
from seisreg.store.survey import Survey

MOST_STATIONS = 200_000  # in a table; a streamer survey has as many as traces
FINEST_CELL = 2.0**-4
Thinned = tuple[float, Array]  # the side of the cells, and one station (x, y, values) for each
Reader = Callable[[Survey, slice], dict[str, Array]]  # tables by name, with a row (x, y, values) for each trace


def survey_of(result: Result) -> Survey:
    url = result.record.survey.url
    if not storage.exists(url):
        raise UserError(f"{url}: is gone, and `keep_recorded` and `carry` need it. Run `seisreg ingest` on the job.")
    survey = Survey.open(url)
    if survey.record.key != result.record.survey.key:
        raise UserError(f"{survey.folder.url}: no longer holds the input of {result.folder.url}. Ingest that again.")
    filters = tuple(Operator(**match["operator"]) for match in (result.record.recipe or {}).get("matches", ()))
    applies_statics = result.record.statics == "apply"
    return replace(survey, applies_statics=applies_statics, statics_sign=result.record.statics_sign, filters=filters)


def thinned(parts: Sequence[Thinned]) -> Thinned:
    """The first station of each cell, in the finest cells that give few enough. It may be done in any steps."""
    cell = max(cell for cell, _ in parts)
    stations = np.vstack([stations for _, stations in parts])
    while True:
        cells = np.floor(stations[:, :2] / cell) @ [1, 1j]
        stations = stations[np.sort(np.unique(cells, return_index=True)[1])]
        if len(stations) <= MOST_STATIONS:
            return cell, stations
        cell *= 2


def gather(client: Client, survey: Survey, reader: Reader, scratch: str) -> dict[str, Array]:
    """The reader's tables for the whole survey, thinned. The client sees only the last of them."""
    shares = row_shares(survey.traces)
    each(client, "stations", _collect, (survey, reader, scratch), shares)
    (tables,) = each(client, "stations", _merge, shares, [scratch])
    storage.remove(scratch)
    return tables


def _add(found: dict[str, Thinned], more: dict[str, Thinned]) -> None:
    for name, table in more.items():
        found[name] = thinned([found[name], table] if name in found else [table])


def _collect(shared: tuple[Survey, Reader, str], share: RowShare) -> None:
    survey, reader, scratch = shared
    found: dict[str, Thinned] = {}
    for rows in share.batches():
        tables = reader(survey, rows)
        _add(found, {name: (FINEST_CELL, table) for name, table in tables.items()})
    content = io.BytesIO()
    for name, (cell, table) in found.items():
        for value in (name, cell, table):
            np.save(content, value)
    storage.write(f"{scratch}/from-{share.start}", content.getvalue(), lasting=False)


def _merge(shares: list[RowShare], scratch: str) -> dict[str, Array]:
    found: dict[str, Thinned] = {}
    for share in shares:
        content = io.BytesIO(raw := storage.read(f"{scratch}/from-{share.start}"))
        while content.tell() < len(raw):
            name, cell, table = (np.load(content) for _ in range(3))
            _add(found, {str(name): (float(cell), table)})
    return {name: table for name, (_, table) in found.items()}
