"""Leakage and AVO, against losses and amplitudes that are known."""

import numpy as np
import pytest

import seisreg
from seisreg.leakage.measure import measured
from seisreg.leakage.settings import LeakageScales
from seisreg.synthetic.earth import Reflector, model_traces
from seisreg.synthetic.files import write_survey
from tests.benchmarks.features import job_on
from tests.models.gas_field import AXIS, PEAK_HZ, PICKS, GasField, velocity

MODEL = GasField(side=400)
SCALES = LeakageScales(dominant_hz=30, highest_hz=70, wavelength=90)
FLAT = Reflector(t0=0.6, velocity=velocity(0.6), gradient=-2)


def noise(seed, level):
    return np.random.default_rng(seed).normal(0, level, (len(MODEL.recorded), AXIS.samples)).astype("f4")


def power_of(signal, lost, added):
    return measured(SCALES, signal + added, lost * signal + added, MODEL.recorded, AXIS, PICKS)


@pytest.fixture(scope="module")
def diffraction():
    point = Reflector(t0=0.5, velocity=velocity(0.5), point=(60, -40))
    return model_traces([point], MODEL.recorded, AXIS, PEAK_HZ)


@pytest.mark.parametrize("level", [0.01, 1.0])
def test_a_known_loss_is_measured_at_its_place_whatever_the_noise(diffraction, level):
    power = power_of(diffraction, 0.3, noise(0, level))
    *node, sample = np.unravel_index(power.leaked.argmax(), power.leaked.shape)
    assert power.origin + power.step * np.array(node) == pytest.approx([60, -40], abs=power.step)
    assert power.times[sample] == pytest.approx(0.5, abs=0.015)
    assert np.sqrt(power.leaked.max() / power.recorded.max()) == pytest.approx(0.3, abs=0.04)


def test_noise_is_no_leakage_even_if_the_traces_of_a_shot_share_it(diffraction):
    shots = np.unique(MODEL.recorded.source, axis=0, return_inverse=True)[1].ravel()
    for added in (noise(1, 1.0), noise(2, 1.0) + noise(3, 0.5)[shots]):
        power = power_of(diffraction, 0.0, added)
        assert power.leaked.sum() < 1e-3 * power.recorded.sum()


def test_intercept_and_gradient_are_the_earths_and_noise_does_not_raise_them(tmp_path, client, ready_recipe):
    """With noise of the same size as the event, the RMS of a plain fit would be far too high."""
    MODEL.write(tmp_path)
    clean = model_traces([FLAT], MODEL.recorded, AXIS, PEAK_HZ)
    write_survey(tmp_path / "survey.sgy", MODEL.recorded, clean + noise(4, 0.7), AXIS)
    job = job_on(tmp_path, MODEL) | {"method": "neighbours", "output": tmp_path / "out.zarr"}
    avo = seisreg.assess(job, client, windows=1, gate_ms=(596, 604)).scores["avo"]
    square = (np.pi * PEAK_HZ * np.array([-0.004, 0, 0.004])) ** 2
    wavelet = np.sqrt(np.mean(np.square((1 - 2 * square) * np.exp(-square))))
    assert avo["gate_ms"] == [596, 604] and avo["gradient"]["output"] is None
    assert avo["intercept"]["input"] == pytest.approx(wavelet, rel=0.05)
    assert avo["gradient"]["input"] == pytest.approx(2 * wavelet, rel=0.15)
    assert avo["product"]["input"] == pytest.approx(-2 * wavelet**2, rel=0.15)
    with pytest.raises(seisreg.UserError, match="between 0 and 876 ms"):
        seisreg.assess(job, client, gate_ms=(0.58, 0.62))


def test_a_job_that_loses_features_is_told_so_and_its_rival_is_shown_as_it_would_run(tmp_path, client, real_study):
    MODEL.write(tmp_path)
    job = job_on(tmp_path, MODEL) | {"method": {"name": "alft6d", "preserve": False}, "output": tmp_path / "out.zarr"}
    seisreg.run(job, client)
    found = seisreg.assess(job, client, windows=1, inline=11, compare="alft6d,alft6d:preserve=true")
    scores = found.scores
    assert scores["verdict"]["use"] == "in part"
    assert "loses features" in scores["verdict"]["text"] and "preserve: true" in scores["verdict"]["text"]
    worst = {row["method"]: row["worst_leakage_percent"] for row in scores["comparison"]}
    assert worst["alft6d:preserve=false"] == scores["leakage"]["worst_percent"] > 2 * worst["alft6d:preserve=true"]

    sections = {one.method: one.local_run.section for one in found._evidence.ranking}
    written = found._evidence.sections.images.stack.after[10]
    np.testing.assert_allclose(sections["alft6d:preserve=false"], written, atol=0.01 * np.abs(written).max())
    assert np.abs(sections["alft6d:preserve=true"] - written).max() > 0.03 * np.abs(written).max()
    figure = found.figures()["candidates"]
    assert "inline 11" in figure.get_suptitle() and sum(len(plot.images) for plot in figure.axes) == 7
