"""A section of a SEG-Y file: written by one task, and joined to the others by another.

On object storage each section is an object. On a file system all are written in place into one file, but a node that
writes a byte caches and flushes its whole page, over whatever another node has put there. So a section writes only
the pages that are all its own. Its ragged ends are the content of its mark, and the one task that joins writes them.

Before a file gets its name segyio reads it: the library that users will open it with, and none of our code.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import segyio

from seisreg.flow.export.parts import Part
from seisreg.flow.export.words import HeaderLayout
from seisreg.formats import s3, storage
from seisreg.formats.segy.samples import IEEE
from seisreg.formats.segy.write import records
from seisreg.signal.axis import TimeAxis
from seisreg.store import pieces

PAGE_BYTES = 1 << 16  # the largest page in use, on ARM and POWER nodes
MOST_TRACES = 2**31 - 1  # that segyio can count
COMPARED_TRACES = 16  # of each part that is read back


@dataclass(frozen=True)
class Section:
    """Neighbouring parts of a file: the work of one task."""

    url: str
    folder: str  # named after all that decides the file's bytes and its sections
    number: int
    header: bytes  # of the file, in the first section
    parts: tuple[Part, ...]
    span: range  # of the file's bytes
    proved: list[int]  # the `first` of the file's parts that are read back

    def __str__(self) -> str:
        return f"traces {self.parts[0].first + 1} to {self.parts[-1].stop} of {self.url}"

    @property
    def file_names(self) -> set[str]:
        """Return the names that it has in the folder once it is written."""
        return {str(self.number), *(f"from-{part.first}" for part in self.parts if part.first in self.proved)}


@dataclass(frozen=True)
class Assembly:
    """How a file is joined."""

    last: Section
    spans: list[range]  # of all sections

    def __str__(self) -> str:
        return self.last.url


def write_section(layout: HeaderLayout, section: Section) -> None:
    blocks = _blocks(layout, section)
    mark = f"{section.folder}/{section.number}"
    if s3.is_s3(mark):
        s3.write(mark, blocks)
    elif not storage.is_local(mark):
        storage.write(mark, *blocks)
    else:
        ends: list[bytes] = []
        storage.write_at(f"{section.folder}/file", _pages(section.span).start, _whole_pages(blocks, section.span, ends))
        storage.write(mark, *ends, lasting=False)


def _blocks(layout: HeaderLayout, section: Section) -> Iterator[memoryview]:
    """Yield the section's bytes. Some traces are also saved as the stores give them, to be compared with the file."""
    yield memoryview(section.header)
    for part in section.parts:
        headers, samples = part.load(layout)
        if part.first in section.proved:
            rows = np.linspace(0, part.count - 1, COMPARED_TRACES).astype(int)
            some = {"traces": part.first + rows, "headers": headers[rows], "samples": samples[rows].astype("f4")}
            pieces.save(f"{section.folder}/from-{part.first}", some)
        yield records(headers, samples).reshape(-1).data


def _pages(span: range) -> range:
    """Return the bytes of the whole pages in it; an empty range at its end if it has none."""
    first = -(-span.start // PAGE_BYTES) * PAGE_BYTES
    last = span.stop // PAGE_BYTES * PAGE_BYTES
    return range(first, last) if first < last else range(span.stop, span.stop)


def _whole_pages(blocks: Iterable[memoryview], span: range, ends: list[bytes]) -> Iterator[memoryview]:
    """Yield what the blocks have of the span's pages. The bytes before and after those are added to `ends`."""
    byte = span.start
    pages = _pages(span)
    for block in blocks:
        first = max(pages.start - byte, 0)
        last = max(pages.stop - byte, 0)
        ends += [bytes(block[:first]), bytes(block[last:])]
        yield block[first:last]
        byte += len(block)


def assemble(layout: HeaderLayout, assembly: Assembly) -> str | None:
    """Return what is wrong with the joined file, which then does not get its name."""
    url = assembly.last.url
    folder = assembly.last.folder
    if not storage.is_local(url):
        join = s3.join if s3.is_s3(url) else storage.join
        join(url, [f"{folder}/{number}" for number in range(len(assembly.spans))])
    elif storage.exists(f"{folder}/file") or not storage.exists(url):  # else this task is being repeated
        write_seams(folder, assembly.spans)
        if fault := _disagreement(assembly.last, layout.result.axis):
            return fault
        storage.rename(f"{folder}/file", url)
    return None


def write_seams(folder: str, spans: list[range]) -> None:
    """Fill in the pages that sections share. The end of one and the start of the next are one write."""
    start = 0
    waiting = list[bytes]()
    for number, span in enumerate(spans):
        ends = storage.read(f"{folder}/{number}")
        pages = _pages(span)
        before = pages.start - span.start
        waiting.append(ends[:before])
        if pages:
            storage.write_at(f"{folder}/file", start, waiting)
            start = pages.stop
            waiting = [ends[before:]]
    storage.write_at(f"{folder}/file", start, waiting)


def _disagreement(last: Section, axis: TimeAxis) -> str | None:
    """Return how the file of this section differs from the stores, in its layout or in the traces that were saved."""
    traces = last.parts[-1].stop
    if traces > MOST_TRACES:
        return None
    saved = [pieces.load(f"{last.folder}/from-{first}").values() for first in last.proved]
    try:
        with warnings.catch_warnings(action="ignore"), segyio.open(f"{last.folder}/file", ignore_geometry=True) as file:
            interval = file.bin[segyio.BinField.Interval] % (1 << 16)  # it takes the word as signed
            found = file.tracecount, len(file.samples), interval, int(file.format)
            expected = traces, axis.samples, round(axis.interval * 1e6), IEEE
            if found != expected:
                return f"its count of traces, samples, interval and format is {found}, not {expected}"
            for trace, header, samples in (row for some in saved for row in zip(*some, strict=True)):
                if bytes(file.header[int(trace)].buf) != header.tobytes():
                    return f"the header of trace {trace + 1} differs"
                if not np.array_equal(file.trace[int(trace)], samples, equal_nan=True):
                    return f"the samples of trace {trace + 1} differ"
    except RuntimeError as error:
        return f"segyio cannot open it ({error})"
    return None


def first_altered(layout: HeaderLayout, section: Section) -> int | None:
    """Return the number of the section's first trace in the named file of which a byte is not as the stores give it."""
    start = section.span.start + len(section.header)
    for part in section.parts:
        expected = records(*part.load(layout))
        found = np.frombuffer(storage.read(section.url, start, start + expected.size), np.uint8).reshape(expected.shape)
        if len(altered := np.flatnonzero((found != expected).any(axis=1))):
            return part.first + int(altered[0]) + 1
        start += expected.size
    return None
