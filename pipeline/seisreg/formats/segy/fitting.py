"""Which of the ways in which a file might divide into traces it bears out, or why none does.

The usual causes come from copying: tape labels, joined files, swapped bytes and overflowing counts.
"""

from __future__ import annotations

import bisect
import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Array, Bytes
from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.limits import MOST_EXTRA_HEADERS, MOST_SAMPLES, MOST_TEXT_HEADERS
from seisreg.formats.segy.forms import refuse_other_size
from seisreg.formats.segy.framing import Framing, Run, decode_text, runs_by_length
from seisreg.formats.segy.options import ReadOptions, remedy
from seisreg.formats.segy.samples import SAMPLE_FORMATS
from seisreg.formats.segy.words import (
    BINARY_WORDS,
    FILE_HEADER_BYTES,
    TEXT_BYTES,
    TRACE_HEADER_BYTES,
    TRACE_WORDS,
    view,
)

AGREEING = 0.75  # of the probed headers: one damaged header does not overturn a layout
LABEL_BYTES = 128
MOST_SUSPECTS = 4  # headers that are looked into, of those in a block that state another length
MOST_OVERFLOWS = 32  # of the two-byte sample count that are tried
MOST_CARDS = 30  # of the 40 of a text header, that must start with C for their place to count as evidence
PAIR_SWAPPED_MARK = bytes([2, 1, 4, 3])  # what becomes of revision 2's byte-order word


@dataclass(frozen=True)
class FileFit:
    framing: Framing
    traces: int
    runs: tuple[Run, ...] = ()  # only where traces differ in length
    doubts: tuple[str, ...] = ()  # that it resolves


def best_fit(url: str, framings: list[Framing], binary: np.void | None, options: ReadOptions) -> FileFit:
    """Return the framing that the file bears out. `binary` is its binary header, and None for SU."""
    agreement = {framing: 1.0 if options.samples else framing.agreement for framing in framings}
    if even := _even_framing(url, agreement, options):
        return FileFit(even, even.whole, doubts=tuple(_count_doubts(even, binary, options)))
    stated = [framing for framing in framings if framing.is_stated]
    for framing in stated:
        if framing.agreement < AGREEING:
            refuse_other_size(framing)
    if not options.samples and (uneven := next(filter(_uneven, stated), None)):
        return _padded(uneven, options)
    agreeing = [framing for framing in framings if agreement[framing] >= AGREEING]
    if fit := _whole_or_truncated(agreeing, options):
        return fit
    if binary is not None and (trusted := _by_binary_header(url, framings, binary)):
        return FileFit(trusted, trusted.whole)
    raise _no_fit(url, framings, binary)


def _even_framing(url: str, agreement: dict[Framing, float], options: ReadOptions) -> Framing | None:
    """Return the framing under which like traces fill the file, unless that may be chance."""
    fitting = [framing for framing, share in agreement.items() if not framing.spare and share >= AGREEING]
    if not fitting:
        return None
    # A text header that is announced and missing can cover whole traces: headers that prove themselves prevail.
    best = max(fitting, key=lambda framing: (agreement[framing], framing.is_stated * framing.whole))
    rivals = {framing.samples for framing in fitting if replace(framing, samples=best.samples) == best}
    if len(rivals) > 1:
        raise UserError(
            f"{url}: its headers state both {' and '.join(map(str, sorted(rivals)))} samples a trace, and both "
            f"fit its size. Set {remedy('samples', min(rivals))}, or the other."
        )
    if best.is_stated:
        is_doubtful = options.pad_traces and not options.samples
    else:  # one long trace, or a few, can fit by chance where a cut file of many does not
        cut = (framing for framing, share in agreement.items() if framing.spare and share == 1 and framing.whole > 1)
        is_doubtful = any(framing.is_stated for framing in cut)
    return None if is_doubtful or (agreement[best] < 1 and _uneven(best)) else best


def _whole_or_truncated(agreeing: list[Framing], options: ReadOptions) -> FileFit | None:
    """Return a framing that its headers state and that fills the file, or else one whose last trace is cut short."""
    if whole := next((framing for framing in agreeing if not framing.spare and framing.is_stated), None):
        return FileFit(whole, whole.whole)
    if cut := max((framing for framing in agreeing if framing.spare), key=lambda one: one.is_stated, default=None):
        return FileFit(cut, cut.whole, doubts=(_truncated(cut, cut.whole, cut.spare, options),))
    return None


