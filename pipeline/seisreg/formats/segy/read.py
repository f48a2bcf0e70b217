"""Traces of a file whose layout is known."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Bytes, Mask
from seisreg.formats import storage
from seisreg.formats.navigation.spreads import Fields
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.levels import without_bias, without_marks
from seisreg.formats.segy.options import FIRST_POINT_CODE, UNLABELLED
from seisreg.formats.segy.samples import decode, from_ibm
from seisreg.formats.segy.words import (
    COORDINATES,
    ELEVATIONS,
    HEIGHTS,
    LAGS,
    STATION_WORDS,
    TRACE_HEADER_BYTES,
    WORD_SIZES,
    is_auxiliary,
    is_component,
    is_dead,
    is_standard_scalar,
    scaled,
    view,
)
from seisreg.formats.segy.write import coordinate_scale, set_coordinates, set_station_words
from seisreg.geometry.positions import Positions

LARGEST_WEIGHTING = 63  # either way; the standard has no negative ones, but writers do
LARGEST_POWER = 20  # of ten, in a transduction constant
LAST_SHARED_BYTE = 180  # of SEG-Y and SU, which has words of its own after it
LARGEST_WORD = 1e18  # larger ones are junk, and would overflow a whole number
BATCH_BYTES = 1 << 25
CACHED_BATCH_BYTES = 1 << 22  # within the last cache; in smaller ones the header words cost as much as the samples
_EXTENSION_NAMES = [np.frombuffer("SEG00001".encode(code), np.uint8) for code in ("ascii", "cp037")]


def sound_weightings(factors: Array) -> Mask:
    return np.abs(factors) <= LARGEST_WEIGHTING


def sound_transductions(mantissas: Array, powers: Array) -> Mask:
    return (mantissas == 0) | (np.abs(powers) <= LARGEST_POWER)


@dataclass(frozen=True)
class Records:
    """Traces as they lie in the file, (trace, byte): whole, or their headers alone."""

    layout: Layout
    raw: Array
    located: Fields | None = None  # what the layout's navigation gives for them, if that is known already

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, rows: Array | slice) -> Records:
        return Records(self.layout, self.raw[rows])

    @property
    def words(self) -> Array:
        """The words at their standard places."""
        return view(self.raw, order=self.layout.order)

    def word_at(self, byte: int, kind: str, is_ibm: bool = False) -> Array:
        """Return the word that starts at this byte, as float64. `kind` is a NumPy type with its size, such as i4."""
        values = self.raw[:, byte - 1 : byte - 1 + int(kind[1:])].view(self.layout.order + kind)[:, 0]
        if values.dtype.kind != "f" and not is_ibm:
            return values.astype(np.float64)
        with np.errstate(invalid="ignore"):
            return (from_ibm(values) if is_ibm else values).astype(np.float64)

    def word(self, name: str) -> Array:
        """Return a word from where the job says that it is, as float64; 0 where it is not finite or not believed."""
        layout = self.layout
        moved = layout.options.words.get(name)
        byte, kind = layout.place(name)
        if name in layout.ignored or (layout.kind == "su" and not moved and byte > LAST_SHARED_BYTE):
            return np.zeros(len(self))
        if not moved:
            return self.word_at(byte, kind)
        values = self.word_at(byte, kind, moved.type == "ibm32")
        return np.where(np.abs(values) < LARGEST_WORD, values, 0)

    def is_seismic(self) -> Mask:
        """Return which traces are neither dead nor auxiliary, by their ids."""
        kind = self.word("kind")
        return ~is_dead(kind) & ~is_auxiliary(kind)

    def _measure(self, name: str, scalar: Array) -> Array:
        """Return a word under its scalar, which applies to integers; a float holds its own scale."""
        moved = self.layout.options.words.get(name)
        return self.word(name) if moved and "int" not in (moved.type or "int") else scaled(self.word(name), scalar)

    def headers(self) -> Array:
        """Return (trace, 240) bytes, big-endian, that say in revision 1 what was read from these traces."""
        headers = self._big_endian()
        options = self.layout.options
        scalar = options.coordinate_scalar
        moved = options.words.keys() & {*COORDINATES, "scalar"}
        if scalar is not None and not moved and scalar == round(scalar) and abs(scalar) <= 32767:
            view(headers)["scalar"] = scalar
        view(headers)["time_scalar"] = self._scalar("time_scalar")
        self._clear_gains(headers)
        for name in options.words.keys() & set(LAGS):  # the output's delay holds them
            view(headers)[name] = 0
        if self.layout.sps:
            self.write_geometry(headers)
            view(headers)["offset"] = np.copysign(np.rint(self.positions().distance), self.word("offset"))
        return headers

    def write_geometry(self, headers: Bytes) -> None:
        """Set the coordinates, heights and statics of these traces at their standard places."""
        positions = self.positions()
        set_coordinates(headers, positions, coordinate_scale(np.abs(positions.table).max(initial=0)))
        set_station_words(headers, self.stations())

    def _clear_gains(self, headers: Bytes) -> None:
        """Reset the gain words that the samples have been multiplied by, so that no reader applies them again."""
        words = view(headers)
        transduced = self.word("transduction") != 0
        if "weighting" not in self.layout.ignored:
            words["weighting"] = 0
        if "transduction" not in self.layout.options.words:
            words["transduction"][transduced] = 1
            words["transduction_power"][transduced] = 0
            words["value_unit"][transduced] = words["transduction_unit"][transduced]

    def _big_endian(self) -> Array:
        layout = self.layout
        if layout.order == ">":
            return self.raw[:, :TRACE_HEADER_BYTES].copy()
        sizes = WORD_SIZES[layout.kind]
        source = np.arange(TRACE_HEADER_BYTES)
        spans = list(zip(np.cumsum([0, *sizes[:-1]]), sizes, strict=True))
        spans += [(byte - 1, np.dtype(kind).itemsize) for byte, kind in map(layout.place, layout.options.words)]
        for first, size in spans:
            if first + size <= TRACE_HEADER_BYTES:
                source[first : first + size] = np.arange(first, first + size)[::-1]
        if layout.header_bytes > TRACE_HEADER_BYTES:
            source[-8:] = np.arange(TRACE_HEADER_BYTES)[-8:]  # the header's name
        return self.raw.take(source, axis=1)

    def positions(self) -> Positions:
        """Return the sources and receivers. All four coordinates are 0 where a trace has none."""
        options = self.layout.options
        if self.layout.sps:
            located = self._located("source_x", "source_y", "receiver_x", "receiver_y")
            return Positions.from_table(np.column_stack(list(located.values())))
        if self.layout.centre_words:  # the azimuth is unknown, so every offset points east
            centres = self.coordinates(*self.layout.centre_words)
            offsets = np.outer(self.word("offset") * centres.any(axis=1), [1, 0])
            table = Positions.around(centres, offsets).table
        elif options.from_offsets:
            behind = 0.5 if options.geometry == "offsets" else 0.0
            table = np.zeros((len(self), 4))
            offset = self.word("offset")
            table[:, 0] = self.gathers() * (options.gather_spacing or 0) - behind * offset
            table[:, 2] = table[:, 0] + offset
        else:
            table = self._extended(self.coordinates(*COORDINATES))
        return Positions.from_table(table.clip(-1e14, 1e14))  # junk beyond that would overflow later sums

    def coordinates(self, *names: str) -> Array:
        """Return (trace, name): words to which the coordinate scalar applies."""
        given = self.layout.options.coordinate_scalar
        if given is None:
            return np.column_stack([self._measure(name, self.word("scalar")) for name in names])
        table = np.column_stack([self.word(name) for name in names])
        return table / -given if given < 0 else table * (given or 1)

    def lines(self) -> Array:
        """Return (trace, 4): the file's own inline and crossline numbers, and the x and y of their bin."""
        return np.column_stack([self.word("inline"), self.word("crossline"), self.coordinates("cdp_x", "cdp_y")])

    def _extended(self, table: Array) -> Array:
        """Return the coordinates, replaced by the doubles of revision 2's second header where those are not 0."""
        if self.layout.header_bytes == TRACE_HEADER_BYTES or self.layout.options.words.keys() & set(COORDINATES):
            return table
        second = self.raw[:, TRACE_HEADER_BYTES : 2 * TRACE_HEADER_BYTES]
        named = np.any([(second[:, -8:] == name).all(axis=1) for name in _EXTENSION_NAMES], axis=0)
        exact = second[:, 96:128].view(f"{self.layout.order}f8")
        return np.where(named[:, None] & np.isfinite(exact) & (exact != 0), exact, table)

    def gathers(self) -> Array:
        """Return the number of each trace's gather, where the geometry comes from offsets."""
        return self.word("record" if self.layout.options.geometry == "shot_offsets" else "cdp")

    @functools.cached_property
    def _stations(self) -> Fields:
        layout = self.layout
        if self.located or not layout.navigation:
            return self.located or {}
        return layout.navigation.locate(self.word(layout.shot_word), self.word("channel"), layout.sail_line)

    def _located(self, *names: str) -> Fields:
        """Return those of these columns that the SPS or P1/90 files have; 0 for a trace that they do not name."""
        return {name: self._stations[name] for name in names if name in self._stations}

    def _scalar(self, name: str) -> Array:
        """Return the elevation or the time scalar. Junk is common in both, so only a power of ten counts."""
        scalar = self.word(name)
        return np.where(is_standard_scalar(scalar), scalar, 0)

    def stations(self, names: tuple[str, ...] = STATION_WORDS) -> dict[str, Array]:
        """Return elevations, depths and datums, and statics in ms. What SPS or P1/90 files give prevails."""
        heights = self._scalar("elevation_scalar")
        times = self._scalar("time_scalar")
        values = {name: self._measure(name, heights if name in HEIGHTS else times) for name in names}
        for name, located in self._located(*names).items():
            values[name] = np.where(located != 0, located, values[name])
        return values

    def elevations(self) -> Array:
        """Return (trace, 2): the elevations of the source and the receiver."""
        return np.column_stack(list(self.stations(ELEVATIONS).values()))

    def components(self) -> Array:
        """Return what each trace has measured: by the word that the job names, its trace id, or its SPS point code."""
        if "component" in self.layout.options.words:
            return self.word("component").clip(-(2**31), 2**31).astype(np.int64)
        kind = self.word("kind")
        otherwise = np.full(len(self), UNLABELLED, np.int64)
        if codes := self._located("receiver_code"):
            otherwise = np.where(codes["receiver_code"] > 0, FIRST_POINT_CODE + codes["receiver_code"], UNLABELLED)
        return np.where(is_component(kind), kind, otherwise).astype(np.int64)

    def delays(self) -> Array:
        """Return the seconds from the shot to each trace's first sample."""
        options = self.layout.options
        if options.delay_ms is not None:
            return np.full(len(self), options.delay_ms / 1000)
        lags = sum(self.milliseconds(name) for name in LAGS if name in options.words)
        return (self.milliseconds("delay") - lags) / 1000

    def milliseconds(self, name: str) -> Array:
        """Return a word to which the time scalar applies."""
        return self._measure(name, self._scalar("time_scalar"))

    def recorded_times(self) -> Array:
        """Return (trace, 2): the seconds of the first and of the last sample that each trace has in its file."""
        layout = self.layout
        counts = self.words["samples"] if layout.runs else np.full(len(self), layout.samples)
        delays = self.delays()
        return np.column_stack([delays, delays + (counts - 1.0) * layout.interval])

    def samples(self) -> Array:
        """Return (trace, time) float32, each trace from its own delay and multiplied by its gain words."""
        return self.gained(self.stored_samples())

    def stored_samples(self) -> Array:
        """Return the samples before any gain, but without the mark and the bias that the job names."""
        layout = self.layout
        options = layout.options
        samples = decode(self.raw[:, layout.header_bytes :], layout.format, layout.sample_order)
        if options.no_value:
            samples = without_marks(samples, options.no_value)
        return without_bias(samples) if options.remove_bias else samples

    def gained(self, samples: Array) -> Array:
        """Return (trace, any) float32, multiplied in place by each trace's weighting and transduction constant."""
        weighting = self.word("weighting")
        mantissa = self.word("transduction")
        if not weighting.any() and not mantissa.any():
            return samples
        power = self.word("transduction_power")
        gains = 2.0 ** -np.where(sound_weightings(weighting), weighting, 0)
        stated = (mantissa != 0) & sound_transductions(mantissa, power)
        gains[stated] *= mantissa[stated] * 10.0 ** power[stated]
        with np.errstate(over="ignore", invalid="ignore"):
            return np.multiply(samples, gains[:, None], out=samples, casting="same_kind")


