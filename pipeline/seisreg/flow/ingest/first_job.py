"""`seisreg init`: a first job, with what was inferred from the survey written out for the user to check."""

from __future__ import annotations

import itertools
import logging
import os
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import yaml
from distributed import Client
from scipy.spatial import ConvexHull

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.flow.ingest.first_pass import Findings
from seisreg.flow.ingest.inventory import survey_findings
from seisreg.flow.ingest.layouts import read_layouts
from seisreg.formats import storage
from seisreg.formats.velocities import read_picks
from seisreg.geometry.grid import Grid
from seisreg.geometry.inference import infer_grid, infer_polar, own_numbering
from seisreg.geometry.positions import Positions
from seisreg.geometry.stations import round_figure
from seisreg.geometry.tiles import TileIndex, Tiles
from seisreg.job.input import Input
from seisreg.methods.registry import METHODS

log = logging.getLogger(__name__)
GRID_REMARKS = {
    "origin": "map position of the centre of the first bin",
    "inline_azimuth": "compass bearing along an inline, towards higher crosslines",
    "bin_size": "between crosslines, between inlines",
    "crosslines": "how many",
    "inlines": "",
    "inlines_grow": "the side of that bearing on which inline numbers rise",
    "first_inline": "",
    "first_crossline": "",
    "inline_step": "",
    "crossline_step": "",
}


