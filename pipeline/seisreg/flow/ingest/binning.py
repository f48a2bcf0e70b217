"""The grid of a survey, from what the job says of it and what the first pass found."""

from __future__ import annotations

from seisreg.flow.ingest.first_pass import Findings
from seisreg.formats.line import read_line
from seisreg.geometry.crooked import line_grid
from seisreg.geometry.grid import Grid
from seisreg.geometry.inference import infer_grid
from seisreg.geometry.positions import Positions
from seisreg.job.target import GridSettings


def survey_grid(findings: Findings, settings: GridSettings, unit: str) -> Grid:
    sample = Positions.from_table(findings.sample)
    if settings.line:
        points = read_line(settings.line_table, unit) if settings.line_table else None
        return line_grid(sample, Positions.from_table(findings.clues["position"]), points, **settings.of_bins)
    return infer_grid(sample, findings.outlines["midpoint"], findings.lines, **settings.of_bins)
