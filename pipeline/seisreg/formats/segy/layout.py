"""Where the traces of a file are, checked before any is read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.segy.words import BINARY_WORDS, FILE_HEADER_BYTES, TEXT_BYTES, TRACE_HEADER_BYTES, view
from seisreg.settings import Settings

SAMPLE_TYPES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1"}


class ReadOptions(Settings):
    """What a job says about files whose headers are wrong or silent."""

    unit: Literal["m", "ft"] | None = None


@dataclass(frozen=True)
class Layout:
    url: str
    order: str  # ">" or "<"
    format: int
    samples: int
    interval: float  # seconds
    start: int  # the byte at which the first trace starts
    stride: int  # bytes a trace
    traces: int
    unit: str


def read_layout(url: str, options: ReadOptions) -> Layout:
    size = storage.size(url)
    if size < FILE_HEADER_BYTES + TRACE_HEADER_BYTES:
        raise UserError(f"{url}: {size} bytes is too short for SEG-Y with a trace. Check that the file is whole.")
    head = np.frombuffer(storage.read(url, 0, FILE_HEADER_BYTES), np.uint8)[None]
    order = next((order for order in "><" if view(head, BINARY_WORDS, order)["format"][0] in SAMPLE_TYPES), None)
    if order is None:
        raise UserError(f"{url}: bytes 3225-3226 name no known sample format. Check that the file is SEG-Y.")
    binary = view(head, BINARY_WORDS, order)[0]
    start = FILE_HEADER_BYTES + TEXT_BYTES * max(int(binary["extended_texts"]), 0)
    samples, code = int(binary["samples"]), int(binary["format"])
    stride = TRACE_HEADER_BYTES + samples * np.dtype(SAMPLE_TYPES[code]).itemsize
    traces, spare = divmod(size - start, stride)
    if spare or traces < 1 or not samples or not binary["interval"]:
        raise UserError(
            f"{url}: {samples} samples at {binary['interval']} microseconds do not fit the file's size. "
            "Check that the file is whole and its binary header right."
        )
    unit = options.unit or ("ft" if binary["measurement"] == 2 else "m")
    return Layout(url, order, code, samples, int(binary["interval"]) / 1e6, start, stride, traces, unit)
