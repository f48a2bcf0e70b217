"""Tables of numbers with named columns, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.formats.text import refuse_long_lines, text_pieces

Answer = TypeVar("Answer")

PIECE_BYTES = 1 << 22  # of a table at a time: about 100,000 rows of positions
PIECE_ROWS = 1 << 16  # the same, where each cell is read by itself
DELIMITERS = ("\t", ";", ",", "|", " ")
TITLE_LINES = 200
COMMENTS = ("#", "//", "!", "```")
UNITS = {  # as written, without punctuation: as named here
    **{"ms": "ms", "msec": "ms", "s": "s", "sec": "s", "seconds": "s", "milliseconds": "ms"},
    **{"m": "m", "ft": "ft", "feet": "ft", "km": "km", "deg": "degrees"},
    **{"mps": "m/s", "fts": "ft/s", "ftsec": "ft/s", "fps": "ft/s", "kms": "km/s", "kfts": "kft/s"},
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


@dataclass(frozen=True)
class Table:
    columns: dict[str, Array]
    units: dict[str, str]  # of the columns that state one
    ignored: list[str]  # the other headings
    remarks: list[str]  # the lines above them


@dataclass(frozen=True)
class _Heading:
    line: int  # counted from 1
    delimiter: str
    cells: list[str]
    places: dict[str, int]
    units: dict[str, str]


def _plain(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", text).lower())


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]{1,12}[)\]])?', line)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _find_heading(
    url: str, lines: list[str], names: Mapping[str, tuple[str, ...]], required: tuple[str, ...]
) -> _Heading:
    spellings = {
        alias + written: (name, unit)
        for written, unit in (*UNITS.items(), ("", ""))
        for name, aliases in names.items()
        for alias in (name, *aliases)
    }
    for number, line in enumerate(lines, 1):
        for delimiter in DELIMITERS:
            cells = _cells(line.lstrip("#%/! ") if delimiter == " " else line, delimiter)
            known = [(place, *spellings[_plain(cell)]) for place, cell in enumerate(cells) if _plain(cell) in spellings]
            places = {name: place for place, name, _ in known}
            if set(required) <= places.keys():
                if len(places) < len(known):
                    twice = next(name for place, name, _ in known if places[name] != place)
                    raise UserError(f"{url}: line {number} has two columns for {twice}. Remove or rename one.")
                return _Heading(number, delimiter, cells, places, {name: unit for _, name, unit in known if unit})
    raise UserError(f"{url}: no row names the columns {', '.join(required)}. Add such a row above the numbers.")


def _is_failed_formula(row: list[str]) -> bool:
    """#N/A, #VALUE! or #### beside numbers is a spreadsheet's error, and no remark."""
    return bool(re.fullmatch(r"#[^\sa-z\d][^\sa-z]*", row[0].strip())) and any(cell[-1:].isdigit() for cell in row[1:])


