"""Text in fixed columns, 80 to a line, and the unit of length that its header records state."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from seisreg.arrays import Array, Bytes, Indices
from seisreg.errors import UserError
from seisreg.formats.limits import LARGEST_COORDINATE
from seisreg.formats.tables import METRES, UNIT_NAMES, to_numbers

WIDTH = 80
SAME_UNIT = 1e-3  # the feet of all countries differ by less, and each is the survey's own foot


def lines_of(text: str) -> list[bytes]:
    """Return the lines, without the margin that a listing or an editor put before every one."""
    if "\n" not in text.strip():  # as copied from tape
        text = "\n".join(text[first : first + WIDTH] for first in range(0, len(text), WIDTH))
    lines = text.expandtabs().encode("ascii", "replace").split(b"\n")
    margins = Counter(len(line) - len(line.lstrip()) for line in lines[:10_000] if line.lstrip()[:1].isupper())
    margin = b" " * max(margins, key=margins.__getitem__, default=0)
    return [line.removeprefix(margin) for line in lines] if margin else lines


def cards_of(lines: list[bytes], letter: str, lines_before: int = 0) -> tuple[Bytes, Indices]:
    """Return (record, column) of the records that start with this letter, and their line numbers from 1."""
    start = letter.encode()
    numbers = [number for number, line in enumerate(lines) if line[:1] == start]
    cards = np.frombuffer(b"".join(lines[number][:WIDTH].ljust(WIDTH) for number in numbers), np.uint8)
    return cards.reshape(-1, WIDTH), np.array(numbers, np.int64) + lines_before + 1


def texts_in(cards: Bytes, first: int, last: int) -> Array:
    """Return what each card has in these columns, counted from 1, without blanks."""
    return np.strings.strip(cards[:, first - 1 : last].copy().view(f"S{last - first + 1}")[:, 0])


def numbers_of(texts: Array) -> Array:
    """Return the numbers that these ASCII texts are; NaN for what is none."""
    try:
        values = texts.astype(float)  # several times quicker, which a P1/90 file of gigabytes needs
    except ValueError:
        values = to_numbers(texts.astype(str))
    return np.where(np.abs(values) < LARGEST_COORDINATE, values, np.nan)


def line_numbers(names: Array) -> Array:
    """Return a number for each name: the last that it holds, or else its rank among the names."""
    found = (re.findall(rb"\d+(?:\.\d+)?", name) for name in names.tolist())
    return np.array([float(digits[-1]) % 1e9 if digits else rank for rank, digits in enumerate(found, 1)])


def header_value(lines: list[bytes], code: str) -> str:
    """Return what follows the code in the first header record that has it. Its modifier may be blank or 0."""
    starts = re.compile(rf"{code}0?(?!\d)".encode())
    return next((line[found.end() : WIDTH].decode() for line in lines if (found := starts.match(line))), "")


def metres_in(url: str, record: str, name: str, factor: str) -> float | None:
    """Return the metres in a unit that is given by its name, its factor or both; None if by neither."""
    named = "ft" if re.search(r"feet|foot|(?<![a-z])ft", name, re.IGNORECASE) else None
    named = named or ("m" if re.search(r"(?<![a-z])(met(er|re)|m\b)", name, re.IGNORECASE) else None)
    stated = float(found[-1]) if (found := re.findall(r"\d{0,9}\.\d{1,20}|\d{1,9}", factor)) else 0.0
    if named and stated and abs(stated / METRES[named] - 1) > SAME_UNIT:
        raise UserError(f"{url}: {record} give the unit as {named}, and as {stated:g} metres. Correct one of them.")
    if not named and not stated and (other := re.search(r"\b(yard|link|chain|vara|kilomet)\w*", name, re.IGNORECASE)):
        raise UserError(f"{url}: {record} give the unit as {other[0]}, and no factor to metres. Add the factor.")
    if stated and not 0.01 <= stated <= 1000:
        raise UserError(f"{url}: {record} give a unit of {stated:g} metres. Correct it.")
    return stated or METRES.get(named or "")


def conversion(url: str, metres: float | None, unit: str) -> tuple[float, tuple[str, ...]]:
    """Return the factor from a file's unit to the survey's, and what to tell the user of it."""
    if metres is None or abs(metres / METRES[unit] - 1) < SAME_UNIT:
        return 1.0, ()
    own = next((name for name in UNIT_NAMES if abs(metres / METRES[name] - 1) < SAME_UNIT), None)
    cure = f"If the survey is in {own} too, set `unit: {own}` in `input`." if own else "Check its header records."
    said = UNIT_NAMES[own] if own else f"units of {metres:g} metres"
    return metres / METRES[unit], (f"{url}: its lengths are in {said}, and are converted to {unit}. {cure}",)
