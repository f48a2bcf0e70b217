"""What a job says about files whose headers are wrong or silent, and the names that it may use."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from seisreg.formats.limits import MOST_SAMPLES
from seisreg.formats.segy.samples import SAMPLE_FORMATS
from seisreg.formats.segy.words import COORDINATES, STATION_WORDS, TRACE_HEADER_BYTES, TRACE_WORDS
from seisreg.settings import Settings, suggestion

UNLABELLED = 1  # the trace id of seismic data of no stated kind
COMPONENTS = {  # by the trace ids of revision 1
    "seismic": UNLABELLED,
    "pressure": 11,
    "vertical": 12,
    "crossline": 13,
    "inline": 14,
    "rotated_vertical": 15,
    "transverse": 16,
    "radial": 17,
}
FIRST_POINT_CODE = 1 << 32  # the two letters of an SPS point code are numbered from here, above any header word
MOVABLE_WORDS = (
    *(*COORDINATES, "scalar", "offset", *STATION_WORDS, "elevation_scalar"),
    *("record", "channel", "source_point", "cdp", "cdp_x", "cdp_y", "inline", "crossline"),
    *("kind", "component", "data_use", "delay", "time_scalar", "weighting", "transduction", "transduction_power"),
    *("lag_a", "lag_b"),
)
LARGEST_FLOAT = 3.5e38  # of four bytes, rounded up
WORD_TYPES = {
    **{"int16": "i2", "int32": "i4", "int64": "i8", "uint16": "u2", "uint32": "u4"},
    **{"float32": "f4", "float64": "f8", "ibm32": "u4"},
}


@functools.cache
def _segyio_names() -> dict[str, int]:
    """Return the first byte of each trace header word, under segyio's long names and its Seismic Unix ones."""
    from segyio import tracefield
    from segyio.su import words

    firsts = set(tracefield.keys.values())
    short = {name: byte for name, byte in vars(words).items() if isinstance(byte, int) and byte in firsts}
    return short | tracefield.keys


def standard_place(name: str) -> tuple[int, str] | None:
    """Return the first byte and the type of a word that goes by our name or by segyio's, in any case."""
    if name.lower() in TRACE_WORDS:
        return TRACE_WORDS[name.lower()]
    bytes_ = {known.lower(): byte for known, byte in _segyio_names().items()}
    if (byte := bytes_.get(name.lower())) is None:
        return None
    following = min(other for other in (*bytes_.values(), TRACE_HEADER_BYTES + 1) if other > byte)
    return byte, f"i{following - byte}"


def own_name(name: object, allowed: Collection[str]) -> str:
    """Return our name for one of the `allowed` words."""
    if (plain := str(name).lower()) in allowed:
        return plain
    place = standard_place(plain)
    placed = [own for own in allowed if own in TRACE_WORDS]
    if found := [own for own in placed if place and TRACE_WORDS[own][0] == place[0]]:
        return found[0]
    if place:
        raise ValueError(f"the word {name!r} has no use here; choose from {', '.join(allowed)}")
    bytes_ = {TRACE_WORDS[own][0] for own in placed}
    theirs = [other for other, byte in _segyio_names().items() if byte in bytes_ and not other.islower()]
    hint = suggestion(name, [*allowed, *theirs])
    raise ValueError(f"unknown word {name!r}; {hint if hint.endswith('?') else suggestion(name, allowed)}")


def component_number(name: str) -> int:
    """Return the number of a component that is given by its name, its trace id, or its SPS point code."""
    if name.lower() in COMPONENTS:
        return COMPONENTS[name.lower()]
    if name.isascii() and name.removeprefix("-").isdecimal() and len(name) < 10:
        return int(name)
    if name.isascii() and name.isalnum() and len(name) == 2:
        return FIRST_POINT_CODE + int.from_bytes(name.upper().encode())
    raise ValueError(f"unknown component {name!r}; {suggestion(name, [*COMPONENTS, 'each', 'mixed'])}")


def component_name(number: int) -> str:
    if number >= FIRST_POINT_CODE:
        return ((number - FIRST_POINT_CODE) % (1 << 16)).to_bytes(2).decode("ascii", "replace")
    return next((name for name, known in COMPONENTS.items() if known == number), str(number))


def remedy(key: str, value: object) -> str:
    """Return a setting as it is written in a job and on the command line."""
    flag = f"--{key.replace('_', '-')}"
    if isinstance(value, dict):
        ((name, byte),) = value.items()
        return f"`{key}: {{{name}: {byte}}}` (scan: {flag} {name}={byte})"
    if isinstance(value, list):
        return f"`{key}: [{', '.join(value)}]` (scan: {flag} {','.join(value)})"
    return f"`{key}: true` (scan: {flag})" if value is True else f"`{key}: {value}` (scan: {flag} {value})"


def _mark(given: Any) -> Any:
    """Return the mark for no value. NaN is kept as a word, since a store's JSON has no such number."""
    if given is None:
        return None
    try:
        value = float(str(given).lower().replace(".nan", "nan"))
    except ValueError:
        value = math.inf
    if abs(value) > LARGEST_FLOAT:
        raise ValueError("needs a number that a sample can hold, such as 1e30, or nan")
    return "nan" if math.isnan(value) else value


def _known_type(name: str) -> str:
    if name not in WORD_TYPES:
        raise ValueError(f"unknown type {name!r}; {suggestion(name, WORD_TYPES)}")
    return name


