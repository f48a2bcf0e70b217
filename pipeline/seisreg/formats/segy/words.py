"""Header words by name, read and written for many traces at once."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from seisreg.arrays import Array, Bytes

TEXT_BYTES = 3200
FILE_HEADER_BYTES = 3600
TRACE_HEADER_BYTES = 240

# name: (first byte, counted from 1; type)
TRACE_WORDS = {
    "line_sequence": (1, "i4"),
    "file_sequence": (5, "i4"),
    "record": (9, "i4"),
    "channel": (13, "i4"),
    "source_point": (17, "i4"),
    "cdp": (21, "i4"),
    "cdp_trace": (25, "i4"),
    "kind": (29, "i2"),
    "component": (29, "i2"),
    "data_use": (35, "i2"),
    "offset": (37, "i4"),
    "receiver_elevation": (41, "i4"),
    "source_elevation": (45, "i4"),
    "source_depth": (49, "i4"),
    "receiver_datum": (53, "i4"),
    "source_datum": (57, "i4"),
    "source_water_depth": (61, "i4"),
    "receiver_water_depth": (65, "i4"),
    "elevation_scalar": (69, "i2"),
    "scalar": (71, "i2"),
    "sx": (73, "i4"),
    "sy": (77, "i4"),
    "gx": (81, "i4"),
    "gy": (85, "i4"),
    "coordinate_units": (89, "i2"),
    "source_uphole": (95, "i2"),
    "receiver_uphole": (97, "i2"),
    "source_static": (99, "i2"),
    "receiver_static": (101, "i2"),
    "total_static": (103, "i2"),
    "lag_a": (105, "i2"),
    "lag_b": (107, "i2"),
    "delay": (109, "i2"),
    "samples": (115, "u2"),
    "interval": (117, "u2"),
    "weighting": (169, "i2"),
    "cdp_x": (181, "i4"),
    "cdp_y": (185, "i4"),
    "inline": (189, "i4"),
    "crossline": (193, "i4"),
    "value_unit": (203, "i2"),
    "transduction": (205, "i4"),
    "transduction_power": (209, "i2"),
    "transduction_unit": (211, "i2"),
    "time_scalar": (215, "i2"),
    "azimuth": (219, "i2"),  # from here on, seisreg's own
    "source_line": (221, "i4"),
    "receiver_line": (225, "i4"),
    "receiver_point": (229, "i4"),
    "offset_class": (233, "i2"),
    "azimuth_class": (235, "i2"),
    "tile": (237, "i2"),
    "recorded": (239, "i2"),
}
FIRST_OWN_BYTE = 219
STACKED = 4  # the binary header's sorting code for a stack
DEPTH_TRACE_IDS = (24, 25)  # pairs of depth and velocity; samples in depth
FIELD_WORDS = ("record", "channel", "source_point", "cdp", "offset")  # which the input may have at other bytes
COORDINATES = ("sx", "sy", "gx", "gy")
ELEVATIONS = ("source_elevation", "receiver_elevation")
# Lengths to which the elevation scalar applies, and milliseconds to which the time scalar does.
HEIGHTS = (*ELEVATIONS, "source_depth", "source_datum", "receiver_datum", "source_water_depth", "receiver_water_depth")
STATICS = ("source_uphole", "receiver_uphole", "source_static", "receiver_static", "total_static")
LAGS = ("lag_a", "lag_b")  # from the first sample to the time break, and from that to the shot
STATION_WORDS = (*HEIGHTS, *STATICS)
BINARY_WORDS = {
    "ensemble_traces": (3213, "u2"),
    "interval": (3217, "u2"),
    "samples": (3221, "u2"),
    "format": (3225, "u2"),
    "fold": (3227, "u2"),
    "sorting": (3229, "i2"),
    "correlated": (3249, "i2"),
    "gain_recovered": (3251, "i2"),
    "amplitude_recovery": (3253, "i2"),
    "measurement": (3255, "u2"),
    "impulse_polarity": (3257, "i2"),
    "vibratory_polarity": (3259, "i2"),
    "long_samples": (3269, "u4"),
    "exact_interval": (3273, "f8"),
    "byte_order": (3297, "u4"),
    "revision": (3501, "u2"),
    "fixed_length": (3503, "u2"),
    "extended_texts": (3505, "i2"),
    "extra_headers": (3507, "u2"),  # revision 2.1
    "extra_headers_2_0": (3507, "u4"),
    "traces": (3513, "u8"),
    "first_trace": (3521, "u8"),
    "trailers": (3529, "i4"),
}
# The binary words that say what the samples mean, each with the greatest code that is defined. 0 is "unknown".
SAMPLE_CODES = {
    "correlated": 2,
    "gain_recovered": 2,
    "amplitude_recovery": 4,
    "impulse_polarity": 2,
    "vibratory_polarity": 8,
}
# The sizes of all words of a trace header, in order. Revision 2 may put a name in the last eight bytes.
_SHARED_SIZES = [4] * 7 + [2] * 4 + [4] * 8 + [2] * 2 + [4] * 4 + [2] * 46
WORD_SIZES = {
    "segy": [*_SHARED_SIZES, 4, 4, 4, 4, 4, 2, 2, 4, 2, 2, 2, 2, 2, 2, 2, 2, 4, 2, 2, 4, 4],
    "su": _SHARED_SIZES + [4] * 7 + [2] * 16,
}


def view(headers: Bytes, words: dict[str, tuple[int, str]] = TRACE_WORDS, order: str = ">") -> Array:
    """Return named, writable fields over (header, byte) uint8."""
    return headers.view(_fields(tuple(words.items()), order, headers.shape[1]))[:, 0]


@functools.lru_cache(maxsize=512)  # it takes longer to make than to read a word of a batch of traces
def _fields(words: tuple[tuple[str, tuple[int, str]], ...], order: str, size: int) -> np.dtype:
    offsets = [byte - 1 for _, (byte, _) in words]
    formats = [order + kind for _, (_, kind) in words]
    return np.dtype({"names": [name for name, _ in words], "offsets": offsets, "formats": formats, "itemsize": size})


def scaled(values: Array, scalar: Array) -> Array:
    """Return values under a SEG-Y scalar: a negative one divides, a positive one multiplies, and 0 means 1."""
    size = np.maximum(np.abs(scalar.astype(np.float64)), 1)
    return np.where(scalar < 0, values / size, values * size)


def pending_statics(words: Mapping[str, Array]) -> Array:
    """Return the ms by which each trace has yet to be delayed: the statics of its ends, less the total applied.

    A total beside no such statics is of another correction.
    """
    source = words["source_static"]
    receiver = words["receiver_static"]
    return np.where((source == 0) & (receiver == 0), 0.0, source + receiver - words["total_static"])


def is_standard_scalar(scalar: Array) -> Array:
    return (np.abs(scalar.astype(np.float64))[..., None] == (0, 1, 10, 100, 1000, 10_000)).any(axis=-1)


def is_dead(kind: Array) -> Array:
    return (kind == 2) | (kind == 3)


def is_auxiliary(kind: Array) -> Array:
    """Return which ids are of time breaks, upholes, sweeps, signatures, a vibrator's channels, or tables of pairs."""
    return ((kind >= 4) & (kind <= 10)) | ((kind >= 18) & (kind <= 24))


def is_component(kind: Array) -> Array:
    """Return which ids are of pressure, the axes of a sensor, or the other fields of revision 2."""
    return ((kind >= 11) & (kind <= 17)) | ((kind >= 26) & (kind <= 41))