def _rows(url: str, lines: Iterator[str], heading: _Heading) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and its cells in the columns that were asked for."""
    if heading.delimiter == " ":
        rows = ((number, line.split()) for number, line in enumerate(lines, 1))
    else:
        reader = csv.reader(lines, delimiter=heading.delimiter, skipinitialspace=True)
        rows = ((reader.line_num, row) for row in reader)
    width, places = len(heading.cells), list(heading.places.values())
    titles = [_plain(heading.cells[place]) for place in places]
    for number, row in rows:
        whole = "".join(row).strip()
        if not whole.strip("-=_\ufeff") or (whole.startswith(COMMENTS) and not _is_failed_formula(row)):
            continue
        short = len(row) < width if heading.delimiter == " " else len(row) <= max(places)
        if short or "".join(row[width:]).strip():
            raise UserError(
                f"{url}: line {heading.line + number} has {len(row)} cells under {width} headings. Give each row one "
                "cell for each, start a remark with #, and use decimal commas only between semicolons or tabs."
            )
        cells = [row[place].strip() for place in places]
        if cells[0][:1].isdigit() or list(map(_plain, cells)) != titles:
            yield heading.line + number, cells


def _decimal_mark(url: str, rows: Iterable[tuple[int, list[str]]], delimiter: str) -> str:
    """1,500 and 1.500 may each be two numbers. Other cells of the table have to show which."""
    marks, doubtful = set(), None
    for line, cell in ((line, _ungrouped(cell)) for line, cells in rows for cell in cells):
        if (last := max(cell.rfind("."), cell.rfind(","))) < 0:
            continue
        mark = cell[last]
        if not _GROUPED[mark].fullmatch(cell):
            marks.add(mark)
        elif cell.count(mark) > 1:
            marks.add("," if mark == "." else ".")
        elif doubtful is None and (mark == "," or delimiter == ";"):
            doubtful = f"line {line} has {cell}"
    if doubtful and len(marks) != 1:
        raise UserError(
            f"{url}: {doubtful}, which may have a decimal mark or a thousands separator. "
            "Save the table with decimal points and without separators."
        )
    return "," if marks == {","} else "."


def _slow_values(url: str, rows: list[tuple[int, list[str]]], names: list[str], mark: str) -> Array:
    cells = [_ungrouped(cell) for _, row in rows for cell in row]
    other, values = "." if mark == "," else ",", np.empty(len(cells))
    for index, cell in enumerate(cells):
        grouped = other in cell and _GROUPED[other].fullmatch(cell.partition(mark)[0])
        plain = (cell.replace(other, "") if grouped else cell).replace(mark, ".")
        values[index] = float(plain) if _NUMBER.fullmatch(plain) else np.inf
        if not abs(values[index]) < 1e12:
            at, column = divmod(index, len(names))
            found = repr(cell[:40]) if cell else "an empty cell"
            raise UserError(
                f"{url}: line {rows[at][0]} has {found} for {names[column]}. Give a plain number, or remove the row."
            )
    return values.reshape(-1, len(names))


def _ungrouped(cell: str) -> str:
    """Without a spreadsheet's marks of text, and without spaces or apostrophes between thousands."""
    if cell.replace(".", "", 1).isdigit() and cell.isascii():
        return cell
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").lstrip("='").strip("\"' \u200b\ufeff")
    return re.sub("(?<=\\d)[ '\u2019](?=\\d{3}(?!\\d))", "", cell)


class _Unclean(Exception):
    """A table holds more than plain numbers."""


def _quick_values(piece: str, heading: _Heading) -> Array:
    """A clean table of millions of rows is read at NumPy's speed."""
    if heading.delimiter == ";":
        raise _Unclean
    try:
        values = np.loadtxt(piece.split("\n"), delimiter=heading.delimiter.strip(" ") or None, comments=None, ndmin=2)
    except ValueError:
        raise _Unclean from None
    if values.shape[1] != len(heading.cells) or not (np.abs(values) < 1e12).all():
        raise _Unclean
    return values[:, list(heading.places.values())]


def _pieces(url: str) -> Iterator[str]:
    for piece in text_pieces(url, PIECE_BYTES):
        refuse_long_lines(url, piece)
        yield piece


