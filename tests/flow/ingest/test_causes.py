"""A refusal names the likeliest cause first, and its remedy works."""

import numpy as np
import pytest

from tests.flow.ingest.test_wild import CHANNEL, CLEAN, OFFSET, SHOT, WORDS
from tests.formats.craft import cards, coordinates, doubts, scan, segy

CORNER = np.array([512_000, 6_781_000] * 2)
LOCAL = np.rint(np.column_stack([25 * SHOT, 7 * SHOT, 25 * SHOT + 0.3 * OFFSET, 0.2 * OFFSET]))
DEGREES = np.tile([3.2, 61.2], 2) + LOCAL / np.tile([53_700, 111_400], 2)
NO_OFFSETS = {37: ("i", 0)}


@pytest.fixture
def write(tmp_path):
    return lambda words, positions=CORNER + LOCAL, **parts: segy(
        tmp_path / "in.sgy", CLEAN, positions, words=WORDS | words, **parts
    )


def refusal(path, **options):
    return next((doubt["text"] for doubt in scan(path, **options)["doubts"] if doubt["stops_a_job"]), None)


@pytest.mark.parametrize("scalar", [-100, -10_000])
@pytest.mark.parametrize("offsets", [{}, NO_OFFSETS])
def test_a_stale_scalar_is_not_taken_for_components_or_degrees(write, scalar, offsets):
    path = write(coordinates(CORNER + LOCAL, 1) | {71: ("h", scalar)} | offsets)
    assert "`coordinate_scalar: 1`" in refusal(path).split("geographic")[0]
    assert scan(path, coordinate_scalar=1)["doubts"] == []


@pytest.mark.parametrize(
    ("scale", "scalar", "unit"),
    [(360_000, -100, "seconds of arc."), (360_000, 1, "seconds of arc times 100."), (1e7, 1, "degrees times 1e+07.")],
)
def test_angles_are_told_by_the_offsets(write, scale, scalar, unit):
    assert f"geographic, in {unit}" in refusal(write(coordinates(DEGREES, scale) | {71: ("h", scalar)}))


def test_angles_are_told_by_their_range_or_by_the_text_header(write):
    assert "look like degrees" in refusal(write(coordinates(DEGREES, 1e4) | {71: ("h", -10_000)} | NO_OFFSETS))
    assert "seconds of arc" in doubts(scan(write(coordinates(DEGREES, 360_000) | NO_OFFSETS)))
    said = "SOURCE AND GROUP COORDINATES ARE IN ARC SECONDS X 100"
    path = write(coordinates(DEGREES, 360_000) | {71: ("h", 1)} | NO_OFFSETS, text=cards([said]))
    assert said in refusal(path)
    assert not refusal(path, geometry="coordinates")
    assert not refusal(write(NO_OFFSETS, text=cards(["COORDINATES OF ORIGIN: 3 DEGREES EAST", "UTM ZONE 31"])))


@pytest.mark.parametrize("said", ["COORDINATE SYSTEM: GEOGRAPHIC WGS84", "SOURCE X = LONGITUDE, SOURCE Y = LATITUDE"])
def test_other_ways_to_say_that_coordinates_are_angles(write, said):
    assert said in refusal(write(coordinates(DEGREES, 1e6) | {71: ("h", 1)} | NO_OFFSETS, text=cards([said])))


@pytest.mark.parametrize("scale", [1e6, 3.6e6, 1e7])
def test_scaled_angles_without_any_other_clue_stop_a_job(write, scale):
    path = write(coordinates(DEGREES, scale) | {71: ("h", 1)} | NO_OFFSETS)
    assert "If they are geographic" in doubts(scan(path), stopping=True)
    assert not doubts(scan(path, geometry="coordinates"))


@pytest.mark.parametrize("corner", [(38_512_000, 4_400_000), (1_680_000, 25_600_000)])
def test_the_largest_map_coordinates_draw_none(write, corner):
    assert not doubts(scan(write(coordinates(np.tile(corner, 2) + LOCAL, 1) | {71: ("h", 1)} | NO_OFFSETS, LOCAL)))


def test_centimetres_without_their_scalar_stop_a_job(write):
    path = write({71: ("h", 1)} | NO_OFFSETS)
    assert "`coordinate_scalar: -100`" in doubts(scan(path), stopping=True)
    assert scan(path, coordinate_scalar=-100)["doubts"] == []


def test_a_whole_spread_at_one_position_is_not_taken_for_components(write):
    at_the_source = CORNER + np.tile(LOCAL[:, :2], 2)
    path = write(coordinates(CORNER + LOCAL, first=181), at_the_source)
    assert "receivers' coordinates are missing" in refusal(path).split("well")[0]
    assert scan(path, words={"gx": 189, "gy": 193})["doubts"] == []


def test_feet_along_a_meridian_are_not_taken_for_angles(write):
    northwards = CORNER + np.column_stack([0 * SHOT, 25 * SHOT, 0 * SHOT, 25 * SHOT + OFFSET])
    assert "One is in feet" in refusal(write({37: ("i", OFFSET / 0.3048)}, northwards))


@pytest.mark.parametrize(("byte", "sign", "records"), [(41, -1, 1 + SHOT), (49, 1, np.arange(320))])
def test_the_levels_of_a_well_are_named_and_can_be_taken_singly(write, byte, sign, records):
    walkaway = CORNER + np.column_stack([50 + 25 * SHOT, 0 * SHOT, 0 * SHOT, 0 * SHOT])
    path = write({byte: ("i", sign * (200 + 15 * CHANNEL)), 9: ("i", records)}, walkaway)
    assert "as in a well" in refusal(path) and f"byte: {byte}, type: int32" in refusal(path)
    level = scan(path, words={"component": {"byte": byte, "type": "int32"}}, component=sign * 215)
    assert (level["live_traces"], level["doubts"]) == (16, [])
    assert not refusal(path, component="mixed")


@pytest.mark.parametrize("deviation", [0, 0.2])
def test_a_well_whose_offsets_are_slant_distances(write, deviation):
    depths = 200 + 15 * CHANNEL
    ends = np.column_stack([150 + 25 * SHOT, 0 * SHOT, deviation * depths, 0 * SHOT])
    path = write({41: ("i", -depths), 37: ("i", np.hypot(ends[:, 0] - ends[:, 2], depths))}, CORNER + ends)
    assert "as in a well" in refusal(path)
    assert not refusal(path, geometry="coordinates", component="mixed")


@pytest.mark.parametrize(
    ("byte", "wrong", "right", "word"),
    [(9, "offsets", "shot_offsets", "record"), (21, "shot_offsets", "offsets", "cdp")],
)
def test_gathers_without_coordinates_are_placed_by_the_word_that_counts_them(write, byte, wrong, right, word):
    path = write(coordinates(0 * LOCAL) | {9: ("i", 0), 37: ("i", OFFSET), byte: ("i", 1 + SHOT)})
    assert f"`geometry: {right}`" in refusal(path)
    assert f"`geometry: {right}`" in refusal(path, geometry=wrong)
    assert not refusal(path, geometry=right, gather_spacing=25)
    assert not refusal(path, geometry=wrong, ignore_words=[word])
