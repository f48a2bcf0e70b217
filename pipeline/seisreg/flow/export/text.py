"""The text header of SEG-Y output: the job, where the words are, and what the input's own header said."""

from __future__ import annotations

import hashlib
import textwrap

from seisreg.flow.export.headers import cdp_factor, keeps_cdps
from seisreg.flow.export.kept import BIN_WORDS, REDEFINED
from seisreg.flow.export.stations import stored_words
from seisreg.flow.export.words import HeaderLayout
from seisreg.formats import storage
from seisreg.formats.claims import describes_map
from seisreg.formats.segy.words import HEIGHTS
from seisreg.formats.segy.write import CARD_CHARACTERS, FREE_CARDS
from seisreg.job.output import Place, bytes_of
from seisreg.store.records import ResultRecord
from seisreg.store.result import Result

LEAST_INHERITED = 8  # lines that are kept free for the input's text, however much the job has to say
LABELS = {  # of the words whose names do not speak for themselves
    "line_sequence": "trace in line",
    "file_sequence": "trace in file",
    "record": "field record",
    "cdp_trace": "trace in CDP",
    "kind": "trace id",
    "scalar": "xy scalar",
    "gx": "receiver x",
    "gy": "receiver y",
    "sx": "source x",
    "sy": "source y",
}
ALWAYS_FILLED = (
    *("line_sequence", "file_sequence", "cdp", "kind", "offset", "scalar", "sx", "sy", "gx", "gy", "delay"),
    *("time_scalar", "cdp_x", "cdp_y", "inline", "crossline", "azimuth", "expected_q"),
)
STATICS_NOTES = {
    "apply": "FIELD STATICS ARE APPLIED, AND COUNTED IN THE TOTAL STATIC",
    "restore": "FIELD STATICS WERE APPLIED AND TAKEN OFF AGAIN, AND ARE YET TO BE APPLIED",
}
TYPE_LABELS = {"f": " FLOAT", "i": "", "u": ""}


def signature(key: str) -> str:
    """Return the second line of the text header, by which a job knows its own output."""
    return f"JOB KEY {key}"


def words_in_use(layout: HeaderLayout) -> list[str]:
    """Return the words that seisreg fills in this result's trace headers."""
    record = layout.result.record
    if record.target_kind == "input":
        return list(layout.output.moved)
    used = [*ALWAYS_FILLED, *record.words, *layout.output.moved, *stored_words(layout.result)]
    if record.keep_recorded:
        used.append("recorded")
    if layout.result.binned:
        used += BIN_WORDS
    if set(used) & set(HEIGHTS):
        used.append("elevation_scalar")
    return list(dict.fromkeys(used))


def text_lines(layout: HeaderLayout) -> list[str]:
    """Return the lines of the text header: at most as many as it has room for."""
    result = layout.result
    record = result.record
    axis = result.axis
    lines = [
        f"REGULARIZED BY SEISREG {record.version}",
        signature(record.key) + _words_digest(layout),
        f"{axis.samples} SAMPLES AT {axis.interval * 1000:g} MS FROM {axis.delay * 1000:g} MS, IEEE FLOATS",
    ]
    for text in _job_lines(result):
        lines += textwrap.wrap(text, CARD_CHARACTERS, max_lines=2, placeholder=" ...")
    lines += _locations(layout)
    if not (inherited := inherited_lines(result)):
        return lines[:FREE_CARDS]
    lines = lines[: FREE_CARDS - 1 - min(len(inherited), LEAST_INHERITED)]
    room = FREE_CARDS - 1 - len(lines)
    if len(inherited) <= room:
        return [*lines, "TEXT HEADER OF THE INPUT:", *inherited]
    # Without its projection no coordinate means anything, so those lines come first.
    chosen = sorted(sorted(range(len(inherited)), key=lambda row: not describes_map(inherited[row]))[:room])
    rest = "EXTENDED TEXT HEADERS" if layout.output.extended_text else "RESULT STORE"
    heading = f"TEXT HEADER OF THE INPUT, {room} OF {len(inherited)} LINES; ALL ARE IN THE {rest}:"
    return [*lines, heading, *(inherited[row] for row in chosen)]


def inherited_lines(result: Result) -> list[str]:
    return [part for line in result.record.heritage.text for part in textwrap.wrap(line, CARD_CHARACTERS)]


def _words_digest(layout: HeaderLayout) -> str:
    """Return a digest of the job's own words, since a file is taken to be up to date by its file headers."""
    chosen = layout.output.model_dump_json(include={"words", "carry"}, exclude_defaults=True)
    return f" WORDS {hashlib.sha256(chosen.encode()).hexdigest()[:12]}" if chosen != "{}" else ""


