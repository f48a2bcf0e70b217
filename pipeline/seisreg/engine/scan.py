"""The first pass over the input: which traces are live, and where they are."""

from __future__ import annotations

import glob
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.segy.layout import Layout, read_layout
from seisreg.formats.segy.read import read_records
from seisreg.geometry.positions import Array, Positions, outline
from seisreg.job.input import Input
from seisreg.signal.axis import TimeAxis

BLOCK_BYTES = 1 << 26
SAMPLED_TRACES = 200_000


@dataclass(frozen=True)
class Block:
    """Neighbouring traces of one file."""

    number: int
    file: int
    layout: Layout
    start: int
    stop: int
    share: float  # of its live traces, to be returned as a sample

    def __str__(self) -> str:
        return f"traces {self.start + 1} to {self.stop} of {self.layout.url}"


@dataclass(frozen=True)
class Findings:
    """What a block holds, or all of them together. Its size does not grow with the number of traces."""

    live: int
    left_out: Counter[str]
    peak: float
    longest_offset: float
    delays: Array  # the earliest and latest of the live traces
    outlines: dict[str, Array]  # of the midpoints, sources and receivers
    sample: Array  # sx, sy, gx, gy


def find_files(patterns: Sequence[str]) -> list[str]:
    urls: list[str] = []
    for pattern in patterns:
        files = storage.filesystem(pattern)
        found = [pattern] if files.exists(pattern) else sorted(files.glob(pattern)) if glob.has_magic(pattern) else []
        if not found:
            raise UserError(f"{pattern}: no such file. Check the path; a relative one starts at the job file.")
        urls += [url if storage.is_local(pattern) else files.unstrip_protocol(url) for url in found]
    return list(dict.fromkeys(urls))


def read_layouts(settings: Input) -> list[Layout]:
    urls = find_files(settings.files)
    for url in urls:
        if storage.filesystem(url).isdir(url):
            raise UserError(f"{url}: is a folder. Name the files in it, as in {url}/*.sgy.")
    layouts = [read_layout(url, settings) for url in urls]
    for layout in layouts:
        if (layout.interval, layout.unit) != (layouts[0].interval, layouts[0].unit):
            raise UserError(f"{layout.url}: its interval or unit differs from {urls[0]}. Convert it, or leave it out.")
    return layouts


def split_blocks(layouts: Sequence[Layout]) -> list[Block]:
    share = SAMPLED_TRACES / sum(layout.traces for layout in layouts)
    blocks: list[Block] = []
    for file, layout in enumerate(layouts):
        step = max(BLOCK_BYTES // layout.stride, 1)
        for start in range(0, layout.traces, step):
            blocks.append(Block(len(blocks), file, layout, start, min(start + step, layout.traces), share))
    return blocks


def scan_block(block: Block) -> tuple[Findings, Array, Positions]:
    """The findings, and the numbers and positions of the live traces."""
    numbers = np.arange(block.start, block.stop)
    records = read_records(block.layout, numbers)
    samples, kind, positions = records.samples(), records.words["kind"], records.positions()
    peaks = np.maximum(samples.max(axis=1), -samples.min(axis=1))
    reasons = {
        "dead": (kind == 2) | (kind == 3),
        "auxiliary": (kind >= 4) & (kind <= 10),
        "not finite": ~np.isfinite(peaks),
        "all zero": peaks == 0,
    }
    live, left_out = np.ones(len(numbers), bool), Counter[str]()
    for reason, found in reasons.items():
        left_out[reason] = int((found & live).sum())
        live &= ~found
    positions, delays = positions[live], records.delays()[live]
    findings = Findings(
        live=len(positions),
        left_out=+left_out,
        peak=float(peaks[live].max(initial=0)),
        longest_offset=float(positions.distance.max(initial=0)),
        delays=np.array([delays.min(), delays.max()] if len(delays) else []),
        outlines={name: outline(getattr(positions, name)) for name in ("midpoint", "source", "receiver")},
        # A run of neighbours shows the station spacing, which scattered traces would not.
        sample=positions[: int(np.ceil(block.share * len(positions)))].table,
    )
    return findings, numbers[live], positions


def combine(parts: Sequence[Findings]) -> Findings:
    delays = np.concatenate([part.delays for part in parts])
    return Findings(
        live=sum(part.live for part in parts),
        left_out=sum((part.left_out for part in parts), Counter()),
        peak=max(part.peak for part in parts),
        longest_offset=max(part.longest_offset for part in parts),
        delays=np.array([delays.min(), delays.max()] if len(delays) else [0.0, 0.0]),
        outlines={name: outline(np.vstack([part.outlines[name] for part in parts])) for name in parts[0].outlines},
        sample=np.vstack([part.sample for part in parts]),
    )


def common_axis(layouts: Sequence[Layout], findings: Findings) -> TimeAxis:
    """The axis that holds every live trace whole."""
    (earliest, latest), interval = findings.delays.tolist(), layouts[0].interval
    extra = int(np.ceil((latest - earliest) / interval - 1e-6))
    return TimeAxis(max(layout.samples for layout in layouts) + extra, interval, earliest)


def check_findings(layouts: Sequence[Layout], findings: Findings) -> None:
    """Refuse a survey that cannot be regularized."""
    if not findings.live:
        raise UserError(f"{layouts[0].url}: no live traces ({dict(findings.left_out)}). Check the trace id words.")
    if not any(points.any() for points in findings.outlines.values()):
        raise UserError(f"{layouts[0].url}: no coordinates at bytes 73-88. Apply the geometry to the headers first.")
