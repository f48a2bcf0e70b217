"""What the traces themselves say: NMO that is applied, files that disagree, and times that were not recorded."""

from functools import partial

import numpy as np
import pytest
from scipy.signal import hilbert

import seisreg
from seisreg.flow.ingest.moveout import has_nmo, moveout_votes
from seisreg.flow.ingest.prepare import prepare
from seisreg.flow.ingest.sorting import ingest
from seisreg.formats.velocities import Picks
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.job.load import load_job
from seisreg.signal.axis import TimeAxis
from tests.flow.export.survey import CENTRE, job, pairs
from tests.formats.craft import cards, segy

pytestmark = pytest.mark.usefixtures("ready_recipe")

AXIS = TimeAxis(220, 0.004)
PICKS = Picks("picks", VelocityField.from_picks(np.array([0.0, 1.0]), np.array([1600.0, 2600.0])))
GEOMETRIES = {
    "3D": pairs(
        [(x, y) for x in range(-300, 301, 150) for y in (-170, -45, 60, 185)],
        [(x, y) for x in range(-330, 331, 60) for y in (-200, 0, 200)],
    ),
    "line": np.vstack([pairs([(x, 0)], [(x + h, 0) for h in range(50, 701, 25)]) for x in range(0, 500, 25)]),
    "shot": pairs([(0, 0)], [(x, 0) for x in range(-800, 801, 20)]),
    "cmp": np.vstack([pairs([(-h, 0)], [(h, 0)]) for h in range(10, 500, 10)]),
}
PATCH = GEOMETRIES["3D"]
SHOT = np.arange(len(PATCH)) // 36


def reflections(table, moveout=1.0, start=0.0, axis=AXIS, noise=0.0):
    """Four that dip, with this share of their moveout, from `start` seconds on."""
    positions = Positions.from_table(table)
    along = (positions.midpoint - CENTRE) @ [0.8, 0.6]
    traces = np.random.default_rng(len(table)).normal(0, noise, (len(table), axis.samples))
    for time, dip in ((0.25, 5e-5), (0.4, -1e-4), (0.55, 1.5e-4), (0.7, 0)):
        arrival = np.sqrt((time + dip * along) ** 2 + moveout * (positions.distance / (1600 + 1000 * time)) ** 2)
        phase = np.square(np.pi * 25 * (axis.times - (arrival - start)[:, None]))
        traces += (1 - 2 * phase) * np.exp(-phase)
    return traces.astype("f4")


def verdict(table, traces, picks, axis=AXIS, text=()):
    return has_nmo([moveout_votes(traces, Positions.from_table(table), axis, "m", picks)], text)


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize("picks", [PICKS, None], ids=["velocities", "none"])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_flat_gathers_are_told_from_recorded_ones(geometry, picks, noise):
    table = GEOMETRIES[geometry]
    assert verdict(table, reflections(table, 0.03, noise=noise), picks) is True
    assert verdict(table, reflections(table, noise=noise), picks, text=["NMO APPLIED"]) is False


def test_slight_moveout_hum_noise_and_poor_velocities_are_not_taken_for_nmo():
    short = pairs([(x, 0) for x in range(0, 100, 10)], [(x, 0) for x in range(0, 100, 5)])
    assert verdict(short, reflections(short), PICKS) is None
    assert verdict(PATCH, reflections(PATCH), PICKS, TimeAxis(220, 0.004, 4.0)) is not True
    assert verdict(PATCH, reflections(PATCH) + np.sin(2 * np.pi * 50 * AXIS.times, dtype="f4"), PICKS) is False
    assert verdict(PATCH, np.random.default_rng(0).standard_normal((len(PATCH), 220), "f4"), PICKS) is None
    assert verdict(PATCH, reflections(PATCH, 0.2), PICKS) is not True


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("PROCESSING: DECON, NMO APPLIED, MUTE", True),
        ("NMO-corrected CMP gathers", True),
        ("NMO: YES", True),
        ("NO NMO APPLIED", None),
        ("NMO APPLIED: NO", None),
        ("NMO APPLIED, RADON, INVERSE NMO", None),
        ("NMO VELOCITY ANALYSIS EVERY KM", None),
    ],
)
def test_the_text_header_decides_where_the_traces_do_not(line, said):
    assert has_nmo([], [line]) is said


