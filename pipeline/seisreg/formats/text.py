"""Text files as editors, spreadsheets and Windows save them."""

from __future__ import annotations

import functools
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import charset_normalizer

from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.limits import MOST_LINE_CHARACTERS, MOST_TABLE_BYTES

# Numbers and headings are ASCII, and fixed columns need a character a byte, so other code pages may pass for these.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
PEEKED_BYTES = 1 << 14
READ_BYTES = 1 << 22  # at a time
MOST_NULS = 20  # in that much text; a binary file has hundreds
_BEYOND_ASCII = bytes(range(128, 256))
# A terminal's colour codes, and marks of a file's start and end.
_NO_TEXT = re.compile(r"\x1b\[[0-9;]*[mK]|[\ufeff\x1a]")
_PACKED = {b"PK\3\4": "a workbook or a zip archive", b"\xd0\xcf\x11\xe0": "a workbook", b"\x1f\x8b": "compressed"}


def find_files(patterns: Sequence[str]) -> list[str]:
    """Return the files that paths and globs name, each once."""
    urls: list[str] = []
    for pattern in patterns:
        if not (found := storage.matching(pattern)):
            raise UserError(f"{pattern}: no such file. Check the path; a relative one starts at the job file.")
        urls += found
    for url in urls:
        if storage.is_folder(url):
            raise UserError(f"{url}: is a folder. Name the files in it, as in {url}/*.sgy.")
    return list(dict.fromkeys(urls))


class _Stream(io.RawIOBase):
    """A file in any storage, read from its start to its end."""

    def __init__(self, url: str, size: int) -> None:
        self.url = url
        self.size = size
        self.place = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        stop = min(self.place + len(buffer), self.size)
        content = storage.read(self.url, self.place, stop) if stop > self.place else b""
        buffer[: len(content)] = content
        self.place += len(content)
        return len(content)


@functools.lru_cache(maxsize=16)  # a table is gone through several times
def encoding_of(head: bytes) -> str:
    """Return the encoding of a file that starts with these bytes, of which the last may be half a character."""
    whole = head.rstrip(_BEYOND_ASCII) if len(head) == PEEKED_BYTES else head
    matches = charset_normalizer.from_bytes(whole, cp_isolation=ENCODINGS, threshold=float("inf"))
    # Its own order is for prose, and takes a table with a minus sign for a code page. Ours are nearly all ASCII.
    return min(matches, key=lambda match: len(re.findall(r"[^ -~\t-\r]", str(match))) / (len(str(match)) or 1)).encoding


def peek(url: str) -> str | None:
    """Return the start of a text file; None for SEG-Y, SU and other binary files."""
    head = _head(url)
    for mark, what in _PACKED.items():
        if head.startswith(mark):
            raise UserError(f"{url}: is {what}, not text. Unpack it, or save the sheet as CSV.")
    text = io.TextIOWrapper(io.BytesIO(head), encoding_of(head), "replace").read()
    return None if text.rstrip("\0").count("\0") > MOST_NULS else _plain(text)


def _head(url: str) -> bytes:
    try:
        return storage.read(url, 0, min(storage.size(url), PEEKED_BYTES))
    except OSError as error:
        raise UserError(f"{url}: cannot be read ({error.strerror or 'no such file'}). Check the path.") from None


def read_text(url: str, most_bytes: int = MOST_TABLE_BYTES, has_lines: bool = False) -> str:
    """Return a whole file, with every line ending in a line feed."""
    return "".join(text_pieces(url, most_bytes, most_bytes, has_lines))


def read_between(url: str, start: int, stop: int) -> str:
    """Return the same for some bytes of a file that has a byte for each ASCII character."""
    return _plain(io.TextIOWrapper(io.BytesIO(storage.read(url, start, stop)), "utf_8", "replace").read())


def text_pieces(url: str, characters: int, most_bytes: int = MOST_TABLE_BYTES, has_lines: bool = True) -> Iterator[str]:
    """Yield the text of a file in pieces of whole lines. Unless it `has_lines`, it may be one, as from a tape."""
    if peek(url) is None:
        raise UserError(f"{url}: is not a text file. Check the path.")
    if (size := storage.size(url)) > most_bytes:
        raise UserError(f"{url}: {size:,} bytes is over the limit of {most_bytes:,}. Check that it is the right file.")
    stream = io.BufferedReader(_Stream(url, size), READ_BYTES)
    file = io.TextIOWrapper(stream, encoding_of(_head(url)), "replace")
    is_empty = True
    while piece := file.read(min(characters, size)):
        piece = _plain(piece + file.readline(MOST_LINE_CHARACTERS))
        if has_lines and re.search(rf"^.{{{MOST_LINE_CHARACTERS}}}", piece, re.MULTILINE):
            raise UserError(f"{url}: a line is over the limit of {MOST_LINE_CHARACTERS:,} characters. Check the file.")
        is_empty = is_empty and not piece.strip()
        yield piece
    if is_empty:
        raise UserError(f"{url}: is empty. Check that it was saved or copied whole.")


def _plain(text: str) -> str:
    """Return the text without the control characters that terminals, old editors and padding leave in it."""
    if "\x1b" in text or "\x1a" in text or "\ufeff" in text:
        text = _NO_TEXT.sub("", text)
    return text.rstrip("\0").replace("\0", " ")
