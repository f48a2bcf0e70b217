"""The headers that the next program needs, read back by segyio and ObsPy."""

import logging
import shutil
import zipfile

import numpy as np
import obspy
import pytest

import seisreg
from seisreg.conditioning.corrections import Corrections, Stations, station_keys
from seisreg.errors import UserError
from seisreg.flow.export.words import HeaderLayout
from seisreg.job.controls import Condition
from seisreg.job.load import load_job
from seisreg.store.conditioned import save_corrections
from seisreg.store.folder import Folder
from seisreg.store.result import Result
from tests.flow.export.survey import CENTRE, PATCH, Written, job, pairs, write
from tests.formats.craft import TRACES, cards, segy
from tests.formats.test_sps import CHANNEL, RECORD, TRUE, write_sps
from tests.support import ROOT, read_segy, small_job

pytestmark = pytest.mark.usefixtures("ready_recipe")

KEEP = {"keep_recorded": True}
PROJECTION = "PROJECTION: TRANSVERSE MERCATOR, EPSG 2193"
HISTORY = [f"STEP {number}: AS BEFORE" for number in range(37)]


def planes(positions):
    """Heights in metres and statics in ms, by their first byte. Each is a plane, read at its own end."""
    source, receiver = positions[:, :2] - CENTRE, positions[:, 2:] - CENTRE
    heights = {41: 80 + receiver @ [0.1, 0.2], 45: 80 + source @ [0.1, 0.2], 49: 25 + source @ [0.1, 0]}
    heights |= {53: 300 + receiver @ [0, 0.1], 57: 300 + source @ [0, 0.1]}
    heights |= {61: 60 + source @ [0.2, -0.1], 65: 60 + receiver @ [0.2, -0.1]}
    statics = {95: 40 + source @ [0.1, 0.1], 99: source @ [0.2, 0.1] - 9, 101: 5 + receiver @ [-0.1, 0.1]}
    return heights, statics | {103: statics[99] + statics[101]}


@pytest.fixture(scope="module")
def patch(tmp_path_factory, client):
    """The folder of a finished job with `keep_recorded`, whose input has something in nearly every word."""
    folder, random = tmp_path_factory.mktemp("patch"), np.random.default_rng(0)
    heights, statics = planes(PATCH)
    words = {byte: ("i", 10 * values) for byte, values in heights.items()} | {69: ("h", -10), 215: ("h", -10)}
    words |= {byte: ("h", 10 * values) for byte, values in statics.items()}
    words |= {byte: ("i", random.integers(1, 2**31, len(PATCH))) for byte in (9, 13, 17, 197, 221, 225)}
    words |= {byte: ("h", random.integers(1, 2**15, len(PATCH))) for byte in (31, 33, 91, 111, *range(119, 157, 2))}
    words |= {157: ("h", 2000 + (PATCH[:, 0] > CENTRE[0])), 159: ("h", 200), 229: ("f", PATCH[:, 2] - CENTRE[0] + 0.25)}
    write(folder, words=words, text=cards([*HISTORY, PROJECTION]))
    seisreg.run(job(folder, KEEP), client)
    return folder


@pytest.fixture
def exported(patch, tmp_path, client):
    """The same result, written with other settings of `output`."""

    def export(**output):
        stores = {"zarr": patch / "out.zarr", "survey": patch / "out.survey.zarr"}
        seisreg.run(job(patch, {"segy": tmp_path / "out.sgy", **stores, **output}), client)
        return Written(tmp_path / "out.sgy")

    return export


def test_kept_traces_keep_every_word_but_those_of_their_place_in_the_output(patch):
    before, after = Written(patch / "in.sgy"), Written(patch / "out.sgy")
    in_grid = (np.abs((PATCH[:, :2] + PATCH[:, 2:]) / 2 - CENTRE) < 37.5).all(axis=1)
    rows = after.rows_in(PATCH)
    assert sorted(rows) == np.flatnonzero(in_grid).tolist() and len(rows) > 10
    same = np.r_[8:20, 28:88, 90:180, 196:218, 220:232]
    np.testing.assert_array_equal(after.raw[after.kept][:, same], before.raw[rows][:, same])


