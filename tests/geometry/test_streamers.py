"""New cables and sail lines lie where a denser survey would have had them."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from seisreg.geometry.cables import ShotCables, infer_spread, moves_with_source
from seisreg.geometry.classes import infer_polar
from seisreg.geometry.positions import Positions
from seisreg.geometry.sail_lines import find_sail_lines, tow_of
from seisreg.geometry.streamers import SpreadDesign, whole_shot
from seisreg.synthetic.acquisition import land_geometry
from tests.geometry.layouts import sailed, towed


def shots_of(survey):
    """The spread, and the cables of each shot."""
    spread = infer_spread(survey)
    shot = np.unique(survey.source, axis=0, return_inverse=True)[1].ravel()
    return spread, [ShotCables.of(survey[shot == number], spread) for number in range(shot.max() + 1)]


def new_shots(survey, shot_factor=1, line_factor=2):
    """Their rows, and the source and the receivers of each."""
    spread, shots = shots_of(survey)
    table, _ = find_sail_lines(np.array([tow_of(shot) for shot in shots]), spread).divided(shot_factor, line_factor)
    spreads = [whole_shot(shots[number], SpreadDesign(), is_recorded=False).receivers for number in table["template"]]
    sources = np.array([shots[number].source for number in table["template"]]) + table["shift"]
    return table, sources, [spread + shift for spread, shift in zip(spreads, table["shift"], strict=True)]


def unturned(points, bearing):
    return (points @ [1, 1j]) * np.exp(-1j * np.radians(bearing))


@pytest.mark.parametrize("design", [{"feather": 10}, {"bend": 20, "fan": 0.3}], ids=str)
@pytest.mark.parametrize(
    ("cables", "groups", "near"),
    [([0, 2, 4, 6], 1, False), ([0, 3, 6], 1, True), ([0, 2, 6], 2, False)],
    ids=["halved", "thirds with near offsets", "a lost cable, and groups too"],
)
def test_new_groups_are_those_of_a_denser_spread(design, cables, groups, near):
    every, recorded = towed(7, groups=61, shots=3, spacing=60, **design)
    cable, group = np.divmod(np.arange(7 * 61), 61)
    known = recorded[: 7 * 61] & np.isin(cable, cables) & (group % groups == 0)
    spread = infer_spread(every[np.tile(known, 6)])
    expected = np.r_[np.flatnonzero(known), np.flatnonzero(~known & (near | (group >= 8)))]
    for start in range(0, len(every), 7 * 61):
        shot = every[start : start + 7 * 61]
        made = whole_shot(ShotCables.of(shot[known], spread), SpreadDesign(groups, cables[1], near))
        assert np.abs(made.receivers - shot.receiver[expected]).max() < 1.5
        np.testing.assert_array_equal(
            [made.cable, made.group], [cable[expected] + 1, group[expected] + (1 if near else -7)]
        )
        np.testing.assert_array_equal(made.channel, (made.cable - 1) * made.group.max() + made.group)


def test_dead_groups_leave_no_hole_in_a_new_cable():
    every, recorded = towed(3, groups=40, shots=2, lines=1, spacing=60)
    known = recorded & (np.arange(240) // 40 % 3 != 1) & ~np.isin(np.arange(240) % 120, (12, 20, 21, 119))
    made = whole_shot(ShotCables.of(every[:120][known[:120]], infer_spread(every[known])), SpreadDesign(cable_factor=2))
    np.testing.assert_allclose(made.receivers[known[:120].sum() :], every.receiver[48:80], atol=0.1)


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"bearing": 90, "opposed": True},
        {"bearing": 217, "opposed": True, "sources": 3, "feather": 12, "noise": 0.5},
        {"bearing": 33, "sources": 1, "cables": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("lost", [0, 0.15])
def test_new_sail_lines_lie_midway_with_every_source_and_whole_spreads(design, lost):
    survey = sailed(**design)
    cables, sources, bearing = design.get("cables", 4), design.get("sources", 2), design.get("bearing", 0)
    shot, channel = np.divmod(np.arange(len(survey)), 20 * cables)
    random = np.random.default_rng(1)
    fired = (random.random(54) >= lost) | np.isin(np.arange(54) % 18, (0, 17))
    live = (random.random(len(survey)) >= lost / 3) | (channel < 20)
    table, points, spreads = new_shots(survey[fired[shot] & live])

    np.testing.assert_array_equal(
        [table["line"], table["point"]], [np.repeat([2, 4], 18), np.tile(np.arange(18) + 1, 2)]
    )
    assert {len(spread) for spread in spreads} == {20 * cables}
    for line, first_spread in zip(unturned(points, bearing).reshape(2, 18), spreads[::18], strict=True):
        number = int(line.imag.mean() > cables * 50)
        ahead = np.sign(line[-1].real)
        assert ahead == 1 or design["opposed"]
        np.testing.assert_allclose(line.real, ahead * 25 * (np.arange(18) - 8.5), atol=3)
        sides = ahead * 100 / sources * (np.arange(18) % sources - (sources - 1) / 2)
        np.testing.assert_allclose(line.imag, (number + 0.5) * cables * 50 + sides, atol=7)
        assert (ahead * (unturned(first_spread, bearing) - line[0]).real < -90).all()


def test_a_missing_line_is_replaced_and_an_extra_pass_changes_nothing():
    passes = sailed(lines=(0, 1, 2, 3, 5), sources=1, shots=8), sailed(lines=(1.55, 2.4), sources=1, shots=4)
    table, points, _ = new_shots(Positions.from_table(np.vstack([part.table for part in passes])))
    assert len(table) == 6 * 8
    levels = [points[table["line"] == line, 1].mean() / 200 for line in np.unique(table["line"])]
    np.testing.assert_allclose(levels, [0.5, 1.5, 2.5, 3.5, 4, 4.5], atol=0.03)


def test_each_source_gets_shots_between_its_own():
    survey = sailed(lines=[0], shots=8)
    _, points, _ = new_shots(survey, shot_factor=2, line_factor=1)
    other_side = survey.source[80::80] * [1, -1]
    assert len(points) == 7
    assert cKDTree(points).query(other_side)[0].max() < 8


def test_shots_on_two_bearings_or_across_their_cables_are_no_sail_lines():
    crossing = Positions.from_table(np.vstack([sailed(shots=8).table, sailed(shots=8, bearing=70).table]))
    one = sailed(lines=[0], shots=1)
    sideways = Positions.from_table(np.vstack([one.table + [0, 30 * step] * 2 for step in range(12)]))
    for survey in crossing, sideways:
        spread, shots = shots_of(survey)
        assert find_sail_lines(np.array([tow_of(shot) for shot in shots]), spread) is None


def test_streamers_are_told_from_stations():
    nominal = Positions.from_table(
        np.vstack([sailed([0], 1, shots=1, feather=0).table + [25 * n, 0] * 2 for n in range(20)])
    )
    line = nominal[np.arange(len(nominal)) % 80 < 20]
    for survey, moves in (sailed(), True), (nominal, True), (line, False), (land_geometry(1, 600, 150), False):
        assert moves_with_source(survey, infer_spread(survey)) == moves


@pytest.mark.parametrize("opposed", [False, True])
def test_short_wide_streamers_get_offset_classes_along_the_sail_lines(opposed):
    survey = sailed(lines=(0, 1), cables=8, bearing=30, opposed=opposed)
    offsets, azimuths = infer_polar(survey, fold=6)
    np.testing.assert_allclose(azimuths, [60 if opposed else 240], atol=3)
    assert len(offsets) >= 4 and offsets[0] < 250 and offsets[-1] > 500
    sides = infer_polar(survey, fold=6, reciprocal=False)[1]
    np.testing.assert_allclose(sides, [60, 240] if opposed else [240], atol=3)