def _by_binary_header(url: str, framings: list[Framing], binary: np.void) -> Framing | None:
    """Return the binary header's framing, where the trace headers are junk and nothing speaks against it."""
    _refuse_header_counts(url, binary)
    for framing in framings:
        if framing.spare or framing.samples != binary["samples"]:
            continue
        if better := _evident_count(framing):
            raise UserError(
                f"{url}: its binary header says {framing.samples} samples a trace, but its trace headers lie "
                f"{better} samples apart. Set {remedy('samples', better)}."
            )
        if len({other.samples for other in framings}) == 1:
            return framing
    return None


def _padded(framing: Framing, options: ReadOptions) -> FileFit:
    """Return the fit of a file whose traces differ in length, if the job allows that."""
    found = list(itertools.islice(runs_by_length(framing), None if options.pad_traces else 2))
    number, _, samples = found[1][0]
    fault = f"{framing.url}: trace {number + 1} has {samples} samples, and those before it {framing.samples}."
    if not options.pad_traces:
        raise UserError(f"{fault} To pad all to the longest, set {remedy('pad_traces', True)}.")
    runs = tuple(run for run, _ in found)
    longest = replace(framing, samples=max(run[2] for run in runs))
    doubts = [f"{fault} All are padded to {longest.samples}."]
    (number, byte, samples), count = found[-1]
    if spare := framing.end - byte - count * framing.length(samples):
        doubts.append(_truncated(longest, number + count, spare, options))
    return FileFit(longest, number + count, runs, tuple(doubts))


def _refuse_header_counts(url: str, binary: np.void) -> None:
    """Asked only when no traces are found: in a file that can be read without them, such counts are junk."""
    for name, limit in (("extended_texts", MOST_TEXT_HEADERS), ("extra_headers", MOST_EXTRA_HEADERS)):
        if binary[name] > limit:
            raise UserError(
                f"{url}: its traces cannot be found, and byte {BINARY_WORDS[name][0]} counts {binary[name]} "
                f"{name.replace('_', ' ')}, over the limit of {limit:,}. Correct the binary header."
            )


def _evident_count(framing: Framing) -> int | None:
    """Return the smallest count of samples, stated nowhere, at which like headers recur to the end of the file."""
    counts = np.arange(1, MOST_SAMPLES + 1)
    strides = framing.header_bytes + counts * SAMPLE_FORMATS[framing.format][1]
    tried = (replace(framing, samples=int(count)) for count in counts[(framing.end - framing.start) % strides == 0])
    return next((other.samples for other in tried if other.whole > 2 and other.agreement == 1), None)


def _uneven(framing: Framing) -> bool:
    """Return whether a trace of another length follows the first run, and then a sound header or the file's end."""
    runs = list(itertools.islice(runs_by_length(framing), 2))
    if len(runs) < 2:
        return False
    (_, byte, samples), count = runs[1]
    after = byte + count * framing.length(samples)
    starts = [framing.start, byte, *([after] if after + TRACE_HEADER_BYTES <= framing.end else [])]
    words = framing.words_at(starts)
    return bool((words["interval"] == words["interval"][0]).all() and words["samples"].all())


def _truncated(framing: Framing, traces: int, spare: int, options: ReadOptions) -> str:
    fault = f"{framing.url}: is truncated {spare} bytes into trace {traces + 1}, at {framing.samples} samples a trace."
    if not options.allow_truncated:
        raise UserError(
            f"{fault} Copy the file again, or keep its {traces} whole traces with {remedy('allow_truncated', True)}. "
            "If it is whole, set `samples` or `sample_format` to what it really holds."
        )
    return f"{fault} Its {traces} whole traces are kept."


def _no_fit(url: str, framings: list[Framing], binary: np.void | None) -> UserError:
    counts = {framing.samples for framing in framings}
    if binary is not None:
        counts |= {int(binary["samples"])} - {0}
    stated = " or ".join(map(str, sorted(counts)))
    fault = f"traces of {stated} samples, as its headers say, do not fit it" if counts else "no sample count fits it"
    return UserError(f"{url}: {fault}. Check that the file is whole, or set {remedy('samples', 'N')}.")


def _count_doubts(framing: Framing, binary: np.void | None, options: ReadOptions) -> list[str]:
    if binary is None or options.samples:
        return []
    stated = {"binary header": binary["samples"], "first trace header": framing.stated_samples}
    return [
        f"{framing.url}: the {place} says {count} samples a trace, but {framing.samples} fit the file and are read. "
        f"To confirm that, set {remedy('samples', framing.samples)}."
        for place, count in stated.items()
        if count not in (0, framing.samples)
    ]


def label_bytes(start: bytes) -> int:
    """Return the length of the tape label that precedes the text header; 0 without one."""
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