def test_new_traces_get_heights_and_statics_from_the_stations_around_them(patch):
    written = Written(patch / "out.sgy")
    heights, statics = planes(written.positions)
    for byte, values in heights.items():
        np.testing.assert_allclose(written.scaled(byte, "i4", 69), values, atol=0.06)
    for byte, values in statics.items():
        np.testing.assert_allclose(written.scaled(byte, "i2", 215), values, atol=0.21)
    source, receiver, total = (written.word(byte, "i2")[~written.kept] for byte in (99, 101, 103))
    np.testing.assert_array_equal(total, source + receiver)


def test_every_trace_has_its_azimuth(patch):
    written = Written(patch / "out.sgy")
    east, north = (written.positions[:, 2:] - written.positions[:, :2]).T
    np.testing.assert_array_equal(written.word(219, "i2"), np.rint(np.degrees(np.arctan2(east, north))) % 360)
    assert set(written.word(219, "i2")[~written.kept]) == {30, 250} and "AZIMUTH 219-220" in written.text


def test_the_count_of_traces_written_includes_the_kept_ones(exported, caplog):
    with caplog.at_level(logging.INFO, "seisreg"):
        written = exported(**KEEP)
    assert f"Wrote {36 + written.kept.sum()} traces" in caplog.text and written.kept.any()


def test_the_projection_goes_first_into_the_free_lines_and_obspy_reads_the_file(patch):
    written = Written(patch / "out.sgy")
    assert PROJECTION in written.text and HISTORY[0] in written.text and HISTORY[-1] not in written.text
    stream = obspy.read(patch / "out.sgy", "SEGY", unpack_trace_headers=True)
    eastings = [trace.stats.segy.trace_header.source_coordinate_x for trace in stream]
    np.testing.assert_array_equal(eastings, written.word(73))
    assert PROJECTION.encode() in stream.stats.textual_file_header


def test_an_extended_text_header_holds_all_of_the_input_s_text(patch, exported):
    written, plain = exported(extended_text=True, **KEEP), Written(patch / "out.sgy")
    assert all(line in written.text[3200:] for line in (*HISTORY, PROJECTION))
    np.testing.assert_array_equal(written.raw, plain.raw)


def test_words_move_change_type_and_are_left_out(patch, exported):
    words = {"INLINE_3D": 9, "cdp": None, "SourceX": {"byte": 201, "type": "float64"}, "azimuth": "NStackedTraces"}
    moved, usual = exported(words=words, **KEEP), Written(patch / "out.sgy")
    np.testing.assert_array_equal(moved.word(9), usual.word(189))
    np.testing.assert_array_equal(moved.word(201, "f8"), usual.positions[:, 0])
    np.testing.assert_array_equal(moved.word(33, "i2"), usual.word(219, "i2"))
    assert not any(moved.word(byte).any() for byte in (21, 73, 189))
    untouched = np.r_[0:8, 12:20, 24:32, 34:72, 76:188, 192:200, 208:218, 220:240]
    np.testing.assert_array_equal(moved.raw[:, untouched], usual.raw[:, untouched])
    assert "INLINE 9-12" in moved.text and "SOURCE X 201-208 FLOAT" in moved.text and "CDP 21" not in moved.text


def test_a_word_that_loses_its_bytes_is_named_and_one_that_does_not_fit_stops_the_export(exported, caplog, tmp_path):
    assert set(exported(words={"inline": 21}).word(21)) == {1, 2, 3}
    assert "take the bytes of cdp" in caplog.text
    before = (tmp_path / "out.sgy").read_bytes()
    with pytest.raises(UserError, match=r"output\.words\.sx: a value of \d+ does not fit int16"):
        exported(words={"sx": {"byte": 73, "type": "int16"}})
    assert (tmp_path / "out.sgy").read_bytes() == before


