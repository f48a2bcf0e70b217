"""The operator from an image to traces, against its adjoint and against traveltimes."""

from dataclasses import replace

import numpy as np
import pytest

from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.leakage.returning import NODES_A_WAVELENGTH, _step, returned
from seisreg.leakage.sampling import OffsetBasis, TraceSampling
from seisreg.leakage.settings import LeakageScales
from seisreg.leakage.space import ImageSpace
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.signal.spectrum import band_passed
from seisreg.synthetic.earth import Reflector, model_traces
from tests.flow.study.jobs import scattered

AXIS = TimeAxis(200, 0.004)
SPEED = 2400.0
VELOCITY = VelocityField.from_picks(np.zeros(1), np.full(1, SPEED))
SCALES = LeakageScales(dominant_hz=26, highest_hz=62, wavelength=SPEED / 26)
SHOT, CHANNEL = np.divmod(np.arange(100 * 40), 40)
SURVEYS = {
    "3D": (scattered(6000, side=700, longest_offset=700), scattered(300, side=550, longest_offset=600, seed=1)),
    "line": (
        Positions.around(np.outer(10.0 * SHOT + CHANNEL / 4 - 500, [1, 0]), np.outer(17.0 * CHANNEL, [1, 0])),
        Positions.around(np.outer(np.arange(-400.0, 400, 4), [1, 0]), np.tile([[150.0, 0], [500, 0]], (100, 1))),
    ),
}
EVENTS = {
    "diffractor": Reflector(t0=0.5, velocity=SPEED, point=(40, 0)),
    "steep plane": Reflector(t0=0.5, velocity=SPEED, dip=25, dip_azimuth=90, gradient=-1),
}


def noise_on(recorded, size):
    white = np.random.default_rng(0).standard_normal((len(recorded), AXIS.samples), np.float32)
    noise = band_passed(white, AXIS.interval, (8, 55))
    return size * noise / noise.std()


@pytest.mark.parametrize("survey", SURVEYS)
def test_the_adjoints_pass_the_dot_test(survey):
    recorded = SURVEYS[survey][0][::5]
    space = ImageSpace.around(recorded.midpoint, 30, AXIS, 26, 62, np.linspace(2000, 2800, AXIS.samples))
    terms = OffsetBasis.over(recorded.offset, 1)
    sampling = TraceSampling(space, recorded, terms)
    random = np.random.default_rng(0)
    gains = random.random((len(space.frame_times), len(recorded)), np.float32)
    image, traces = (
        random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        for shape in ((*space.shape, terms.mixing.shape[1], len(space.times)), (*gains.shape, space.frequencies))
    )
    forth = np.vdot(traces, sampling.forward(space.demigrated(image), gains))
    assert np.vdot(space.migrated(sampling.adjoint(traces, gains)), image) == pytest.approx(forth, rel=1e-3)


@pytest.mark.parametrize("survey", SURVEYS)
@pytest.mark.parametrize("event", EVENTS)
def test_an_event_below_the_noise_comes_back_at_other_offsets_and_azimuths(survey, event):
    recorded, wanted = SURVEYS[survey]
    signal = model_traces([EVENTS[event]], recorded, AXIS)
    residuals = signal + noise_on(recorded, 0.7)
    found = returned(SCALES, residuals, recorded, wanted, AXIS, VELOCITY)
    truth = model_traces([EVENTS[event]], wanted, AXIS)
    assert np.vdot(found, truth) / np.vdot(truth, truth) == pytest.approx(1, abs=0.15)
    assert quality_db(truth, found) > quality_db(signal, residuals) + 15


@pytest.mark.parametrize("survey", SURVEYS)
def test_noise_alone_gives_next_to_nothing_back(survey):
    recorded, wanted = SURVEYS[survey]
    noise = noise_on(recorded, 1.0) * np.random.default_rng(1).lognormal(0, 0.5, (len(recorded), 1)).astype("f4")
    found = returned(SCALES, noise, recorded, wanted, AXIS, VELOCITY)
    assert found is None or found.var() < 1e-3 * noise.var()


def test_a_long_record_is_fitted_in_blocks_that_join(monkeypatch):
    monkeypatch.setattr("seisreg.leakage.returning.BLOCK_PERIODS", 40)
    monkeypatch.setattr("seisreg.leakage.returning.BLOCK_OVERLAP", 20)
    recorded, wanted = SURVEYS["line"]
    beds = [replace(EVENTS["steep plane"], t0=t0, dip=5) for t0 in (0.3, 0.4, 0.5, 0.6)]
    found = returned(
        SCALES, model_traces(beds, recorded, AXIS) + noise_on(recorded, 0.3), recorded, wanted, AXIS, VELOCITY
    )
    assert quality_db(model_traces(beds, wanted, AXIS), found) > 12


def test_long_offsets_get_a_coarser_image_that_gives_a_gentle_dip_back_as_well(monkeypatch):
    axis, bed = TimeAxis(500, 0.004), Reflector(t0=1.5, velocity=SPEED, dip=6, dip_azimuth=30)
    recorded, wanted = scattered(4000, side=700, longest_offset=4000), scattered(300, 500, 2000, seed=1)
    scales = SCALES.model_copy(update={"wavelength": 60.0})
    assert _step(scales, recorded, 2.0) > 1.5 * scales.wavelength / NODES_A_WAVELENGTH
    given = scales, model_traces([bed], recorded, axis), recorded, wanted, axis, VELOCITY
    coarse = returned(*given)
    monkeypatch.setattr("seisreg.leakage.returning.MOVEOUT_NODES", np.inf)
    truth = model_traces([bed], wanted, axis)
    assert quality_db(truth, coarse) > max(quality_db(truth, returned(*given)) - 1, 10)
