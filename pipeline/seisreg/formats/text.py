"""Text files as editors, spreadsheets and Windows save them."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator, Sequence

from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.limits import MOST_LINE_CHARACTERS, MOST_TABLE_BYTES

_MARKS = {  # UTF-32 first: one of its marks starts with one of UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
PEEKED_BYTES = 1 << 14
MOST_NULS = 20  # in that much text; a binary file has hundreds
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[mK]")
_PACKED = {b"PK\3\4": "a workbook or a zip archive", b"\xd0\xcf\x11\xe0": "a workbook", b"\x1f\x8b": "compressed"}


def find_files(patterns: Sequence[str]) -> list[str]:
    """The files that paths and globs name, each once."""
    urls: list[str] = []
    for pattern in patterns:
        if not (found := storage.matching(pattern)):
            raise UserError(f"{pattern}: no such file. Check the path; a relative one starts at the job file.")
        urls += found
    for url in urls:
        if storage.is_folder(url):
            raise UserError(f"{url}: is a folder. Name the files in it, as in {url}/*.sgy.")
    return list(dict.fromkeys(urls))


def _encoding(head: bytes) -> str:
    if marked := next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None):
        return marked
    even, odd = (head[first:200:2].count(0) / max(len(head[first:200:2]), 1) for first in (0, 1))
    if max(even, odd) > 0.9 and min(even, odd) < 0.1:  # in UTF-16, every second byte of ASCII text is 0
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def has_wide_characters(head: bytes) -> bool:
    return _encoding(head) != "utf-8-sig"


def peek(url: str) -> str | None:
    """The start of a text file; None for SEG-Y, SU and other binary files."""
    try:
        head = storage.read(url, 0, min(storage.size(url), PEEKED_BYTES))
    except OSError as error:
        raise UserError(f"{url}: cannot be read ({error.strerror or 'no such file'}). Check the path.") from None
    for mark, what in _PACKED.items():
        if head.startswith(mark):
            raise UserError(f"{url}: is {what}, not text. Unpack it, or save the sheet as CSV.")
    text = _COLOUR_CODE.sub("", head.decode(_encoding(head), "replace"))
    return None if text.rstrip("\0").count("\0") > MOST_NULS else text


def read_text(url: str, most_bytes: int = MOST_TABLE_BYTES) -> str:
    """With every line ending in a line feed. Each byte that is not of the encoding becomes U+FFFD.

    No code page is guessed: numbers and column names are ASCII in all of them.
    """
    return "".join(text_pieces(url, most_bytes, most_bytes))


def text_pieces(url: str, piece_bytes: int, most_bytes: int = MOST_TABLE_BYTES) -> Iterator[str]:
    """The same text a piece at a time. Only a line that is longer than a piece is cut in two."""
    if peek(url) is None:
        raise UserError(f"{url}: is not a text file. Check the path.")
    if (size := storage.size(url)) > most_bytes:
        raise UserError(f"{url}: {size:,} bytes is over the limit of {most_bytes:,}. Check that it is the right file.")
    decoder = codecs.getincrementaldecoder(_encoding(storage.read(url, 0, min(size, 200))))("replace")
    rest, empty = "", True
    for start in range(0, size, piece_bytes):
        stop = min(start + piece_bytes, size)
        text = rest + decoder.decode(storage.read(url, start, stop), final=stop == size)
        text, rest = (text.rstrip("\0\x1a"), "") if stop == size else _whole_lines(text)
        text = text if start else text.lstrip("\ufeff")
        empty = empty and not text.strip()
        yield plain_lines(text)
    if empty:
        raise UserError(f"{url}: is empty. Check that it was saved or copied whole.")


def plain_lines(text: str) -> str:
    """Ended by line feeds, and without the colour codes that a copy from a terminal keeps."""
    text = _COLOUR_CODE.sub("", text) if "\x1b" in text else text
    return text.replace("\0", " ").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _whole_lines(text: str) -> tuple[str, str]:
    """And what follows them. A carriage return at the very end may yet get its line feed."""
    end = len(text.rstrip("\r"))
    cut = max(text.rfind("\n", 0, end), text.rfind("\r", 0, end)) + 1 or end
    return text[:cut], text[cut:]


def refuse_long_lines(url: str, text: str) -> None:
    if re.search(rf"^.{{{MOST_LINE_CHARACTERS}}}", text, re.MULTILINE):
        raise UserError(f"{url}: a line is over the limit of {MOST_LINE_CHARACTERS:,} characters. Check the file.")
