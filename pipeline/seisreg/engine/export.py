"""From the result store to SEG-Y: parts written in parallel, under the final name only when all are there."""

from __future__ import annotations

import os
from pathlib import Path

from distributed import Client

from seisreg.engine.headers import signature
from seisreg.engine.ordering import Part, output_files
from seisreg.engine.tasks import each
from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.segy.words import FILE_HEADER_BYTES, TEXT_BYTES
from seisreg.formats.segy.write import records, trace_bytes
from seisreg.store.result import Result


def check_destination(url: str, key: str, overwrite: bool) -> bool:
    """Refuse a place that this job may not write to. Returns whether the job's own file is there."""
    if not storage.exists(url):
        return False
    if storage.filesystem(url).isdir(url):
        raise UserError(f"{url}: is a folder. Name a file for the SEG-Y output.")
    ours = signature(key) in storage.read(url, 0, TEXT_BYTES).decode("cp037")
    if not ours and not overwrite:
        raise UserError(f"{url}: exists and is not this job's result. Name another, or replace it with --overwrite.")
    return ours


def export(client: Client, result: Result, url: str, overwrite: bool) -> None:
    for output in output_files(client, result, url):
        size = FILE_HEADER_BYTES + output.traces * trace_bytes(result.axis)
        if check_destination(output.url, result.about["key"], overwrite) and storage.size(output.url) == size:
            continue
        partial = Path(f"{output.url}.partial")
        partial.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(output.header)
            file.truncate(size)
        each(client, "export", _write_part, (result, partial), output.parts)
        os.replace(partial, output.url)


def _write_part(shared: tuple[Result, Path], part: Part) -> None:
    result, path = shared
    with path.open("r+b") as file:
        file.seek(FILE_HEADER_BYTES + part.first * trace_bytes(result.axis))
        file.write(records(*part.load(result)).data)
