"""The modelled surveys of the guides. `python -m tests.docs.guides [NAME...]` draws their pictures."""

import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import seisreg
from seisreg.cli.main import app
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import Reflector, guide_velocity, model_traces
from seisreg.synthetic.files import guide_table, write_survey
from tests.flow.surveys import vintages
from tests.formats.craft import coordinates, segy
from tests.geometry.layouts import road, sailed, shot_along, towed
from tests.models.gas_field import GasField
from tests.support import ROOT, WORKFLOWS, read_segy

AXIS = TimeAxis(110, 0.004)
EARTH = [
    Reflector(t0=t0, velocity=guide_velocity(t0), amplitude=amplitude, dip=dip, dip_azimuth=bearing)
    for t0, amplitude, dip, bearing in ((0.2, 1, 2, 30), (0.27, -0.8, 3, 250), (0.34, 0.7, 2, 170))
]


def streamers(cables, shots):
    every, recorded = towed(cables, groups=32, shots=shots, lines=1)
    return every[recorded]


def run_workflow(folder, name, survey, client=None):
    write_survey(folder / "survey.sgy", survey, model_traces(EARTH, survey, AXIS), AXIS)
    (folder / "velocity.csv").write_text(guide_table(0.6))
    return seisreg.run(shutil.copy(WORKFLOWS / name, folder), client)


def run_stack(folder, client=None):
    """Of 13 inlines by 20 crosslines, less a hole, with only its bin centres and numbers. Returns those numbers."""
    bins = np.array([place for place in np.ndindex(13, 20) if np.hypot(place[0] - 6, (place[1] - 9) / 2) > 1.2])
    centres = (bins[:, ::-1] - [10, 6]) * [25, 50]
    words = {189: ("i", 101 + bins[:, 0]), 193: ("i", 1 + bins[:, 1])} | coordinates(centres, first=181)
    traces = model_traces(EARTH, Positions(centres, centres), AXIS)
    segy(folder / "stack.sgy", traces, np.zeros((len(bins), 4)), words=words)
    seisreg.run(shutil.copy(WORKFLOWS / "stack.yaml", folder), client)
    return bins


def run_avo(folder, model):
    """Run the guide's commands in this folder, which must be the current one. `qc` prints its JSON."""
    model.write(folder)
    shutil.copy(WORKFLOWS / "avo-gathers.yaml", folder)
    for line in re.findall(r"^seisreg (.*)$", (ROOT / "docs/guides/avo.md").read_text(), re.MULTILINE):
        assert not app(shlex.split(line) + ["--json"] * line.startswith("qc"), standalone_mode=False)


def show(panel, traces, title, label, first=1):
    extent = first - 0.5, first + len(traces) - 0.5, 1000 * AXIS.times[-1], 0
    panel.imshow(traces.T, aspect="auto", cmap="gray", vmin=-1, vmax=1, extent=extent)
    panel.set(title=title, xlabel=label, ylabel="Time (ms)", ylim=(extent[2], 120))


def plan_view(panel, title):
    panel.set(title=title, xlabel="East (m)", ylabel="North (m)")
    panel.set_aspect("equal", "datalim")


def land_to_tiles(folder, figure):
    survey = land_geometry(1, side=900, line=150, longest_offset=700)
    run_workflow(folder, "land-to-tiles.yaml", survey)
    made, traces = read_segy(folder / "tile-005.sgy")
    tile = survey[(np.abs(survey.offset - made.offset[0]) < 150).all(axis=1)]
    north = np.unique(made.midpoint[:, 1].round(1))[14]
    inline = np.abs(made.midpoint[:, 1] - north) < 1
    binned = np.zeros_like(traces[inline])
    near = tile[np.abs(tile.midpoint[:, 1] - north) < 12.5]
    binned[np.abs(near.midpoint[:, :1] - made.midpoint[inline, 0]).argmin(axis=1)] = model_traces(EARTH, near, AXIS)
    left, middle, right = figure.subplots(1, 3)
    left.plot(*tile.midpoint.T, ".", color="gray", markersize=2)
    left.axhline(north, color="tab:red")
    plan_view(left, "Midpoints of one tile")
    show(middle, binned, "The red inline, binned", "Crossline")
    show(right, traces[inline], "Regularized", "Crossline")