def _processing(record: ResultRecord) -> list[str]:
    """Return the method that the job named or the study chose, and what was done to the traces before it."""
    recipe = record.recipe or {}
    if blend := recipe.get("method", {}).get("blend"):
        method = f"auto, with {', '.join(part['method']['name'] for part in blend)}"
    else:
        method = ", ".join(f"{name} {value}" for name, value in record.job["method"].items() if value is not None)
    steps = [step.replace("_", " ") for step, used in recipe.get("condition", {}).items() if used]
    return [f"METHOD {method}", f"CONDITIONED FOR {', '.join(steps)}"] if steps else [f"METHOD {method}"]


def _job_lines(result: Result) -> list[str]:
    record = result.record
    job = record.job
    surveys = job["input"].get("surveys", {}).values()
    files = [*job["input"]["files"], *(url for survey in surveys for url in survey["files"])]
    component = f", COMPONENT {job['input']['component']}" if job["input"].get("component") else ""
    described = [
        f"INPUT {', '.join(storage.split(url)[1] for url in files)}{component}",
        *_processing(record),
        f"VELOCITY {storage.split(job['velocity'])[1] if job['velocity'] else 'NONE'}",
        f"GRID {result.grid}" + ("" if result.grid.line else f", inlines grow to the {result.grid.inlines_grow}"),
        f"TARGET {job['target']['kind']}, lengths in {result.unit}",
    ]
    if record.statics:
        described.append(STATICS_NOTES[record.statics])
    if record.has_nmo:
        described.append("NMO IS APPLIED")
    elif job["nmo"]["in_input"]:
        described.append("NMO IS REMOVED")
    if result.binned:
        for name, values in zip(result.binned.axes, (result.binned.first, result.binned.second), strict=True):
            described.append(f"{len(values)} {name.upper()} CLASSES {' '.join(f'{value:g}' for value in values)}")
    return described


def _locations(layout: HeaderLayout) -> list[str]:
    used = {LABELS.get(name, name): layout.places[name] for name in words_in_use(layout) if name in layout.places}
    used |= {name: word.place for name, word in layout.output.carry.items()}
    items = [_located(label, place) for label, place in sorted(used.items(), key=lambda item: item[1])]
    return _wrapped(["HEADER WORD BYTES:", *items] if items else []) + _wrapped([f"{note}." for note in _notes(layout)])


def _notes(layout: HeaderLayout) -> list[str]:
    """Return what a reader has to know of the trace headers."""
    result = layout.result
    record = result.record
    are_new = record.target_kind != "input"
    omits = layout.output.dead == "omit"
    flags = ", ".join(f"{number} FOR {name}" for number, name in enumerate(record.surveys, 1)) or "1"
    holds = {
        "TRACE HEADERS ARE THOSE OF THE INPUT": not are_new,
        "TRACE ID 2 IS DEAD": are_new and not omits,
        "DEAD TRACES ARE OMITTED": omits,
        "CLASSES AND TILES COUNT FROM 1": result.binned,
        "AZIMUTHS ARE DEGREES FROM NORTH": are_new and "azimuth" in layout.places,
        "AZIMUTHS ARE UNKNOWN: OFFSETS WERE LAID OUT TO THE EAST": are_new and record.heritage.unknown_azimuths,
        "EXPECTED Q IS IN DB": "expected_q" in layout.places,
        "CDP NUMBERS ARE THE INPUT'S": are_new and keeps_cdps(result) and cdp_factor(result) == 1,
        f"RECORDED TRACES ARE KEPT AND FLAGGED {flags}": record.keep_recorded,
        "THEY HAVE THE STATICS AND GAINS OF THE CONDITIONING APPLIED": record.keep_recorded and layout.corrections,
    }
    notes = [note for note, is_true in holds.items() if is_true]
    if record.vintages:
        notes.append(f"THIS IS THE VINTAGE {record.vintages[result.vintage]}")
    dialect = record.heritage.dialect
    if dialect and (record.keep_recorded or not are_new):
        notes.append(f"{dialect.upper()} VENDOR BYTES {REDEFINED[dialect][0]}-{REDEFINED[dialect][-1]} ARE CLEARED")
    return notes


def _located(label: str, place: Place) -> str:
    span = bytes_of(place)
    return f"{label.replace('_', ' ').upper()[:40]} {span[0]}-{span[-1]}{TYPE_LABELS[place[1][0]]},"


def _wrapped(items: list[str]) -> list[str]:
    """Return lines of whole items."""
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(item) < CARD_CHARACTERS:
            lines[-1] += f" {item}"
        else:
            lines.append(item)
    return [*lines[:-1], *(line.removesuffix(",") for line in lines[-1:])]
