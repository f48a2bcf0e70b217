"""What copying from tape or from file to file does to SEG-Y: labels, joins, swapped bytes and overflowing counts."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from seisreg.arrays import Bytes
from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.limits import MOST_SAMPLES
from seisreg.formats.segy.framing import Framing, decode_text
from seisreg.formats.segy.options import remedy
from seisreg.formats.segy.samples import SAMPLE_FORMATS
from seisreg.formats.segy.words import BINARY_WORDS, FILE_HEADER_BYTES, TEXT_BYTES, TRACE_WORDS, view

LABEL_BYTES = 128
MOST_OVERFLOWS = 32  # of the two-byte sample count that are tried
MOST_CARDS = 30  # of the 40 of a text header, that must start with C for their place to count as evidence
PAIR_SWAPPED_MARK = bytes([2, 1, 4, 3])  # what becomes of revision 2's byte-order word


def label_bytes(start: bytes) -> int:
    """The length of the tape label that precedes the text header; 0 without one."""
    labelled = any(
        re.match(r".{4}(SY\d\.\d|.{5}(RECORD|FIXREC))", start[:15].decode(code), re.DOTALL)
        for code in ("latin-1", "cp037")
    )
    return LABEL_BYTES if labelled and not _is_file_header(start) else 0


def _is_file_header(block: bytes) -> bool:
    if len(block) < FILE_HEADER_BYTES:
        return False
    head = np.frombuffer(block[:FILE_HEADER_BYTES], np.uint8)[None]
    has_format = any(view(head, BINARY_WORDS, order)["format"][0] in SAMPLE_FORMATS for order in "><")
    return has_format and decode_text(block[:TEXT_BYTES].replace(b"\0", b"")) is not None


def refuse_swapped_pairs(framing: Framing, head: Bytes) -> None:
    """Refuse bytes swapped in pairs, which pass for little-endian in words of two bytes and not in those of four."""
    text = decode_text(head[:TEXT_BYTES].tobytes()) or ""
    cards_swapped = text[1::80].count("C") > MOST_CARDS > text[::80].count("C")
    words = framing.words_at(framing.probed())
    counters = np.concatenate([words[name] for name in ("line_sequence", "file_sequence", "record", "channel")])
    halves_swapped = np.count_nonzero(counters) > 2 and not (counters & 0xFFFF).any()
    if cards_swapped or halves_swapped or head[3296:3300].tobytes() == PAIR_SWAPPED_MARK:
        order = "little" if framing.order == "<" else "big"
        raise UserError(
            f"{framing.url}: its bytes are swapped in pairs, as by some tape drives. Swap them back with "
            f"`dd conv=swab`, or if it is plain {order}-endian set {remedy('byte_order', order)}."
        )


def refuse_join_at(framing: Framing, byte: int) -> None:
    """Refuse the file if another starts at this byte, where a trace should."""
    block = storage.read(framing.url, byte, min(byte + LABEL_BYTES + FILE_HEADER_BYTES, framing.end))
    if _is_file_header(block[label_bytes(block) :]):
        raise UserError(
            f"{framing.url}: is several files joined: a second file header follows trace "
            f"{(byte - framing.start) // framing.stride}. Split it after its first {byte} bytes, and name the parts in "
            "`files`."
        )


def refuse_misfit(framings: list[Framing]) -> None:
    """Name the cause, if it is a known one, why the traces do not run evenly to the end of the file."""
    if not framings or any(not framing.spare and framing.agreement() == 1 for framing in framings):
        return
    for framing in framings[:4]:
        end = _end_of_first_run(framing)
        refuse_join_at(framing, end)
        _refuse_overflow(framing)
        refuse_slip_at(framing, end)


def refuse_slip_at(framing: Framing, byte: int) -> None:
    """Refuse the file if the trace that should end at this byte is not as long as its header says."""
    stride = framing.stride
    previous = byte - stride
    if previous < framing.start or byte + framing.header_bytes > framing.end:
        return
    (last, expected) = framing.words_at([previous, byte])
    if last["samples"] != framing.samples or not last["interval"] or expected["interval"] == last["interval"]:
        return
    block = storage.read(framing.url, previous, min(byte + 3 * stride, framing.end))
    first = TRACE_WORDS["samples"][0] - 1
    time_words = block[first : first + 4]  # the count of samples and the interval, by which a header is known
    length = block.find(time_words, first + framing.header_bytes) - first
    goes_on = any(block.startswith(time_words, first + stride + step) for step in (length, stride))
    all_differ = replace(framing, header_bytes=framing.header_bytes + length - stride)  # as with another sample size
    if length <= 0 or all_differ.agreement() == 1:
        return
    if goes_on or previous + length + stride == framing.end:
        raise UserError(
            f"{framing.url}: goes out of step after trace {(byte - framing.start) // stride}, which takes {length} "
            f"bytes where its header says {stride}. Copy or export the file again, or cut that trace out."
        )


def _end_of_first_run(framing: Framing) -> int:
    """By bisection, a byte at which trace headers like the first stop."""
    (first,) = framing.words_at([framing.start])
    like = 0
    unlike = framing.whole
    for number in [(byte - framing.start) // framing.stride for byte in framing.probed()]:
        if not _is_like(framing, number, first):
            unlike = number
            break
        like = number
    while unlike - like > 1:
        middle = (like + unlike) // 2
        like, unlike = (middle, unlike) if _is_like(framing, middle, first) else (like, middle)
    return framing.start + unlike * framing.stride


def _is_like(framing: Framing, number: int, first: np.void) -> bool:
    (words,) = framing.words_at([framing.start + number * framing.stride])
    return bool(words["samples"] == first["samples"] and words["interval"] == first["interval"])


def _refuse_overflow(framing: Framing) -> None:
    for overflows in range(1, MOST_OVERFLOWS + 1):
        longer = replace(framing, samples=framing.samples + (overflows << 16))
        if not longer.spare and longer.whole > 1 and longer.agreement() == 1:
            raise UserError(
                f"{framing.url}: its headers say {framing.samples:,} samples a trace, but its traces have "
                f"{longer.samples:,}, which overflows that word and is over the limit of {MOST_SAMPLES:,}. Cut them."
            )
