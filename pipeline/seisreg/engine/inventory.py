"""What is in a set of files: the answer of `seisreg scan`."""

from __future__ import annotations

from typing import Any

from distributed import Client

from seisreg.engine.cluster import connect
from seisreg.engine.scan import Block, Findings, combine, common_axis, read_layouts, scan_block, split_blocks
from seisreg.engine.tasks import each
from seisreg.job.cluster import Cluster
from seisreg.job.input import Input


def _findings(_: None, block: Block) -> Findings:
    return scan_block(block)[0]


def take_inventory(settings: Input, client: Client | None = None, in_process: bool = False) -> dict[str, Any]:
    layouts = read_layouts(settings)
    blocks = split_blocks(layouts)
    if client is None and len(blocks) <= 4:
        findings = combine([_findings(None, block) for block in blocks])
    else:
        with connect(Cluster(), client, in_process) as client:
            findings = combine(each(client, "scan", _findings, None, blocks))
    axis = common_axis(layouts, findings)
    return {
        "files": [layout.url for layout in layouts],
        "traces": sum(layout.traces for layout in layouts),
        "live_traces": findings.live,
        "left_out": dict(findings.left_out),
        "samples": axis.samples,
        "interval_ms": round(axis.interval * 1000, 9),
        "delay_ms": round(axis.delay * 1000, 9),
        "peak_amplitude": findings.peak,
        "unit": layouts[0].unit,
    }
