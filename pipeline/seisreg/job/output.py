"""The `output:` section."""

from __future__ import annotations

import itertools
import os
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from seisreg.formats.segy.options import WORD_TYPES, Byte, Word, WordType, typed_by_name, under_own_names
from seisreg.formats.segy.words import COORDINATES, STATION_WORDS, TRACE_HEADER_BYTES, TRACE_WORDS
from seisreg.job.paths import Location
from seisreg.settings import Settings

OUTPUT_WORDS = (
    *("line_sequence", "file_sequence", "record", "channel", "source_point", "cdp", "cdp_trace", "kind", "offset"),
    *(*STATION_WORDS, "elevation_scalar", "scalar", *COORDINATES, "coordinate_units", "delay", "time_scalar"),
    *("cdp_x", "cdp_y", "inline", "crossline", "azimuth", "source_line", "receiver_line", "receiver_point"),
    *("offset_class", "azimuth_class", "tile", "recorded", "expected_q"),
)
FIXED_BYTES = range(115, 119)  # the sample count and interval, without which no program finds the traces
Follows = Literal["source", "receiver", "midpoint"]
Place = tuple[int, str]  # the first byte, counted from 1, and a NumPy type


def bytes_of(place: Place) -> range:
    return range(place[0], place[0] + np.dtype(place[1]).itemsize)


class Carried(Settings):
    """A word of the input that a new trace takes from the recorded trace that is nearest by what it `follows`."""

    byte: Byte
    type: WordType = "int32"
    to: Byte | None = None  # its first byte in the output; as in the input
    follows: Follows = "midpoint"

    @property
    def origin(self) -> Place:
        """Return its place in the input, as unsigned bits, since the word is copied and not read."""
        return self.byte, f"u{np.dtype(WORD_TYPES[self.type]).itemsize}"

    @property
    def place(self) -> Place:
        return self.to or self.byte, self.origin[1]

    @model_validator(mode="after")
    def _fits(self) -> Carried:
        if len(bytes_of(self.origin)) > 4 or bytes_of(self.origin)[-1] > TRACE_HEADER_BYTES:
            raise ValueError(f"a carried word has 2 or 4 bytes, within the first {TRACE_HEADER_BYTES}")
        return self


def _carried(given: Any) -> Any:
    """Return each carried word in full. A standard one needs only its name; any may give only its byte or `follows`."""
    given = [given] if isinstance(given, str) else given
    given = dict.fromkeys(map(str, given)) if isinstance(given, list | tuple) else given
    if not isinstance(given, dict):
        return given
    return {str(name): _in_full(str(name), word) for name, word in given.items()}


def _in_full(name: str, word: Any) -> Any:
    if isinstance(word, Carried):
        return word
    if word is None:
        word = {}
    elif not isinstance(word, dict):
        word = {"follows" if word in get_args(Follows) else "byte": word}
    return typed_by_name({"byte": name} | word)


def _moved(given: Any) -> Any:
    return under_own_names(given, OUTPUT_WORDS)


class Output(Settings):
    zarr: Location
    segy: Location | None = None
    survey: Location  # the ingested input
    sort: Literal["cmp", "offset", "tile"] = "cmp"
    keep_recorded: bool = False
    dead: Literal["write", "omit"] = "write"
    words: Annotated[dict[str, Word | None], BeforeValidator(_moved)] = Field(default_factory=dict)  # None: left out
    carry: Annotated[dict[str, Carried], BeforeValidator(_carried)] = Field(default_factory=dict)
    extended_text: bool = False

    @property
    def moved(self) -> dict[str, Place]:
        """Return where the job puts words. Without a type, a word keeps that of its usual place."""
        return {
            name: (word.byte, WORD_TYPES[word.type] if word.type else TRACE_WORDS.get(name, (0, "i2"))[1])
            for name, word in self.words.items()
            if word
        }

    @model_validator(mode="before")
    @classmethod
    def _beside_each_other(cls, given: Any) -> Any:
        """Return the section with every store named, beside the path given. A lone path is told by its ending."""
        if isinstance(given, str | os.PathLike):
            given = {"zarr" if str(given).rstrip("/").endswith(".zarr") else "segy": given}
        if not isinstance(given, dict):
            return given
        if not (named := given.get("zarr") or given.get("segy")):
            if set(given) <= set(cls.model_fields):
                raise ValueError("name `segy`, `zarr` or both")
            return given
        stem = os.path.splitext(str(named).rstrip("/"))[0]
        return {"zarr": f"{stem}.zarr", "survey": f"{stem}.survey.zarr", **given}

    @model_validator(mode="after")
    def _words_have_room(self) -> Output:
        if any(word and word.type == "ibm32" for word in self.words.values()):
            raise ValueError("the output has no IBM floats; use float32")
        spans = [(name, bytes_of(place)) for name, place in self.moved.items()]
        spans += [(name, bytes_of(word.place)) for name, word in self.carry.items()]
        for name, span in spans:
            if span[-1] > TRACE_HEADER_BYTES:
                raise ValueError(f"{name} would end at byte {span[-1]}, past the trace header; give an earlier byte")
        for (name, span), (other, others) in itertools.combinations([*spans, ("the time axis", FIXED_BYTES)], 2):
            if shared := set(span) & set(others):
                raise ValueError(f"{name} and {other} would share byte {min(shared)}; move {name}")
        return self
