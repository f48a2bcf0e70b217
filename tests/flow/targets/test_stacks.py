"""Stacks, and gathers that have only bin centres and offsets; and finer bins for them."""

import numpy as np
import pytest
import segyio
import yaml

import seisreg
from seisreg.flow.ingest.prepare import prepare
from seisreg.flow.ingest.sorting import ingest
from seisreg.flow.windows.planning import make_plan
from seisreg.geometry.grid import Grid
from seisreg.job.load import load_job
from tests.flow.export.survey import Written
from tests.formats.craft import segy
from tests.support import Oracle, read_segy

pytestmark = pytest.mark.usefixtures("ready_recipe")

GRID = Grid((500_000.0, 6_000_000.0), 30.0, (25.0, 50.0), 9, 6, first_inline=101, first_crossline=2001)
INLINES, CROSSLINES = (
    numbers.ravel() for numbers in np.meshgrid(GRID.inline_numbers, GRID.crossline_numbers, indexing="ij")
)
CENTRES = GRID.locate(INLINES, CROSSLINES)


def write(folder, bins, offsets=0, at=181, numbered=True, words=None, **parts):
    """Traces of these bins, with their centres in centimetres from the byte `at`, and no other position."""
    x, y = np.rint(100 * CENTRES[bins]).astype(int).T
    given = {**dict.fromkeys((73, 77, 81, 85), ("i", 0)), 71: ("h", -100), 37: ("i", offsets)}
    given |= {at: ("i", x), at + 4: ("i", y), 21: ("i", bins + 1), 9: ("i", 0)}
    given |= {189: ("i", INLINES[bins]), 193: ("i", CROSSLINES[bins])} if numbered else {}
    traces = np.random.default_rng(0).standard_normal((len(bins), 20)).astype("f4")
    segy(folder / "in.sgy", traces, np.zeros((len(bins), 4)), words=given | (words or {}), **parts)
    live = {"min_expected_q": None}
    return {"input": folder / "in.sgy", "method": Oracle(size=(40, 40)), "live": live, "output": folder / "out.sgy"}


@pytest.mark.parametrize(
    "form",
    [{}, {"at": 73}, {"offsets": 700 + np.arange(52), "binary": {3229: ("h", 4)}}],
    ids=["standard", "in the source's bytes", "with leftover offsets"],
)
def test_a_stack_comes_out_as_a_finer_cube_under_multiplied_numbers(tmp_path, client, form):
    job = write(tmp_path, np.delete(np.arange(54), [20, 21]), **form)
    seisreg.run(job | {"grid": {"refine": [1, 2]}}, client)
    with segyio.open(tmp_path / "out.sgy") as cube:
        assert cube.bin[segyio.BinField.SortingCode] == 4 and cube.offsets.tolist() == [0]
        np.testing.assert_array_equal(cube.ilines, np.arange(202, 213))
        np.testing.assert_array_equal(cube.xlines, GRID.crossline_numbers)
    midpoints = read_segy(tmp_path / "out.sgy")[0].midpoint.reshape(11, 9, 2)
    np.testing.assert_allclose(midpoints[::2].reshape(-1, 2), CENTRES, atol=0.03)


def test_refining_a_2d_line_multiplies_its_cdp_numbers(tmp_path, client):
    job = write(tmp_path, np.arange(9), numbered=False, words={21: ("i", 301 + np.arange(9))})
    seisreg.run(job | {"grid": {"refine": 2}, "output": {"segy": job["output"], "keep_recorded": True}}, client)
    written = Written(tmp_path / "out.sgy")
    np.testing.assert_array_equal(np.sort(written.word(21)[~written.kept]), np.arange(602, 619))
    np.testing.assert_array_equal(written.word(21)[written.kept], 2 * (301 + np.arange(9)))


def test_picks_by_line_number_stay_where_they_were_under_refine(tmp_path, client):
    job = write(tmp_path, np.repeat(np.arange(54), 2), np.tile([100, 300], 54))
    (tmp_path / "picks.csv").write_text("inline,crossline,time_ms,velocity\n101,2001,0,1500\n106,2001,0,2500\n")
    settings = load_job(job | {"velocity": tmp_path / "picks.csv", "grid": {"refine": [3, 2]}})
    prepared = prepare(settings)
    plan = make_plan(prepared, ingest(client, prepared))
    found = plan.velocity.at(plan.result.grid.to_local(CENTRES[[0, 45]]), np.zeros(1))
    np.testing.assert_allclose(found.ravel(), [1500, 2500], rtol=1e-3)


@pytest.mark.parametrize("reading", [{}, {"geometry": "offsets", "gather_spacing": 25}], ids=str)
def test_gathers_stay_at_their_bin_centres_and_have_no_azimuth(tmp_path, client, reading):
    job = write(tmp_path, np.repeat(np.arange(54), 4), np.tile([100, 200, 300, 400], 54))
    job["input"] = {"files": job["input"], **reading}
    seisreg.run(job | {"target": {"kind": "polar", "offsets": [150, 250]}}, client)
    positions = read_segy(tmp_path / "out.sgy")[0]
    np.testing.assert_allclose(positions.midpoint[::2], CENTRES, atol=0.03)
    written = Written(tmp_path / "out.sgy")
    assert "AZIMUTHS ARE UNKNOWN" in written.text and not written.word(219, "i2").any()
    for target in {"kind": "polar", "azimuths": [0, 90]}, "infill":
        with pytest.raises(seisreg.UserError, match="azimuths are unknown"):
            seisreg.run(job | {"target": target}, client, overwrite=True)


def test_a_volume_without_bin_centres_is_not_laid_along_a_line(tmp_path, client):
    nowhere = dict.fromkeys((181, 185), ("i", 0))
    job = write(tmp_path, np.repeat(np.arange(54), 2), np.tile([100, 300], 54), words=nowhere)
    with pytest.raises(seisreg.UserError, match="those of a 3D survey"):
        seisreg.run(job | {"input": {"files": job["input"], "geometry": "offsets", "gather_spacing": 25}}, client)


@pytest.mark.parametrize("offsets", [[0], [100, 200, 300, 400]])
def test_init_asks_for_no_azimuth_that_the_input_lacks(tmp_path, client, offsets):
    job = write(tmp_path, np.repeat(np.arange(54), len(offsets)), np.tile(offsets, 54))
    seisreg.init(job["input"], tmp_path / "job.yaml", client)
    first = yaml.safe_load((tmp_path / "job.yaml").read_text())
    assert first["grid"]["bin_size"] == [25, 50]
    assert set(first.get("target", {})) == ({"kind", "offsets"} if any(offsets) else set())
