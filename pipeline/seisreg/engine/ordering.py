"""Which traces of a result go where in the SEG-Y output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from distributed import Client

from seisreg.engine.headers import kept_headers, new_headers, text_lines
from seisreg.engine.tasks import each
from seisreg.formats.segy.write import file_header, trace_bytes
from seisreg.geometry.positions import Array, Positions
from seisreg.store.result import Result

PART_BYTES = 1 << 25


@dataclass(frozen=True)
class Part:
    """Neighbouring traces of an output file."""

    first: int
    count: int
    regions: tuple[tuple[slice, ...], ...]  # of the result's sites, which hold these traces

    def __str__(self) -> str:
        return f"output traces {self.first + 1} to {self.first + self.count}"

    def load(self, result: Result) -> tuple[Array, Array]:
        """Headers and samples."""
        return _from_bins(result, self) if result.binned else _from_list(result, self)


@dataclass(frozen=True)
class OutputFile:
    url: str
    header: bytes
    parts: Sequence[Part]  # in order, without gaps

    @property
    def traces(self) -> int:
        return self.parts[-1].first + self.parts[-1].count


def output_files(client: Client, result: Result, url: str) -> list[OutputFile]:
    header = file_header(text_lines(result), result.axis, result.unit, result.per_site, 2 if result.binned else 1)
    return [OutputFile(url, header, _split_parts(client, result))]


def _split_parts(client: Client, result: Result) -> Sequence[Part]:
    """Bins go out inline by inline; a list goes out in the order in which it was given."""
    most = max(PART_BYTES, result.traces * trace_bytes(result.axis) // 5000) // trace_bytes(result.axis)
    if result.binned:
        return _bin_parts(result, max(most // result.per_site, 1))
    low, high = np.array(each(client, "order", _order_span, result, range(result.shards))).T
    parts = []
    for first in range(0, result.traces, most):
        shards = np.flatnonzero((high >= first) & (low < first + most)).tolist()
        parts.append(Part(first, min(most, result.traces - first), tuple(result.region(shard) for shard in shards)))
    return parts


def _order_span(result: Result, shard: int) -> tuple[int, int]:
    order = result.folder.get("order", result.region(shard))
    return int(order.min()), int(order.max())


def _bin_parts(result: Result, most_bins: int) -> list[Part]:
    inlines, crosslines = result.site_dimensions.values()
    high, wide, parts = max(most_bins // crosslines, 1), min(most_bins, crosslines), []
    for row in range(0, inlines, high):
        for column in range(0, crosslines, wide):
            region = slice(row, min(row + high, inlines)), slice(column, min(column + wide, crosslines))
            bins = (region[0].stop - row) * (region[1].stop - column)
            parts.append(Part((row * crosslines + column) * result.per_site, bins * result.per_site, (region,)))
    return parts


def _from_bins(result: Result, part: Part) -> tuple[Array, Array]:
    (region,), target, folder = part.regions, result.binned, result.folder
    assert target
    tile = np.arange(part.count) % result.per_site
    first, second = np.divmod(tile, len(target.second))
    words = {"cdp_trace": tile + 1, "tile": tile + 1, "offset_class": first + 1, "azimuth_class": second + 1}
    positions, live = target.positions(result.sites_in(region)), folder.get("live", region).ravel()
    traces = folder.get("amplitude", region).reshape(part.count, -1)
    return new_headers(result, positions, live, part.first, words), traces


def _from_list(result: Result, part: Part) -> tuple[Array, Array]:
    folder, found, places = result.folder, [], []
    for region in part.regions:
        place = folder.get("order", region) - part.first
        inside = (place >= 0) & (place < part.count)
        found.append(result.sites_in(region)[inside])
        places.append(place[inside])
    rows, order = np.concatenate(found), np.argsort(np.concatenate(places))

    def column(name: str) -> Array:
        return folder.rows(name, rows)[order]

    if result.about["job"]["target"]["kind"] == "input":
        return kept_headers(result, column("header"), column("live")), column("amplitude")
    words = {name: column(f"word_{name}") for name in result.about["words"]}
    positions = Positions.from_table(column("position"))
    return new_headers(result, positions, column("live"), part.first, words), column("amplitude")
