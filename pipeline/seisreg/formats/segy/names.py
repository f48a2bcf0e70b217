"""What a job may call header words and components."""

from __future__ import annotations

import functools
from collections.abc import Collection

from seisreg.formats.segy.words import TRACE_HEADER_BYTES, TRACE_WORDS
from seisreg.settings import suggestion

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


@functools.cache
def _segyio_names() -> dict[str, int]:
    """The first byte of each trace header word, under segyio's long names and its Seismic Unix ones."""
    from segyio import tracefield
    from segyio.su import words

    firsts = set(tracefield.keys.values())
    short = {name: byte for name, byte in vars(words).items() if isinstance(byte, int) and byte in firsts}
    return short | tracefield.keys


def standard_place(name: str) -> tuple[int, str] | None:
    """The first byte and the type of a word that goes by our name or by segyio's, in any case."""
    if name.lower() in TRACE_WORDS:
        return TRACE_WORDS[name.lower()]
    bytes_ = {known.lower(): byte for known, byte in _segyio_names().items()}
    if (byte := bytes_.get(name.lower())) is None:
        return None
    following = min(other for other in (*bytes_.values(), TRACE_HEADER_BYTES + 1) if other > byte)
    return byte, f"i{following - byte}"


def own_name(name: object, allowed: Collection[str]) -> str:
    """Our name for one of the `allowed` words."""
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
