"""What `init` writes for surveys that are not plain P-wave land data, and nodes from SEG-Y to SEG-Y."""

import numpy as np
import pytest
import yaml
from scipy.spatial import cKDTree

import seisreg
from seisreg.geometry.classes import infer_polar
from seisreg.geometry.positions import Positions
from seisreg.job.load import load_job
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import model_traces
from seisreg.synthetic.files import guide_table
from tests.flow.export.survey import CENTRE, Written, job, pairs, write
from tests.formats.craft import segy
from tests.support import AXIS, EARTH

pytestmark = pytest.mark.usefixtures("ready_recipe")

LAND = land_geometry(1, side=300, line=150, longest_offset=600)


def first_job(folder, client, traces, **words):
    segy(folder / "in.sgy", traces, LAND.table + np.tile(CENTRE, 2), **words)
    (folder / "velocity.csv").write_text(guide_table(0.8))
    path = seisreg.init(folder / "in.sgy", folder / "job.yaml", client, velocity=folder / "velocity.csv")
    assert load_job(path)
    return yaml.safe_load((folder / "job.yaml").read_text())


@pytest.mark.parametrize("flat", [False, True])
def test_init_writes_whether_nmo_is_applied(tmp_path, client, flat):
    traces = model_traces(EARTH, Positions(LAND.midpoint, LAND.midpoint) if flat else LAND, AXIS)
    assert first_job(tmp_path, client, traces)["nmo"] == {"in_input": flat}


@pytest.mark.parametrize(("trace_id", "span"), [(12, 180), (17, 360)], ids=["vertical", "radial"])
def test_init_asks_for_opposite_azimuths_where_they_may_differ(tmp_path, client, trace_id, span):
    first_job(tmp_path, client, model_traces(EARTH, LAND, AXIS), words={29: ("h", trace_id)})
    azimuths = load_job(tmp_path / "job.yaml").target.azimuths
    assert np.ptp(azimuths) + azimuths[1] - azimuths[0] == span


def test_without_reciprocity_a_side_that_was_not_recorded_is_not_asked_for():
    azimuths = infer_polar(LAND[LAND.offset[:, 0] > 0], fold=12, reciprocal=False)[1]
    assert azimuths == [22.5, 67.5, 112.5, 157.5]


def test_nodes_are_added_both_ways_and_join_their_shots(tmp_path, client):
    shots = [(x, y) for y in range(-60, 61, 40) for x in range(-60, 61, 20)]
    nodes = [(x, y) for y in (-100, 0, 100) for x in (-100, 0, 100)]
    records, channels = np.divmod(np.arange(28 * 9), 9)
    write(tmp_path, pairs(shots, nodes), words={9: ("i", 301 + records), 13: ("i", 1 + channels)})
    target = {"kind": "infill", "lines": "receiver"}
    seisreg.run(job(tmp_path, {"keep_recorded": True}, target=target, grid={}), client)
    written = Written(tmp_path / "out.sgy")
    sources, receivers = np.hsplit(written.positions - np.tile(CENTRE, 2), 2)
    assert len(sources) == 28 * 25 == len(set(zip(written.word(9), written.word(13), strict=True)))
    np.testing.assert_array_equal(sources, np.array(shots)[written.word(9).astype(int) - 301])
    away, node = cKDTree([(x, y) for x in range(-100, 101, 50) for y in range(-100, 101, 50)]).query(receivers)
    assert away.max() < 1 and (np.bincount(node) == 28).all()
