"""Ways in which a file might divide into traces, and the evidence for each."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.limits import MOST_EXTRA_HEADERS, MOST_LENGTH_CHANGES, MOST_TEXT_HEADERS
from seisreg.formats.segy.samples import SAMPLE_FORMATS
from seisreg.formats.segy.words import FILE_HEADER_BYTES, TEXT_BYTES, TRACE_HEADER_BYTES, view

PROBED_TRACES = 9
PRINTABLE = 0.9  # of the bytes of a text header; vendors leave a few others in it
_PRINTABLE = "".join(map(chr, range(32, 127))).replace("@", "\r\n")  # @ in ASCII is a space in EBCDIC
Count = TypeVar("Count", int, Array)
Run = tuple[int, int, int]  # neighbouring traces of one length: the number of the first, its byte, their samples


@dataclass(frozen=True)
class Framing:
    url: str
    order: str  # ">" or "<"
    format: int
    start: int  # the byte at which the first trace starts
    end: int  # and at which the last should end
    header_bytes: int  # of each trace, with the extra headers of revision 2
    samples: int

    def length(self, samples: Count) -> Count:
        """Return the bytes of a trace with so many samples."""
        return self.header_bytes + samples * SAMPLE_FORMATS[self.format][1]

    @property
    def stride(self) -> int:
        return self.length(self.samples)

    @property
    def whole(self) -> int:
        return (self.end - self.start) // self.stride

    @property
    def spare(self) -> int:
        return (self.end - self.start) % self.stride

    def bytes_at(self, starts: Sequence[int], length: int) -> Array:
        """Return (start, byte): so many bytes from each of these."""
        raw = np.empty((len(starts), length), np.uint8)
        storage.read_into(raw.reshape(-1).data, self.url, starts, [length] * len(starts))
        return raw

    def words_at(self, starts: Sequence[int]) -> Array:
        return view(self.bytes_at(starts, TRACE_HEADER_BYTES), order=self.order)

    def probed(self) -> list[int]:
        """Return where the first few traces start, and some spread as far as the last."""
        spread = (step * (self.whole - 1) // (PROBED_TRACES - 1) for step in range(PROBED_TRACES))
        numbers = {*range(min(self.whole, 3)), *spread}
        return [self.start + number * self.stride for number in sorted(numbers)]

    def probed_samples(self) -> Array:
        """Return (trace, byte): the samples of those traces, not yet decoded."""
        return self.bytes_at([start + self.header_bytes for start in self.probed()], self.stride - self.header_bytes)

    @cached_property
    def stated_samples(self) -> int:
        """The count of samples in the first trace header."""
        return int(self.words_at([self.start])["samples"][0])

    @property
    def is_stated(self) -> bool:
        return self.stated_samples == self.samples

    @property
    def is_flawless(self) -> bool:
        """Whether like traces fill the file."""
        return not self.spare and self.agreement == 1

    @cached_property
    def agreement(self) -> float:
        """The share of probed headers that state the first one's length and interval, or this framing's length.

        Bytes taken for a header at the wrong stride do neither.
        """
        words = self.words_at(self.probed())
        same = (words["samples"] == words["samples"][0]) & (words["interval"] == words["interval"][0])
        return float(np.mean(same | (words["samples"] == self.samples)))


def decode_text(block: bytes) -> str | None:
    """Return the text of ASCII or EBCDIC bytes, or None for bytes that are neither."""
    for encoding in ("latin-1", "cp037"):
        if len(block) - len(block.translate(None, _PRINTABLE.encode(encoding))) > PRINTABLE * len(block):
            return block.decode(encoding)
    return None


def text_lines(block: bytes) -> tuple[str, ...]:
    """Return the lines of a text header in printable ASCII; none if it is no text."""
    unpadded = block.rstrip(b"\0")
    text = decode_text(unpadded) or decode_text(unpadded.replace(b"\0", b"@" if b"@@" in block else b" ")) or ""
    lines = [text[first : first + 80] for first in range(0, len(text), 80)]
    if any("\n" in line[:-1] for line in lines):  # typed in an editor
        lines = text.splitlines()
    return tuple(re.sub(r"[^ -~]", " ", line).rstrip() for line in lines)


def _text_blocks(url: str, starts: range) -> Iterator[bytes]:
    for start in starts[: MOST_TEXT_HEADERS + 1]:
        yield storage.read(url, start, start + TEXT_BYTES)


def _count_text(url: str, starts: range) -> int:
    return sum(1 for _ in itertools.takewhile(decode_text, _text_blocks(url, starts)))


def _starts(url: str, label: int, size: int, binary: np.void) -> list[int]:
    """Return where the traces may start, the likeliest first."""
    blocks = range(label + FILE_HEADER_BYTES, size - TEXT_BYTES, TEXT_BYTES)
    stated = int(binary["extended_texts"])
    counts = [stated] if 0 <= stated <= MOST_TEXT_HEADERS else []
    if stated == -1:
        for count, block in enumerate(_text_blocks(url, blocks), 1):
            if any("((seg:endtext))" in block.decode(code).lower().replace(" ", "") for code in ("latin-1", "cp037")):
                counts.append(count)
                break
    counts.append(_count_text(url, blocks))
    if min(counts) > MOST_TEXT_HEADERS:
        raise UserError(f"{url}: more than {MOST_TEXT_HEADERS:,} extended text headers. Check that it is SEG-Y.")
    starts = [label + FILE_HEADER_BYTES + TEXT_BYTES * count for count in counts]
    starts.insert(0 if revision_of(binary) == 2 else len(starts), label + int(binary["first_trace"]))
    possible = range(label + FILE_HEADER_BYTES, size - TRACE_HEADER_BYTES + 1)
    return [start for start in dict.fromkeys(starts) if start in possible]


def revision_of(binary: np.void) -> int:
    """Return the revision, 0, 1 or 2. Writers disagree on which byte is the major number."""
    return max((part for part in divmod(int(binary["revision"]), 256) if part in (1, 2)), default=0)


def segy_frames(url: str, label: int, size: int, binary: np.void) -> Iterator[tuple[int, int, int]]:
    """Yield the start and end of the traces and the bytes of their headers, the likeliest first.

    The words of revision 2 may be junk in an older file, and the revision word may be wrong: each is tried both ways.
    """
    extras = [int(binary[name]) for name in ("extra_headers", "extra_headers_2_0")]
    extras = [count for count in extras if 0 < count <= MOST_EXTRA_HEADERS]
    trailers = [int(binary["trailers"])] if 0 < binary["trailers"] <= MOST_TEXT_HEADERS else []
    found = _count_text(url, range(size - TEXT_BYTES, FILE_HEADER_BYTES, -TEXT_BYTES))
    if revision_of(binary) == 2:
        extras = [*extras, 0]
        trailers = [*trailers, found, 0]
    else:
        extras = [0, *extras]
        trailers = [found, 0, *trailers]
    for start, extra, trailer in itertools.product(
        _starts(url, label, size, binary), *(dict.fromkeys(counts) for counts in (extras, trailers))
    ):
        yield start, size - TEXT_BYTES * trailer, TRACE_HEADER_BYTES * (1 + extra)


def commonest(values: Array) -> int:
    """Return the commonest of the values that are not 0; 0 if there are none."""
    return next((value for value, _ in Counter(values.tolist()).most_common() if value), 0)


def runs_by_length(framing: Framing) -> Iterator[tuple[Run, int]]:
    """Yield each run of one length with its count of whole traces, by following the headers' sample counts."""
    number = 0
    byte = framing.start
    for _ in range(MOST_LENGTH_CHANGES):
        if byte + framing.header_bytes > framing.end:
            return
        samples = int(framing.words_at([byte])["samples"][0])
        stride = framing.length(samples)
        count = 0
        batch = 4
        room = (framing.end - byte) // stride
        if not samples or not room:
            return
        while count < room:
            starts = [byte + stride * trace for trace in range(count, min(count + batch, room))]
            same = framing.words_at(starts)["samples"] == samples
            count += int(np.append(same, False).argmin())
            batch = min(4 * batch, 4096)
            if not same.all():
                break
        yield (number, byte, samples), count
        number += count
        byte += count * stride
    raise UserError(
        f"{framing.url}: the trace length changes over {MOST_LENGTH_CHANGES:,} times. Pad the traces first."
    )
