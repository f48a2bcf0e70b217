"""A small land survey with a hole in it, from modelling to a picture."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from seisreg.arrays import Array, Samples
from seisreg.errors import UserError
from seisreg.flow.stages import run_job
from seisreg.formats.segy.words import TEXT_BYTES
from seisreg.geometry.positions import Positions
from seisreg.geometry.targets import BinnedTarget
from seisreg.job.load import load_job
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import layered_earth, model_traces
from seisreg.synthetic.files import MODELLED, guide_table, write_survey

AXIS = TimeAxis(samples=350, interval=0.004)
PICTURE = "before-and-after.png"
JOB = """\
input: survey.sgy
velocity: velocity.csv
grid: {origin: [-387.5, -387.5], inline_azimuth: 90, bin_size: [25, 25], crosslines: 32, inlines: 32}
target: {kind: ovt, offset_x: [-600, -200, 200, 600], offset_y: [200, 600]}
method: auto
output: {zarr: regular.zarr, segy: regular.sgy}
"""


def run_demo(folder: Path) -> tuple[float, Path]:
    """Return Q against the truth and the picture's path, after modelling the survey and running its job."""
    texts = {folder / "job.yaml": JOB, folder / "velocity.csv": guide_table(1.4)}
    _refuse_foreign(folder / "survey.sgy", texts)
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        path.write_text(text)
    earth = layered_earth(seed=4, end=1.4)
    recorded = land_geometry(seed=4, side=850)
    traces = model_traces(earth, recorded, AXIS)
    write_survey(folder / "survey.sgy", recorded, traces, AXIS)
    result = run_job(load_job(folder / "job.yaml"))
    assert result.binned
    after = result.folder.get("amplitude")
    truth = model_traces(earth, result.binned.positions(np.arange(result.sites)), AXIS).reshape(after.shape)
    quality = quality_db(truth, after)
    _draw(_snapped(result.binned, recorded, traces), after, truth, quality).savefig(folder / PICTURE)
    return quality, folder / PICTURE


def _refuse_foreign(survey: Path, texts: dict[Path, str]) -> None:
    foreign = [path for path, text in texts.items() if path.exists() and path.read_bytes() != text.encode()]
    if survey.exists():
        with survey.open("rb") as file:
            foreign += [] if MODELLED in file.read(TEXT_BYTES).decode("cp037") else [survey]
    elif (picture := survey.with_name(PICTURE)).exists():  # which the demo writes last
        foreign.append(picture)
    if foreign:
        raise UserError(f"{foreign[0]}: exists and is not the demo's own. Give the demo another folder.")


def _snapped(target: BinnedTarget, recorded: Positions, traces: Samples) -> Array:
    """Return what binning alone gives: a recorded trace in each cell that holds one, or its reciprocal."""
    cube = np.zeros((*target.shape, AXIS.samples), np.float32)
    first = (target.first[0], target.second[0])
    for sign in (1, -1):
        tiles = (sign * recorded.offset - first) / (target.first[1] - target.first[0])
        cells = np.rint(np.hstack([target.grid.to_bins(recorded.midpoint)[:, ::-1], tiles])).astype(int)
        inside = ((cells >= 0) & (cells < target.shape)).all(axis=1)
        cube[tuple(cells[inside].T)] = traces[inside]
    return cube


def _draw(before: Array, after: Array, truth: Samples, quality: float) -> Figure:
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    sections, slices = figure.subplots(2, 4, sharey="row", height_ratios=[3, 2])
    tile = np.unravel_index(before.any(axis=-1).sum(axis=(0, 1)).argmin(), before.shape[2:4])
    panels = {"Recorded, binned": before, "Regularized": after, "Truth": truth, "Error x 10": 10 * (after - truth)}
    truth = truth[:, :, *tile]
    inline = np.abs(before[:, :, *tile].any(axis=-1).mean(axis=1) - 0.45).argmin()
    sample = np.square(truth).sum(axis=(0, 1)).argmax()
    clip = np.percentile(np.abs(truth), 99.7)
    for section, level, (title, cube) in zip(sections, slices, panels.items(), strict=True):
        style = {"cmap": "RdBu_r", "vmin": -clip, "vmax": clip, "interpolation": "nearest", "aspect": "auto"}
        section.imshow(cube[inline, :, *tile].T, extent=(0.5, 32.5, AXIS.times[-1], 0), **style)
        section.set(title=title, ylim=(AXIS.times[-1], 0.4))
        level.imshow(cube[:, :, *tile, sample], extent=(0.5, 32.5, 0.5, 32.5), origin="lower", **style)
        level.set(xlabel="Crossline")
    sections[0].set(ylabel=f"Time (s), inline {inline + 1}")
    slices[0].set(ylabel=f"Inline, at {AXIS.times[sample]:.3f} s")
    figure.suptitle(f"The emptiest offset vector tile. Q over all tiles: {quality:.1f} dB")
    return figure