def test_further_words_are_carried_from_the_nearest_station(exported):
    tide = {"byte": 229, "type": "float32", "to": 205, "follows": "receiver"}
    written = exported(carry={"YearDataRecorded": "source", "tide": tide}, **KEEP)
    for ends, found, value in (
        (slice(0, 2), written.word(157, "i2"), 2000 + (PATCH[:, 0] > CENTRE[0])),
        (slice(2, 4), written.word(205, "f4"), PATCH[:, 2] - CENTRE[0] + 0.25),
    ):
        nearest = np.linalg.norm(written.positions[:, None, ends] - PATCH[:, ends], axis=2).argmin(axis=1)
        np.testing.assert_array_equal(found, value[nearest])
    assert "TIDE 205-208" in written.text


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"words": {"inline": 9, "crossline": 11}}, "inline and crossline would share byte 11"),
        ({"words": {"inline": 115}}, "inline and the time axis would share byte 115"),
        ({"words": {"inline": 239}}, "past the trace header"),
        ({"words": {"inlin": 9}}, "did you mean 'inline'"),
        ({"words": {"sx": {"byte": 73, "type": "ibm32"}}}, "no IBM floats"),
        ({"words": {"inline": True}}, "needs the word's first byte"),
        ({"carry": {"Tide": {"byte": 9, "follows": "shot"}}}, "carry.Tide.follows: needs one of source"),
        ({"carry": ["tide"]}, "'tide' is neither a byte nor the name of a header word"),
        ({"carry": {"tide": {"byte": 9, "type": "float64"}}}, "2 or 4 bytes"),
    ],
)
def test_impossible_words_are_refused_with_the_job(tmp_path, output, message):
    with pytest.raises(UserError, match=message):
        load_job(job(tmp_path, output))


@pytest.mark.parametrize(
    ("carry", "origin", "place"),
    [
        ("ShotPoint", (197, "u4"), (197, "u4")),
        ({"gain": "GainType"}, (119, "u2"), (119, "u2")),
        ({"tide": {"byte": 229, "to": "ShotPoint"}}, (229, "u4"), (197, "u4")),
    ],
)
def test_carried_words_go_by_segyio_s_names(tmp_path, carry, origin, place):
    (word,) = load_job(job(tmp_path, {"carry": carry})).output.carry.values()
    assert (word.origin, word.place) == (origin, place)


def test_what_sps_and_vendor_bytes_held_goes_out_where_the_standard_has_it(tmp_path, client):
    """Also the lines of text that lay in an extended text header, and in the header records of SPS."""
    urls = write_sps(tmp_path, edit=lambda text: f"H18 Projection type   Lambert conformal\n{text}")
    words = {201: ("i", RECORD), 13: ("i", CHANNEL), 225: ("h", 7)}
    more = {"extended": cards([PROJECTION]), "binary": {3501: ("B", 1), 3505: ("h", 1)}}
    segy(tmp_path / "in.sgy", TRACES[:14], np.zeros((14, 4)), words=words, **more)
    given = {"files": tmp_path / "in.sgy", "sps": urls, "words": {"record": 201, "source_static": 225}}
    seisreg.run(job(tmp_path, KEEP, input=given, grid={}, target={"kind": "traces", "positions": urls}), client)
    written = Written(tmp_path / "out.sgy")
    np.testing.assert_array_equal(written.positions, [*TRUE, *TRUE])
    np.testing.assert_array_equal([written.word(9), written.word(99, "i2")], [[*RECORD, *RECORD], [7] * 28])
    assert "Lambert conformal" in written.text and PROJECTION in written.text


def test_carrying_says_how_to_get_the_survey_store_back(tmp_path, client):
    write(tmp_path)
    seisreg.run(job(tmp_path, {"carry": "ShotPoint"}), client)
    shutil.rmtree(tmp_path / "out.survey.zarr")
    with pytest.raises(UserError, match=r"out\.survey\.zarr: is gone.*seisreg ingest"):
        seisreg.export(tmp_path / "out.zarr", tmp_path / "again.sgy", client)


@pytest.mark.usefixtures("real_study")
def test_the_expected_quality_and_what_was_done_reach_the_headers(tmp_path, client, caplog):
    method = {"name": "auto", "blend": [{"method": {"name": "neighbours"}}]}
    settings = small_job(
        tmp_path, method=method, condition=dict.fromkeys(Condition.model_fields, False) | {"edit": True}
    )
    for word, kind, rounded in (({"byte": 201, "type": "float32"}, "f4", np.array), (201, "i2", np.rint)):
        settings["output"] |= {"words": {"expected_q": word}, **KEEP}
        expected = seisreg.run(settings, client)["expected_q"].values.ravel()
        written = Written(tmp_path / "regular.sgy")
        np.testing.assert_array_equal(written.word(201, kind)[~written.kept], rounded(expected))
        assert np.ptp(expected) > 1 and not written.word(201, kind)[written.kept].any()
    assert all(text in written.text for text in ("EXPECTED Q 201-202", "auto, with neighbours", "CONDITIONED FOR edit"))
    assert "says nothing" not in caplog.text