def _spans(layout: Layout, numbers: Array) -> tuple[Array, Array]:
    """Return the first byte of each of these traces, and how many it has."""
    runs = np.array(layout.runs or [(0, layout.start, layout.samples)])
    first, byte, samples = runs[np.searchsorted(runs[:, 0], numbers, side="right") - 1].T
    lengths = layout.length(samples)
    return byte + (numbers - first) * lengths, lengths


def read_headers(layout: Layout, numbers: Array) -> Records:
    """Return the headers alone of the traces with these rising numbers."""
    return Records(layout, layout.bytes_at(_spans(layout, numbers)[0].tolist(), layout.header_bytes))


def read_records(layout: Layout, numbers: Array) -> Records:
    """Return the traces with these rising numbers, counted from 0; each run of neighbours is one read."""
    starts, lengths = _spans(layout, numbers)
    firsts = np.flatnonzero(np.diff(numbers, prepend=-2) != 1)
    packed = np.empty(lengths.sum(), np.uint8)
    storage.read_into(packed.data, layout.url, starts[firsts].tolist(), np.add.reduceat(lengths, firsts).tolist())
    if not layout.runs:
        return Records(layout, packed.reshape(len(numbers), layout.stride))
    padded = np.zeros((len(numbers), layout.stride), np.uint8)
    padded[np.arange(layout.stride) < lengths[:, None]] = packed
    return Records(layout, padded)


def read_in_batches(
    layout: Layout, numbers: Array, use: Callable[[slice, Records], object] = lambda rows, batch: None
) -> Records:
    """Return the headers of these traces, after giving the whole traces to `use`, a few rows at a time.

    From a disk they are so few that they stay in the processor's cache. Read header words from the result: batch by
    batch, they would cost as much as the samples.
    """
    headers = np.empty((len(numbers), layout.header_bytes), np.uint8)
    size = CACHED_BATCH_BYTES if storage.is_local(layout.url) and not layout.runs else BATCH_BYTES
    step = max(size // layout.stride, 1)
    for rows in (slice(start, start + step) for start in range(0, len(numbers), step)):
        batch = read_records(layout, numbers[rows])
        headers[rows] = batch.raw[:, : layout.header_bytes]
        use(rows, batch)
    return Records(layout, headers)
