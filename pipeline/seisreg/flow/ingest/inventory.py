"""What is in a set of files: the answer of `seisreg scan`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from seisreg.arrays import Array
from seisreg.cluster.progress import progress
from seisreg.errors import UserError
from seisreg.flow.ingest.checks import doubts_about
from seisreg.flow.ingest.first_pass import (
    Block,
    Findings,
    combine,
    combine_surveys,
    common_axis,
    scan_block,
    scan_survey,
    split_blocks,
)
from seisreg.flow.ingest.layouts import read_layouts, read_surveys
from seisreg.formats.doubt import resolved, warn_of
from seisreg.formats.segy.doubts import unplaced
from seisreg.formats.segy.guess import likely_coordinates, likely_line_numbers, word_ranges
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.options import component_name
from seisreg.formats.segy.read import read_headers
from seisreg.formats.segy.samples import SAMPLE_FORMATS
from seisreg.geometry.positions import Positions
from seisreg.job.cluster import Cluster
from seisreg.job.input import Input

if TYPE_CHECKING:
    from distributed import Client

BYTES_WITHOUT_WORKERS = 1 << 30
INSPECTED_TRACES = 400


def _findings(_: None, block: Block) -> Findings:
    return scan_block(block)[0]


def _scan_here(blocks: Sequence[Block]) -> list[Findings]:
    findings = []
    with progress({"scan": len(blocks)}) as advance:
        for block in blocks:
            findings.append(_findings(None, block))
            advance("scan")
    return findings


def scan_files(layouts: list[Layout], client: Client | None, cluster: Cluster | None = None) -> Findings:
    blocks = split_blocks(layouts)
    if client is None and sum(layout.end for layout in layouts) <= BYTES_WITHOUT_WORKERS:
        return combine(scan_survey(blocks, _scan_here))
    from seisreg.cluster import connection, tasks  # Dask takes longer to import than a small file to scan

    with connection.connect(cluster or Cluster(), client) as connected:
        return combine(scan_survey(blocks, partial(tasks.each, connected, "scan", _findings, None)))


def survey_findings(settings: Input, client: Client | None = None) -> tuple[list[Layout], Findings]:
    """Return what ingest would find, and refuse, without writing a store."""
    surveys = read_surveys(settings)
    findings = []
    for layouts in surveys:
        findings.append(scan_files(layouts, client))
        warn_of(resolved(doubts_about(layouts, findings[-1])))
    return [layout for layouts in surveys for layout in layouts], combine_surveys(findings)


def take_inventory(settings: Input, client: Client | None = None) -> dict[str, Any]:
    if settings.surveys:
        raise UserError("`scan` takes the files of one survey. Scan each in turn.")
    layouts = read_layouts(settings)
    findings = scan_files(layouts, client)
    axis = common_axis(layouts, findings)
    doubts = doubts_about(layouts, findings)
    return {
        "files": [layout.url for layout in layouts],
        "layouts": [_layout(layout) for layout in layouts],
        "traces": sum(layout.traces for layout in layouts),
        "live_traces": findings.live,
        "left_out": dict(findings.left_out),
        "components": {component_name(number): count for number, count in sorted(findings.components.items())},
        "samples": axis.samples,
        "interval_ms": round(axis.interval * 1000, 9),
        "delay_ms": round(axis.delay * 1000, 9),
        "peak_amplitude": findings.peak,
        "unit": layouts[0].unit,
        **_geometry(findings),
        **_headers(layouts[0]),
        "doubts": [{"text": doubt.text, "stops_a_job": doubt.stops} for doubt in doubts],
    }


def _layout(layout: Layout) -> dict[str, Any]:
    return {
        "file_format": layout.kind,
        "revision": layout.revision,
        "byte_order": "big" if layout.order == ">" else "little",
        "sample_format": layout.format,
        "sample_type": SAMPLE_FORMATS[layout.format][2],
        "first_trace_byte": layout.start,
        "trace_header_bytes": layout.header_bytes,
        "traces": layout.traces,
        "samples": layout.samples,
        "interval_ms": round(layout.interval * 1000, 9),
    }


def _span(values: Array) -> list[float]:
    return [round(float(values.min()), 3), round(float(values.max()), 3)]


def _geometry(findings: Findings) -> dict[str, Any]:
    """Return the extents and the longest offset, which are exact, and sampled offsets and azimuths."""
    sampled = Positions.from_table(findings.header_sample["position"])
    sampled = sampled[~unplaced(sampled)]
    if not len(sampled):
        return {"extents": None, "offsets": None, "azimuths": None}
    azimuths = sampled.azimuth[sampled.distance > 0]
    shares = np.histogram(azimuths, np.arange(0, 361, 30))[0] / max(len(azimuths), 1)
    least, median = np.percentile(sampled.distance, [0, 50]).round(3).tolist()
    return {
        "extents": {name: {"x": _span(ends[:, 0]), "y": _span(ends[:, 1])} for name, ends in findings.outlines.items()},
        "offsets": {"least": least, "median": median, "greatest": round(findings.longest_offset, 3)},
        "azimuths": {
            f"{30 * sector}-{30 * sector + 30}": round(float(share), 4) for sector, share in enumerate(shares)
        },
    }


def _headers(layout: Layout) -> dict[str, Any]:
    """Return what the headers hold, from traces spread over the file and from a run that shows how it is sorted."""
    spread = np.linspace(0, layout.traces - 1, INSPECTED_TRACES // 2).astype(np.int64)
    numbers = np.union1d(spread, np.arange(min(layout.traces, INSPECTED_TRACES // 2)))
    records = read_headers(layout, numbers)
    return {
        "text_header": list(layout.text),
        "words": word_ranges(records),
        "likely_coordinates": likely_coordinates(records),
        "likely_line_number_bytes": likely_line_numbers(records),
    }
