"""Checksums of input too large for the client to read, by which a file that was touched or copied is known again."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from distributed import Client

from seisreg.cluster.workers import readers_of
from seisreg.formats import storage
from seisreg.formats.identity import InputFile
from seisreg.store.written import sum_of_range

SPAN_BYTES = 1 << 30  # for one task: some seconds of reading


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
