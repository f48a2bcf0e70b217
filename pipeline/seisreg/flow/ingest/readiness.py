"""From a prepared job to a survey store that it may read: of this very input, whole, and held against other runs."""

from __future__ import annotations

import contextlib
import itertools
import logging
from collections.abc import Iterator
from dataclasses import replace

from distributed import Client

from seisreg.cluster.connection import connect
from seisreg.cluster.waiting import pause
from seisreg.cluster.workers import holding
from seisreg.errors import InUse
from seisreg.flow.ingest.checksums import checksums, with_checksums
from seisreg.flow.ingest.prepare import prepare
from seisreg.flow.ingest.sorting import ingest
from seisreg.job.prepared import Prepared
from seisreg.store.survey import Survey

log = logging.getLogger(__name__)
LONGEST_PAUSE_SECONDS = 60  # between looks at a survey store that another run holds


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
