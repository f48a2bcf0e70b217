"""The plots, and the report as a browser shows it."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import seisreg
from seisreg import assess
from seisreg.geometry.positions import Positions
from seisreg.qc.figures.plots import weights
from seisreg.qc.report import page
from seisreg.synthetic.earth import model_traces
from seisreg.synthetic.files import write_survey
from seisreg.validation.search import Decision
from seisreg.validation.weights import Weights
from tests.support import AXIS, EARTH, small_job

NAME = "<b>a&amp;b<img src=x>"
IMAGES = ["migrated", "migrated_slices", "stacks", "time_slices", "footprint", "common_offset", "gathers"]
PLOTS = ["expected_q", "leakage", "avo", *IMAGES, "scores", "holdout", "contest", "fold", "rose", "distance", "spectra"]


@pytest.fixture(scope="module")
def assessment(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("report") / NAME
    job = small_job(folder, method="neighbours", output=str(folder / f"{NAME}.zarr"))
    seisreg.run(job, client)
    return assess(job, client)


@pytest.fixture
def browser(tmp_path):
    webdriver = pytest.importorskip("selenium.webdriver")
    program, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*flags.split(), "disable-sync", f"user-data-dir={tmp_path / 'profile'}", *["no-sandbox"] * as_root]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.mark.services
def test_the_report_in_a_browser(assessment, browser, tmp_path):
    alone = shutil.move(assessment.write_report(), tmp_path / "alone.html")
    browser.get(Path(alone).as_uri())
    assert browser.title == browser.find_element("tag name", "h1").text == f"QC of {NAME}.zarr"
    assert NAME in browser.find_element("id", "job").text
    assert browser.find_element("css selector", "h1 + p").text.startswith("This result can be used: ")
    for key in ("holdout_q_db", "inverse_distance_q_db", "leakage_q_db"):
        assert browser.find_element("id", key).text == f"{assessment.scores[key]:.1f} dB"
    images = browser.execute_script("return [...document.images].map(i => [i.parentNode.id, i.naturalWidth > 1000])")
    assert images == [[name, True] for name in PLOTS]
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
    browser.find_element("link text", "Stacks").click()
    assert abs(browser.execute_script("return document.getElementById('stacks').getBoundingClientRect().top")) < 50
    browser.set_window_size(500, 800)
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")


def test_differences_are_drawn_on_the_scale_of_the_data(assessment):
    figures = assessment.figures()
    assert list(figures) == PLOTS
    for name, sign in ({"holdout": -1} | dict.fromkeys(set(IMAGES) - {"footprint"}, 1)).items():
        first, second, difference = (plot.images[0] for plot in figures[name].axes[:3])
        assert first.get_clim() == second.get_clim() == difference.get_clim()
        assert 0.2 < first.get_clim()[1] / np.abs(first.get_array()).max() <= 1
        assert np.ma.allclose(difference.get_array(), sign * (second.get_array() - first.get_array()), atol=1e-6)
        assert first.axes.get_ylabel() and any(plot.get_xlabel() for plot in figures[name].axes)


def test_weights_are_drawn_against_what_they_vary_with(assessment):
    evidence = assessment._evidence
    fade = Weights(gaps=(40, 300), values=((1,), (0.25,)))
    plan = replace(evidence.plan, recipe=evidence.plan.recipe.but(fade=fade))
    plot = weights(replace(evidence, plan=plan)).axes[1]
    assert plot.get_xlabel() == "Gap to the recorded traces (m)"
    assert plot.lines[0].get_xydata().tolist() == [[40, 1], [300, 0.25]]


@pytest.mark.parametrize("above", [-2, -0.3, 1])
def test_a_ceiling_that_the_withheld_traces_clearly_beat_is_not_shown(assessment, above):
    evidence = assessment._evidence
    plan = replace(evidence.plan, recipe=evidence.plan.recipe.but(ceiling_q_db=evidence.holdout.q_db + above))
    assert ('id="ceiling_q_db"' in page(replace(evidence, plan=plan), {"scores": Figure()})) == (above > -1)


def test_settings_in_a_note_are_shown_as_code(assessment):
    evidence = replace(assessment._evidence, notes=["Set `a: <b>`."])
    assert '<p class="note">Set <code>a: &lt;b&gt;</code>.</p>' in page(evidence, {})


def test_the_studys_decisions_and_the_resolved_doubts_are_listed(assessment):
    evidence = assessment._evidence
    decision = Decision(move="a <move>", gain_db=2, standard_error_db=0.5, needed_db=1, cost=1, taken=True)
    record = evidence.plan.survey.record
    record = replace(record, heritage=replace(record.heritage, doubts=["<in>.sgy: is cut short."]))
    plan = evidence.plan.with_recipe(evidence.plan.recipe.but(decisions=(decision,)))
    text = page(replace(evidence, plan=replace(plan, survey=replace(plan.survey, record=record))), {})
    assert "<li>Taken: a &lt;move&gt;. It gained +2.0" in text
    assert "<li>&lt;in&gt;.sgy: is cut short.</li>" in text and "One doubt about the input" in text


def test_a_foreign_file_is_not_replaced(assessment, tmp_path):
    for name, overwrite in (("report.html", False), ("survey.sgy", True)):
        (tmp_path / name).write_text("mine")
        with pytest.raises(seisreg.UserError, match="not a seisreg report"):
            assessment.write_report(tmp_path / name, overwrite=overwrite)
        assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize("kind", ["shot", "cmp"])
def test_a_single_gather_before_and_after_its_run(tmp_path, client, kind):
    ends = np.column_stack([np.arange(50.0, 650, 10), np.zeros(60)])
    gather = Positions(0 * ends, ends) if kind == "shot" else Positions(-ends / 2, ends / 2)
    write_survey(tmp_path / "in.sgy", gather[::2], model_traces(EARTH, gather[::2], AXIS), AXIS)
    np.savetxt(tmp_path / "wanted.csv", gather[1::2].table, "%.2f", ",", header="sx,sy,gx,gy", comments="")
    job = {"input": tmp_path / "in.sgy", "method": "neighbours", "output": tmp_path / "out.zarr"}
    job["target"] = {"kind": "traces", "positions": tmp_path / "wanted.csv"}
    before = assess(job, client).figures()
    assert "distance" in before and len(before["gathers"].axes) == 1
    seisreg.run(job, client)
    after = assess(job, client).figures()
    assert "leakage" not in after and "time_slices" not in after
    both = after["gathers"].axes[2].images[0].get_array()
    assert np.unique(both, axis=1).shape[1] >= 30 and not np.ma.is_masked(both)
