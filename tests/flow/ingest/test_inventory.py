import json
import struct

import numpy as np
import pytest
from typer.testing import CliRunner

from seisreg.cli.main import app
from seisreg.errors import UserError
from seisreg.flow.ingest import first_pass as scanning
from seisreg.flow.ingest.copying import aligned
from seisreg.flow.ingest.inventory import survey_findings
from seisreg.job.input import Input
from seisreg.job.load import load_input
from seisreg.signal.axis import TimeAxis
from tests.formats.craft import OFFSETS, POSITIONS, SHOT, TRACES, coordinates, doubts, ibm_bits, read, scan, segy

BLANK = {71: ("h", 0), **coordinates(0 * POSITIONS)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "survey.sgy"


def test_the_scalar_is_per_trace(path):
    scalars, whole = np.resize([-100, 0, 1, 10, -10], 24), POSITIONS.round(-1)
    scale = np.resize([100, 1, 1, 0.1, 10], 24)
    segy(path, positions=whole, words={71: ("h", scalars), **coordinates(whole, scale)})
    np.testing.assert_array_equal(read(path).positions().table, whole)
    assert not doubts(scan(path))


@pytest.mark.parametrize(("scalar", "scale", "right"), [(32, 100, -100), (0, 10, -10), (-100, 1, 1)])
def test_a_junk_scalar_is_noticed_from_the_offsets(path, scalar, scale, right):
    segy(path, words={71: ("h", scalar), **coordinates(POSITIONS, scale)})
    with pytest.raises(UserError, match=f"survey.sgy.*contradict.*`coordinate_scalar: {right}`"):
        survey_findings(load_input(path, {}))
    np.testing.assert_allclose(read(path, coordinate_scalar=right).positions().table, POSITIONS, atol=0.5)
    assert not doubts(scan(path, coordinate_scalar=right))


def test_either_witness_can_be_chosen_when_they_disagree(path):
    stated = -40.0 * np.arange(1, 25)
    segy(path, words={37: ("i", stated), 21: ("i", 7 + SHOT), 9: ("i", 1)})
    assert "`geometry: offsets`" in doubts(scan(path), stopping=True)
    assert not doubts(scan(path, geometry="coordinates"))
    assert "gather_spacing" in doubts(scan(path, geometry="offsets"), stopping=True)
    positions = read(path, geometry="offsets", gather_spacing=12.5).positions()
    np.testing.assert_array_equal(positions.offset, np.column_stack([stated, 0 * stated]))
    np.testing.assert_array_equal(positions.midpoint[:, 0], 12.5 * (7 + SHOT))
    np.testing.assert_array_equal(
        read(path, geometry="shot_offsets").positions().table[:, [0, 2]].T, [0 * stated, stated]
    )


def test_angles_are_refused(path):
    assert "seconds of arc. Project" in doubts(scan(segy(path, words={89: ("h", 2)})), stopping=True)
    assert not doubts(scan(path, unit="m"))
    degrees = {37: ("i", 0), 71: ("h", -10_000), **coordinates(POSITIONS / 111_000, 10_000)}
    assert "look like degrees" in doubts(scan(segy(path, words=degrees)), stopping=True)


@pytest.mark.parametrize("kind", ["int32", "float32", "ibm32"])
@pytest.mark.parametrize("order", "><")
def test_vendor_bytes_are_suggested_and_read(path, kind, order):
    near = POSITIONS - [490_000, 5_990_000] * 2
    stored = {"int32": (near, 100, 181, "i"), "float32": (near, 1, 181, "f"), "ibm32": (ibm_bits(near), 1, 181, "I")}
    found = scan(segy(path, order=order, words={**BLANK, 71: ("h", -100), **coordinates(*stored[kind])}))
    assert "`words`" in doubts(found, stopping=True) and "`sps`" in doubts(found)
    assert (found["live_traces"], found["extents"]) == (24, None)
    words = found["likely_coordinates"]
    assert words == {name: {"byte": 181 + 4 * n, "type": kind} for n, name in enumerate(("sx", "sy", "gx", "gy"))}
    np.testing.assert_array_equal(read(path, words=words).positions().table, near)


def test_doubles_in_the_second_header_prevail(path):
    exact = (500_000.123456, 6e6 + 0.5, 0.0, 0.0)
    extra = bytes(96) + struct.pack(">4d", *exact) + bytes(104) + b"SEG00001"
    table = read(segy(path, binary={3501: ("B", 2), 3507: ("i", 1)}, extra=extra)).positions().table
    np.testing.assert_array_equal(table, np.where(exact, exact, POSITIONS))


@pytest.mark.parametrize("block_bytes", [1 << 26, 2000])
def test_bad_traces_are_counted_and_do_not_stretch_the_extents(path, monkeypatch, block_bytes):
    monkeypatch.setattr(scanning, "BLOCK_BYTES", block_bytes)
    traces, positions, kinds = TRACES.copy(), POSITIONS.copy(), np.ones(24)
    kinds[1], kinds[2], traces[3], traces[4, 50], traces[5, 9] = 2, 6, 0, np.nan, -np.inf
    positions[1:6] += 300
    positions[9], positions[10, 2:], positions[11, 0], positions[12] = 0, 0, 510_000, positions[13]
    found = scan(segy(path, traces, positions, words={29: ("h", kinds)}))
    reasons = {"dead": 1, "auxiliary": 1, "not finite": 2, "all zero": 1, "at (0, 0)": 2, "far off the survey": 1}
    assert (found["left_out"], found["live_traces"]) == (reasons, 16)
    assert found["extents"] == scan(segy(path.with_name("clean.sgy")))["extents"]
    assert "keep_far_traces" in doubts(found, stopping=False) and not doubts(found, stopping=True)
    assert scan(path, keep_far_traces=True)["extents"]["source"]["x"][1] == 510_000


@pytest.mark.parametrize(("source", "receiver"), [(0, 25), (-12.5, 12.5), (25, 25)])
def test_a_real_trace_at_a_local_origin_is_kept(path, source, receiver):
    assert scan(segy(path, positions=np.outer(np.arange(24), [source, 0, receiver, 0])))["live_traces"] == 24


def test_delays_are_aligned_on_one_axis(path):
    delays, scalars = np.resize([-8, 40, 12], 24), np.resize([0, -10, 1], 24)
    found = scan(segy(path, words={109: ("h", delays), 215: ("h", scalars)}, binary={3501: ("B", 1)}))
    assert (found["delay_ms"], found["samples"]) == (-8, 105)
    expected = [
        np.pad(trace, (first, 5 - first)) for trace, first in zip(TRACES, np.resize([0, 3, 5], 24), strict=True)
    ]
    np.testing.assert_array_equal(aligned(read(path), TimeAxis(105, 0.004, -0.008)), expected)
    assert "`delay_ms: 0`" in doubts(scan(segy(path, words={109: ("h", [30_000] + [0] * 23)})), stopping=True)
    assert scan(path, delay_ms=0)["samples"] == 100


@pytest.mark.parametrize(("interval", "delay"), [(4, 1), (2, 0), (8, 0)])
def test_other_intervals_and_fractional_delays_are_resampled(path, interval, delay):
    def wave(times):
        return np.exp(-(((times - 0.2) / 0.04) ** 2)) * np.cos(2 * np.pi * 20 * times)

    times, axis = (delay + interval * np.arange(400 // interval)) / 1000, TimeAxis(100, 0.004)
    aliasing = (interval == 2) * wave(times) * np.cos(2 * np.pi * 200 * times)
    stated = ("H", 1000 * interval)
    segy(path, [wave(times) + aliasing] * 3, words={109: ("h", delay), 117: stated}, binary={3217: stated})
    np.testing.assert_allclose(aligned(read(path), axis)[0], wave(axis.times), atol=0.01)


def test_many_files_are_one_survey_and_the_odd_one_is_named(tmp_path):
    segy(tmp_path / "a.sgy", TRACES[:, :50]), segy(tmp_path / "b.su", su=True), segy(tmp_path / "c.sgy", code=1)
    found = scan(tmp_path / "*")
    assert (found["traces"], found["samples"], len(found["doubts"])) == (72, 100, 1)
    assert "a.sgy: has 50 samples" in doubts(found)
    segy(tmp_path / "d.sgy", words=BLANK)
    assert "d.sgy: no coordinates" in doubts(scan(tmp_path / "*"), stopping=True)
    segy(tmp_path / "d.sgy", binary={3255: ("H", 2)})
    with pytest.raises(UserError, match=r"d\.sgy: its lengths are in ft"):
        scan(tmp_path / "*")


def test_files_that_are_slow_to_open_and_to_scan_show_progress(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("seisreg.cluster.progress.QUICK_SECONDS", 0)
    caplog.set_level("INFO", "seisreg")
    scan([segy(tmp_path / f"{name}.sgy") for name in "abc"])
    assert "open: 1 of 3" in caplog.text and "scan: 3 tasks done" in caplog.text


def test_scan_reports_the_geometry(path):
    lines = {193: ("i", np.rint((POSITIONS[:, 0] + POSITIONS[:, 2]) / 25) - 39_000), 205: ("i", np.arange(24) ** 2)}
    found = scan(segy(path, words=lines))
    assert found["extents"]["receiver"] == {"x": [500_100.5, 500_275.5], "y": [6_000_090, 6_000_090]}
    assert found["offsets"]["greatest"] == pytest.approx(OFFSETS.max(), abs=0.5)
    assert sum(found["azimuths"][sector] for sector in ("0-30", "30-60", "60-90")) == pytest.approx(1, abs=1e-3)
    assert found["peak_amplitude"] == np.abs(TRACES).max()
    assert (found["likely_line_number_bytes"], found["text_header"][1]) == ([193], "C 2 TEST")


def test_every_input_key_is_a_flag_of_scan(path):
    runner = CliRunner()
    usage = runner.invoke(app, ["scan", "--help"]).output
    of_one_survey = Input.model_fields.keys() - {"files", "surveys", "combine", "match"}
    assert all(f"--{key.replace('_', '-')} " in usage for key in of_one_survey)
    segy(path, words={**BLANK, **coordinates(POSITIONS, 100, 201)})
    flags = ["--words", "sx=201,sy=205:int32", "--words", "gx=209,gy=213", "--coordinate-scalar", "-100"]
    assert json.loads(runner.invoke(app, ["scan", str(path), "--json", *flags]).output)["doubts"] == []
    assert "500100.50 to 500275.50" in runner.invoke(app, ["scan", str(path), *flags]).output
    assert "no coordinates" in runner.invoke(app, ["scan", str(path)]).output
    assert "did you mean 'sx'" in str(runner.invoke(app, ["scan", str(path), "--words", "sxx=1"]).exception)


def test_public_gathers(data):
    assert "`coordinate_scalar: 1`" in doubts(scan(data / "gathers/land_crooked_shot.su"), stopping=True)
    soda = scan(data / "gathers/soda_lakes_3d_2ms.sgy")
    assert (soda["left_out"], soda["delay_ms"], soda["doubts"]) == ({"dead": 368}, -10, [])
    gulf = read(data / "gathers/gom_cdp_nmo.su")  # its scalar changes at the eighth trace
    np.testing.assert_allclose(gulf.positions().distance, -gulf.word("offset"), atol=0.5)
