"""The migration against its plain form and against analytic answers, and the weights of the stack."""

import numpy as np
import pytest
import scipy.signal

from seisreg.geometry.positions import Positions
from seisreg.imaging import kirchhoff
from seisreg.imaging.kirchhoff import Image, Migration, migrate
from seisreg.imaging.stack import OffsetMix, shares, stack, stretch_mute
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.earth import Reflector, model_traces, ricker

AXIS, SPEED = TimeAxis(250, 0.004), 2000.0
SPACINGS = pytest.mark.parametrize(
    "spacing", [(25.0, 20.0), (25.0, 0.0), (0.0, 25.0)], ids=["3d", "inline", "crossline"]
)


def plain_migration(operator, traces, positions, weights, points, velocities):
    """(point, time), in double precision, with each triangle spelt out."""
    axis, (dx, dy), fine = operator.axis, operator.spacing, operator.axis.interval / kirchhoff.OVERSAMPLING
    spectra = np.fft.rfft(traces, 4 * axis.samples)
    spectra *= (-2j * np.pi * np.fft.rfftfreq(4 * axis.samples, axis.interval)) ** (operator.dimensions / 2)
    filtered = scipy.signal.resample(np.fft.irfft(spectra), 4 * axis.samples * kirchhoff.OVERSAMPLING, axis=1)
    image = np.zeros(velocities.shape)
    for trace, source, receiver, weight in zip(filtered, positions.source, positions.receiver, weights, strict=True):
        for (n, k), v in np.ndenumerate(velocities):
            tau, legs = axis.times[k], np.array([source, receiver]) - points[n]
            times = np.sqrt(tau**2 / 4 + np.square(legs / v).sum(axis=1))
            radius = min(operator.aperture, v * tau / 2 * np.tan(kirchhoff.STEEPEST_DIP))
            inside = np.clip((1 - np.square(legs.mean(axis=0) / radius).sum()) / kirchhoff.TAPERED, 0, 1)
            if inside and (t := times.sum()) <= axis.times[-1]:
                step = np.abs((legs / times[:, None]).sum(axis=0) / v**2 * [dx, dy]).max()
                half = round(max(kirchhoff.TRIANGLE * step / fine, kirchhoff.NARROWEST))
                lags = np.arange(-half, half + 1)
                sample = trace[round((t - axis.delay) / fine) + lags] @ (half - np.abs(lags)) / half**2
                spreading = (dx or 1) * (dy or 1) * (2 / (np.pi * v**2 * t)) ** (operator.dimensions / 2)
                image[n, k] += weight[k] * inside**2 * (3 - 2 * inside) * (tau / times).sum() / 4 * spreading * sample
    return image


def migrated(operator, traces, positions, points, velocities=None, weights=None):
    samples = np.arange(operator.axis.samples)
    velocities = np.full((len(points), len(samples)), SPEED) if velocities is None else velocities
    image = Image.blank(np.array(points, float), samples, velocities)
    migrate(operator, traces, positions, np.ones_like(traces) if weights is None else weights, [image])
    return image.sums.T


