import functools
from dataclasses import replace

import numpy as np
import pytest

import seisreg
from seisreg.geometry.grid import Grid
from seisreg.geometry.targets import BinnedTarget
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.protocol import Window
from seisreg.methods.registry import method_from
from seisreg.methods.wrap import apply_method
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import Reflector, guide_velocity, layered_earth, model_traces
from tests.flow.study.jobs import on_line

AXIS = TimeAxis(260, 0.004)
GUIDE = VelocityField.from_picks(np.array([0.0, 2.0]), guide_velocity(np.array([0.0, 2.0])))
EARTH = layered_earth(2, end=0.95, events=6)
LAND = land_geometry(2, side=350)
BINS = Grid((-87.5, -87.5), 90, (25, 25), 8, 8)
WANTED = BinnedTarget("polar", BINS, (250, 550, 850), (20, 80, 140)).positions(np.arange(64))
SECTORS = BinnedTarget("polar", BINS, tuple(range(150, 1200, 200)), tuple(range(15, 180, 30))).positions(np.arange(64))
BOTH = pytest.mark.parametrize("picks", ["events", "waves"])


def estimate(traces, recorded=LAND, wanted=WANTED, velocity=GUIDE, **settings):
    window = Window(traces, recorded, wanted, AXIS, (25, 25), velocity)
    return apply_method(method_from({"name": "alft6d", "picks": "waves", **settings}), window)


def score(earth=EARTH, recorded=LAND, wanted=WANTED, **settings):
    traces = estimate(model_traces(earth, recorded, AXIS), recorded, wanted, **settings).traces
    return quality_db(model_traces(earth, wanted, AXIS), traces)


@functools.cache
def layered_score(picks, quality):
    return score(picks=picks, quality=quality)


def by_default(earth, recorded, wanted, velocity=GUIDE, **settings):
    """The wanted traces with the settings that the study finds."""
    picks = velocity and np.column_stack([AXIS.times, guide_velocity(AXIS.times)])
    options = {"interval": AXIS.interval, "velocity": picks, "method": {"name": "alft6d", **settings}}
    return seisreg.reconstruct(model_traces(earth, recorded, AXIS), recorded.table, wanted.table, **options)


def default_score(earth, recorded, wanted, **settings):
    return quality_db(model_traces(earth, wanted, AXIS), by_default(earth, recorded, wanted, **settings))


def test_the_model_spaces_and_the_refit_rank_as_they_should():
    polar, cartesian = (score(name="alft5d", offset_axes=axes) for axes in ("polar", "cartesian"))
    standard, high = layered_score("waves", "standard"), layered_score("waves", "high")
    assert min(polar, cartesian) > 17
    assert standard > max(polar, cartesian, 28)
    assert high > standard + 3


def test_regular_sampling_is_interpolated_beyond_aliasing():
    steep = [Reflector(t0=t, velocity=guide_velocity(t), dip=35, dip_azimuth=b) for t, b in ((0.55, 80), (0.7, 200))]
    coarse = land_geometry(0, side=450, station=100, longest_offset=1000, flawless=True)
    assert score(steep, coarse) > max(20, score(steep, coarse, antialias=False) + 8)


def test_events_too_are_interpolated_beyond_aliasing():
    steep = [Reflector(t0=t, velocity=guide_velocity(t), dip=35, dip_azimuth=b) for t, b in ((0.55, 80), (0.7, 200))]
    assert (
        score(steep, land_geometry(0, side=450, station=100, longest_offset=1000, flawless=True), picks="events") > 20
    )


def test_a_dip_that_crosses_more_than_a_frame_in_one_window_is_found():
    steep = [Reflector(t0=0.6, velocity=guide_velocity(0.6), dip=42, dip_azimuth=90)]
    bins = Grid((-237.5, -237.5), 90, (25, 25), 20, 20)
    wanted = BinnedTarget("polar", bins, (250, 550), (20, 110)).positions(np.arange(400))
    assert default_score(steep, land_geometry(2, side=580, station=100), wanted) > 18


@BOTH
def test_input_in_regular_azimuth_sectors_does_not_alias_in_moveout(picks):
    assert score(recorded=SECTORS, picks=picks) > 22


@BOTH
def test_noise_is_measured_and_left_out(picks):
    flattened = [
        Reflector(t0=t0, velocity=2e4, dip=40 * t0) for t0 in (0.2, 0.4, 0.6, 0.8)
    ]  # NMO would filter the noise
    clean = model_traces(flattened, LAND, AXIS)
    noise = np.random.default_rng(0).standard_normal(clean.shape, np.float32) * clean.std()
    found = estimate(clean + noise, velocity=None, picks=picks)
    assert quality_db(model_traces(flattened, WANTED, AXIS), found.traces) > 16
    assert picks == "events" or found.chosen["noise"] == pytest.approx(np.sqrt(0.5), abs=0.1)


