"""Whether a trace would stay the same with its source and its receiver exchanged, as far as headers can tell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from seisreg.arrays import Array
from seisreg.flow.ingest.first_pass import Findings
from seisreg.formats.claims import claims_converted_waves, claims_horizontal_component, claims_sea_floor
from seisreg.formats.navigation.cards import METRES
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.names import COMPONENTS, UNLABELLED, component_name

HORIZONTAL = {COMPONENTS[name] for name in ("crossline", "inline", "transverse", "radial")}
VERTICAL_OR_PRESSURE = {COMPONENTS[name] for name in ("pressure", "vertical", "rotated_vertical")}
DEEPEST_TOW = 50.0  # metres below the source: slanted streamers and buried geophones lie higher than this
ON_THE_FLOOR = 0.1  # of the water depth, within which a receiver's own depth puts it on the sea floor


def reciprocity_doubt(layouts: Sequence[Layout], findings: Findings) -> str:
    """Return why reciprocity may not hold for this survey; an empty text if nothing says so."""
    picked = layouts[0].options.picked
    components = set(findings.components) if picked is None else {picked}
    if horizontal := components & HORIZONTAL:
        return f"its traces are the {component_name(min(horizontal))} component"
    if reason := _receiver_depth(findings.clues, layouts[0].unit):
        return reason
    text = layouts[0].text
    line = claims_sea_floor(text)
    if not components <= VERTICAL_OR_PRESSURE:  # else such words are about the survey's other traces
        line = line or claims_converted_waves(text) or claims_horizontal_component(text)
    if line:
        return f"its text header says {line!r}"
    if picked is not None and picked not in (UNLABELLED, *VERTICAL_OR_PRESSURE):
        return f"its traces are component {component_name(picked)} of several, and may be a horizontal one"
    return ""


def _receiver_depth(clues: Array, unit: str) -> str:
    """Return what the heights say against reciprocity, if anything. A height of 0 may just not have been written."""
    source, receiver, water = (clues[name] for name in ("source_height", "receiver_height", "receiver_water_depth"))
    if np.mean((water > 0) & (np.abs(receiver + water) <= ON_THE_FLOOR * water)) > 0.5:
        return "its receivers lie on the sea floor"
    below = float(np.median(np.where(receiver != 0, source - receiver, 0)))
    if below * METRES[unit] > DEEPEST_TOW:
        return f"its receivers lie {below:.0f} {unit} below its sources"
    return ""
