"""What a store records of its input as a whole: for the output's headers, and whether reciprocity holds."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from seisreg.arrays import Array
from seisreg.flow.ingest.first_pass import Findings
from seisreg.formats import storage
from seisreg.formats.claims import CONVERTED_WAVES, HORIZONTAL_COMPONENT, SEA_FLOOR, describes_map
from seisreg.formats.segy.framing import text_lines
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.options import COMPONENTS, UNLABELLED, component_name
from seisreg.formats.segy.words import FILE_HEADER_BYTES, TEXT_BYTES, is_component
from seisreg.formats.tables import METRES
from seisreg.formats.text import peek
from seisreg.geometry.line import cdp_knots, positive_direction
from seisreg.geometry.positions import Positions
from seisreg.store.records import InputHeaderInfo

MOST_LINES = 200  # of text, from the extended text headers too
_WHERE_WORDS_ARE = {"words", "ignore_words", "coordinate_scalar", "sps"}  # keys of `input`
_CARD_NUMBER = re.compile(r"^C( ?\d{1,2}\b| ?\d\d|\s|$) ?")
_CLOSING = re.compile(r"SEG.?Y.?REV\s*[\d.]+|END (TEXTUAL|EBCDIC)( HEADER)?|\(\( ?SEG: ?ENDTEXT ?\)\)", re.IGNORECASE)
HORIZONTAL = {COMPONENTS[name] for name in ("crossline", "inline", "transverse", "radial")}
VERTICAL_OR_PRESSURE = {COMPONENTS[name] for name in ("pressure", "vertical", "rotated_vertical")}
DEEPEST_TOW = 50.0  # metres below the source: slanted streamers and buried geophones lie higher than this
ON_THE_FLOOR = 0.1  # of the water depth, within which a receiver's own depth puts it on the sea floor


def header_info(layouts: Sequence[Layout], findings: Findings) -> InputHeaderInfo:
    header_sample = findings.header_sample
    positions = Positions.from_table(header_sample["position"])
    knots = cdp_knots(header_sample["cdp"], positions)
    direction = positive_direction(header_sample["offset"], positions, knots is not None)
    numbers = np.unique(header_sample["cdp"][header_sample["cdp"] != 0]).astype(np.int64)
    return InputHeaderInfo(
        text=_text(next((layout for layout in layouts if layout.kind == "segy"), layouts[0])),
        cdp_knots=[] if knots is None else knots.tolist(),
        first_cdp=int(numbers[0]) if len(numbers) else 1,
        cdp_step=max(int(np.gcd.reduce(np.diff(numbers))), 1),
        positive_offsets=[] if direction is None else direction.tolist(),
        dialect=dialect(layouts),
        reading=layouts[0].options.model_dump(mode="json", include=_WHERE_WORDS_ARE),
        trace_id=_trace_id(header_sample["kind"]),
        unknown_azimuths=any(layout.centre_words for layout in layouts) and bool(positions.distance.any()),
        binary_words={name: code for layout in reversed(layouts) for name, code in layout.codes},
    )


def _trace_id(ids: Array) -> int:
    """Return the id of the one component that all these traces are of, or else that of any seismic trace."""
    return int(ids[0]) if is_component(ids).all() and not np.ptp(ids) else UNLABELLED


def dialect(layouts: Sequence[Layout]) -> str:
    if any(layout.kind == "su" for layout in layouts):
        return "SU"
    return "revision 0" if any(layout.revision == 0 for layout in layouts) else ""


def _text(layout: Layout) -> list[str]:
    """Return the lines that say something, without card numbers, and what SPS or P1/90 files say of the map."""
    lines = list(layout.text)
    if layout.kind == "segy":
        for start in range(layout.label + FILE_HEADER_BYTES, layout.start - TEXT_BYTES + 1, TEXT_BYTES)[:20]:
            lines += text_lines(storage.read(layout.url, start, start + TEXT_BYTES))
    lines = [_CARD_NUMBER.sub("", line) for line in lines]
    for url in layout.sps[:3]:
        records = [" ".join(line.split()) for line in (peek(url) or "").splitlines() if re.match(r"\s*H[12]\d", line)]
        lines += [line[:80] for line in records if describes_map(line) and line[:3] != "H26" and line[:80] not in lines]
    return [line for line in lines if line.strip() and not _CLOSING.fullmatch(line.strip())][:MOST_LINES]


def reciprocity_doubt(layouts: Sequence[Layout], findings: Findings) -> str:
    """Return why reciprocity may not hold for this survey; an empty text if nothing says so."""
    picked = layouts[0].options.picked
    components = set(findings.components) if picked is None else {picked}
    if horizontal := components & HORIZONTAL:
        return f"its traces are the {component_name(min(horizontal))} component"
    if reason := _receiver_depth(findings.header_sample, layouts[0].unit):
        return reason
    text = layouts[0].text
    line = SEA_FLOOR.line_in(text)
    if not components <= VERTICAL_OR_PRESSURE:  # else such words are about the survey's other traces
        line = line or CONVERTED_WAVES.line_in(text) or HORIZONTAL_COMPONENT.line_in(text)
    if line:
        return f"its text header says {line!r}"
    if picked is not None and picked not in (UNLABELLED, *VERTICAL_OR_PRESSURE):
        return f"its traces are component {component_name(picked)} of several, and may be a horizontal one"
    return ""


def _receiver_depth(header_sample: Array, unit: str) -> str:
    """Return what the heights say against reciprocity, if anything. A height of 0 may just not have been written."""
    source, receiver, water = (
        header_sample[name] for name in ("source_height", "receiver_height", "receiver_water_depth")
    )
    if np.mean((water > 0) & (np.abs(receiver + water) <= ON_THE_FLOOR * water)) > 0.5:
        return "its receivers lie on the sea floor"
    below = float(np.median(np.where(receiver != 0, source - receiver, 0)))
    if below * METRES[unit] > DEEPEST_TOW:
        return f"its receivers lie {below:.0f} {unit} below its sources"
    return ""
