"""Vintages as a common model and their own residuals, against the true change."""

from dataclasses import replace

import numpy as np

from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.alft.candidates import settled
from seisreg.methods.alft.settings import Alft6d
from seisreg.methods.protocol import Window
from seisreg.signal.quality import quality_db
from seisreg.steps.pipeline import Pipeline
from seisreg.synthetic.earth import Reflector, guide_velocity, model_traces
from seisreg.timelapse.common import CommonModel
from tests.flow.study.jobs import scattered
from tests.flow.surveys.vintages import AXIS, CHANGE, EARTH, layout

WANTED = scattered(300, side=200, longest_offset=450)


def test_what_no_vintage_can_reconstruct_does_not_pass_for_a_change():
    places = np.random.default_rng(0).uniform([-400, -400, 0.15], [400, 400, 0.45], (80, 3))
    rubble = [Reflector(t0=t0, velocity=guide_velocity(t0), point=(x, y), amplitude=0.1) for x, y, t0 in places]
    layouts = [layout(seed) for seed in (1, 5, 7)]
    traces = [model_traces(EARTH + rubble + CHANGE * number, one, AXIS) for number, one in enumerate(layouts)]
    surveys = np.repeat(range(3), [len(one) for one in layouts])
    recorded = Positions.from_table(np.vstack([one.table for one in layouts]))
    velocity = VelocityField.from_picks(AXIS.times, guide_velocity(AXIS.times))
    window = replace(Window(np.vstack(traces), recorded, WANTED, AXIS, (25, 25), velocity), surveys=surveys)

    common = CommonModel.of(Pipeline(method=settled(Alft6d(), window)), window)
    parts = [np.flatnonzero(surveys == vintage) for vintage in range(3)]
    together = [common.predict(rows, window.with_recorded(rows), rows[:0]).traces for rows in parts]

    for monitor in 1, 2:
        change = monitor * model_traces(CHANGE, WANTED, AXIS)
        found = together[monitor] - together[0]
        assert abs(np.vdot(found, change) / np.vdot(change, change) - 1) < 0.03
        assert quality_db(change, found) > quality_db(change, common.alone[monitor] - common.alone[0]) + 10