@dataclass(frozen=True)
class TableFile:
    """A table whose headings have been found. Its rows are read a part at a time, so it may be long."""

    url: str
    heading: _Heading
    remarks: list[str]
    decimal_mark: str | None = None  # None for as long as the table is taken to be clean

    @classmethod
    def open(cls, url: str, names: Mapping[str, tuple[str, ...]], required: tuple[str, ...]) -> TableFile:
        """For the columns that go by these names, or by their other spellings in lower case without punctuation."""
        lines = (line.removesuffix("\n") for piece in _pieces(url) for line in io.StringIO(piece))
        top = list(itertools.islice(lines, TITLE_LINES))
        heading = _find_heading(url, top, names, required)
        return cls(url, heading, top[: heading.line - 1])

    def read(self, use: Callable[[Iterator[Table]], Answer]) -> tuple[TableFile, Answer]:
        """The table with its decimal mark settled, and what `use` makes of its parts. `use` may have to start again."""
        try:
            return self, use(self.parts())
        except _Unclean:
            pass
        try:
            mark = _decimal_mark(self.url, _rows(self.url, self.lines(), self.heading), self.heading.delimiter)
        except csv.Error as error:
            raise UserError(f"{self.url}: {error}. Look for a quotation mark that is not closed.") from None
        return replace(self, decimal_mark=mark).read(use)

    def parts(self) -> Iterator[Table]:
        """Of a table that `read` has returned."""
        heading, rows = self.heading, 0
        for values, units in self._slow_parts(self.decimal_mark) if self.decimal_mark else self._quick_parts():
            places = heading.places.values()
            ignored = [cell for place, cell in enumerate(heading.cells) if place not in places and cell]
            rows += len(values)
            yield Table(dict(zip(heading.places, values.T, strict=True)), units, ignored, self.remarks)
        if not rows:
            raise UserError(f"{self.url}: has no rows under its headings. Check that the file is whole.")

    def lines(self) -> Iterator[str]:
        """Those under the headings."""
        return itertools.chain.from_iterable(map(io.StringIO, self._body()))

    def _body(self) -> Iterator[str]:
        above = self.heading.line
        for piece in _pieces(self.url):
            *passed, rest = piece.split("\n", above)
            above -= len(passed)
            yield "" if above else rest

    def _quick_parts(self) -> Iterator[tuple[Array, dict[str, str]]]:
        return ((_quick_values(piece, self.heading), self.heading.units) for piece in self._body() if piece.strip())

    def _slow_parts(self, mark: str) -> Iterator[tuple[Array, dict[str, str]]]:
        names, units = list(self.heading.places), self.heading.units
        rows = _rows(self.url, self.lines(), self.heading)
        while (first := next(rows, None)) and _is_row_of_units(first[1]):
            stated = zip(names, map(_plain, first[1]), strict=True)
            units = {name: UNITS[cell] for name, cell in stated if cell} | units
        rows = itertools.chain([first] if first else [], rows)
        while some := list(itertools.islice(rows, PIECE_ROWS)):
            yield _slow_values(self.url, some, names, mark), units


def _is_row_of_units(cells: list[str]) -> bool:
    return any(cells) and all(_plain(cell) in (*UNITS, "") for cell in cells)


def read_table(
    url: str, names: Mapping[str, tuple[str, ...]], required: tuple[str, ...], lines: re.Pattern[str] | None = None
) -> Table:
    """All of a table. A column whose heading fits `lines` names seismic lines, and becomes the column `line`."""
    file = TableFile.open(url, names, required)
    parts: list[Table] = file.read(list)[1]
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns}
    ignored = parts[0].ignored
    if named := next((cell for cell in ignored if lines and lines.fullmatch(cell)), None):
        ignored.remove(named)
        numbers = _line_numbers(url, file.lines(), file.heading, file.heading.cells.index(named))
        columns["line"] = numbers[-len(columns[required[0]]) :]
    return replace(parts[0], columns=columns)


def _line_numbers(url: str, lines: Iterator[str], heading: _Heading, place: int) -> Array:
    """For each row, the number of its seismic line; a line with a name gets a negative one."""
    wider = replace(heading, places=heading.places | {"line": place})
    names, which = np.unique([cells[-1][:40] for _, cells in _rows(url, lines, wider)], return_inverse=True)
    return np.array([float(name) if _NUMBER.fullmatch(name) else -1 - rank for rank, name in enumerate(names)])[which]


def in_survey_unit(url: str, table: Table, name: str, unit: str) -> Array:
    """A column of lengths, converted if its heading names another unit."""
    metres, stated = {"m": 1.0, "ft": 0.3048, "km": 1000.0}, table.units.get(name, unit)
    if stated not in metres:
        raise UserError(f"{url}: the column {name} is in {stated}. Give map coordinates in the survey's unit, {unit}.")
    return table.columns[name] * (metres[stated] / metres[unit])
