"""The filters of an image, against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from seisreg.numerics.filters import smoothed, widened

MODES = "wrap", "wrap", "nearest", "nearest"


@pytest.mark.parametrize("shape", [(12, 9, 3, 20), (30, 1, 2, 7)])
def test_smoothing_is_that_of_scipy(shape):
    pairs = np.random.default_rng(0).standard_normal((*shape, 2), np.float32)
    for values, widths in ((pairs[..., 0], (5, 1.2, 0, 0.7)), (pairs.view(np.complex64)[..., 0], (2, 2, 0, 0))):
        expected = ndimage.gaussian_filter(values, widths, mode=MODES)
        np.testing.assert_allclose(smoothed(values, widths, MODES), expected, atol=1e-5)


def test_widening_is_a_running_maximum_and_leaves_its_input():
    found = np.random.default_rng(0).random((30, 4, 2, 25)) < 0.003
    expected = ndimage.maximum_filter(found, (11, 11, 1, 3), mode="constant")
    np.testing.assert_array_equal(widened(found, (11, 11, 1, 3)), expected)
    assert 0 < found.sum() < expected.sum() < expected.size