def ingested(folder, client, given, **changes):
    return ingest(client, prepare(load_job(job(folder, input=given, **changes)), overwrite=True))


def test_a_job_must_say_what_to_do_with_flat_gathers_and_is_then_believed(tmp_path, client):
    (tmp_path / "v.csv").write_text("time_ms,velocity\n0,1600\n1000,2600\n")
    run = partial(ingested, tmp_path, client, segy(tmp_path / "in.sgy", reflections(PATCH, 0), PATCH))
    with pytest.raises(seisreg.UserError, match=r"reflections are flat.*in_input"):
        run(velocity=tmp_path / "v.csv")
    for changes in ({}, *({"velocity": tmp_path / "v.csv", "nmo": {"in_input": given}} for given in (True, False))):
        assert run(**changes).record.doubts == []


CHANGES = {
    "phase of [-+]1[78]": lambda table: -reflections(table),
    "gain of [23]": lambda table: 2.5 * reflections(table),
    r"shift of \+12 ms": lambda table: reflections(table, start=-0.012),
    "phase of -[89]": lambda table: hilbert(reflections(table)).imag,
}


@pytest.mark.parametrize("difference", CHANGES)
def test_any_listed_file_that_disagrees_stops_a_job(tmp_path, client, difference):
    for number in range(5):
        table = PATCH[number == SHOT % 5]
        segy(tmp_path / f"{number}.sgy", CHANGES[difference](table) if number == 4 else reflections(table), table)
    with pytest.raises(seisreg.UserError, match=rf"4\.sgy and .* disagree.*{difference}.*surveys"):
        ingested(tmp_path, client, tmp_path / "*.sgy")
    assert ingested(tmp_path, client, {"files": tmp_path / "*.sgy", "match": "none"}).traces == len(PATCH)


@pytest.mark.parametrize("split", ["distance", "azimuth", "east", "shot"])
def test_one_survey_agrees_with_itself_however_it_is_split_and_if_a_part_is_noisier(tmp_path, client, split):
    positions = Positions.from_table(PATCH)
    keys = {"distance": positions.distance, "azimuth": positions.azimuth, "east": positions.midpoint[:, 0]}
    for number, rows in enumerate(np.array_split(np.argsort(keys.get(split, SHOT)), 3)):
        segy(tmp_path / f"{number}.sgy", reflections(PATCH[rows], noise=0.2 * number), PATCH[rows])
    assert ingested(tmp_path, client, tmp_path / "*.sgy").record.doubts == []


def test_files_of_opposite_polarity_codes_stop_a_job(tmp_path, client):
    for code in (1, 2):
        segy(tmp_path / f"{code}.sgy", reflections(PATCH[code::3]), PATCH[code::3], binary={3257: ("h", code)})
    with pytest.raises(seisreg.UserError, match="3257"):
        ingested(tmp_path, client, tmp_path / "*.sgy")
    assert ingested(tmp_path, client, tmp_path / "2.sgy").record.heritage.binary_words == {"impulse_polarity": 2}


def test_a_merge_keeps_all_times_and_knows_which_each_trace_has(tmp_path, client):
    first, second = PATCH[::2], PATCH[1::2]
    segy(tmp_path / "a.sgy", reflections(first, start=0.1)[:, :100], first, words={109: ("h", 100)})
    fine = {"words": {109: ("h", 2), 117: ("H", 2000)}, "binary": {3217: ("H", 2000)}}
    segy(tmp_path / "b.sgy", reflections(second, start=0.002, axis=TimeAxis(438, 0.002)), second, **fine)
    survey = ingested(tmp_path, client, {"surveys": {name: tmp_path / f"{name}.sgy" for name in "ab"}})
    rows = np.arange(survey.traces)
    spans = survey.recorded_spans(rows)
    assert survey.axis == AXIS
    np.testing.assert_array_equal(spans, np.array([[25, 125], [1, 220]])[survey.members(rows)])
    recorded = (np.arange(220) >= spans[:, :1]) & (np.arange(220) < spans[:, 1:])
    truth = reflections(survey.positions(rows).table) * recorded
    np.testing.assert_allclose(survey.amplitudes(rows)[:, :-8], truth[:, :-8], atol=0.01)


