"""Sample formats, and how IBM and IEEE floats are told apart."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array

IBM = 1
FIXED_POINT = 4
IEEE = 5
SAMPLE_FORMATS = {  # code: (kind, bytes, name)
    1: ("u", 4, "IBM float"),
    2: ("i", 4, "32-bit integer"),
    3: ("i", 2, "16-bit integer"),
    5: ("f", 4, "IEEE float"),
    6: ("f", 8, "IEEE double"),
    7: ("i", 3, "24-bit integer"),
    8: ("i", 1, "8-bit integer"),
    9: ("i", 8, "64-bit integer"),
    10: ("u", 4, "unsigned 32-bit integer"),
    11: ("u", 2, "unsigned 16-bit integer"),
    12: ("u", 8, "unsigned 64-bit integer"),
    15: ("u", 3, "unsigned 24-bit integer"),
    16: ("u", 1, "unsigned 8-bit integer"),
}
FEWEST_VALUES = 200  # distinct ones, among which IEEE floats would all but surely show a leading 0
ONE_EXPONENT = 0.95  # where this share of the values has one exponent, as velocities do, their digits prove nothing
IEEE_ZERO_SHARES = 0.03, 0.2  # around one in 12

with np.errstate(over="ignore"):
    # What a unit of the 24-bit fraction is worth, by the byte that holds sign and exponent.
    _IBM_UNIT = np.outer([1, -1], 16.0 ** (np.arange(128) - 70)).ravel().astype(np.float32)


def from_ibm(bits: Array) -> Array:
    """Return IBM floats as float32, exactly. What float32 cannot hold comes out not finite.

    segyio 1.9.14 misreads fractions that are not normalized: 0x41010000 is 0.0625, not 0.53125.
    """
    bits = bits.astype(np.uint32)
    units = _IBM_UNIT.take(bits >> 24)
    bits &= 0xFFFFFF
    with np.errstate(over="ignore", invalid="ignore"):
        return np.multiply(units, bits.view(np.int32), out=units, dtype=np.float32)


def decode(raw: Array, code: int, order: str) -> Array:
    """Return (trace, time) float32 from (trace, byte)."""
    kind, size, _ = SAMPLE_FORMATS[code]
    if size == 3:
        wide = np.zeros((len(raw), raw.shape[1] // 3, 4), np.uint8)
        wide[..., :3] = raw.reshape(*wide.shape[:2], 3)[..., :: 1 if order == ">" else -1]
        return (wide.view(f">{kind}4")[..., 0] >> 8).astype(np.float32)
    values = raw.view(f"{order}{kind}{size}")
    with np.errstate(over="ignore", invalid="ignore"):
        return from_ibm(values) if code == IBM else values.astype(np.float32)


def distinct(values: Array) -> Array:
    """Return what `np.unique` does, which hashes whole numbers, and is several times slower at it."""
    values = np.sort(values, axis=None)
    return np.concatenate([values[:1], values[1:][values[1:] != values[:-1]]])


def likely_float_format(bits: Array) -> int | None:
    """Return the code of IBM or IEEE floats, if these 32-bit samples say which they are.

    An IBM fraction starts with a hexadecimal digit other than 0. Those four bits are 0 in about one IEEE float in 12.
    """
    bits = distinct(bits[bits & 0xFFFFFF != 0] & 0x7FFFFFFF)
    if len(bits) < FEWEST_VALUES or np.bincount(bits >> 24).max() > ONE_EXPONENT * len(bits):
        return None
    share = np.mean(bits & 0xF00000 == 0)
    if share == 0:
        return IBM
    return IEEE if IEEE_ZERO_SHARES[0] < share < IEEE_ZERO_SHARES[1] else None
