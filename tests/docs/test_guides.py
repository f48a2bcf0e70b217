"""The guides print their workflows, and those give what the guides say. `test_workflows` runs the one for tiles,
and `tests/flow/surveys` those for several surveys.
"""

import json
import re

import numpy as np
import pytest
import segyio
import yaml

from seisreg.signal.nmo import apply_nmo
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import model_traces
from tests.docs.guides import AXIS, EARTH, run_avo, run_stack, run_workflow, streamers
from tests.geometry.layouts import road, shot_along
from tests.models import gas_field
from tests.support import ROOT, WORKFLOWS, read_segy


@pytest.mark.parametrize(
    "name", ["land-to-tiles", "crooked-line", "near-offsets", "stacks", "merging-surveys", "time-lapse", "avo"]
)
def test_a_guide_prints_the_workflows_that_it_names(name):
    text = (ROOT / f"docs/guides/{name}.md").read_text()
    workflows = list(dict.fromkeys(re.findall(r"[\w-]+\.yaml", text)))
    printed = re.findall(r"```yaml\n(.*?)```", text, re.DOTALL)[: len(workflows)]
    assert printed and [yaml.safe_load(job) for job in printed] == [
        yaml.safe_load((WORKFLOWS / workflow).read_text()) for workflow in workflows
    ]


def test_a_crooked_line_honours_cross_dip(tmp_path, client):
    survey = shot_along(road("winding", 50), range(-15, 17), every=3)
    live = run_workflow(tmp_path, "crooked-line.yaml", survey, client)["live"].values.ravel()
    positions, traces = read_segy(tmp_path / "line.sgy")
    assert live.mean() > 0.7
    assert quality_db(model_traces(EARTH, positions[live], AXIS), traces[live]) > 20


def test_near_offsets_join_the_recorded_ones(tmp_path, client):
    run_workflow(tmp_path, "streamer-near-offsets.yaml", streamers(2, 10), client)
    positions, traces = read_segy(tmp_path / "whole-shots.sgy")
    new = np.arange(len(traces)) % 32 < 8
    assert len(traces) == 10 * 2 * 32
    assert quality_db(model_traces(EARTH, positions[new], AXIS), traces[new]) > 20


def test_new_cables_join_the_recorded_ones(tmp_path, client):
    run_workflow(tmp_path, "streamer-infill.yaml", streamers(2, 10), client)
    positions, traces = read_segy(tmp_path / "dense-shots.sgy")
    new = np.arange(len(traces)) % 96 // 32 == 1
    assert len(traces) == 10 * 3 * 32
    assert quality_db(model_traces(EARTH, positions[new], AXIS), traces[new]) > 20


def test_a_stack_gets_its_hole_filled_and_new_inlines(tmp_path, client):
    run_stack(tmp_path, client)
    positions, traces = read_segy(tmp_path / "finer.sgy")
    assert segyio.tools.cube(tmp_path / "finer.sgy").shape == (25, 20, AXIS.samples)
    assert quality_db(model_traces(EARTH, positions, AXIS), traces) > 25


def test_gathers_for_avo_keep_the_gas_and_the_report_shows_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = gas_field.GasField(side=400, noise=0.5)
    run_avo(tmp_path, model)
    scores = json.loads(capsys.readouterr().out)
    assert scores["verdict"]["use"] == "yes" and scores["avo"]["gate_ms"] == [584, 616]
    assert scores["avo"]["gradient"]["output"] == pytest.approx(scores["avo"]["gradient"]["input"], rel=0.2)
    assert "<h2>AVO</h2>" in (tmp_path / "report.html").read_text()
    positions, flat = read_segy(tmp_path / "gathers.sgy")
    in_lens = np.hypot(*positions.midpoint.T) < 80
    top = round(gas_field.LENS_TIME / gas_field.AXIS.interval)
    truth = apply_nmo(model.traces(positions), positions, gas_field.PICKS, gas_field.AXIS, gas_field.AXIS)
    found, true = (np.polyfit(positions.distance[in_lens] ** 2, one[in_lens, top], 1)[0] for one in (flat, truth))
    assert found == pytest.approx(true, rel=0.2)
