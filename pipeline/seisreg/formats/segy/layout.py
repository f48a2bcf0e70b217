"""Where the traces of a SEG-Y or SU file are, checked against the file before any is read."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.doubt import Doubt
from seisreg.formats.limits import MOST_EXTRA_HEADERS, MOST_SAMPLES, MOST_TEXT_HEADERS
from seisreg.formats.navigation.files import Navigation
from seisreg.formats.segy.forms import INT32, ORDERS, label_doubts, probed_bytes, refuse_fixed_point, refuse_other_size
from seisreg.formats.segy.framing import (
    Framing,
    Run,
    commonest,
    decode_text,
    revision_of,
    segy_frames,
    text_lines,
    walk,
)
from seisreg.formats.segy.options import WORD_TYPES, ReadOptions, remedy
from seisreg.formats.segy.samples import FIXED_POINT, IEEE, SAMPLE_FORMATS
from seisreg.formats.segy.words import (
    BINARY_WORDS,
    FILE_HEADER_BYTES,
    SAMPLE_CODES,
    TEXT_BYTES,
    TRACE_HEADER_BYTES,
    TRACE_WORDS,
    view,
)
from seisreg.formats.segy.wrappers import LABEL_BYTES, label_bytes, refuse_misfit, refuse_swapped_pairs

MEASUREMENTS = {1: "m", 2: "ft"}  # by bytes 3255-3256
AGREEING = 0.75  # of the probed headers: one damaged header does not overturn a layout


@dataclass(frozen=True)
class Layout(Framing):
    kind: str  # "segy" or "su"
    traces: int
    interval: float  # seconds
    unit: str
    options: ReadOptions
    runs: tuple[Run, ...] = ()  # only where traces differ in length; `samples` is then the longest
    doubts: tuple[Doubt, ...] = ()
    states_unit: bool = False  # whether the job or the file does; else `unit` is only the default
    revision: int = 0
    label: int = 0  # the bytes before the text header
    codes: tuple[tuple[str, int], ...] = ()  # those of SAMPLE_CODES that its binary header states
    ignored: frozenset[str] = frozenset()  # words that read as 0
    sps: tuple[str, ...] = ()  # the SPS or P1/90 files that give the positions
    navigation: Navigation | None = None  # in which traces look them up
    shot_word: str = "record"  # the word by which those know a shot
    sail_line: int = 0  # among their lines, where these share shot numbers
    centre_words: tuple[str, ...] = ()  # the x and y of each trace's bin, where it has no source and receiver

    @property
    def text(self) -> tuple[str, ...]:
        """The lines of the text header. They are read when asked for, since a layout travels with every task."""
        return text_lines(storage.read(self.url, self.label, self.label + TEXT_BYTES)) if self.kind == "segy" else ()

    @property
    def sample_order(self) -> str:
        return {None: self.order, "big": ">", "little": "<"}[self.options.sample_byte_order]

    def place(self, name: str) -> tuple[int, str]:
        """The first byte and the type of a header word."""
        byte, kind = TRACE_WORDS[name]
        moved = self.options.words.get(name)
        return (moved.byte, WORD_TYPES[moved.type] if moved.type else kind) if moved else (byte, kind)


def read_layout(url: str, options: ReadOptions) -> Layout:
    size = storage.size(url)
    if size < TRACE_HEADER_BYTES + 1:
        raise UserError(f"{url}: {size} bytes is too short for a trace. Check that the file is whole.")
    start = storage.read(url, 0, min(size, LABEL_BYTES + FILE_HEADER_BYTES))
    label = label_bytes(start)
    head = np.frombuffer(start[label : label + FILE_HEADER_BYTES].ljust(FILE_HEADER_BYTES, b"\0"), np.uint8)
    orders = {None: "><", "big": ">", "little": "<"}[options.byte_order]
    su = [] if options.file_format == "segy" or label else _su_framings(url, size, head, orders, options)
    binaries = {order: view(head[None], BINARY_WORDS, order)[0] for order in orders}
    known = [order for order in orders if binaries[order]["format"] in (*SAMPLE_FORMATS, FIXED_POINT)]
    texted = size >= FILE_HEADER_BYTES and decode_text(head[:3200].tobytes()) is not None
    # The samples of an SU file can pass for a format word; SEG-Y does not pass for a row of like SU headers.
    sure_su = any(framing.whole > 2 and framing.agreement() == 1 for framing in su)
    if options.file_format == "su" or (su and not texted and (sure_su or not known)):
        return _settled(url, su, None, options)
    if not known and options.sample_format and size >= FILE_HEADER_BYTES:
        known = list(orders)
    if not known:
        if (texted and not decode_text(head[3200:].tobytes())) or options.file_format:
            raise UserError(
                f"{url}: bytes 3225-3226 name no sample format. If the file is SEG-Y, set "
                f"{remedy('sample_format', 'ibm')}, or ieee, or the format's code."
            )
        raise UserError(
            f"{url}: is neither SEG-Y (bytes 3225-3226 name no sample format) nor SU (its first header gives no "
            f"trace length that fits). Check the file, unpack it if it is compressed, or set `file_format`."
        )
    framings = {order: _segy_framings(url, label, size, order, binaries[order], options) for order in known}
    order = max(known, key=lambda order: any(not f.spare and f.agreement() >= AGREEING for f in framings[order]))
    if not any(map(_proves_itself, framings[order])) and (mixed := _mixed_orders(url, label, size, head, options)):
        order = mixed[0]
        binaries[order], framings[order] = mixed[1:]
    if framings[order] and not options.byte_order:
        refuse_swapped_pairs(framings[order][0], head)
    refuse_misfit(framings[order])
    layout = _settled(url, framings[order], binaries[order], options)
    binary = binaries[order]
    codes = tuple((name, int(binary[name])) for name, greatest in SAMPLE_CODES.items() if 0 < binary[name] <= greatest)
    return replace(layout, revision=revision_of(binary), label=label, codes=codes)


def _mixed_orders(
    url: str, label: int, size: int, head: np.ndarray, options: ReadOptions
) -> tuple[str, np.void, list[Framing]] | None:
    """The traces' byte order, binary header and framings, where that header or just its format has the other order."""
    for order, other in ("><", "<>"):
        binary, swapped = (view(head[None].copy(), BINARY_WORDS, each)[0] for each in (order, other))
        if swapped["format"] not in SAMPLE_FORMATS or options.byte_order == ORDERS[other]:
            continue
        binary["format"] = swapped["format"]
        for header in binary, swapped:
            framings = _segy_framings(url, label, size, order, header, options)
            if any(f.samples == header["samples"] and _proves_itself(f) for f in framings):
                return order, header, framings
    return None


