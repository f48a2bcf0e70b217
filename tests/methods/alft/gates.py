"""The two hot loops of the event solver, which only kernels can call, as Python calls them."""

import numba
import numpy as np

from seisreg.methods.alft.events.dense import as_matrix, matrix
from seisreg.methods.alft.events.fit import Events, evaluate
from seisreg.methods.alft.events.shifts import place, project


@numba.njit
def _project(traces, gates, surface, moments, power):
    place(traces, surface, gates)
    project(traces, gates, len(surface), moments, power)


def projected(traces, gates, surface):
    moments, power = matrix(len(surface), gates.length), matrix(1, gates.length)
    _project(traces, gates, surface, moments, power)
    return moments[: len(surface), : gates.length], power[0, : gates.length]


def deposited(traces, gates, surface, waveforms):
    evaluate(traces, gates, Events(surface[None], as_matrix(waveforms)[None, : len(surface)], np.zeros(1, "f4")), 1.0)
