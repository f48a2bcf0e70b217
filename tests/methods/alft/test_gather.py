"""The solver of single gathers: its band algebra against dense matrices, and its results against the model."""

import numpy as np
import pytest

from seisreg.methods.alft.gather import banded
from seisreg.methods.alft.gather.flattening import Ring
from seisreg.methods.alft.settings import Alft5d
from seisreg.methods.protocol import Window
from seisreg.methods.wrap import apply_method
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import layered_earth, model_traces
from tests.flow.study.jobs import on_line

AXIS = TimeAxis(330, 0.004)
SHOT = on_line(0, np.arange(-1000, 1001, 12.5))
TRACES = model_traces(layered_earth(4, end=1.1, events=8), SHOT, AXIS)


def split(values):
    return np.stack([values.real, values.imag], axis=-2).astype("f4")


def test_the_band_algebra_is_that_of_dense_matrices():
    random, rows, frames = np.random.default_rng(0), 11, 3
    spans = np.array([[0, 4], [2, 7], [5, 9], [8, 11]])
    atoms = random.normal(size=(4, 5, 6)) + 1j * random.normal(size=(4, 5, 6))
    power = random.random((4, 6, frames)).astype("f4")
    data = random.normal(size=(rows, frames)) + 1j * random.normal(size=(rows, frames))
    whole = np.zeros((4, rows, 6), complex)
    for window, (start, stop) in enumerate(spans):
        whole[window, start:stop] = atoms[window, : stop - start]
    inverse = np.linalg.inv(np.einsum("wia,waf,wja->fij", whole, power, whole.conj()) + 0.5 * np.eye(rows))

    band, duals = np.zeros((rows, 5, 2, frames), "f4"), split(data)
    banded.add_covariance(band, split(atoms), spans, power)
    band[:, 0, 0] += 0.5
    banded.factor(band, np.zeros((rows, frames), "f4"))
    banded.solve(band, duals)
    forms = banded.forms(split(atoms), spans, banded.inverse(band))

    np.testing.assert_allclose(duals, split(np.einsum("fij,jf->if", inverse, data)), atol=1e-4)
    np.testing.assert_allclose(forms, np.einsum("wia,fij,wja->waf", whole.conj(), inverse, whole).real, rtol=1e-3)


def test_a_ring_shifts_samples_and_their_mask_alike_and_gives_them_back():
    ring, shifts = Ring(AXIS.samples, 20), np.array([-500.0, 7, 340])
    traces = TRACES[:3] + np.float32(9)
    advanced = ring.advanced(traces, shifts)
    np.testing.assert_array_equal(advanced > 1, ring.advanced_mask(traces > 1, shifts))
    np.testing.assert_allclose(ring.restored(advanced, shifts), traces, atol=1e-4)


def filled(traces, kept):
    return apply_method(Alft5d(picks="waves"), Window(traces[kept], SHOT[kept], SHOT[~kept], AXIS, (25, 25), None))


@pytest.mark.parametrize(
    "kept",
    [np.random.default_rng(0).random(len(SHOT)) < 0.3, np.arange(len(SHOT)) % 5 == 0],
    ids=["at random", "aliased"],
)
def test_a_shot_with_most_traces_missing_is_filled(kept):
    assert quality_db(TRACES[~kept], filled(TRACES, kept).traces) > 25


def test_noise_on_a_gather_is_measured_and_left_out():
    noisy = TRACES + np.random.default_rng(0).normal(0, TRACES.std(), TRACES.shape).astype("f4")
    kept = np.arange(len(SHOT)) % 2 == 0
    found = filled(noisy, kept)
    assert quality_db(TRACES[~kept], found.traces) > 11
    assert found.chosen["noise"] == pytest.approx(np.sqrt(0.5), abs=0.12)
