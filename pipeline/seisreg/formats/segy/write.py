"""The bytes of SEG-Y output: revision 1, big-endian, IEEE floats."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from seisreg.arrays import Array, Bytes, Samples
from seisreg.formats.segy.samples import IEEE
from seisreg.formats.segy.words import (
    BINARY_WORDS,
    COORDINATES,
    FILE_HEADER_BYTES,
    HEIGHTS,
    STATICS,
    TEXT_BYTES,
    TRACE_HEADER_BYTES,
    is_standard_scalar,
    scaled,
    view,
)
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis

FREE_CARDS = 38  # lines of a text header, without its last two
CARD_CHARACTERS = 76  # of a line, without its number
LARGEST_SHORT = 2**15 - 1  # in a word of two bytes
LARGEST_LONG = 2**31 - 1  # in one of four
NEGLIGIBLE = 1e-6  # of a unit of time: what arithmetic in floats leaves of a whole number
# The code pages of EBCDIC disagree on these characters.
_INVARIANT = str.maketrans("[]!|^", "()./ ")


def trace_bytes(axis: TimeAxis) -> int:
    return TRACE_HEADER_BYTES + 4 * axis.samples


def _cards(lines: Sequence[str], ending: str = "") -> bytes:
    """Return the lines in EBCDIC, each cut or padded to 80 characters with its ending."""
    plain = ("".join(c if " " <= c <= "~" else "?" for c in line.translate(_INVARIANT)) for line in lines)
    width = 80 - len(ending)
    return "".join(line[:width].ljust(width) + ending for line in plain).encode("cp037")


def file_header(
    lines: Sequence[str],
    axis: TimeAxis,
    unit: str,
    ensemble: int,
    sorting: int,
    extended: Sequence[str] = (),
    codes: Mapping[str, int] | None = None,
) -> bytes:
    """Return the text header, of up to 38 lines cut to fit, the binary header, and extended text of any lines.

    `ensemble` is the most traces of a gather, or 0 if that is unknown. `codes` are further words of the binary header.
    """
    # Only revision 2 holds a fraction of a microsecond.
    has_fraction = abs(axis.interval * 1e6 - round(axis.interval * 1e6)) > NEGLIGIBLE
    closing = "SEG-Y_REV2.0" if has_fraction else "SEG Y REV1", "END TEXTUAL HEADER"
    cards = [*lines[:FREE_CARDS], *[""] * (FREE_CARDS - len(lines)), *closing]
    more = ["((seisreg: Text header of the input))", *extended] if extended else []
    more += [""] * (-len(more) % len(cards))
    header = np.zeros((1, FILE_HEADER_BYTES), np.uint8)
    header[0, :TEXT_BYTES] = np.frombuffer(_cards([f"C{n:2d} {card}" for n, card in enumerate(cards, 1)]), np.uint8)
    binary = view(header, BINARY_WORDS)
    words = {
        "interval": round(axis.interval * 1e6),
        "samples": axis.samples,
        "ensemble_traces": ensemble if ensemble <= LARGEST_SHORT else 0,
        "fold": ensemble if ensemble <= LARGEST_SHORT else 0,
        "format": IEEE,
        "sorting": sorting,
        "measurement": 2 if unit == "ft" else 1,
        "revision": 0x0100,
        "fixed_length": 1,
        "extended_texts": len(more) // len(cards),
    }
    revision_2 = {"revision": 0x0200, "exact_interval": axis.interval * 1e6, "byte_order": 0x01020304}
    for name, value in {**words, **(revision_2 if has_fraction else {}), **(codes or {})}.items():
        binary[name] = value
    return header.tobytes() + _cards(more, "\r\n")  # as the standard asks of extended text


def set_time_words(headers: Bytes, axis: TimeAxis, steps: int = 1) -> None:
    """Set the sample count, interval and delay, under the coarsest scalar that holds that and `steps` to a ms."""
    words = view(headers)
    words["samples"] = axis.samples
    words["interval"] = round(axis.interval * 1e6)
    delay = axis.delay * 1000
    fitting = [scale for scale in (1, 10, 100, 1000) if abs(delay * scale) <= LARGEST_SHORT]
    if not fitting:
        words["delay"] = round(delay / 10)
        words["time_scalar"] = 10
        return
    exact = (scale for scale in fitting if scale >= steps and abs(delay * scale - round(delay * scale)) < NEGLIGIBLE)
    scale = next(exact, fitting[-1])
    words["delay"] = round(delay * scale)
    words["time_scalar"] = -scale if scale > 1 else 0


def mend_time_words(headers: Bytes, axis: TimeAxis) -> None:
    """Set the time axis in recorded headers. Their scalar also scales statics and mutes, so it stays if it can."""
    words = view(headers)
    delay = axis.delay * 1000
    scalar = words["time_scalar"].copy()
    in_steps = np.rint(delay / scaled(np.ones(len(words)), scalar))
    fits = (np.abs(scaled(in_steps, scalar) - delay) < NEGLIGIBLE) & (np.abs(in_steps) <= LARGEST_SHORT)
    fits &= is_standard_scalar(scalar) | (delay == 0)
    set_time_words(headers, axis)
    words["delay"][fits] = in_steps[fits]
    words["time_scalar"][fits] = scalar[fits]
    times = headers[:, 94:114].view(">i2")  # upholes, statics, lags, the delay and mutes
    change = scaled(np.ones(len(words)), np.where(is_standard_scalar(scalar), scalar, 1))
    change /= scaled(np.ones(len(words)), words["time_scalar"])
    others = np.ix_(~fits, np.arange(95, 115, 2) != 109)
    times[others] = np.rint(times[others] * change[~fits, None]).clip(-LARGEST_SHORT - 1, LARGEST_SHORT)


def coordinate_scale(largest: float) -> int:
    """Return the finest of 100, 10 and 1 at which coordinates up to this size fit four bytes."""
    return next((scale for scale in (100, 10) if largest * scale < LARGEST_LONG), 1)


def set_coordinates(headers: Bytes, positions: Positions, scale: int) -> None:
    """Set the source, the receiver and their midpoint, with their scalar."""
    words = view(headers)
    words["scalar"] = -scale if scale > 1 else 1
    words["coordinate_units"] = 1
    coordinates = np.rint(np.hstack([positions.table, positions.midpoint]) * scale)
    for name, values in zip((*COORDINATES, "cdp_x", "cdp_y"), coordinates.T, strict=True):
        words[name] = values.clip(-LARGEST_LONG - 1, LARGEST_LONG)


def set_station_words(headers: Bytes, values: Mapping[str, Array]) -> None:
    """Set all the heights, in hundredths, and the statics in ms under the time scalar that the headers have."""
    words = view(headers)
    words["elevation_scalar"] = -100
    for name in HEIGHTS:
        words[name] = np.rint(100 * np.asarray(values.get(name, 0), float)).clip(-LARGEST_LONG - 1, LARGEST_LONG)
    step = scaled(np.ones(len(words)), words["time_scalar"])
    for name in STATICS:
        words[name] = np.rint(values.get(name, 0) / step).clip(-LARGEST_SHORT - 1, LARGEST_SHORT)


def records(headers: Bytes, traces: Samples) -> Array:
    """Return (trace, byte) as they go into the file."""
    raw = np.empty((len(traces), TRACE_HEADER_BYTES + 4 * traces.shape[1]), np.uint8)
    raw[:, :TRACE_HEADER_BYTES] = headers
    raw[:, TRACE_HEADER_BYTES:].view(">f4")[...] = traces
    return raw