def _proves_itself(framing: Framing) -> bool:
    return not framing.spare and _states_itself(framing) and framing.agreement() == 1


def _su_framings(url: str, size: int, head: np.ndarray, orders: str, options: ReadOptions) -> list[Framing]:
    framings = []
    for order in orders:
        samples = options.samples or int(view(head[None], order=order)["samples"][0])
        framing = Framing(url, order, options.sample_format or IEEE, 0, size, TRACE_HEADER_BYTES, samples)
        if samples and framing.whole:
            framings.append(framing)
    if decode_text(head[:TRACE_HEADER_BYTES].tobytes()) and not options.file_format:
        return []
    if len(framings) == 2 and framings[0].samples == framings[1].samples:
        # The count reads alike both ways (257, 514, ...). In the right order the other words are the smaller numbers.
        header = head[:72]
        sizes = [np.log1p(np.abs(header.view(f"{order}i4").astype(float))).sum() for order in orders]
        spreads = [np.std(_exponents(framing)) for framing in framings]
        return [framings[int(np.argmin(sizes if spreads[0] == spreads[1] else spreads))]]
    if options.file_format:
        return framings
    return [framing for framing in framings if not framing.spare or _continues(framing)]


def _exponents(framing: Framing) -> np.ndarray:
    raw = probed_bytes(framing)
    return raw[:, : raw.shape[1] // 4 * 4].view(f"{framing.order}u4") >> 23 & 0xFF


def _continues(framing: Framing) -> bool:
    """Whether a second header with the same interval follows the first trace."""
    second = framing.start + framing.stride
    if second + TRACE_HEADER_BYTES > framing.end:
        return False
    words = framing.words_at([framing.start, second])
    return bool(words["interval"][0] == words["interval"][1] and words["samples"].all())


def _segy_framings(url: str, label: int, size: int, order: str, binary: np.void, options: ReadOptions) -> list[Framing]:
    code = options.sample_format or int(binary["format"])
    if code == FIXED_POINT:
        start, samples = min(label + FILE_HEADER_BYTES, size), int(binary["samples"])
        refuse_fixed_point(Framing(url, order, INT32, start, size, TRACE_HEADER_BYTES, samples))
    if size < label + FILE_HEADER_BYTES + TRACE_HEADER_BYTES:
        raise UserError(f"{url}: holds no traces after its file headers. Check that the file is whole.")
    framings = []
    for start, end, header_bytes in segy_frames(url, label, size, binary):
        bare = Framing(url, order, code, start, end, header_bytes, 0)
        stated = int(binary["samples"]), int(binary["long_samples"]), int(bare.words_at([start])["samples"][0])
        for samples in dict.fromkeys([options.samples] if options.samples else stated):
            if samples and start + bare.length(samples) <= end:
                framings.append(replace(bare, samples=samples))
    return framings


def _settled(url: str, framings: list[Framing], binary: np.void | None, options: ReadOptions) -> Layout:
    framing, traces, runs, doubts = _choose(url, framings, binary, options)
    if framing.samples > MOST_SAMPLES:
        raise UserError(f"{url}: {framing.samples:,} samples a trace is over the limit of {MOST_SAMPLES:,}. Cut them.")
    words = framing.words_at([byte for _, byte, _ in runs[:9]] or framing.probed())
    if not runs and not options.samples and framing.agreement() < AGREEING:
        doubts.append(
            f"{url}: its trace headers look like junk, so only the binary header gives the time axis. "
            f"If that is right, set {remedy('samples', framing.samples)} and `interval_ms`."
        )
        words, interval = words[:1], _interval(url, 0, binary, options)
        stated = {"samples": framing.samples, "interval_ms": 1000 * interval, "delay_ms": options.delay_ms or 0.0}
        options = options.model_copy(update=stated)
    labelled_unit = None if binary is None else MEASUREMENTS.get(int(binary["measurement"]))
    layout = Layout(
        **vars(framing),
        kind="su" if binary is None else "segy",
        traces=traces,
        interval=_interval(url, commonest(words["interval"]), binary, options),
        unit=options.unit or labelled_unit or "m",
        states_unit=bool(options.unit or labelled_unit),
        options=options,
        runs=runs,
        doubts=tuple(map(Doubt, doubts)),
    )
    for name in options.words:
        byte, kind = layout.place(name)
        if byte - 1 + np.dtype(kind).itemsize > layout.header_bytes:
            raise UserError(
                f"{url}: `words` puts {name} at byte {byte}, but a trace has {layout.header_bytes} bytes of header. "
                "Give the word's first byte, counted from 1."
            )
    if not runs and not options.sample_format:
        return replace(layout, doubts=(*layout.doubts, *label_doubts(layout, layout.sample_order)))
    return layout


def _choose(
    url: str, framings: list[Framing], binary: np.void | None, options: ReadOptions
) -> tuple[Framing, int, tuple[Run, ...], list[str]]:
    """The framing that the file bears out, its count of traces, its runs if they are uneven, and any doubts."""
    agreement = {framing: 1.0 if options.samples else framing.agreement() for framing in framings}
    fitting = [framing for framing in framings if not framing.spare and agreement[framing] >= AGREEING]
    if fitting:
        # A text header that is announced and missing can cover whole traces: headers that prove themselves prevail.
        best = max(fitting, key=lambda framing: (agreement[framing], _states_itself(framing) * framing.whole))
        rivals = {framing.samples for framing in fitting if replace(framing, samples=best.samples) == best}
        if len(rivals) > 1:
            raise UserError(
                f"{url}: its headers state both {' and '.join(map(str, sorted(rivals)))} samples a trace, and both "
                f"fit its size. Set {remedy('samples', min(rivals))}, or the other."
            )
        # One long trace, or a few, can fit by chance where a cut file of many does not.
        cut = any(f.spare and agreement[f] == 1 and _states_itself(f) and f.whole > 1 for f in framings)
        uneven = options.pad_traces and not options.samples and _states_itself(best)
        if (_states_itself(best) or not cut) and not uneven and (agreement[best] == 1 or not _uneven(best)):
            return best, best.whole, (), _count_doubts(best, binary, options)
    for framing in framings:
        if _states_itself(framing) and framing.agreement() < AGREEING:
            refuse_other_size(framing)
    for framing in framings if not options.samples else ():
        if _states_itself(framing) and _uneven(framing):
            return _padded(framing, options)
    for framing in sorted(framings, key=lambda framing: (bool(framing.spare), not _states_itself(framing))):
        if agreement[framing] >= AGREEING and not framing.spare and _states_itself(framing):
            return framing, framing.whole, (), []
        if agreement[framing] >= AGREEING and framing.spare:
            return framing, framing.whole, (), [_truncated(framing, framing.whole, framing.spare, options)]
    if binary is not None:
        _refuse_header_counts(url, binary)
    for framing in framings:
        if not framing.spare and binary is not None and framing.samples == binary["samples"]:
            if better := _evident_count(framing):
                raise UserError(
                    f"{url}: its binary header says {framing.samples} samples a trace, but its trace headers lie "
                    f"{better} samples apart. Set {remedy('samples', better)}."
                )
            if len({other.samples for other in framings}) == 1:
                return framing, framing.whole, (), []
    raise _no_fit(url, framings, binary)


def _refuse_header_counts(url: str, binary: np.void) -> None:
    """Asked only when no traces are found: in a file that can be read without them, such counts are junk."""
    for name, limit in (("extended_texts", MOST_TEXT_HEADERS), ("extra_headers", MOST_EXTRA_HEADERS)):
        if binary[name] > limit:
            raise UserError(
                f"{url}: its traces cannot be found, and byte {BINARY_WORDS[name][0]} counts {binary[name]} "
                f"{name.replace('_', ' ')}, over the limit of {limit:,}. Correct the binary header."
            )


def _evident_count(framing: Framing) -> int | None:
    """The smallest count of samples, stated nowhere, at which like headers recur to the end of the file."""
    counts = np.arange(1, MOST_SAMPLES + 1)
    strides = framing.header_bytes + counts * SAMPLE_FORMATS[framing.format][1]
    tried = (replace(framing, samples=int(count)) for count in counts[(framing.end - framing.start) % strides == 0])
    return next((other.samples for other in tried if other.whole > 2 and other.agreement() == 1), None)


def _states_itself(framing: Framing) -> bool:
    return bool(framing.words_at([framing.start])["samples"][0] == framing.samples)


def _uneven(framing: Framing) -> bool:
    """Whether a trace of another length follows the first run, with a sound header after it or the file's end."""
    runs = list(itertools.islice(walk(framing), 2))
    if len(runs) < 2:
        return False
    (_, byte, samples), count = runs[1]
    after = byte + count * framing.length(samples)
    starts = [framing.start, byte, *([after] if after + TRACE_HEADER_BYTES <= framing.end else [])]
    words = framing.words_at(starts)
    return bool((words["interval"] == words["interval"][0]).all() and words["samples"].all())


def _padded(framing: Framing, options: ReadOptions) -> tuple[Framing, int, tuple[Run, ...], list[str]]:
    found = list(itertools.islice(walk(framing), None if options.pad_traces else 2))
    number, _, samples = found[1][0]
    fault = f"{framing.url}: trace {number + 1} has {samples} samples, and those before it {framing.samples}."
    if not options.pad_traces:
        raise UserError(f"{fault} To pad all to the longest with zeros, set {remedy('pad_traces', True)}.")
    (number, byte, samples), count = found[-1]
    runs, spare = tuple(run for run, _ in found), framing.end - byte - count * framing.length(samples)
    longest = replace(framing, samples=max(run[2] for run in runs))
    doubts = [f"{fault} All are padded to {longest.samples}."]
    return (
        longest,
        number + count,
        runs,
        doubts + ([_truncated(longest, number + count, spare, options)] if spare else []),
    )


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
    stated = {"binary header": binary["samples"], "first trace header": framing.words_at([framing.start])["samples"][0]}
    return [
        f"{framing.url}: the {place} says {count} samples a trace, but {framing.samples} fit the file and are read. "
        f"To confirm that, set {remedy('samples', framing.samples)}."
        for place, count in stated.items()
        if count not in (0, framing.samples)
    ]


def _interval(url: str, in_traces: int, binary: np.void | None, options: ReadOptions) -> float:
    if options.interval_ms:
        return options.interval_ms / 1000
    stated = {in_traces, 0 if binary is None else int(binary["interval"])} - {0}
    exact = 0.0 if binary is None else float(binary["exact_interval"])
    if 1 <= exact <= 65535 and all(abs(exact - whole) < 1 for whole in stated):
        return exact / 1e6
    if len(stated) == 1:
        return stated.pop() / 1e6
    fault = "no header states the sample interval"
    if stated:
        (other,) = stated - {in_traces}
        fault = f"the binary header gives an interval of {other / 1000:g} ms and the traces {in_traces / 1000:g} ms"
    raise UserError(f"{url}: {fault}. Set {remedy('interval_ms', 'N')}.")
