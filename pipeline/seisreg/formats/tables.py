"""Tables of numbers with named columns, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.formats.text import text_pieces

if TYPE_CHECKING:  # pandas is slow to import, and most workers read no table
    import pandas as pd

PIECE_BYTES = 1 << 22  # of a table at a time: about 100,000 rows of positions
LARGEST_NUMBER = 1e12
DELIMITERS = ("\t", ";", ",", "|", " ")
TITLE_LINES = 200
COMMENTS = ("#", "//", "!", "```")
METRES = {"m": 1.0, "ft": 0.3048, "km": 1000.0, "kft": 304.8}  # in each unit of length
UNIT_NAMES = {"m": "metres", "ft": "feet"}  # those that a survey may have
UNITS = {  # as written, without punctuation: as named here
    **{"ms": "ms", "msec": "ms", "s": "s", "sec": "s", "seconds": "s", "milliseconds": "ms"},
    **{"m": "m", "ft": "ft", "feet": "ft", "km": "km", "deg": "degrees"},
    **{"mps": "m/s", "fts": "ft/s", "ftsec": "ft/s", "fps": "ft/s", "kms": "km/s", "kfts": "kft/s"},
}
_GROUPED = {mark: rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+" for mark in ".,"}  # whole numbers, in thousands
_FAILED_FORMULA = re.compile(r"#[^\sa-z\d][^\sa-z,;|]*[\s\"]*[\s,;|].*\d[\s\"]*([\s,;|]|$)")  # #N/A beside numbers


@dataclass(frozen=True)
class Table:
    url: str
    columns: dict[str, Array]
    units: dict[str, str]  # of the columns that state one
    ignored: list[str]  # the other headings
    remarks: list[str]  # the lines above them

    def lengths(self, names: Iterable[str], unit: str) -> Array:
        """Return (row, name): these columns in the survey's unit, converted if their headings name another."""
        columns = []
        for name in names:
            if (stated := self.units.get(name, unit)) not in METRES:
                cure = f"Give map coordinates in the survey's unit, {unit}."
                raise UserError(f"{self.url}: the column {name} is in {stated}. {cure}")
            columns.append(self.columns[name] * (METRES[stated] / METRES[unit]))
        return np.column_stack(columns)


@dataclass(frozen=True)
class _Heading:
    line: int  # its last, counted from 1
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


def _is_row(line: str, heading: _Heading) -> bool:
    """Return whether a line is more than blank, a rule, a remark or the headings again."""
    if line[:1].isdigit():
        return True
    content = line.lstrip(f'{heading.delimiter} \t"')
    if not content.strip(f'{heading.delimiter} \t"-=_\u00a0'):
        return False
    if content.startswith(COMMENTS):
        return _FAILED_FORMULA.match(content) is not None
    return content[0].isdigit() or _plain(line) != _plain("".join(heading.cells))


def _with_row_of_units(heading: _Heading, lines: list[str]) -> _Heading:
    """Return the heading with any rows of units that follow it among these first lines of its file."""
    for number, line in enumerate(lines[heading.line :], heading.line + 1):
        if not _is_row(line, heading):
            continue
        cells = _cells(line, heading.delimiter)
        stated = {name: _plain(cells[place]) for name, place in heading.places.items() if place < len(cells)}
        if not any(stated.values()) or not set(stated.values()) <= {*UNITS, ""}:
            break
        units = {name: UNITS[cell] for name, cell in stated.items() if cell} | heading.units
        heading = replace(heading, line=number, units=units)
    return heading


def _parsed(url: str, heading: _Heading, rows: dict[int, str], as_text: bool) -> pd.DataFrame:
    """Return the cells of these lines by line number and place. Unless `as_text`, columns of numbers are numbers."""
    import pandas as pd

    delimiter = heading.delimiter
    width = len(heading.cells)
    is_spaced = delimiter == " "
    lines = (" ".join(line.split()) if is_spaced else line.rstrip(f"{delimiter} ") for line in rows.values())
    # Each row is led by its line number, and the first sets the width.
    numbered = (f"{number}{delimiter}{line}" for number, line in zip(rows, lines, strict=True))
    text = "\n".join([delimiter.join("0" * (width + 1)), *numbered])
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep=delimiter,
            header=None,
            index_col=0,
            dtype=str if as_text else None,
            quoting=csv.QUOTE_NONE if is_spaced else csv.QUOTE_MINIMAL,
            skipinitialspace=True,
            na_filter=False,
            low_memory=False,
        )
    except (pd.errors.ParserError, OverflowError) as error:
        if too_long := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise _misfit(url, list(rows)[int(too_long[1]) - 2], int(too_long[2]) - 1, width) from None
        raise UserError(f"{url}: is no table. Look for a quotation mark that is not closed.") from None
    cells = cells.iloc[1:].set_axis(range(width), axis=1)
    if is_spaced and (short := cells[width - 1] == "").any():
        raise _misfit(url, line := int(short.idxmax()), len(rows[line].split()), width)
    return cells


def _misfit(url: str, line: int, cells: int, width: int) -> UserError:
    return UserError(
        f"{url}: line {line} has {cells} cells under {width} headings. Give each row one cell for each, start a remark "
        "with #, and use decimal commas only between semicolons or tabs."
    )


def _ungrouped(cells: pd.Series) -> pd.Series:
    """Return the cells without a spreadsheet's marks of text, and without spaces or apostrophes between thousands."""
    text = cells.astype(str).str.normalize("NFKC").str.replace("\u2212", "-")
    text = text.str.lstrip("=' ").str.strip("\"' \t\u200b")
    return text.str.replace("(?<=\\d)[ '\u2019](?=\\d{3}(?!\\d))", "", regex=True)