def test_the_ends_of_padded_traces_and_the_starts_of_late_shots_were_not_recorded(tmp_path, client):
    delays, lengths = np.where(SHOT == 3, 200, 0), np.where(SHOT == 5, 90, 170)
    traces = [trace[:length] for trace, length in zip(reflections(PATCH, start=delays / 1000), lengths, strict=True)]
    path = segy(tmp_path / "in.sgy", traces, PATCH, words={109: ("h", delays)})
    survey = ingested(tmp_path, client, {"files": path, "pad_traces": True})
    rows = np.arange(survey.traces)
    expected = np.column_stack([delays // 4, delays // 4 + lengths])
    np.testing.assert_array_equal(survey.recorded_spans(rows), expected[survey.folder.rows("order", rows)])
    assert not ingested(tmp_path, client, segy(path, reflections(PATCH), PATCH)).record.has_partial_traces


def test_velocities_in_feet_ask_a_silent_survey_for_its_unit(tmp_path, client):
    (tmp_path / "v.csv").write_text("time_ms,velocity_ft_s\n0,5250\n1000,8530\n")
    run = partial(ingested, tmp_path, client, velocity=tmp_path / "v.csv")
    path = segy(tmp_path / "in.sgy", reflections(PATCH), PATCH)
    with pytest.raises(seisreg.UserError, match="`unit: ft`"):
        run(path)
    assert run({"files": path, "unit": "m"}).unit == "m"


def test_resolved_doubts_stay_with_the_survey_and_the_result(tmp_path, client, caplog):
    (tmp_path / "v.csv").write_text("cdp,time_ms,velocity\n1,0,2000\n20,0,2100\n900,0,2200\n")
    cdps = {21: ("i", 1 + 7 * SHOT % 20)}  # which follow no line
    path = segy(tmp_path / "in.sgy", reflections(PATCH), PATCH, words=cdps, binary={3221: ("H", 20)})
    ingested(tmp_path, client, path)
    caplog.clear()
    result = seisreg.run(
        job(tmp_path, input=tmp_path / "out.survey.zarr", velocity=tmp_path / "v.csv", grid={}), client
    )
    stored = result.attrs["seisreg"]["heritage"]["doubts"]
    assert "says 20 samples" in stored[0] and "1 of its 3 functions" in stored[1]
    assert set(stored) <= set(caplog.messages)


@pytest.mark.parametrize(
    ("words", "text", "reason"),
    [
        ({}, "LAND 3D, OBS: J. DOE, RADIAL TRACE FILTER", ""),
        ({29: ("h", 12)}, "3C: VERTICAL AND RADIAL COMPONENTS, CONVERTED WAVES", ""),
        ({41: ("i", -20), 49: ("i", 6), 65: ("i", 900)}, "", ""),
        ({45: ("i", 300)}, "", ""),
        ({29: ("h", 17)}, "", "radial component"),
        ({41: ("i", -30), 65: ("i", 31)}, "", "sea floor"),
        ({41: ("i", -800), 49: ("i", 6)}, "", "794 m below"),
        ({29: ("h", 11)}, "OBN SURVEY, HYDROPHONE", "OBN"),
        ({}, "P-S GATHERS", "P-S"),
    ],
)
def test_the_headers_say_whether_reciprocity_is_in_doubt(tmp_path, client, words, text, reason):
    path = segy(tmp_path / "in.sgy", reflections(PATCH[:72]), PATCH, words=words, text=cards([text]))
    found = ingested(tmp_path, client, path).record.reciprocity_doubt
    assert reason in found and bool(found) == bool(reason)
