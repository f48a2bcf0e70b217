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
from seisreg.flow.ingest.field_statics import statics_keys
from seisreg.flow.ingest.first_pass import Findings
from seisreg.flow.ingest.heritage import reciprocity_doubt
from seisreg.flow.ingest.inventory import survey_findings
from seisreg.flow.ingest.layouts import read_layouts
from seisreg.flow.ingest.moveout import files_have_nmo
from seisreg.formats import storage
from seisreg.formats.segy.layout import Layout
from seisreg.formats.velocities import read_picks
from seisreg.geometry.cables import infer_spread
from seisreg.geometry.classes import infer_along_line, infer_polar, infer_tiles
from seisreg.geometry.crooked import is_crooked
from seisreg.geometry.grid import Grid
from seisreg.geometry.inference import own_numbering
from seisreg.geometry.positions import Positions
from seisreg.geometry.tiles import TileIndex, Tiles
from seisreg.job.input import Input, Source
from seisreg.job.places import refuse_overlap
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
) -> str:
    """Return the path of a first job for this input, after writing it."""
    path = _free_path(file, overwrite)
    folder = os.path.dirname(path)
    velocity = velocity and storage.resolve(velocity, ".")
    picks = read_picks(velocity, read_layouts(settings.sources[0])[0].unit) if velocity else None
    # Components that are taken in turn share one grid.
    together = settings.model_copy(update={"component": "mixed"}) if settings.in_turn else settings
    layouts, findings = survey_findings(together, client)
    inputs = [url for layout in layouts for url in (layout.url, *layout.sps)]
    refuse_overlap([*inputs, velocity] if velocity else inputs, [path])
    if settings.in_turn:
        findings = replace(findings, live=findings.live // len(findings.components))
    sample = Positions.from_table(findings.sample)
    own = own_numbering(sample, findings.outlines["midpoint"], findings.lines)
    crooked = not (own and own.inlines > 1) and is_crooked(
        sample, Positions.from_table(findings.header_sample["position"])
    )
    grid = survey_grid(findings, GridSettings(line="auto" if crooked else None), layouts[0].unit)
    fold = _fold(grid, sample, findings)
    log.info("Grid: %s; fold about %.0f", grid, max(fold, 1))
    is_stack = not findings.longest_offset
    if is_stack or any(layout.centre_words for layout in layouts):
        target = _target_at_centres(sample, fold, is_stack)
    else:
        target = _target(sample, grid, fold, reciprocity_doubt(layouts, findings))
    area = {"inlines": _middle(grid.inline_numbers), "crosslines": _middle(grid.crossline_numbers)}
    sections = (
        f"# {findings.live:,} live traces, fold about {max(fold, 1):.0f}. Lengths are in {layouts[0].unit}.\n"
        "# Check the grid and the target. Then: seisreg qc JOB, seisreg plan JOB, seisreg run JOB.",
        _input(_with_statics(settings, layouts) if findings.pending_statics else settings, folder),
        "" if is_stack else _moveout(velocity and _from(folder, velocity), files_have_nmo(layouts, picks)),
        _crooked_grid(grid) if crooked else _grid(grid, own is not None),
        target,
        f"method:\n{_line('name', 'auto', ', '.join(METHODS))}\n{_line('quality', 'standard', 'or high: slower')}",
        _output(folder),
        _line("area", area, "a quick trial", "# "),
        "# cluster: {kind: local, workers: 2}    # absent: this machine, one worker a core",
    )
    storage.write(path, ("\n\n".join(filter(None, sections)) + "\n").encode())
    return path


def _free_path(file: str, overwrite: bool) -> str:
    path = storage.resolve(file, ".")
    if not storage.is_local(path) or storage.is_folder(path) or not path.lower().endswith((".yaml", ".yml")):
        raise UserError(f"{file}: a job is a local file whose name ends in .yaml. Name another with --job.")
    if storage.exists(path) and not overwrite:
        raise UserError(f"{path}: exists. Name another job file with --job, or replace it with --overwrite.")
    return path


def _with_statics(settings: Input, layouts: list[Layout]) -> Input:
    """Return the settings with the keys that apply pending field statics, if those help and the user gave none."""
    return settings if settings.statics or settings.statics_sign else settings.model_copy(update=statics_keys(layouts))


def _flow(value: Any) -> str:
    """Return the value as YAML on one line, quoted wherever it has to be."""
    style = None if str(value).isprintable() else '"'
    dumped = yaml.safe_dump([value], default_flow_style=True, default_style=style, width=10**9, sort_keys=False)
    return dumped.strip()[1:-1]


def _line(key: str, value: Any, remark: str = "", start: str = "  ") -> str:
    line = f"{start}{key}: {_flow(value)}"
    return f"{line:38}  # {remark}" if remark else line


def _from(folder: str, url: str) -> str:
    """Return a path in or beside the job's folder as relative to it, so that the two can move together."""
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


def _input(settings: Input, folder: str) -> str:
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
    return "\n".join(lines)


def _moveout(velocity: str | None, has_nmo: bool | None) -> str:
    if velocity:
        guide = _line("velocity", velocity, start="")
    else:
        guide = _line("velocity", "velocity.csv", "columns time_ms, velocity. Add it: NMO helps every method", "# ")
    if has_nmo is None:
        return f"{guide}\n{_line('nmo', {'in_input': True}, 'if the input has NMO applied already', '# ')}"
    remark = "the input has NMO applied, and the output will too" if has_nmo else "the input still has its moveout"
    return f"{guide}\n{_line('nmo', {'in_input': has_nmo}, remark, '')}"


def _grid(grid: Grid, numbered: bool) -> str:
    source = "the inline and crossline numbers in the headers" if numbered else "the source and receiver positions"
    plain = asdict(Grid(grid.origin, grid.inline_azimuth, grid.bin_size, 0, 0))
    fields = asdict(grid)
    shown = [
        name for name in GRID_REMARKS if name in ("origin", "inline_azimuth", "bin_size") or fields[name] != plain[name]
    ]
    lines = (_line(name, np.array(fields[name]).tolist(), GRID_REMARKS[name]) for name in shown)
    finer = _line("refine", [1, 2], "divides the bins, along and across inlines", "  # ")
    return "\n".join([f"# Inferred from {source}.", "grid:", *lines, finer])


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


def _target_at_centres(sample: Positions, fold: float, is_stack: bool) -> str:
    if is_stack:
        return "# The input is a stack, so the target is one trace a bin."
    lines = [
        "# The input has bin centres and offsets alone, so its azimuths are unknown. Every bin gets each offset.",
        "target:",
        _line("kind", "polar"),
        _line("offsets", _span(infer_polar(sample, fold)[0]), "source to receiver"),
    ]
    return "\n".join(lines)


def _target(sample: Positions, grid: Grid, fold: float, doubt: str) -> str:
    """Return the section. `doubt` says why reciprocity may not hold, if anything does."""
    listed = "# target: {kind: traces, positions: wanted.csv}    # any positions: columns sx, sy, gx, gy"
    if len(sample) > 1 and not (np.ptp(sample.source, axis=0).any() and np.ptp(sample.receiver, axis=0).any()):
        return f"# A single gather cannot fill bins.\n{_line('target', 'input', 'denoise it in place', '')}\n{listed}"
    reciprocal = not doubt
    lines = [] if reciprocal else [f"# Opposite azimuths may differ: {' '.join(doubt.split())}."]
    if grid.line:
        lines += [
            "# Every bin gets each offset, along the line.",
            "target:",
            _line("kind", "ovt"),
            _line("offset_x", _span(infer_along_line(sample, grid, fold, reciprocal)), "positive towards higher CDPs"),
            _line("offset_y", [0]),
        ]
        return "\n".join([*lines, listed])
    offsets, azimuths = infer_polar(sample, fold, reciprocal)
    lines += [
        "# Every bin gets each offset at each azimuth. Those that few bins have recorded are left out.",
        "target:",
        _line("kind", "polar"),
        _line("offsets", _span(offsets), "source to receiver"),
        _line("azimuths", _span(azimuths), "compass bearings"),
    ]
    along, across = infer_tiles(sample.mapped(grid.to_local), fold, reciprocal)
    if (spread := infer_spread(sample)) and spread.trails:
        lines += ["# Or, for multiple prediction, whole shots with new cables and near offsets:"]
        lines += [_line("target", {"kind": "infill", "lines": "receiver", "near_offsets": True}, start="# ")]
    elif len(azimuths) > 1 and along:
        lines += ["# Or offset vector tiles:"]
        lines += [_line("target", {"kind": "ovt", "offset_x": _span(along), "offset_y": _span(across)}, start="# ")]
    return "\n".join([*lines, listed])


def _output(folder: str) -> str:
    """Return the section, with names that nothing in the folder has yet."""
    stems = itertools.chain(["regular"], (f"regular-{number}" for number in itertools.count(2)))
    endings = ".zarr", ".sgy", ".survey.zarr"
    stem = next(stem for stem in stems if not any(storage.exists(f"{folder}/{stem}{end}") for end in endings))
    return f"output:\n{_line('zarr', f'{stem}.zarr', 'opens with xarray')}\n{_line('segy', f'{stem}.sgy')}"