def to_numbers(texts: Array | pd.Series) -> Array:
    """Return the numbers that these texts are; NaN for what is none."""
    import pandas as pd

    return np.array(pd.to_numeric(texts, errors="coerce"), float)


def _numbers(url: str, name: str, cells: pd.Series, mark: str) -> Array:
    """Return a column as numbers, of which `mark` starts the fractions."""
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(float)
    else:
        separator = "." if mark == "," else ","
        text = _ungrouped(cells)
        is_grouped = text.str.fullmatch(rf"{_GROUPED[separator]}(?:\{mark}\d*)?")
        values = to_numbers(text.mask(is_grouped, text.str.replace(separator, "")).str.replace(mark, "."))
    if not (sound := np.abs(values) < LARGEST_NUMBER).all():
        cell = str(cells.iloc[sound.argmin()]).strip()
        found = repr(cell[:40]) if cell else "an empty cell"
        line = cells.index[sound.argmin()]
        raise UserError(f"{url}: line {line} has {found} for {name}. Give a plain number, or remove the row.")
    return values


@dataclass(frozen=True)
class TableFile:
    """A table whose headings have been found. Its rows are read a part at a time, so it may be long."""

    url: str
    heading: _Heading
    remarks: list[str]
    decimal_mark: str = "."

    @classmethod
    def open(cls, url: str, names: Mapping[str, tuple[str, ...]], required: tuple[str, ...]) -> TableFile:
        """Return the table whose columns go by these names, or by their spellings in lower case without punctuation."""
        lines = (line.removesuffix("\n") for piece in text_pieces(url, PIECE_BYTES) for line in io.StringIO(piece))
        top = list(itertools.islice(lines, TITLE_LINES))
        heading = _find_heading(url, top, names, required)
        return cls(url, _with_row_of_units(heading, top), top[: heading.line - 1])

    def settled(self) -> TableFile:
        """Return the table with its decimal mark. 1,500 and 1.500 may each be two numbers: other cells show which."""
        if self._has_only_points():
            return self
        delimiter = self.heading.delimiter
        marks: set[str] = set()
        doubtful = []
        for cells in self.cells(as_text=True):
            for text in (_ungrouped(cells[place]) for place in self.heading.places.values()):
                for mark, other in (".,", ",."):
                    marked = text[text.str.rfind(mark) > text.str.rfind(other)]
                    is_grouped = marked.str.fullmatch(_GROUPED[mark])
                    repeats = marked.str.count(re.escape(mark)) > 1
                    marks.update(
                        [mark] if not is_grouped.all() else [], [other] if (is_grouped & repeats).any() else []
                    )
                    if mark == "," or delimiter == ";":
                        doubtful += [(int(line), cell) for line, cell in marked[is_grouped & ~repeats][:1].items()]
        if doubtful and len(marks) != 1:
            line, cell = min(doubtful)
            raise UserError(
                f"{self.url}: line {line} has {cell}, which may have a decimal mark or a thousands separator. "
                "Save the table with decimal points and without separators."
            )
        return replace(self, decimal_mark="," if marks == {","} else ".")

    def _has_only_points(self) -> bool:
        """Return whether a glance shows that no number has a comma or several points, as in most long tables."""
        delimiter = self.heading.delimiter
        suspect = re.compile(r'"[^",\n]*,\d' if delimiter == "," else r",\d")
        return delimiter != ";" and not any(
            suspect.search(piece) or re.search(r"\.\d{3}\.", piece) for piece in text_pieces(self.url, PIECE_BYTES)
        )

    def cells(self, as_text: bool) -> Iterator[pd.DataFrame]:
        """Yield the rows under the headings."""
        heading = self.heading
        first = 1
        for piece in text_pieces(self.url, PIECE_BYTES):
            lines = enumerate(piece.split("\n"), first)
            rows = {number: line for number, line in lines if number > heading.line and _is_row(line, heading)}
            first += piece.count("\n")
            if rows:
                yield _parsed(self.url, heading, rows, as_text)

    def parts(self) -> Iterator[Table]:
        """Yield the numbers of a table that is `settled`."""
        heading = self.heading
        ignored = [cell for place, cell in enumerate(heading.cells) if place not in heading.places.values() and cell]
        is_empty = True
        for cells in self.cells(as_text=self.decimal_mark == ","):
            is_empty = False
            places = heading.places.items()
            columns = {name: _numbers(self.url, name, cells[place], self.decimal_mark) for name, place in places}
            yield Table(self.url, columns, heading.units, ignored, self.remarks)
        if is_empty:
            raise UserError(f"{self.url}: has no rows under its headings. Check that the file is whole.")


def read_table(
    url: str, names: Mapping[str, tuple[str, ...]], required: tuple[str, ...], lines: re.Pattern[str] | None = None
) -> Table:
    """Return all of a table. A column whose heading fits `lines` names seismic lines, and becomes the column `line`."""
    file = TableFile.open(url, names, required).settled()
    parts = list(file.parts())
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns}
    ignored = parts[0].ignored
    if named := next((cell for cell in ignored if lines and lines.fullmatch(cell)), None):
        ignored.remove(named)
        columns["line"] = _line_numbers(file, file.heading.cells.index(named))
    return replace(parts[0], columns=columns)


def _line_numbers(file: TableFile, place: int) -> Array:
    """Return the number of each row's seismic line; a line with a name gets a negative one."""
    cells = [part[place].str.strip().str[:40].to_numpy(str) for part in file.cells(as_text=True)]
    names, which = np.unique(np.concatenate(cells), return_inverse=True)
    numbers = to_numbers(names)
    return np.where(np.isfinite(numbers), numbers, -1 - np.arange(len(names)))[which]
