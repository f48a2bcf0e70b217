"""From a prepared job to a survey store that it may read: of this very input, whole, and held against other runs.

Input that is too large for the client to read gets checksums, by which a touched or copied file is known again.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from distributed import Client

from seisreg.cluster.connection import connect
from seisreg.cluster.waiting import pause
from seisreg.cluster.workers import holding, readers_of
from seisreg.errors import InUse
from seisreg.flow.ingest.prepare import prepare
from seisreg.flow.ingest.sorting import ingest
from seisreg.formats import storage
from seisreg.formats.identity import InputFile
from seisreg.job.prepared import Prepared
from seisreg.store.survey import Survey
from seisreg.store.written import sum_of_range

log = logging.getLogger(__name__)
LONGEST_PAUSE_SECONDS = 60  # between looks at a survey store that another run holds
SPAN_BYTES = 1 << 30  # for one task: some seconds of reading


def confirmed(prepared: Prepared, client: Client | None) -> Prepared:
    """Return the job with its true keys, after reading the large inputs whose time has changed."""
    if not (touched := [file for file in prepared.sources + prepared.listed if file.touched]):
        return prepared
    log.info("%s has a new time, and is being read to see whether it has changed", touched[0].url)
    with connect(prepared.job.cluster, client) as client:
        found = checksums(client, touched)
    if changed := {file.url for file in touched if found[file.url] != file.checksum}:
        prepared = prepare(prepared.job, prepared.overwrite, changed)
    sources = [replace(file, touched=False) for file in prepared.sources]
    listed = [replace(file, touched=False) for file in prepared.listed]
    prepared = replace(prepared, sources=sources, listed=listed)
    if prepared.layouts and (prepared.survey.finished() or {}).get("key") == prepared.survey_key:
        prepared.survey_origin.save()
    return prepared


@contextlib.contextmanager
def held_survey(client: Client, prepared: Prepared) -> Iterator[tuple[Prepared, Survey]]:
    """Yield the job with its input's checksums, and its survey store, which no other run can replace meanwhile."""
    with contextlib.ExitStack() as stack:
        for attempt in itertools.count():
            try:
                survey = ingest(client, prepared)
                stack.enter_context(holding(survey.folder.url, reading=True))
                break
            except InUse:
                if not attempt:
                    log.info("%s is in use by another run, for which this one waits", prepared.survey.url)
                pause(min(attempt + 1, LONGEST_PAUSE_SECONDS), f"the run that uses {prepared.survey.url}")
        prepared = replace(prepared, listed=with_checksums(client, prepared.listed))
        if prepared.layouts:
            prepared = replace(prepared, sources=with_checksums(client, prepared.sources))
            prepared.survey_origin.save()
        yield prepared, survey


@dataclass(frozen=True)
class _Span:
    url: str
    start: int
    stop: int

    def __str__(self) -> str:
        return f"bytes {self.start:,} to {self.stop:,} of {self.url}"


def _sum(_: None, span: _Span) -> int:
    return sum_of_range(span.url, span.start, span.stop)[1]


def checksums(client: Client, files: Sequence[InputFile]) -> dict[str, str]:
    """Return the checksum of each file, by its address."""
    spans = [
        _Span(file.url, start, min(start + SPAN_BYTES, file.size))
        for file in files
        for start in range(0, file.size or 1, SPAN_BYTES)
    ]
    sums = defaultdict[str, list[int]](list)
    if spans:
        readers = readers_of(client, [file.url for file in files])
        for span, value in zip(spans, readers("checksum", _sum, None, spans), strict=True):
            sums[span.url].append(value)
    return {url: hashlib.sha256(str(values).encode()).hexdigest() for url, values in sums.items()}


def with_checksums(client: Client, files: Sequence[InputFile]) -> list[InputFile]:
    """Return the files, each with a checksum unless it has changed since it was identified."""
    found = checksums(client, [file for file in files if not file.checksum])
    return [
        replace(file, checksum=found[file.url])
        if file.url in found and storage.entry(file.url).version == file.version
        else file
        for file in files
    ]
