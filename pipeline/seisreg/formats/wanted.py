"""Wanted positions from a file."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from seisreg.formats.tables import read_table
from seisreg.geometry.positions import Array, Positions


@dataclass(frozen=True)
class Wanted:
    positions: Positions
    words: dict[str, Array] = field(default_factory=dict)  # trace header words that come with them, by name


def read_wanted(urls: tuple[str, ...]) -> Wanted:
    columns = ("sx", "sy", "gx", "gy")
    tables = [read_table(url, columns) for url in urls]
    return Wanted(Positions.from_table(np.vstack([np.column_stack([t[name] for name in columns]) for t in tables])))
