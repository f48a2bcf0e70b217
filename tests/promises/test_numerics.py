"""A job resumes across releases that share `NUMERICS`, so it must rise whenever the samples change."""

import json
from pathlib import Path

import numpy as np
import pytest

import seisreg
from seisreg.conditioning.corrections import advanced
from seisreg.geometry.positions import Positions
from seisreg.signal.quality import quality_db
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import guide_velocity, model_traces
from seisreg.version import NUMERICS
from tests.flow.study.jobs import scattered
from tests.support import AXIS, EARTH

PINNED = Path(__file__).with_name("numerics.json")
METHODS = {
    **{name: name for name in ("alft6d", "crs", "neighbours", "auto")},
    "waves": {"name": "alft6d", "picks": "waves", "offset_windows": 1},
    "radon": {"name": "radon-parabolic", "gather": "shot"},
    "conditioned": "auto",
}


def misfits(method):
    """What a small job misses of the truth. That changes with a solver far more than its samples do."""
    recorded, wanted = land_geometry(1, side=300, line=150, longest_offset=600), scattered(40, 200, 500)
    traces = model_traces(EARTH, recorded, AXIS)
    if method == "radon":
        wanted = Positions(recorded.source[::25], recorded.receiver[::25] + np.array([10.0, 0]))[:40]
    if method == "conditioned":
        shots = np.unique(recorded.source, axis=0, return_inverse=True)[1].ravel()
        traces = advanced(traces, np.random.default_rng(0).normal(0, 0.8, shots.max() + 1)[shots])
    picks = np.column_stack([AXIS.times, guide_velocity(AXIS.times)])
    given = traces, recorded.table, wanted.table
    found = seisreg.reconstruct(*given, interval=AXIS.interval, method=METHODS[method], velocity=picks)
    return (found - model_traces(EARTH, wanted, AXIS))[::4, 100:180:2]


@pytest.mark.parametrize("method", METHODS)
def test_the_samples_are_those_of_this_numerics(method):
    pinned, remedy = json.loads(PINNED.read_text()), "raise NUMERICS, and run python -m tests.promises.test_numerics"
    assert pinned["NUMERICS"] == NUMERICS, remedy
    # Processors round differently, and an iteration carries that into its misfit.
    assert quality_db(np.array(pinned[method]), misfits(method)) > 10, remedy


if __name__ == "__main__":
    samples = {method: misfits(method).astype(float).round(6).tolist() for method in METHODS}
    PINNED.write_text(json.dumps({"NUMERICS": NUMERICS, **samples}) + "\n")