def common_offset(spacing, offset=0.0, reach=900):
    midpoints = np.stack(np.meshgrid(*(np.arange(-reach, reach + 1, step) if step else [0] for step in spacing)), -1)
    vector = [offset, 0] if spacing[0] else [0, offset]
    return Positions.around(midpoints.reshape(-1, 2), np.tile(vector, (midpoints.size // 2, 1)))


@SPACINGS
def test_the_kernel_is_its_plain_form(spacing):
    random, axis = np.random.default_rng(0), TimeAxis(90, 0.004, 0.1)
    positions = Positions.from_table(5e5 + random.uniform(-250, 250, (6, 4)))
    points, operator = 5e5 + random.uniform(-150, 150, (11, 2)), Migration(axis, spacing, 260.0)
    traces = sum(ricker(axis.times - random.uniform(0.16, 0.4, (6, 1)), 25) for _ in range(3)).astype("f4")
    velocities, weights = random.uniform(1800, 2200, (11, 1)) + 900 * axis.times, random.random(traces.shape)
    expected = plain_migration(operator, traces, positions, weights, points, velocities)
    found = migrated(operator, traces, positions, points, velocities, weights)
    assert np.linalg.norm(found - expected) < 0.005 * np.linalg.norm(expected)


@SPACINGS
@pytest.mark.parametrize("offset", [0.0, 600.0])
def test_a_flat_event_keeps_its_amplitude_and_phase(spacing, offset):
    positions = common_offset(spacing, offset)
    traces = model_traces([Reflector(t0=0.6, velocity=SPEED)], positions, AXIS)
    (found,) = migrated(Migration(AXIS, spacing, 900.0), traces, positions, [[0, 0]])
    stretched = ricker(np.hypot(AXIS.times, offset / SPEED) - np.hypot(0.6, offset / SPEED), 25)
    assert found[150] == pytest.approx(1, abs=0.05)
    assert np.linalg.norm(found - stretched) < 0.12 * np.linalg.norm(stretched)


def test_a_dipping_event_moves_to_its_vertical_time():
    positions = common_offset((10.0, 0.0), 400.0)
    traces = model_traces([Reflector(t0=0.6, velocity=SPEED, dip=25, dip_azimuth=90)], positions, AXIS)
    found = migrated(Migration(AXIS, (10.0, 0.0), 900.0), traces, positions, [[-100, 0], [0, 0]])
    vertical = 0.6 / np.cos(np.radians(25)) + 2 * np.array([-100, 0]) * np.tan(np.radians(25)) / SPEED
    assert AXIS.times[found.argmax(axis=1)] == pytest.approx(vertical, abs=0.003)


def test_coarse_bins_leave_no_aliases_above_an_event():
    positions = common_offset((50.0, 0.0))
    traces = model_traces([Reflector(t0=0.8, velocity=SPEED)], positions, AXIS)
    guarded, unguarded = (
        migrated(Migration(AXIS, (dx, 0.0), 900.0), traces, positions, [[0, 0]])[0] for dx in (50.0, 1.0)
    )
    noise = [np.abs(image[:180]).max() / image[200] for image in (guarded, unguarded)]
    assert noise[0] < 0.06 < 0.3 < noise[1]


def test_nothing_comes_from_beyond_the_aperture_or_before_time_zero():
    axis, one = TimeAxis(250, 0.004, -0.1), Positions.from_table(np.zeros((1, 4)))
    trace = np.random.default_rng(0).normal(size=(1, 250)).astype("f4")
    inside, outside = migrated(Migration(axis, (25.0, 25.0), 300.0), trace, one, [[290, 0], [0, 301]])
    assert inside[100:200].all() and not outside.any() and not inside[:26].any()


def test_a_crowded_offset_weighs_no_more_than_the_output_gives_it():
    mix = OffsetMix.of(np.array([100.0, 300, 300, 700]), 200)
    offsets, bins = np.array([50.0, 120, 180, 310, 690, 250]), np.array([0, 0, 0, 0, 0, 1])
    assert mix.holds(np.array([1.0, 399, 500, 799, 801])).tolist() == [True, True, False, True, False]
    weights = shares(mix.by_fold(offsets, bins), np.ones((6, 1), "f4"), bins)
    assert weights[:, 0] == pytest.approx([1 / 12, 1 / 12, 1 / 12, 1 / 2, 1 / 4, 1])


def test_mutes_lower_the_fold_and_not_the_stack():
    offsets, bins = np.array([100.0, 900, 2000]), np.zeros(3, int)
    mute = stretch_mute(offsets, AXIS.times, np.full((3, AXIS.samples), SPEED, "f4"))
    stretch = np.hypot(1, offsets[:, None] / SPEED / AXIS.times[1:])
    assert (mute[:, 1:][stretch > 1.5] == 0).all() and (mute[:, 1:][stretch < 1.29] == 1).all()
    flat = np.full((3, AXIS.samples), 2, "f4")
    flat[1, :200] = 0
    assert stack(flat, np.full(3, 1 / 3), mute, bins)[0, 20:] == pytest.approx(2)