@pytest.mark.parametrize(
    ("recorded", "wanted"),
    [(LAND, WANTED), (on_line(0, np.arange(60) * 25.0), on_line(0, np.arange(59) * 25.0 + 12.5))],
)
@BOTH
def test_what_cannot_be_predicted_fades(recorded, wanted, picks):
    noise = np.random.default_rng(0).standard_normal((len(recorded), AXIS.samples), np.float32)
    assert estimate(noise, recorded, wanted, velocity=None, picks=picks).traces.var() < 0.1


@BOTH
def test_a_layered_earth_comes_back_and_closer_at_high_quality(picks):
    standard = layered_score(picks, "standard")
    assert standard > 28
    assert layered_score(picks, "high") > standard + 1


def test_threads_leave_the_samples_as_they_are():
    window = Window(model_traces(EARTH, LAND, AXIS), LAND, WANTED, AXIS, (25, 25), GUIDE)
    method = method_from({"name": "alft6d", "picks": "events", "patch": [400, 700], "rounds": 2})
    one, three = (apply_method(method, replace(window, threads=threads)).traces for threads in (1, 3))
    np.testing.assert_array_equal(one, three)


LOW, HIGH = ({"hertz": [15, 40], "values": [shares]} for shares in ([0.7, 0.3], [0.3, 0.7]))
BLEND = [
    {"method": {"name": "alft6d", "picks": "events"}, "weights": HIGH},
    {"method": {"name": "crs", "quality": "high"}, "weights": LOW},
]


@pytest.mark.parametrize(
    "method",
    [{"picks": "waves"}, {"picks": "events"}, {"name": "auto"}, {"name": "auto", "blend": BLEND}],
    ids=["waves", "events", "auto", "blend"],
)
def test_avo_and_azimuthal_times_of_an_isolated_event_are_kept(method):
    event = Reflector(t0=0.75, velocity=1.02 * guide_velocity(0.75), dip=6, gradient=-1.2, hti=0.05, fast_azimuth=30)
    earth = [event, *layered_earth(2, end=0.72, events=3)]
    traces = by_default(earth, LAND, SECTORS, **method)
    time, amplitude = event.arrival(SECTORS)
    lags = np.arange(-40, 41) * 1e-4
    near = np.rint(time / AXIS.interval).astype(int)[:, None] + np.arange(-12, 13)
    kernel = np.sinc(((time[:, None] + lags) / AXIS.interval)[..., None] - near[:, None])
    fine = np.einsum("nlk,nk->nl", kernel, np.take_along_axis(traces, near, 1))
    slope, intercept = np.polyfit((amplitude - 1) / event.gradient, fine.max(axis=1), 1)
    lateness = np.ptp(lags[fine.argmax(axis=1)].reshape(64, 6, 6).mean(axis=0), axis=1).max()
    print(f"gradient {slope / intercept:.4f} of {event.gradient}; azimuthal times within {1000 * lateness:.3f} ms")
    assert slope / intercept == pytest.approx(event.gradient, rel=0.03)
    assert np.ptp(time.reshape(64, 6, 6)[0, -1]) > 0.008
    assert lateness < 0.0005


FLAT = Reflector(t0=0.6, velocity=guide_velocity(0.6))


@pytest.mark.parametrize(
    ("unwanted", "settings"),
    [
        (Reflector(t0=0.62, velocity=guide_velocity(0.62), dip=25, dip_azimuth=60), {"reject_dip": [0.2, 10]}),
        (Reflector(t0=0.58, velocity=1950), {"reject_moveout": [22, 1000]}),
        (Reflector(t0=0.62, velocity=guide_velocity(0.62), dip=20, amplitude=0.05), {"attenuate_below": 0.15}),
    ],
)
def test_part_of_the_model_is_removed_and_can_be_written(unwanted, settings):
    traces = model_traces([FLAT, unwanted], LAND, AXIS)
    kept, removed = (estimate(traces, **settings, write=part).traces for part in ("kept", "removed"))
    flat, other = (model_traces([event], WANTED, AXIS) for event in (FLAT, unwanted))
    basis = np.column_stack([flat.ravel(), other.ravel()])
    np.testing.assert_allclose(np.linalg.lstsq(basis, kept.ravel())[0], [1, 0], atol=0.2)
    assert quality_db(flat + other, kept + removed) > 25


