"""The stack and the attributes against analytic truth."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.crs import Crs
from seisreg.methods.dispatch import solve
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.signal.spectrum import dominant_period
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import Reflector, model_traces, ricker
from tests.methods.crs.models import AXIS, SPEED, Dome, centres, planes, relative_errors, window_of
from tests.models.marine import marine_geometry

MARINE = marine_geometry(1, length=300, width=300, longest_offset=400)
REGULAR = planes(centres(24, 24), [(100, 0), (0, 250), (-400, 50)])
SITES = planes(centres(16, 16), [(0, 0)])
A, B, C = ("a_x", "a_y"), ("b_xx", "b_xy", "b_yy"), ("c_xx", "c_xy", "c_yy")


@dataclass(frozen=True)
class Guided:
    """An event's zero-offset times, with the guide's moveout."""

    event: Reflector

    def arrival(self, positions):
        time, amplitude = self.event.arrival(Positions(positions.midpoint, positions.midpoint))
        return np.hypot(time, positions.distance / SPEED), amplitude


def volumes_of(window, **settings):
    return solve(Crs(attributes=True, **settings), window).volumes


def on_event(volumes, names, times, axis=AXIS):
    samples = np.rint((times - axis.delay) / axis.interval).astype(int)
    return np.array([volumes[name][np.arange(len(times)), samples] for name in names])


def slope_of(plane):
    bearing = np.radians(plane.dip_azimuth)
    return 2 * np.sin(np.radians(plane.dip)) / plane.velocity * np.array([[np.sin(bearing)], [np.cos(bearing)]])


@pytest.mark.parametrize("dip, axis", [(8, AXIS), (25, AXIS), (15, TimeAxis(300, 0.001, delay=0.38))])
@pytest.mark.parametrize("survey", ["regular", "marine", "marine, refined"])
def test_a_dipping_plane_has_its_slope_and_no_curvature(survey, dip, axis):
    """Dip changes the moveout. Where bins differ in their offsets, the guide must hold that, or be refined."""
    plane = Reflector(t0=0.5, velocity=SPEED, dip=dip, dip_azimuth=60)
    event, recorded = (Guided(plane), MARINE) if survey == "marine" else (plane, MARINE if "," in survey else REGULAR)
    quality = "high" if "," in survey else "standard"
    volumes, times = (
        volumes_of(window_of([event], recorded, SITES, axis=axis), quality=quality),
        plane.arrival(SITES)[0],
    )
    assert relative_errors(on_event(volumes, A, times, axis), slope_of(plane)).max() < 0.02
    # A point diffractor has B = 4 / v², the most there can be.
    assert np.abs(on_event(volumes, B, times, axis)).max() < 0.1 * 4 / SPEED**2


def test_c_comes_from_the_guide_at_each_bin():
    picks = np.zeros(2), np.array([2000.0, 2400.0]), np.array([[-200.0, 0], [200.0, 0]])
    window = replace(window_of([Dome()], REGULAR, SITES), velocity=VelocityField.from_picks(*picks))
    found = on_event(volumes_of(window), C, np.full(len(SITES), 0.5))
    assert found == pytest.approx(np.outer([4, 0, 4], (2200 + SITES.midpoint[:, 0]) ** -2), rel=1e-4)


@pytest.mark.parametrize("quality", ["standard", "high"])
def test_a_dome_has_its_slope_and_curvature(quality):
    times, slope, curvature = Dome().zero_offset(SITES.midpoint)
    volumes = volumes_of(window_of([Dome()], MARINE, SITES), quality=quality)
    assert relative_errors(on_event(volumes, A, times), slope).max() < 0.02
    assert relative_errors(on_event(volumes, B, times), curvature).max() < 0.1


def test_a_dome_under_oblong_bins():
    bins = (6.25, 25.0)
    recorded, sites = (planes(centres(*count, bins), [(0, 0), (300, 0)]) for count in ((48, 16), (24, 6)))
    times, slope, curvature = Dome().zero_offset(sites.midpoint)
    volumes = volumes_of(window_of([Dome()], recorded, sites, bins=bins))
    assert relative_errors(on_event(volumes, A, times), slope).max() < 0.02
    assert relative_errors(on_event(volumes, B, times), curvature).max() < 0.1


def test_the_stack_is_the_zero_offset_section_also_in_empty_bins():
    recorded = MARINE[np.abs(MARINE.midpoint[:, 0]) > 19]
    stack, truth = volumes_of(window_of([Dome()], recorded, SITES))["stack"], model_traces([Dome()], SITES, AXIS)
    empty = np.abs(SITES.midpoint[:, 0]) < 19
    assert quality_db(truth[~empty], stack[~empty]) > 20
    assert quality_db(truth[empty], stack[empty]) > 18


@pytest.mark.parametrize("quality", ["standard", "high"])
def test_coherence_tells_an_event_from_noise(quality):
    coherence = volumes_of(window_of([Dome()], MARINE, SITES, noise=1.0), quality=quality)["coherence"]
    assert 0 <= coherence.min() <= coherence.max() <= 1
    assert on_event({"": coherence}, [""], Dome().arrival(SITES)[0]).mean() > 0.8
    assert coherence[:, 60:100].mean() < 0.3


@pytest.mark.parametrize("error", [0.92, 1.08])
def test_high_quality_corrects_a_wrong_guide_and_finds_hti(error):
    layer = Reflector(t0=0.6, velocity=SPEED, hti=0.1, fast_azimuth=30)
    recorded, sites = (
        land_geometry(2, side=300, line=150, longest_offset=800),
        planes(centres(6, 6, (25, 25)), [(0, 0)]),
    )
    volumes = volumes_of(window_of([layer], recorded, sites, SPEED * error, (25, 25)), quality="high")
    cosine, sine = np.cos(np.radians(60)), np.sin(np.radians(60))
    truth = 4 / SPEED**2 * np.array([[1 + 0.1 * cosine], [-0.1 * sine], [1 - 0.1 * cosine]])
    assert relative_errors(on_event(volumes, C, layer.arrival(sites)[0]), truth).max() < 0.02


def test_the_dominant_period_is_not_misled_by_noise():
    random = np.random.default_rng(0)
    waves = sum(ricker(np.arange(400) - random.uniform(0, 400, (500, 1)), 1 / 12) for _ in range(30))
    waves *= 0.7 / waves.std()
    assert dominant_period(waves + random.normal(0, 1, waves.shape)) == pytest.approx(12, rel=0.1)
