"""Text tables with named columns."""

from __future__ import annotations

import csv

import numpy as np

from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.geometry.positions import Array


def read_text(url: str) -> str:
    try:
        return storage.read(url).decode("utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise UserError(f"{url}: cannot be read ({error}). Check the path, and save the file as UTF-8 text.") from None


def read_table(url: str, required: tuple[str, ...]) -> dict[str, Array]:
    names, *rows = [row for row in csv.reader(read_text(url).splitlines()) if row] or [[]]
    names = [name.strip().lower() for name in names]
    if not rows or not set(required) <= set(names):
        raise UserError(f"{url}: needs a header row with the columns {', '.join(required)}, and rows under it.")
    try:
        values = np.array(rows, np.float64)
    except ValueError as error:
        raise UserError(f"{url}: {error}. Every row needs one number for each column.") from None
    if not np.isfinite(values).all() or values.shape[1] != len(names):
        raise UserError(f"{url}: every row needs one finite number for each column.")
    return dict(zip(names, values.T, strict=True))
