"""Reconstructed traces against modelled ones."""

from dataclasses import replace

import numpy as np
import pytest

from seisreg.geometry.positions import Positions
from seisreg.methods.crs import Crs
from seisreg.methods.crs.attributes import crossing
from seisreg.methods.dispatch import solve
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import Reflector, model_traces
from tests.methods.crs.models import AXIS, SPEED, Dome, centres, planes, window_of
from tests.models.marine import marine_geometry

MARINE = marine_geometry(1, length=300, width=300, longest_offset=500)
LAND = land_geometry(2, side=400, line=150, longest_offset=800)
WANTED = planes(centres(16, 16), [(-350, 0), (50, 0)])
CROSSING = [
    Reflector(t0=0.55, velocity=SPEED, dip=15, dip_azimuth=80, gradient=-1),
    Reflector(t0=0.55, velocity=SPEED, dip=25, dip_azimuth=250, amplitude=0.4),
]
MODES = [{}, {"quality": "high"}, {"summation": "average"}]


def score(events, window, **settings):
    return quality_db(model_traces(events, window.wanted, window.axis), solve(Crs(**settings), window).traces)


def test_the_weighted_sum_beats_the_plain_average():
    window = window_of([Dome()], MARINE, WANTED)
    assert score([Dome()], window) - 10 > score([Dome()], window, summation="average") > 25


def test_a_diffraction_is_kept_beside_a_stronger_reflection():
    layer, point = (
        Reflector(t0=0.52, velocity=SPEED),
        Reflector(t0=0.5, velocity=SPEED, point=(-180, 60), amplitude=0.3),
    )
    found = solve(Crs(), window_of([layer, point], MARINE, WANTED)).traces
    assert quality_db(model_traces([point], WANTED, AXIS), found - model_traces([layer], WANTED, AXIS)) > 25


def test_high_quality_makes_up_for_a_wrong_guide():
    events = [Reflector(t0=0.5, velocity=SPEED, dip=10, hti=0.1)]
    window = window_of(events, LAND, planes(centres(8, 8, (25, 25)), [(500, 300)]), SPEED * 0.9, (25, 25))
    assert score(events, window, quality="high") > score(events, window) + 10


def test_the_second_dip_helps_where_events_cross(monkeypatch):
    window = window_of(CROSSING, LAND, planes(centres(8, 8, (25, 25)), [(300, 200)]), bins=(25, 25))
    both = score(CROSSING, window, quality="high")
    monkeypatch.setattr(crossing, "LEAST_SEMBLANCE", np.inf)
    assert both - 2 > score(CROSSING, window, quality="high")


@pytest.mark.parametrize("noise, floor", [(0.0, 45), (0.5, 18)])
def test_recorded_traces_are_denoised_but_not_smeared(noise, floor):
    assert score(CROSSING, window_of(CROSSING, MARINE, MARINE[::7], noise=noise)) > floor


@pytest.mark.parametrize("quality", ["standard", "high"])
@pytest.mark.parametrize("along", [(1, 0), (0, 1), (0.8, 0.6)])
def test_a_line_with_missing_shots(along, quality):
    shot, spread = (values.ravel() for values in np.meshgrid(np.arange(-500, 150, 25.0), np.arange(50, 450, 25.0)))
    line, lost = Positions(np.outer(shot, along), np.outer(shot + spread, along)), np.isin(shot, [-200, -175, -150, 0])
    assert score([Dome()], window_of([Dome()], line[~lost], line[lost]), quality=quality) > 35


def test_without_reciprocity_the_two_sides_of_a_spread_stay_apart():
    def lopsided(positions):
        return model_traces([Dome()], positions, AXIS) * (1 + positions.offset[:, :1] / 800).astype("f4")

    window = replace(window_of([], MARINE, WANTED), traces=lopsided(MARINE))
    apart, folded = (quality_db(lopsided(WANTED), solve(Crs(reciprocity=on), window).traces) for on in (False, True))
    assert apart > 30 > 15 > folded


@pytest.mark.parametrize("mode", MODES)
def test_a_trace_with_nothing_in_the_given_apertures_is_zero_and_counted(mode):
    wanted = planes(centres(2, 2), [(100, 0), (900, 0)])
    estimate = solve(Crs(offset_aperture=(50, 200), **mode), window_of([Dome()], MARINE[::3], wanted))
    assert estimate.traces.any(axis=1).tolist() == [True, False] * 4
    assert estimate.chosen["unfilled_share"] == 0.5


@pytest.mark.parametrize("scale", [2.0**-70, 2.0**70])
def test_the_unit_of_amplitude_does_not_matter(scale):
    window, method = window_of(CROSSING, MARINE[::5], WANTED[::9]), Crs(quality="high")
    scaled = solve(method, replace(window, traces=window.traces * np.float32(scale))).traces
    assert quality_db(solve(method, window).traces, scaled / np.float32(scale)) > 100


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("axis", [TimeAxis(1, 0.004), TimeAxis(9, 0.004, 2.0), TimeAxis(60, 0.002, -0.05)])
@pytest.mark.parametrize("rows", [[0], [0, 0, 0], [0, 4000], range(0, 6000, 150)])
@pytest.mark.parametrize("level", [0, 1])
def test_degenerate_windows_give_bounded_traces(mode, axis, rows, level):
    window = window_of([], MARINE[np.array(rows)], WANTED[::60], axis=axis)
    traces = level * np.random.default_rng(0).uniform(-1, 1, window.traces.shape).astype("f4")
    estimate = solve(Crs(attributes=True, **mode), replace(window, traces=traces))
    assert estimate.traces.shape == (len(window.wanted), axis.samples)
    assert np.abs(estimate.traces).max() <= 5 * level
    assert all(np.isfinite(volume).all() for volume in estimate.volumes.values())
