"""Tiling and merging give back whatever a method returns."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisreg
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.files import write_survey
from tests.support import Oracle, read_segy, signature_traces

pytestmark = pytest.mark.usefixtures("ready_recipe")


@st.composite
def oracles(draw):
    size = draw(st.tuples(st.integers(2, 9), st.integers(2, 9)))
    return Oracle(size=size, overlap=tuple(draw(st.integers(0, side - 1)) for side in size), halo=(30.0, 30.0))


@settings(max_examples=12)
@given(
    method=oracles(),
    shape=st.tuples(st.integers(1, 11), st.integers(1, 11)),
    bearing=st.floats(0, 360),
    grow=st.sampled_from(["left", "right"]),
    kind=st.sampled_from(["polar", "ovt", "traces", "input"]),
)
def test_true_traces_come_back_for_any_grid_window_and_overlap(client, method, shape, bearing, grow, kind):
    fields = {"origin": (5e5, 6e6), "inline_azimuth": bearing, "bin_size": (25.0, 12.5), "inlines_grow": grow}
    fields |= {"crosslines": shape[0], "inlines": shape[1]}
    grid, random, axis = Grid(**fields), np.random.default_rng(0), TimeAxis(300, 0.004)
    recorded, listed = (
        Positions.around(grid.from_bins(random.uniform(-1, shape, (150, 2))), random.normal(0, 200, (150, 2)))
        for _ in range(2)
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_survey(folder / "in.sgy", recorded, signature_traces(recorded.mapped(grid.to_local), axis.samples), axis)
        np.savetxt(folder / "wanted.csv", listed.table, "%.2f", ",", header="sx,sy,gx,gy", comments="")
        target, count = {
            "polar": ({"offsets": [100, 300], "azimuths": [10, 70, 200]}, 6 * shape[0] * shape[1]),
            "ovt": ({"offset_x": [-100, 100], "offset_y": [50]}, 2 * shape[0] * shape[1]),
            "traces": ({"positions": folder / "wanted.csv"}, 150),
            "input": ({}, 150),
        }[kind]
        reading = {"files": folder / "in.sgy", "wild_traces": "keep"}  # the signatures have a bias
        job = {"input": reading, "grid": fields, "method": method, "output": folder / "out.sgy"}
        seisreg.run({**job, "target": {"kind": kind, **target}}, client)
        positions, traces = read_segy(folder / "out.sgy")
    assert len(traces) == count
    np.testing.assert_allclose(traces, signature_traces(positions.mapped(grid.to_local), axis.samples), atol=1e-3)
    if kind in ("traces", "input"):
        np.testing.assert_allclose(
            positions.table, (listed if kind == "traces" else recorded).table, rtol=0, atol=0.011
        )
