"""The measure of the footprint, on stacks whose footprint is known."""

import numpy as np
import pytest

from seisreg.imaging.footprint import amplitude_map, footprint
from seisreg.synthetic.earth import ricker

Y, X, TIME = np.ogrid[:40, :50, 0:1:0.004]
GEOLOGY = (2 + np.sin(X / 3) * np.cos(Y / 4)) * ricker(TIME - 0.3 - 0.005 * X, 25) + ricker(TIME - 0.8 + 0.002 * Y, 25)


@pytest.mark.parametrize("percent", [0, 3, 10])
def test_it_is_the_scatter_of_the_bins_gains_and_not_the_geology(percent):
    stack = GEOLOGY * np.exp(np.random.default_rng(0).normal(0, percent / 100, (40, 50, 1)))
    stack[5:9, 20:30] = np.nan
    assert footprint(amplitude_map(stack, 0.004)) == pytest.approx(percent, rel=0.1, abs=0.2)


def test_a_line_has_one_and_scattered_bins_have_none():
    assert footprint(amplitude_map(GEOLOGY[:1] * (1 + 0.1 * (X % 8 == 0)), 0.004)) > 2
    assert footprint(amplitude_map(GEOLOGY * ((X + Y) % 2), 0.004)) is None
    assert footprint(amplitude_map(0 * GEOLOGY, 0.004)) is None