@BOTH
def test_in_place_the_kept_and_removed_parts_add_up_to_the_input(picks):
    gather = on_line(0, np.arange(40) * 25.0)
    clean = model_traces(EARTH, gather, AXIS)
    traces = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape).astype("f4")
    options = {"interval": AXIS.interval, "velocity": np.column_stack([AXIS.times, guide_velocity(AXIS.times)])}
    kept, removed = (
        seisreg.reconstruct(
            traces, gather.table, gather.table, method={"name": "alft6d", "write": part, "picks": picks}, **options
        )
        for part in ("kept", "removed")
    )
    np.testing.assert_allclose(kept + removed, traces, atol=1e-5)
    assert quality_db(clean, kept) > quality_db(clean, traces) + 3
    assert kept[:, :30].std() < 0.5 * traces[:, :30].std()  # the noise before the first arrival is not blown up


@pytest.mark.parametrize("name", ["alft5d", "alft6d"])
@pytest.mark.parametrize("velocity", [GUIDE, None])
@pytest.mark.parametrize("kind", ["shot", "cmp", "line"])
def test_axes_without_extent_drop_out(name, velocity, kind):
    offsets = np.arange(-1000, 1001, 25.0)
    shots = np.repeat(np.arange(-500, 501, 50.0), len(offsets))
    full = {
        "shot": on_line(0, offsets),
        "cmp": on_line(-offsets[40:] / 2, offsets[40:] / 2),
        "line": on_line(shots, shots + np.tile(offsets, 21)),
    }[kind]
    full = full[np.hypot(*full.midpoint.T) < (200 if kind == "line" else 1e9)]
    kept = np.random.default_rng(0).random(len(full)) < 0.7
    assert default_score(EARTH, full[kept], full[~kept], name=name, velocity=velocity) > 15


def test_without_nmo_offset_windows_pay_and_the_default_does_as_well():
    given = EARTH[:2], LAND[LAND.distance < 900], WANTED[WANTED.distance < 800]
    single = score(*given, velocity=None, offset_windows=1)
    assert score(*given, velocity=None, offset_windows=3) > single + 5
    assert default_score(*given, velocity=None) > single + 5


def test_settings_replace_what_would_be_chosen():
    given = {"max_dip": 0.3, "max_moveout": [30, 20, 20], "window_ms": 256, "passes": 3, "band_hz": [10, 30]}
    found = estimate(model_traces(EARTH, LAND, AXIS), offset_windows=1, **given)
    assert (found.chosen["max_dip"], found.chosen["window_ms"]) == pytest.approx((0.3, 256))
    assert found.chosen["max_moveout Q"] == pytest.approx(30, rel=0.05)
    assert found.chosen["passes"] <= 3
    power = (np.abs(np.fft.rfft(found.traces)) ** 2).sum(axis=0)
    assert power[np.fft.rfftfreq(AXIS.samples, AXIS.interval) > 60].sum() < 1e-3 * power.sum()


@pytest.mark.parametrize("name", ["alft5d", "alft6d"])
@pytest.mark.parametrize("rows", [[0], [0, 0, 0], [0, 1], [5, 900, 2000], list(range(0, 3000, 150))])
@pytest.mark.parametrize("size", [1e-25, 1e25])
@BOTH
def test_a_handful_of_traces_of_any_size_gives_bounded_output(name, rows, size, picks):
    recorded = LAND[np.array(rows)]
    traces = model_traces(EARTH, recorded, AXIS) * np.float32(size)
    assert np.abs(estimate(traces, recorded, name=name, picks=picks).traces).max() < 3 * np.abs(traces).max()


def test_on_a_regular_lattice_close_dips_are_not_taken_for_their_aliases():
    earth, axis = layered_earth(1), TimeAxis(376, 0.004)
    coarse = land_geometry(1, side=700, station=100, flawless=True)
    coarse = coarse[(coarse.midpoint > -110).all(axis=1)]
    bins = Grid((12.5, 12.5), 90, (25, 25), 12, 12)
    wanted = BinnedTarget("polar", bins, tuple(range(150, 1200, 200)), tuple(range(15, 180, 30))).positions(
        np.arange(144)
    )
    window = Window(model_traces(earth, coarse, axis), coarse, wanted, axis, (50, 50), GUIDE)
    found = apply_method(method_from({"name": "alft6d", "picks": "events", "patch": [600, 1680]}), window).traces
    assert quality_db(model_traces(earth, wanted, axis), found) > 28