@pytest.mark.parametrize("scalar", [0, -10])
def test_kept_traces_get_the_corrections_and_say_so_in_their_statics(tmp_path, client, scalar):
    steps = abs(scalar) or 1
    write(tmp_path, words={99: ("h", 3 * steps), 101: ("h", 5 * steps), 103: ("h", steps), 215: ("h", scalar)})
    seisreg.run(job(tmp_path, {"segy": None, "zarr": tmp_path / "out.zarr"}), client)
    late_source, early_receiver = CENTRE + np.array([-10, 5]), CENTRE + np.array([32, -20])
    source, receiver = (
        Stations(station_keys(place[None]), *np.array([[delay], [level], [0], [1]]))
        for place, delay, level in ((late_source, 0.008, 20), (early_receiver, -0.004, 0))
    )
    save_corrections(Folder(str(tmp_path / "out.zarr")), Corrections(source, receiver))
    seisreg.run(job(tmp_path, KEEP), client)

    written = Written(tmp_path / "out.sgy")
    rows = written.rows_in(PATCH)
    late, early = (PATCH[rows, :2] == late_source).all(axis=1), (PATCH[rows, 2:] == early_receiver).all(axis=1)
    assert (late & early).any() and (late & ~early).any() and not late.all()
    statics = [written.scaled(byte, "i2", 215)[written.kept] for byte in (99, 101, 103)]
    np.testing.assert_allclose(statics, [3 - 8 * late, 5 + 4 * early, 1 - 8 * late + 4 * early])
    before, after = read_segy(tmp_path / "in.sgy")[1][rows], read_segy(tmp_path / "out.sgy")[1][written.kept]
    for trace, kept, shift, gain in zip(before, after, 2 * late - early, 0.1**late, strict=True):
        np.testing.assert_allclose(kept[2:-2], gain * np.roll(trace, -shift)[2:-2], atol=1e-5)
    assert "STATICS AND GAINS OF THE CONDITIONING" in written.text


@pytest.mark.usefixtures("real_study")
def test_an_expected_quality_that_is_unknown_is_named(tmp_path, client, caplog):
    write(tmp_path, PATCH[:3])
    output = {"words": {"expected_q": 201}}
    seisreg.run(job(tmp_path, output, grid={}, target="input"), client)
    assert "expected_q says nothing" in caplog.text and not Written(tmp_path / "out.sgy").word(201, "i2").any()
    with zipfile.ZipFile(ROOT / "tests/store/format-1.zip") as archive:
        archive.extractall(tmp_path)
    with pytest.raises(UserError, match="holds no expected_q"):
        HeaderLayout(Result.open(str(tmp_path / "polar.zarr")), load_job(job(tmp_path, output)).output).check([])


def line_words(positions, sign):
    """CDPs of 12.5 m that count down by two, and offsets that are negative on one side."""
    source, receiver = (positions[:, first : first + 2] - CENTRE for first in (0, 2))
    along = np.array([0.6, -0.8])
    return 7000 - 2 * np.rint((source + receiver) @ along / 25), sign * np.rint((receiver - source) @ along)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_line_keeps_its_cdp_numbers_and_the_sign_of_its_offsets(tmp_path, client, sign):
    shots = [pairs([(30 * n, -40 * n)], [(30 * n + 15 * k, -40 * n - 20 * k) for k in range(-6, 7)]) for n in range(8)]
    positions = np.vstack(shots)
    cdps, offsets = line_words(positions, sign)
    write(tmp_path, positions, words={21: ("i", cdps), 37: ("i", offsets)})
    both_ways = {"kind": "polar", "offsets": [50, 100], "azimuths": [143.13, 323.13]}
    seisreg.run(job(tmp_path, KEEP, grid={}, target=both_ways), client)
    written = Written(tmp_path / "out.sgy")
    assert written.kept.sum() == len(positions) and set(written.word(37)[~written.kept]) == {-100, -50, 50, 100}
    np.testing.assert_array_equal([written.word(21), written.word(37)], line_words(written.positions, sign))


def test_a_revision_2_file_says_so_in_its_text(patch, tmp_path, client):
    write(tmp_path, words={117: ("H", 312)}, binary={3217: ("H", 312), 3273: ("d", 312.5), 3501: ("B", 2)})
    seisreg.run(job(tmp_path), client)
    for folder, revision, text in ((tmp_path, 2, "C39 SEG-Y_REV2.0"), (patch, 1, "C39 SEG Y REV1")):
        assert (folder / "out.sgy").read_bytes()[3500] == revision and text in Written(folder / "out.sgy").text
