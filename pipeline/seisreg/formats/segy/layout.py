"""Where the traces of a SEG-Y or SU file are, checked against the file before any is read."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from seisreg.arrays import Bytes
from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.doubt import Doubt
from seisreg.formats.limits import MOST_SAMPLES
from seisreg.formats.navigation.files import Navigation
from seisreg.formats.segy.fitting import (
    AGREEING,
    LABEL_BYTES,
    best_fit,
    label_bytes,
    refuse_misfit,
    refuse_swapped_pairs,
)
from seisreg.formats.segy.forms import INT32, ORDERS, refuse_fixed_point, true_format
from seisreg.formats.segy.framing import Framing, Run, commonest, decode_text, revision_of, segy_frames, text_lines
from seisreg.formats.segy.options import WORD_TYPES, ReadOptions, remedy
from seisreg.formats.segy.samples import FIXED_POINT, IEEE, SAMPLE_FORMATS
from seisreg.formats.segy.words import (
    BINARY_WORDS,
    FILE_HEADER_BYTES,
    SAMPLE_CODES,
    STACKED,
    TEXT_BYTES,
    TRACE_HEADER_BYTES,
    TRACE_WORDS,
    view,
)

MEASUREMENTS = {1: "m", 2: "ft"}  # by bytes 3255-3256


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
    is_labelled_stacked: bool = False  # by its binary header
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
        """Return the first byte and the type of a header word."""
        byte, kind = TRACE_WORDS[name]
        moved = self.options.words.get(name)
        return (moved.byte, WORD_TYPES[moved.type] if moved.type else kind) if moved else (byte, kind)


def read_layout(url: str, options: ReadOptions) -> Layout:
    """Return the layout of a SEG-Y or SU file, in whichever byte order makes sense of it."""
    size = storage.size(url)
    if size < TRACE_HEADER_BYTES + 1:
        raise UserError(f"{url}: {size} bytes is too short for a trace. Check that the file is whole.")
    start = storage.read(url, 0, min(size, LABEL_BYTES + FILE_HEADER_BYTES))
    label = label_bytes(start)
    head = np.frombuffer(start[label : label + FILE_HEADER_BYTES].ljust(FILE_HEADER_BYTES, b"\0"), np.uint8)
    orders = {None: "><", "big": ">", "little": "<"}[options.byte_order]
    su = [] if options.file_format == "segy" or label else _su_framings(url, size, head, orders, options)
    known = [order for order in orders if _binary(head, order)["format"] in (*SAMPLE_FORMATS, FIXED_POINT)]
    has_text = size >= FILE_HEADER_BYTES and decode_text(head[:TEXT_BYTES].tobytes()) is not None
    # The samples of an SU file can pass for a format word; SEG-Y does not pass for a row of like SU headers.
    is_surely_su = any(framing.whole > 2 and framing.agreement == 1 for framing in su)
    if options.file_format == "su" or (su and not has_text and (is_surely_su or not known)):
        return _best_layout(url, su, None, options)
    if not known and options.sample_format and size >= FILE_HEADER_BYTES:
        known = list(orders)
    if not known:
        is_segy = options.file_format or (has_text and not decode_text(head[TEXT_BYTES:].tobytes()))
        raise _no_format(url, bool(is_segy))
    return _segy_layout(url, label, size, head, known, options)


def _binary(head: Bytes, order: str) -> np.void:
    return view(head[None].copy(), BINARY_WORDS, order)[0]


def _no_format(url: str, is_segy: bool) -> UserError:
    if is_segy:
        return UserError(
            f"{url}: bytes 3225-3226 name no sample format. If the file is SEG-Y, set "
            f"{remedy('sample_format', 'ibm')}, or ieee, or the format's code."
        )
    return UserError(
        f"{url}: is neither SEG-Y (bytes 3225-3226 name no sample format) nor SU (its first header gives no "
        f"trace length that fits). Check the file, unpack it if it is compressed, or set `file_format`."
    )


def _segy_layout(url: str, label: int, size: int, head: Bytes, orders: list[str], options: ReadOptions) -> Layout:
    """Return the layout of a SEG-Y file that has this file header, after a tape label of `label` bytes."""
    by_order = {order: _segy_framings(url, label, size, order, _binary(head, order), options) for order in orders}
    order = max(orders, key=lambda order: any(not f.spare and f.agreement >= AGREEING for f in by_order[order]))
    binary = _binary(head, order)
    framings = by_order[order]
    if not any(map(_proves_itself, framings)) and (mixed := _mixed_orders(url, label, size, head, options)):
        binary, framings = mixed
    if framings and not options.byte_order:
        refuse_swapped_pairs(framings[0], head)
    refuse_misfit(framings)
    codes = tuple((name, int(binary[name])) for name, greatest in SAMPLE_CODES.items() if 0 < binary[name] <= greatest)
    layout = _best_layout(url, framings, binary, options)
    is_stack = bool(_binary(head, layout.order)["sorting"] == STACKED)
    return replace(layout, revision=revision_of(binary), label=label, codes=codes, is_labelled_stacked=is_stack)


def _mixed_orders(
    url: str, label: int, size: int, head: np.ndarray, options: ReadOptions
) -> tuple[np.void, list[Framing]] | None:
    """Return the binary header and the framings, if that header or just its format has another order than traces."""
    for order, other in ("><", "<>"):
        binary = _binary(head, order)
        swapped = _binary(head, other)
        if swapped["format"] not in SAMPLE_FORMATS or options.byte_order == ORDERS[other]:
            continue
        binary["format"] = swapped["format"]
        for header in binary, swapped:
            framings = _segy_framings(url, label, size, order, header, options)
            if any(f.samples == header["samples"] and _proves_itself(f) for f in framings):
                return header, framings
    return None


def _proves_itself(framing: Framing) -> bool:
    return framing.is_flawless and framing.is_stated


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
    raw = framing.probed_samples()
    return raw[:, : raw.shape[1] // 4 * 4].view(f"{framing.order}u4") >> 23 & 0xFF


def _continues(framing: Framing) -> bool:
    """Return whether a second header with the same interval follows the first trace."""
    second = framing.start + framing.stride
    if second + TRACE_HEADER_BYTES > framing.end:
        return False
    words = framing.words_at([framing.start, second])
    return bool(words["interval"][0] == words["interval"][1] and words["samples"].all())


def _segy_framings(url: str, label: int, size: int, order: str, binary: np.void, options: ReadOptions) -> list[Framing]:
    code = options.sample_format or int(binary["format"])
    if code == FIXED_POINT:
        start = min(label + FILE_HEADER_BYTES, size)
        samples = int(binary["samples"])
        refuse_fixed_point(Framing(url, order, INT32, start, size, TRACE_HEADER_BYTES, samples))
    if size < label + FILE_HEADER_BYTES + TRACE_HEADER_BYTES:
        raise UserError(f"{url}: holds no traces after its file headers. Check that the file is whole.")
    framings = []
    for start, end, header_bytes in segy_frames(url, label, size, binary):
        bare = Framing(url, order, code, start, end, header_bytes, 0)
        stated = int(binary["samples"]), int(binary["long_samples"]), bare.stated_samples
        for samples in dict.fromkeys([options.samples] if options.samples else stated):
            if samples and start + bare.length(samples) <= end:
                framings.append(replace(bare, samples=samples))
    return framings


def _best_layout(url: str, framings: list[Framing], binary: np.void | None, options: ReadOptions) -> Layout:
    """Return the layout of the best of these framings, with its time axis and its unit."""
    fit = best_fit(url, framings, binary, options)
    framing = fit.framing
    runs = fit.runs
    doubts = list(fit.doubts)
    if framing.samples > MOST_SAMPLES:
        raise UserError(f"{url}: {framing.samples:,} samples a trace is over the limit of {MOST_SAMPLES:,}. Cut them.")
    words = framing.words_at([byte for _, byte, _ in runs[:9]] or framing.probed())
    if not runs and not options.samples and framing.agreement < AGREEING:
        doubts.append(
            f"{url}: its trace headers look like junk, so only the binary header gives the time axis. "
            f"If that is right, set {remedy('samples', framing.samples)} and `interval_ms`."
        )
        words = words[:1]
        interval = _interval(url, 0, binary, options)
        stated = {"samples": framing.samples, "interval_ms": 1000 * interval, "delay_ms": options.delay_ms or 0.0}
        options = options.model_copy(update=stated)
    labelled_unit = None if binary is None else MEASUREMENTS.get(int(binary["measurement"]))
    layout = Layout(
        **{field.name: getattr(framing, field.name) for field in fields(Framing)},
        kind="su" if binary is None else "segy",
        traces=fit.traces,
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
        code, more = true_format(layout, layout.sample_order)
        return replace(layout, format=code, doubts=(*layout.doubts, *more))
    return layout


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
