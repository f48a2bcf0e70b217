"""The search for a wanted trace's support widens in steps, and must end with what a search of all traces gives."""

import numpy as np
import pytest

from seisreg.flow.ingest.held import held_survey
from seisreg.flow.trust.support import Support
from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.signal.axis import TimeAxis
from seisreg.validation.places import Places
from tests.flow.study.jobs import scattered


@pytest.mark.parametrize("side", [0, 30, 900])
def test_a_window_of_any_size_in_a_hole_finds_what_all_traces_give(side):
    recorded = scattered(20_000, 2000, 300)
    recorded = recorded[np.abs(recorded.midpoint - recorded.midpoint.mean(axis=0)).max(axis=1) > 250]
    random = np.random.default_rng(0)
    midpoints = recorded.midpoint.mean(axis=0) + side * random.uniform(-0.5, 0.5, (40, 2))
    wanted = Positions.around(midpoints, random.uniform(-200, 200, (40, 2)))
    survey = held_survey(np.ones((len(recorded), 4), "f4"), recorded, TimeAxis(4, 0.004), "midpoint")

    found = Support.of(survey, wanted, reciprocity=True)

    plain = Places.of(recorded, wanted, True, survey.longest_offset)
    np.testing.assert_allclose(found.distance, nearest_distance(recorded, wanted, True))
    np.testing.assert_allclose((found.places.gaps, found.places.isolation), (plain.gaps, plain.isolation))
