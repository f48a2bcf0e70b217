import numpy as np
import pytest

from seisreg.flow.windows.plan import MOST_NEW_SAMPLES, window_shape
from seisreg.methods.alft.settings import Alft6d
from seisreg.methods.protocol import Sampling
from seisreg.signal.axis import TimeAxis


def test_a_dense_target_gets_smaller_windows_that_read_as_widely():
    method, axis = Alft6d(picks="events", patch=(2000, 4000)), TimeAxis(1000, 0.004)
    sparse, dense = (
        window_shape(method, Sampling(0.5, (12.5, 12.5), (900, 900), 3000, axis, None, wanted), in_area=False)
        for wanted in (1, 100)
    )
    assert 100 * np.prod(sparse.size) * axis.samples > 10 * MOST_NEW_SAMPLES
    assert 100 * np.prod(dense.size) * axis.samples == pytest.approx(MOST_NEW_SAMPLES, rel=0.1)
    np.testing.assert_allclose(np.divide(dense.size, 2) + dense.halo, np.divide(sparse.size, 2) + sparse.halo)
