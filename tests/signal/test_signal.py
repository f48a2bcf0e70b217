import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.signal.axis import TimeAxis
from seisreg.signal.frames import Frames
from seisreg.signal.mute import apply_mute, live_ranges, mutes_at
from seisreg.signal.nmo import apply_nmo, inverted, remove_nmo, zero_offset_axis
from seisreg.signal.quality import quality_db
from seisreg.signal.resample import LONG_SINC, STEPS, resample
from seisreg.signal.spectrum import dominant_period
from seisreg.signal.tapers import Partition
from seisreg.synthetic.earth import Reflector, model_traces, ricker


def gather(offsets):
    return Positions.around(np.zeros((len(offsets), 2)), np.outer(offsets, [1.0, 0]))


@given(st.floats(1, 60), st.floats(1, 30), st.floats(0, 0.9))
def test_tapers_sum_to_one_and_stay_in_their_windows(length, size, share):
    partition, at = Partition.even(0, length, size, round(share * size, 3)), np.linspace(0, length, 101)
    tapers = np.array([partition.taper(window, at) for window in range(len(partition))])
    np.testing.assert_allclose(tapers.sum(axis=0), 1, atol=1e-9)
    for window, taper in enumerate(tapers):
        low, high = partition.span(window)
        assert taper.min() >= 0 and not taper[(at < low - 1e-9) | (at > high + 1e-9)].any()


@given(st.integers(1, 150), st.integers(2, 32), st.floats(0, 1))
def test_frames_give_the_traces_back(samples, half, share):
    frames, traces = Frames(samples, 2 * half, int(share * half)), np.random.default_rng(0).random((3, samples), "f4")
    np.testing.assert_allclose(frames.synthesize(frames.analyse(traces)), traces, atol=1e-5)


def test_resampling_matches_the_analytic_wavelet():
    at = np.random.default_rng(0).uniform(30, 70, (1, 500)).astype("f4")
    trace = ricker((np.arange(100) - 50) * 0.004, 30).astype("f4")[None]
    assert quality_db(ricker((at - 50) * 0.004, 30), resample(trace, at)) > 60


@pytest.mark.parametrize("count", [1, 16, 37])
def test_resampling_equals_the_plain_sum_up_to_the_ends_and_is_zero_beyond(count):
    random = np.random.default_rng(0)
    traces, at = random.normal(size=(40, 20)).astype("f4"), random.integers(-3 * STEPS, 23 * STEPS, (40, count))
    whole, fraction = np.divmod(at, STEPS)
    around = np.pad(traces, ((0, 0), (12, 12)))[np.arange(40)[:, None, None], 12 + whole[..., None] + np.arange(-7, 9)]
    plain = (around * LONG_SINC[fraction]).sum(axis=2) * (np.abs(at / STEPS - 9.5) <= 10)
    np.testing.assert_allclose(resample(traces, (at / STEPS).astype("f4")), plain, atol=1e-5)
    assert not resample(traces, np.resize(np.array([np.nan, np.inf, -1e20], "f4"), at.shape)).any()
    shared = (at[:1] / STEPS).astype("f4")
    np.testing.assert_array_equal(resample(traces, shared), resample(traces, np.tile(shared, (40, 1))))


def test_live_ranges_are_what_a_mute_leaves_within_the_trace():
    traces = np.ones((5, 10), "f4")
    apply_mute(traces, np.array([[0, 10], [2, 7], [-3, 14], [6, 4], [12, 15]]))
    assert traces.sum(axis=1).tolist() == [10, 5, 10, 0, 0]
    traces[1, 4] = 0
    assert live_ranges(traces).tolist() == [[0, 10], [2, 7], [0, 10], [0, 0], [0, 0]]


@pytest.mark.parametrize("delay", [0.0, -0.1, 0.62])
def test_nmo_flattens_a_hyperbola_and_comes_off_again(delay):
    axis, positions = TimeAxis(300, 0.004, delay), gather(np.linspace(900, 1400, 11))
    velocity = VelocityField.from_picks(np.array([0.0]), np.array([2000.0]))
    traces, flat = (
        model_traces([Reflector(t0=0.5, velocity=2000)], positions, axis),
        zero_offset_axis(axis, 1400, velocity),
    )
    corrected = apply_nmo(traces, positions, velocity, axis, flat)
    np.testing.assert_allclose(flat.times[corrected.argmax(axis=1)], 0.5, atol=0.0021)
    assert quality_db(traces, remove_nmo(corrected, positions, velocity, axis, flat)) > 45


def test_a_mute_that_rises_with_offset_is_carried_to_new_traces():
    recorded, wanted = gather(np.arange(100, 2001, 100.0)), gather(np.array([20.0, 450, 1250, 2300]))
    traces = (np.arange(300) >= recorded.distance[:, None] / 10).astype("f4")
    traces[:, 280:] = 0
    estimate = np.ones((4, 300), "f4")
    apply_mute(estimate, mutes_at(traces, recorded, wanted, None))
    assert estimate.argmax(axis=1).tolist()[:3] == [2, 45, 125]
    assert estimate[3].argmax() <= 230
    assert estimate[:, 279].all() and not estimate[:, 280:].any()


def test_hum_does_not_set_the_dominant_period():
    times, random = 0.004 * np.arange(300), np.random.default_rng(0)
    traces = ricker(times - random.uniform(0.2, 1, (200, 12, 1)), 25).sum(axis=1)
    hum = 4 * traces.std() * np.sin(2 * np.pi * 50 * times + random.uniform(0, 7, (200, 1)))
    humming = traces + hum * (random.random((200, 1)) < 0.3)
    assert dominant_period(humming) == pytest.approx(dominant_period(traces), rel=0.1)


@pytest.mark.parametrize("steepest", [1.0, 6.0])
def test_times_are_inverted_whatever_their_slope(steepest):
    times = 12 + np.random.default_rng(0).uniform(0.2, steepest, (5, 60)).cumsum(axis=1).astype("f4")
    first = np.array([0, 3, 9, 0, 20])
    expected = [
        np.interp(10 + np.arange(120), row[start:], np.arange(start, 60), left=-1, right=-1)
        for row, start in zip(times, first, strict=True)
    ]
    np.testing.assert_allclose(inverted(times, first, 10.0, 120), expected, atol=0.01)


def test_where_times_fold_back_the_earliest_t0_counts():
    times = np.array([[0, 1, 2, 3, 2.5, 1.5, 2.5, 3.5, 4.5]], "f4")
    np.testing.assert_allclose(inverted(times, np.zeros(1, int), 0.0, 6), [[0, 1, 2, 3, 7.5, -1]], atol=0.01)


def test_a_trace_without_offset_keeps_its_last_sample():
    np.testing.assert_allclose(inverted(np.arange(9, dtype="f4")[None], np.zeros(1, int), 0.0, 9), [np.arange(9)])
