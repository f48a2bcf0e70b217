"""A section of a SEG-Y file: written by one task, and joined to the others by another.

On object storage each section is an object. On a file system all are written in place into one file, but a node that
writes a byte caches and flushes its whole page, over whatever another node has put there. So a section writes only
the pages that are all its own. Its ragged ends are the content of its mark, and the one task that joins writes them.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from seisreg.flow.export.parts import Part
from seisreg.flow.export.words import Choice
from seisreg.formats import s3, storage
from seisreg.formats.segy.write import records

PAGE_BYTES = 1 << 16  # the largest page in use, on ARM and POWER nodes


@dataclass(frozen=True)
class ByteRange:
    start: int
    stop: int

    @property
    def pages(self) -> range:
        """Return the bytes of the whole pages in it; an empty range at its end if it has none."""
        first = -(-self.start // PAGE_BYTES) * PAGE_BYTES
        last = self.stop // PAGE_BYTES * PAGE_BYTES
        return range(first, last) if first < last else range(self.stop, self.stop)


@dataclass(frozen=True)
class Section:
    """Neighbouring parts of a file: the work of one task."""

    url: str
    folder: str  # named after all that decides the file's bytes and its sections
    number: int
    header: bytes  # of the file, in the first section
    parts: tuple[Part, ...]
    span: ByteRange

    def __str__(self) -> str:
        return f"traces {self.parts[0].first + 1} to {self.parts[-1].first + self.parts[-1].count} of {self.url}"


def write_section(choice: Choice, section: Section) -> None:
    traces = (records(*part.load(choice)).reshape(-1).data for part in section.parts)
    blocks = itertools.chain([memoryview(section.header)], traces)
    mark = f"{section.folder}/{section.number}"
    if s3.is_s3(mark):
        s3.write(mark, blocks)
    elif not storage.is_local(mark):
        storage.write(mark, *blocks)
    else:
        ends: list[bytes] = []
        storage.write_at(f"{section.folder}/file", section.span.pages.start, _whole_pages(blocks, section.span, ends))
        storage.write(mark, *ends, lasting=False)


def _whole_pages(blocks: Iterable[memoryview], span: ByteRange, ends: list[bytes]) -> Iterator[memoryview]:
    """Yield what the blocks have of the span's pages. The bytes before and after those are added to `ends`."""
    byte = span.start
    pages = span.pages
    for block in blocks:
        first = max(pages.start - byte, 0)
        last = max(pages.stop - byte, 0)
        ends += [bytes(block[:first]), bytes(block[last:])]
        yield block[first:last]
        byte += len(block)


def write_seams(folder: str, spans: list[ByteRange]) -> None:
    """Fill in the pages that sections share. The end of one and the start of the next are one write."""
    start = 0
    waiting = list[bytes]()
    for number, span in enumerate(spans):
        ends = storage.read(f"{folder}/{number}")
        before = span.pages.start - span.start
        waiting.append(ends[:before])
        if span.pages:
            storage.write_at(f"{folder}/file", start, waiting)
            start = span.pages.stop
            waiting = [ends[before:]]
    storage.write_at(f"{folder}/file", start, waiting)
