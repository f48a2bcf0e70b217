"""`reconstruct` on arrays is a job with a `traces` target."""

import numpy as np
import pytest
import xarray

import seisreg
from seisreg.geometry.inference import infer_grid
from seisreg.geometry.positions import Positions, outline
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import model_traces
from seisreg.synthetic.files import write_survey
from tests.support import AXIS, EARTH, read_segy


def binned_cube(side=10, steps=(25.0, 25.0), bearing=0.0, seed=0):
    """Exact midpoints by exact offset vectors, and which 23% of them were recorded."""
    x, y, hx, hy = np.indices((side,) * 4).reshape(4, -1) - (side - 1) / 2
    cos, sin = np.cos(np.radians(bearing)), np.sin(np.radians(bearing))
    positions = Positions.around(np.column_stack([x, y]) * steps, 50 * np.column_stack([hx, hy]))
    turned = positions.mapped(lambda points: (points @ [[cos, -sin], [sin, cos]]).round(2))
    return turned, np.random.default_rng(seed).random(len(x)) < 0.23


@pytest.mark.parametrize(("steps", "bearing"), [((25, 25), 0), ((12.5, 25), 0), ((25, 25), 31), ((20, 30), 117)])
@pytest.mark.parametrize("seed", [0, 1])
def test_midpoints_on_an_exact_grid_give_that_grid(steps, bearing, seed):
    positions, kept = binned_cube(steps=steps, bearing=bearing, seed=seed)
    grid = infer_grid(positions[kept], outline(positions[kept].midpoint))
    assert sorted(grid.bin_size) == sorted(steps)
    assert (grid.inlines, grid.crosslines) == (10, 10)
    bins = grid.to_bins(positions.midpoint)
    assert np.abs(bins - bins.round()).max() < 0.01


@pytest.mark.parametrize("method", ["alft5d", {"name": "alft6d", "window_bins": 5}])
def test_arrays_and_a_job_agree_to_rounding(tmp_path, client, method):
    positions, kept = binned_cube(side=7)
    recorded, wanted = positions[kept], positions[~kept]
    traces = model_traces(EARTH, recorded, AXIS)
    traces[AXIS.times < recorded.distance[:, None] / 1500] = 0
    write_survey(tmp_path / "survey.sgy", recorded, traces, AXIS)
    np.savetxt(tmp_path / "wanted.csv", wanted.table, delimiter=",", header="sx,sy,gx,gy", comments="")
    target = {"kind": "traces", "positions": tmp_path / "wanted.csv"}
    seisreg.run(
        {"input": tmp_path / "survey.sgy", "target": target, "method": method, "output": tmp_path / "o.sgy"}, client
    )

    from_arrays = seisreg.reconstruct(traces, recorded.table, wanted.table, interval=AXIS.interval, method=method)

    assert from_arrays.any()
    assert quality_db(read_segy(tmp_path / "o.sgy")[1], from_arrays) > 100


def test_a_dataset_says_of_each_trace_what_the_store_of_that_job_does(tmp_path, client):
    positions, kept = binned_cube(side=7)
    recorded, far = positions[kept], positions[:3].table + np.array([600, 0, 600, 0])
    wanted = np.random.default_rng(0).permutation(np.vstack([positions[~kept].table, far]))
    traces = model_traces(EARTH, recorded, AXIS)
    write_survey(tmp_path / "survey.sgy", recorded, traces, AXIS)
    np.savetxt(tmp_path / "wanted.csv", wanted, delimiter=",", header="sx,sy,gx,gy", comments="")
    target = {"kind": "traces", "positions": tmp_path / "wanted.csv"}
    job = {"input": tmp_path / "survey.sgy", "target": target, "method": "neighbours", "output": tmp_path / "o.zarr"}
    stored = seisreg.run(job, client).compute().sortby("order")
    arguments, options = (traces, recorded.table, wanted), {"interval": AXIS.interval, "method": "neighbours"}

    found = seisreg.reconstruct(*arguments, **options, as_dataset=True)

    np.testing.assert_array_equal(found["amplitude"], seisreg.reconstruct(*arguments, **options))
    np.testing.assert_array_equal(found["position"], wanted)
    np.testing.assert_array_equal(found["live"], stored["live"])
    for name in "time", "distance", "expected_q", "amplitude":
        assert found[name].dims == stored[name].dims
        np.testing.assert_allclose(found[name], stored[name], atol=0.01)
    assert not found["live"][wanted[:, 0] > 300].any()
    assert found["expected_q"][found["live"]].median() > 10
    recipe = found.attrs["seisreg"]["recipe"]
    assert recipe["method"] == stored.attrs["seisreg"]["recipe"]["method"]
    assert recipe["outcome"]["live"] == found["live"].sum() > len(wanted) / 2
    found.to_zarr(tmp_path / "saved.zarr", consolidated=False)
    assert xarray.open_zarr(tmp_path / "saved.zarr", consolidated=False).identical(found)
