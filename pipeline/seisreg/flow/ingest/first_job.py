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
from seisreg.flow.ingest.binning import survey_grid
from seisreg.flow.ingest.first_pass import Findings
from seisreg.flow.ingest.inventory import survey_findings
from seisreg.flow.ingest.layouts import read_layouts
from seisreg.formats import storage
from seisreg.formats.velocities import read_picks
from seisreg.geometry.classes import infer_along_line, infer_polar, infer_tiles
from seisreg.geometry.crooked import is_crooked
from seisreg.geometry.grid import Grid
from seisreg.geometry.inference import own_numbering
from seisreg.geometry.positions import Positions
from seisreg.geometry.tiles import TileIndex, Tiles
from seisreg.job.input import Input, Source
from seisreg.job.target import GridSettings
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
        read_picks(velocity := storage.resolve(velocity, "."), read_layouts(settings.sources[0])[0].unit)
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
    crooked = not (own and own.inlines > 1) and is_crooked(sample, Positions.from_table(findings.clues["position"]))
    grid = survey_grid(findings, GridSettings(line="auto" if crooked else None), layouts[0].unit)
    fold = _fold(grid, sample, findings)
    log.info("Grid: %s; fold about %.0f", grid, fold)
    sections = (
        f"# {findings.live:,} live traces, fold about {fold:.0f}. Lengths are in {layouts[0].unit}.\n"
        "# Check the grid and the target. Then: seisreg qc JOB, seisreg plan JOB, seisreg run JOB.",
        _input(settings, velocity, folder),
        _crooked_grid(grid) if crooked else _grid(grid, own is not None),
        _target(sample, grid, fold),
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


def _keys(source: Source, folder: str) -> dict[str, Any]:
    keys = source.model_dump(mode="json", exclude_defaults=True)
    for name in keys.keys() & {"files", "sps"}:
        paths = [_from(folder, url) for url in keys[name]]
        keys[name] = paths if len(paths) > 1 else paths[0]
    return dict(sorted(keys.items(), key=lambda item: item[0] != "files"))


def _input(settings: Input, velocity: str | None, folder: str) -> str:
    keys = _keys(settings, folder)
    if settings.surveys:
        lines = ["input:", f"{'  surveys:':38}  # the first is the reference, and the others are matched to it"]
        lines += [_line(_flow(name), _keys(one, folder), start="    ") for name, one in settings.surveys.items()]
        lines += [_line("combine", keys.pop("combine", "merge"), "merge, or timelapse for a result of each")]
        lines += [_line(*pair) for pair in keys.items() if pair[0] != "surveys"]
    elif len(keys) > 1:
        lines = ["input:", *(_line(*pair) for pair in keys.items())]
    else:
        lines = [_line("input", keys["files"], start="")]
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


def _crooked_grid(grid: Grid) -> str:
    lines = [
        f"# The line is crooked. One row of {grid.crosslines} bins follows its midpoints, the way it was shot.",
        "grid:",
        _line("line", "auto", "or a table of your own line: columns x, y"),
        _line("bin_size", list(grid.bin_size), "the CDP interval, and the scatter of the midpoints"),
        _line("first_crossline", grid.first_crossline, "the first CDP number"),
    ]
    return "\n".join(lines)


def _fold(grid: Grid, sample: Positions, findings: Findings) -> float:
    corners = findings.outlines["midpoint"]
    if len(sample) == findings.live:
        return TileIndex.of(Tiles.covering(grid, "midpoint", corners), sample).fold
    if grid.line:
        return findings.live / grid.crosslines
    padded = grid.to_bins(corners)[:, None] + np.array([[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]])
    return findings.live / float(ConvexHull(padded.reshape(-1, 2)).volume)


def _middle(numbers: Array) -> list[int]:
    return numbers[max(len(numbers) // 2 - 16, 0) :][:32][[0, -1]].tolist()


def _span(values: list[float]) -> Any:
    if len(values) < 5 or np.ptp(np.diff(values)) > 1e-5:
        return values
    return {"start": values[0], "stop": values[-1], "step": round(values[1] - values[0], 6)}


def _target(sample: Positions, grid: Grid, fold: float) -> str:
    listed = "# target: {kind: traces, positions: wanted.csv}    # any positions: columns sx, sy, gx, gy"
    if len(sample) > 1 and not (np.ptp(sample.source, axis=0).any() and np.ptp(sample.receiver, axis=0).any()):
        return f"# A single gather cannot fill bins.\n{_line('target', 'input', 'denoise it in place', '')}\n{listed}"
    if grid.line:
        lines = [
            "# Every bin gets each offset, along the line.",
            "target:",
            _line("kind", "ovt"),
            _line("offset_x", _span(infer_along_line(sample, grid, fold)), "positive towards higher CDPs"),
            _line("offset_y", [0]),
        ]
        return "\n".join([*lines, listed])
    offsets, azimuths = infer_polar(sample, fold)
    lines = [
        "# Every bin gets each offset at each azimuth. Those that few bins have recorded are left out.",
        "target:",
        _line("kind", "polar"),
        _line("offsets", _span(offsets), "source to receiver"),
        _line("azimuths", _span(azimuths), "compass bearings"),
    ]
    along, across = infer_tiles(sample.mapped(grid.to_local), fold)
    if len(azimuths) > 1 and along:
        lines += ["# Or offset vector tiles:"]
        lines += [_line("target", {"kind": "ovt", "offset_x": _span(along), "offset_y": _span(across)}, start="# ")]
    return "\n".join([*lines, listed])


def _output(folder: str) -> str:
    """Names that nothing in the folder has yet."""
    stems = itertools.chain(["regular"], (f"regular-{number}" for number in itertools.count(2)))
    endings = ".zarr", ".sgy", ".survey.zarr"
    stem = next(stem for stem in stems if not any(storage.exists(f"{folder}/{stem}{end}") for end in endings))
    return f"output:\n{_line('zarr', f'{stem}.zarr', 'opens with xarray')}\n{_line('segy', f'{stem}.sgy')}"
