"""Outputs that would replace an input, or each other, are refused."""

from __future__ import annotations

import os
import re

from seisreg.errors import UserError
from seisreg.formats import storage


def refuse_numbered(inputs: list[str], url: str) -> None:
    """Sorted by class, the output is the files STEM-001.EXT, STEM-002.EXT and so on."""
    stem, ending = os.path.splitext(url)
    for name in inputs:
        if number := re.search(rf"-\d{{3,}}{re.escape(ending)}$", name):
            refuse_overlap([name], [stem + number[0]])


def _within(inner: str, outer: str) -> bool:
    if storage.is_local(inner) and storage.is_local(outer):
        if storage.exists(inner) and storage.exists(outer) and os.path.samefile(inner, outer):
            return True
        inner, outer = (storage.resolve(os.path.realpath(path), ".") for path in (inner, outer))
    return f"{inner}/".startswith(f"{outer}/")


def refuse_overlap(inputs: list[str], outputs: list[str]) -> None:
    """No output may be, hold or lie in an input or another output."""
    for number, output in enumerate(outputs):
        for role, others in (("the input", inputs), ("the output", outputs[:number])):
            for other in others:
                if _within(output, other) or _within(other, output):
                    raise UserError(
                        f"{output}: writing here would replace or change {role} {other}. Name another output."
                    )