def crooked_line(folder, figure):
    stations = road("winding", 80)
    survey = shot_along(stations)
    result = run_workflow(folder, "crooked-line.yaml", survey)
    left, right = figure.subplots(1, 2)
    left.plot(*survey.midpoint.T, ".", color="gray", markersize=1, label="Midpoints")
    left.plot(*stations.T, ".", color="tab:blue", markersize=3, label="Receivers")
    left.plot(result["x"][0], result["y"][0], color="tab:red", label="Bins")
    left.legend(loc="lower center")
    plan_view(left, "The line")
    show(right, result["amplitude"].sel(offset_x=225).values[0, :, 0], "The offset of 225 m", "CDP", 1001)


def near_offsets(folder, figure):
    run_workflow(folder, "streamer-infill.yaml", streamers(3, 24))
    made, traces = read_segy(folder / "dense-shots.sgy")
    shot = slice(12 * 160, 13 * 160)
    new = (np.arange(160) % 32 < 8) | (np.arange(160) // 32 % 2 == 1)
    left, middle, right = figure.subplots(1, 3)
    left.plot(*made.receiver[shot][~new].T, ".", color="tab:blue", markersize=3, label="Recorded")
    left.plot(*made.receiver[shot][new].T, ".", color="tab:red", markersize=3, label="New")
    left.plot(*made.source[shot][0], "k*", label="Source")
    left.legend(loc="lower right")
    plan_view(left, "One shot")
    show(right, traces[shot], "The whole shot", "Channel")
    right.plot(np.flatnonzero(new) + 1, np.full(new.sum(), 130), ".", color="tab:red", markersize=3)

    survey = sailed(bearing=23, opposed=True)
    write_survey(folder / "lines.sgy", survey, model_traces(EARTH, survey, AXIS), AXIS)
    job = {"input": folder / "lines.sgy", "target": "infill", "method": "neighbours", "output": folder / "new.sgy"}
    seisreg.run(job)
    for positions, colour in (survey, "tab:blue"), (read_segy(folder / "new.sgy")[0], "tab:red"):
        middle.plot(*positions.source[::80].T, ".", color=colour, markersize=3)
    plan_view(middle, "Shots of recorded and new sail lines")


def stacks(folder, figure):
    bins = run_stack(folder)
    before = np.zeros((25, 20, AXIS.samples))
    before[2 * bins[:, 0], bins[:, 1]] = read_segy(folder / "stack.sgy")[1]
    after = read_segy(folder / "finer.sgy")[1].reshape(before.shape)
    for panel, cube, title in zip(figure.subplots(1, 2), (before, after), ("Recorded", "Regularized"), strict=True):
        show(panel, cube[:, 9], title, "Inline", 202)


def merge(folder, figure):
    vintages.merged(folder)
    return seisreg.assess(folder / "merge.yaml").figures()["overlaps"]


def time_lapse(folder, figure):
    vintages.lapsed(folder)
    return seisreg.assess(folder / "time-lapse.yaml").figures()["difference"]


def avo(folder, figure):
    GasField().write(folder)
    job = shutil.copy(WORKFLOWS / "avo-gathers.yaml", folder)
    seisreg.run(job)
    return seisreg.assess(job, gate_ms=(585, 615)).figures()["avo"]


if __name__ == "__main__":
    for draw in (land_to_tiles, crooked_line, near_offsets, stacks, merge, time_lapse, avo):
        if sys.argv[1:] and draw.__name__ not in sys.argv:
            continue
        figure = Figure((10, 3.2), layout="constrained")
        with tempfile.TemporaryDirectory() as scratch:
            figure = draw(Path(scratch), figure) or figure
        figure.savefig(ROOT / "docs/images" / f"{draw.__name__.replace('_', '-')}.png", dpi=80)
