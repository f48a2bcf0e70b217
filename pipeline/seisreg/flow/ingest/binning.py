"""The grid of a survey. One too large to be meant is refused before anything is allocated for it."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Points
from seisreg.errors import UserError
from seisreg.flow.ingest.first_pass import Findings
from seisreg.formats.limits import LARGEST_COORDINATE, MOST_GRID_BINS, MOST_OUTPUT_TRACES
from seisreg.formats.line import read_line
from seisreg.geometry.crooked import line_grid
from seisreg.geometry.grid import Grid
from seisreg.geometry.inference import infer_grid
from seisreg.geometry.positions import Positions
from seisreg.job.schema import Job
from seisreg.job.target import GridSettings

_CAUSES = "Check `grid`, the unit and scalar of the coordinates, and positions far off the survey."


def survey_grid(findings: Findings, settings: GridSettings, unit: str) -> Grid:
    sample = Positions.from_table(findings.sample)
    if settings.line:
        points = read_line(settings.line_table, unit) if settings.line_table else None
        return line_grid(sample, Positions.from_table(findings.header_sample["position"]), points, **settings.of_bins)
    return infer_grid(sample, findings.outlines["midpoint"], findings.lines, **settings.of_bins)


def refuse_large_grid(job: Job, inlines: float, crosslines: float, samples: int) -> None:
    target = job.target
    name = job.input.first_file
    if not inlines * crosslines <= MOST_GRID_BINS:
        raise UserError(
            f"{name}: its grid would have {inlines:.12g} inlines x {crosslines:.12g} crosslines, over the limit of "
            f"{MOST_GRID_BINS:,} bins. {_CAUSES}"
        )
    axes = [getattr(target, axis, None) for axis in ("offsets", "azimuths", "offset_x", "offset_y")]
    traces = inlines * crosslines * np.prod([float(len(values)) for values in axes if values])
    if traces > MOST_OUTPUT_TRACES:
        raise UserError(
            f"{name}: its target would have {traces:,.0f} traces ({traces * samples * 4e-12:,.0f} TB), over the limit "
            f"of {MOST_OUTPUT_TRACES:,}. Check the steps in `target`. {_CAUSES}"
        )


def refuse_given_grid(job: Job, samples: int, midpoints: Points | None = None) -> None:
    """Refuse a grid that is too large by the job's own keys, alone or with the outline of the recorded midpoints."""
    grid = job.grid
    if max(map(abs, (*(grid.origin or ()), *(grid.bin_size or ()), 0))) > LARGEST_COORDINATE:
        raise UserError(f"grid: an origin or a bin size over {LARGEST_COORDINATE:g} is on no map. Correct it.")
    refuse_large_grid(job, min(grid.inlines or 1, 1e18), min(grid.crosslines or 1, 1e18), samples)
    if midpoints is not None and grid.bin_size:
        # A lower bound that needs no bearing, and keeps the count of bins within what integers hold.
        span = float(np.ptp(np.vstack([midpoints, grid.origin or midpoints[0]]), axis=0).max())
        if span > min(grid.bin_size) * MOST_GRID_BINS:
            raise UserError(
                f"{job.input.first_file}: bins of {min(grid.bin_size):g} over a length of {span:g} exceed the limit of "
                f"{MOST_GRID_BINS:,} bins. {_CAUSES}"
            )
