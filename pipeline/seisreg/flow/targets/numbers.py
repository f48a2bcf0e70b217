"""Record and channel numbers for new shots and receivers."""

from __future__ import annotations

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.formats.segy.write import LARGEST_LONG


def following(word: str, taken: Array, count: int) -> int:
    """Return the first of so many numbers that follow all those of a header word in the input."""
    highest = max(int(taken.max()), 0)
    if highest + count > LARGEST_LONG:
        raise UserError(
            f"target: the input's {word} numbers reach {highest}, which leaves no room for {count:,} new ones. "
            f"Give the right byte of `{word}` in `input.words`, or name it in `input.ignore_words`."
        )
    return highest + 1