def write_job(
    settings: Input,
    file: str,
    velocity: str | None = None,
    overwrite: bool = False,
    client: Client | None = None,
    in_process: bool = False,
) -> str:
    """Returns the job file's path."""
    path = storage.resolve(file, ".")
    if not storage.is_local(path) or storage.is_folder(path) or not path.lower().endswith((".yaml", ".yml")):
        raise UserError(f"{file}: a job is a local file whose name ends in .yaml. Name another with --job.")
    if storage.exists(path) and not overwrite:
        raise UserError(f"{path}: exists. Name another job file with --job, or replace it with --overwrite.")
    if velocity:
        read_picks(velocity := storage.resolve(velocity, "."), read_layouts(settings)[0].unit)
    # Components that are taken in turn share one grid.
    together = settings.model_copy(update={"component": "mixed"}) if settings.in_turn else settings
    layouts, findings = survey_findings(together, client, in_process)
    findings = replace(findings, live=findings.live // len(findings.components)) if settings.in_turn else findings
    sample, corners, folder = (
        Positions.from_table(findings.sample),
        findings.outlines["midpoint"],
        os.path.dirname(path),
    )
    own = own_numbering(sample, corners, findings.lines)
    grid = own or infer_grid(sample, corners)
    fold = _fold(grid, sample, findings)
    log.info("Grid: %s; fold about %.0f", grid, fold)
    sections = (
        f"# {findings.live:,} live traces, fold about {fold:.0f}. Lengths are in {layouts[0].unit}.\n"
        "# Check the grid and the target. Then: seisreg qc JOB, seisreg plan JOB, seisreg run JOB.",
        _input(settings, velocity, folder),
        _grid(grid, own is not None),
        _target(sample, fold),
        f"method:\n{_line('name', 'auto', ', '.join(METHODS))}\n{_line('quality', 'standard', 'or high: slower')}",
        _output(folder),
        _line(
            "area",
            {"inlines": _middle(grid.inline_numbers), "crosslines": _middle(grid.crossline_numbers)},
            "a quick trial",
            "# ",
        ),
        "# cluster: {kind: local, workers: 2}    # absent: this machine, one worker a core",
    )
    storage.write(path, ("\n\n".join(sections) + "\n").encode())
    return path


def _flow(value: Any) -> str:
    """As YAML on one line, quoted wherever it has to be."""
    style = None if str(value).isprintable() else '"'
    dumped = yaml.safe_dump([value], default_flow_style=True, default_style=style, width=10**9, sort_keys=False)
    return dumped.strip()[1:-1]


def _line(key: str, value: Any, remark: str = "", start: str = "  ") -> str:
    line = f"{start}{key}: {_flow(value)}"
    return f"{line:38}  # {remark}" if remark else line


def _from(folder: str, url: str) -> str:
    """A path in or beside the job's folder is written relative to it, so that the two can move together."""
    if not storage.is_local(url):
        return url
    relative = os.path.relpath(url, folder)
    return url if relative.startswith((os.path.join("..", ".."), "~")) else relative


def _input(settings: Input, velocity: str | None, folder: str) -> str:
    keys: dict[str, Any] = {"files": [], **settings.model_dump(mode="json", exclude_defaults=True)}
    for name in keys.keys() & {"files", "sps"}:
        paths = [_from(folder, url) for url in keys[name]]
        keys[name] = paths if len(paths) > 1 else paths[0]
    lines = ["input:", *(_line(*pair) for pair in keys.items())] if len(keys) > 1 else []
    lines = lines or [_line("input", keys["files"], start="")]
    if velocity:
        return "\n".join([*lines, _line("velocity", _from(folder, velocity), start="")])
    remark = "columns time_ms, velocity. Add it: NMO helps every method"
    return "\n".join([*lines, _line("velocity", "velocity.csv", remark, start="# ")])


def _grid(grid: Grid, numbered: bool) -> str:
    source = "the inline and crossline numbers in the headers" if numbered else "the source and receiver positions"
    plain = asdict(Grid(grid.origin, grid.inline_azimuth, grid.bin_size, 0, 0))
    fields = asdict(grid)
    shown = [
        name for name in GRID_REMARKS if name in ("origin", "inline_azimuth", "bin_size") or fields[name] != plain[name]
    ]
    lines = (_line(name, np.array(fields[name]).tolist(), GRID_REMARKS[name]) for name in shown)
    return "\n".join([f"# Inferred from {source}.", "grid:", *lines])


def _fold(grid: Grid, sample: Positions, findings: Findings) -> float:
    corners = findings.outlines["midpoint"]
    if len(sample) == findings.live:
        return TileIndex.of(Tiles.covering(grid, "midpoint", corners), sample).fold
    padded = grid.to_bins(corners)[:, None] + np.array([[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]])
    return findings.live / float(ConvexHull(padded.reshape(-1, 2)).volume)


def _middle(numbers: Array) -> list[int]:
    return numbers[max(len(numbers) // 2 - 16, 0) :][:32][[0, -1]].tolist()


def _span(values: list[float]) -> Any:
    if len(values) < 5:
        return values
    return {"start": values[0], "stop": values[-1], "step": round(values[1] - values[0], 6)}


def _target(sample: Positions, fold: float) -> str:
    listed = "# target: {kind: traces, positions: wanted.csv}    # any positions: columns sx, sy, gx, gy"
    if len(sample) > 1 and not (np.ptp(sample.source, axis=0).any() and np.ptp(sample.receiver, axis=0).any()):
        return f"# A single gather cannot fill bins.\n{_line('target', 'input', 'denoise it in place', '')}\n{listed}"
    offsets, azimuths = infer_polar(sample, fold)
    lines = [
        "# Every bin gets each offset at each azimuth: about as many traces as were recorded in it.",
        "target:",
        _line("kind", "polar"),
        _line("offsets", _span(offsets), "source to receiver"),
        _line("azimuths", _span(azimuths), "compass bearings"),
    ]
    if len(azimuths) > 1 and offsets[-1] > 0:
        tile = round_figure(2 * offsets[-1] / np.sqrt(max(fold, 4)))
        last = (float(np.ceil(offsets[-1] / tile)) - 0.5) * tile
        along, across = ({"start": start, "stop": last, "step": tile} for start in (-last, tile / 2))
        lines += ["# Or offset vector tiles:"]
        lines += [_line("target", {"kind": "ovt", "offset_x": along, "offset_y": across}, start="# ")]
    return "\n".join([*lines, listed])


def _output(folder: str) -> str:
    """Names that nothing in the folder has yet."""
    stems = itertools.chain(["regular"], (f"regular-{number}" for number in itertools.count(2)))
    endings = ".zarr", ".sgy", ".survey.zarr"
    stem = next(stem for stem in stems if not any(storage.exists(f"{folder}/{stem}{end}") for end in endings))
    return f"output:\n{_line('zarr', f'{stem}.zarr', 'opens with xarray')}\n{_line('segy', f'{stem}.sgy')}"