WordType = Annotated[str, AfterValidator(_known_type)]


def named_place(name: str) -> dict[str, Any]:
    """Return the `byte` and `type` of the standard word with this name."""
    if not (place := standard_place(name)):
        raise ValueError(f"{name!r} is neither a byte nor the name of a header word; write 181, or CDP_X")
    return {"byte": place[0], "type": next(name for name, kind in WORD_TYPES.items() if kind == place[1])}


def _byte_number(given: Any) -> Any:
    if isinstance(given, bool):  # which would pass for byte 1
        raise ValueError("needs the word's first byte, as in 181 or CDP_X")
    return named_place(given)["byte"] if _is_name(given) else given


def _is_name(given: Any) -> bool:
    return isinstance(given, str) and not given.strip().isdecimal()


Byte = Annotated[int, Field(ge=1), BeforeValidator(_byte_number)]  # counted from 1, or the name of the word there


def typed_by_name(word: dict[str, Any]) -> dict[str, Any]:
    """Return the word; if its `byte` names a standard one, with that one's type unless it states its own."""
    return named_place(word["byte"]) | word if _is_name(word.get("byte")) else word


class Word(Settings):
    byte: Byte  # the first
    type: WordType | None = None  # as at the word's standard place

    @model_validator(mode="before")
    @classmethod
    def _from_byte(cls, given: Any) -> Any:
        """Return the word as a mapping. Its byte may stand alone, or be the name of the standard word there."""
        if isinstance(given, Word):
            return given
        given = given if isinstance(given, dict) else {"byte": given}
        return typed_by_name(given)


def under_own_names(given: Any, allowed: tuple[str, ...]) -> Any:
    """Return a mapping whose keys are header words, with segyio's names replaced by ours."""
    if not isinstance(given, dict):
        return given
    renamed = {own_name(name, allowed): value for name, value in given.items()}
    if len(renamed) < len(given):
        raise ValueError("one word is given twice, under two names; remove one")
    return renamed


def _word_list(given: Any) -> tuple[str, ...]:
    names = given if isinstance(given, list | tuple) else str(given).split(",")
    return tuple(sorted({own_name(str(name).strip(), MOVABLE_WORDS) for name in names}))


def _components(given: Any) -> Any:
    if given is None or given in ("each", "mixed"):
        return given
    several = isinstance(given, list | tuple)
    names = [str(name).strip() for name in given] if several else str(given).split(",")
    if len(set(map(component_number, names))) < len(names) or not names:
        raise ValueError("name each component once")
    return tuple(names) if several or len(names) > 1 else names[0]


def _format_code(given: Any) -> int:
    codes = {"ibm": 1, "ieee": 5} | {str(code): code for code in SAMPLE_FORMATS}
    if str(given).lower() not in codes:
        raise ValueError(f"choose from {', '.join(codes)}")
    return codes[str(given).lower()]


class ReadOptions(Settings):
    file_format: Literal["segy", "su"] | None = None
    byte_order: Literal["big", "little"] | None = None
    sample_byte_order: Literal["big", "little"] | None = None
    sample_format: Annotated[int, BeforeValidator(_format_code)] | None = None
    samples: int | None = Field(default=None, ge=1, le=MOST_SAMPLES)
    interval_ms: float | None = Field(default=None, ge=0.001, le=65.535)
    delay_ms: float | None = Field(default=None, ge=-327_670, le=327_670)
    allow_truncated: bool = False
    pad_traces: bool = False
    unit: Literal["m", "ft"] | None = None
    words: Annotated[dict[str, Word], BeforeValidator(lambda given: under_own_names(given, MOVABLE_WORDS))] = Field(
        default_factory=dict
    )
    ignore_words: Annotated[tuple[str, ...], BeforeValidator(_word_list)] = ()
    component: Annotated[str | tuple[str, ...] | None, BeforeValidator(_components)] = None
    coordinate_scalar: float | None = Field(default=None, ge=-1e9, le=1e9)
    geometry: Literal["coordinates", "offsets", "shot_offsets"] | None = None
    gather_spacing: float | None = Field(default=None, gt=0, le=1e6)
    keep_far_traces: bool = False
    wild_traces: Literal["omit", "keep"] | None = None
    no_value: Annotated[float | Literal["nan"] | None, BeforeValidator(_mark)] = None
    remove_bias: bool = False

    @property
    def from_offsets(self) -> bool:
        return self.geometry in ("offsets", "shot_offsets")

    @property
    def in_turn(self) -> bool:
        """Whether the job is to be run once for each of several components."""
        return self.component == "each" or isinstance(self.component, tuple)

    @property
    def picked(self) -> int | None:
        """The number of the one component that is read."""
        if not isinstance(self.component, str) or self.component in ("each", "mixed"):
            return None
        return component_number(self.component)

    @model_validator(mode="after")
    def _words_agree(self) -> ReadOptions:
        if both := self.words.keys() & set(self.ignore_words):
            raise ValueError(f"{min(both)} is in both `words` and `ignore_words`; remove it from one")
        return self

    @model_validator(mode="after")
    def _spacing_has_a_use(self) -> ReadOptions:
        if self.gather_spacing and not self.from_offsets:
            raise ValueError("`gather_spacing` needs `geometry: offsets` or `geometry: shot_offsets`")
        return self
