"""Surveys of one earth that were recorded differently, and what their jobs give."""

import shutil

import numpy as np

import seisreg
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import Reflector, guide_velocity, model_traces
from seisreg.synthetic.files import guide_table, write_survey
from tests.support import WORKFLOWS

AXIS = TimeAxis(190, 0.004)
EARTH = [
    Reflector(t0=t0, velocity=guide_velocity(t0), amplitude=amplitude, dip=dip, dip_azimuth=bearing)
    for t0, amplitude, dip, bearing in ((0.25, 1, 2, 30), (0.35, -0.8, 4, 250), (0.45, 0.7, 3, 170), (0.6, 0.9, 1, 90))
]
CHANGE = [Reflector(t0=0.6, velocity=guide_velocity(0.6), amplitude=-0.3, dip=1, dip_azimuth=90)]


def layout(seed, east=0.0, side=320):
    return Positions.from_table(land_geometry(seed, side, 40, 120, 500).table + np.array([east, 0, east, 0]))


def response(hertz, gain=1.0, degrees=0.0, delay=0.0, top=np.inf):
    return gain * np.exp(1j * np.radians(degrees) - 2j * np.pi * hertz * delay) / (1 + (hertz / top) ** 4)


def recorded(positions, axis=AXIS, earth=EARTH, noise=0.0, **recorder):
    length = 4 * axis.samples
    spectra = np.fft.rfft(model_traces(earth, positions, axis), length)
    traces = np.fft.irfft(spectra * response(np.fft.rfftfreq(length, axis.interval), **recorder))[:, : axis.samples]
    return (traces + np.random.default_rng(len(traces)).normal(0, noise, traces.shape)).astype("f4")


def survey(folder, name, positions, axis=AXIS, **recorder):
    folder.mkdir(parents=True, exist_ok=True)
    write_survey(folder / f"{name}.sgy", positions, recorded(positions, axis, **recorder), axis)
    (folder / "velocity.csv").write_text(guide_table(0.8))
    return str(folder / f"{name}.sgy")


def job_on(folder, surveys, crosslines=20, **changes):
    return {
        "input": {"surveys": surveys},
        "velocity": str(folder / "velocity.csv"),
        "grid": {"origin": [-125, -50], "inline_azimuth": 90, "bin_size": 25, "crosslines": crosslines, "inlines": 5},
        "target": {"kind": "polar", "offsets": [150, 350], "azimuths": [30, 120]},
        "method": "alft6d",
        "output": str(folder / "regular.sgy"),
        **changes,
    }


OLD = {"gain": -3.0, "degrees": 40.0, "delay": 0.022, "top": 45.0}


def merged(folder, client=None):
    survey(folder, "new", layout(1))
    survey(folder, "old", layout(2, 200), TimeAxis(400, 0.002), noise=0.01, **OLD)
    return seisreg.run(shutil.copy(WORKFLOWS / "merge.yaml", folder), client)


def lapsed(folder, client=None):
    survey(folder, "base", layout(1), noise=0.02)
    survey(folder, "monitor", layout(5), earth=EARTH + CHANGE, noise=0.03, gain=1.4, delay=0.003)
    return seisreg.run(shutil.copy(WORKFLOWS / "time-lapse.yaml", folder), client)