def _refuse_join_at(framing: Framing, byte: int) -> None:
    """Refuse the file if another starts at this byte, where a trace should."""
    block = storage.read(framing.url, byte, min(byte + LABEL_BYTES + FILE_HEADER_BYTES, framing.end))
    if _is_file_header(block[label_bytes(block) :]):
        raise UserError(
            f"{framing.url}: is several files joined: a second file header follows trace "
            f"{(byte - framing.start) // framing.stride}. Split it after its first {byte} bytes, and name the parts in "
            "`files`."
        )


def refuse_odd_lengths(framing: Framing, words: Array, first: int, trusts_length: bool) -> None:
    """Refuse faults that leave a file with a proper size, from the header words of its traces from number `first`.

    Joined files whose second file header fills whole traces; uneven traces that add up to even ones; and a trace that
    is too long where a later one is too short.
    """
    counts = words["samples"]
    starts = framing.start + framing.stride * (first + np.arange(len(counts)))
    is_junk = ~np.isin(counts, (0, framing.samples))
    for byte in starts[is_junk & ~np.r_[False, is_junk[:-1]]][:MOST_SUSPECTS].tolist() if framing.start else ():
        _refuse_join_at(framing, byte)
    changes = 1 + np.flatnonzero((counts[:-1] == framing.samples) & (counts[1:] != framing.samples))
    for row in () if trusts_length else changes[counts[changes] > 0][:MOST_SUSPECTS].tolist():
        after = int(starts[row]) + framing.length(int(counts[row]))
        if after + framing.header_bytes > framing.end:
            continue
        (following,) = framing.words_at([after])
        if following["samples"] and following["interval"] == words["interval"][row - 1]:
            raise UserError(
                f"{framing.url}: trace {first + row + 1} has {counts[row]} samples, and those before it "
                f"{framing.samples}. To pad all to the longest, set {remedy('pad_traces', True)}. "
                f"If its header is wrong, set {remedy('samples', framing.samples)}."
            )
    for byte in starts[changes[:MOST_SUSPECTS]].tolist():
        _refuse_slip_at(framing, byte)


def refuse_misfit(framings: list[Framing]) -> None:
    """Name the cause, if it is a known one, why the traces do not run evenly to the end of the file."""
    if not framings or any(framing.is_flawless for framing in framings):
        return
    for framing in framings[:4]:
        end = _end_of_first_run(framing)
        _refuse_join_at(framing, end)
        _refuse_overflow(framing)
        _refuse_slip_at(framing, end)


def _refuse_slip_at(framing: Framing, byte: int) -> None:
    """Refuse the file if the trace that should end at this byte is not as long as its header says."""
    stride = framing.stride
    previous = byte - stride
    if previous < framing.start or byte + framing.header_bytes > framing.end:
        return
    last, expected = framing.words_at([previous, byte])
    if last["samples"] != framing.samples or not last["interval"] or expected["interval"] == last["interval"]:
        return
    block = storage.read(framing.url, previous, min(byte + 3 * stride, framing.end))
    first = TRACE_WORDS["samples"][0] - 1
    time_words = block[first : first + 4]  # the count of samples and the interval, by which a header is known
    length = block.find(time_words, first + framing.header_bytes) - first
    goes_on = any(block.startswith(time_words, first + stride + step) for step in (length, stride))
    all_differ = replace(framing, header_bytes=framing.header_bytes + length - stride)  # as with another sample size
    if length <= 0 or all_differ.agreement == 1:
        return
    if goes_on or previous + length + stride == framing.end:
        raise UserError(
            f"{framing.url}: goes out of step after trace {(byte - framing.start) // stride}, which takes {length} "
            f"bytes where its header says {stride}. Copy or export the file again, or cut that trace out."
        )


def _end_of_first_run(framing: Framing) -> int:
    """Return a byte at which trace headers like the first stop."""

    def is_unlike(byte: int) -> bool:
        first, other = framing.words_at([framing.start, byte])[["samples", "interval"]].tolist()
        return bool(first != other)

    probed = framing.probed()
    unlike = next(filter(is_unlike, probed), framing.start + framing.whole * framing.stride)
    like = max(byte for byte in probed if byte < unlike)
    between = range(like + framing.stride, unlike, framing.stride)
    return between.start + framing.stride * bisect.bisect(between, False, key=is_unlike)


def _refuse_overflow(framing: Framing) -> None:
    for overflows in range(1, MOST_OVERFLOWS + 1):
        longer = replace(framing, samples=framing.samples + (overflows << 16))
        if longer.whole > 1 and longer.is_flawless:
            raise UserError(
                f"{framing.url}: its headers say {framing.samples:,} samples a trace, but its traces have "
                f"{longer.samples:,}, which overflows that word and is over the limit of {MOST_SAMPLES:,}. Cut them."
            )
