"""What the free text of a file says of its vertical axis, its velocities, its map and its waves."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass


@functools.lru_cache(maxsize=4096)  # the files of a survey repeat most lines of their text headers
def _says(pattern: str, line: str) -> bool:
    return re.search(pattern, line, re.IGNORECASE) is not None


@dataclass(frozen=True)
class Claim:
    pattern: str
    unless: str = ""  # any line says this: a processing history names many things

    def line_in(self, lines: Sequence[str]) -> str | None:
        """Return the first line that makes this claim, if no line opposes it."""
        found = next((line.strip()[:80] for line in lines if _says(self.pattern, line[:200])), None)
        return None if found and self.unless and Claim(self.unless).line_in(lines) else found


_LENGTH = r"(M|METERS?|METRES?|FT|FEET)\b(?!\s*/)"
_AXIS = r"\b(DOMAIN|VERTICAL AXIS|Z[ -]?AXIS|SKEYNAME)\W{1,12}(IS\W+)?"
IN_DEPTH = Claim(
    rf"{_AXIS}DEPTH\b|\bDEPTH[ -]DOMAIN|\b(GATHERS|TRACES|SAMPLED|DATA)( \S+)? IN DEPTH\b"
    rf"|\b(SAMPLE|SAMPLING) (INTERVAL|RATE|STEP)\W{{1,12}}[\d.]+ ?{_LENGTH}",
    unless=rf"{_AXIS}(TWO[ -]WAY )?(TIME|TWT)\b|\bTIME[ -]DOMAIN|\bDEPTH[ -]TO[ -]TIME"
    r"|\b(STRETCH|CONVERT|SCAL)\w* (BACK )?TO (TWO[ -]WAY )?TIME"
    r"|\b(SAMPLE|SAMPLING) (INTERVAL|RATE)\W{1,12}[\d.]+ ?(MS|MSEC|US|MILLI\w*|MICRO\w*)\b",
)
# Of a survey these may describe the model that it was computed from; of velocities, only the file itself.
DEPTH_MODEL = Claim(
    rf"{IN_DEPTH.pattern}|\b(IN|VERSUS|VS\.?) DEPTH\b|\bDEPTH (VELOCIT|MODEL|INTERVAL|STEP|INCREMENT|SAMPL)",
    unless=IN_DEPTH.unless,
)
NOT_RMS = Claim(
    r"(?<!SAMPLE )\b(INTERVAL|INSTANTANEOUS|AVERAGE)[ _-]VELOCIT|\b(T?V_?INT|T?V_?AVG)\b"
    r"|\bTYPE\W{1,12}(INTERVAL|AVERAGE)\b",
    unless=r"\b(T?V?_?RMS|V?NMO|STACKING)\b",
)
ONE_WAY = Claim(r"\b(ONE|1)[ -]?WAY[ -](TRAVEL ?)?TIME|\bOWT\b", unless=r"\b(TWO|2)[ -]?WAY|\bTWT\b")
_COORDINATES = r"\b(COORD\w*|POSITIONS?|X\W{1,5}Y|XY)\b"
GEOGRAPHIC = Claim(
    rf"{_COORDINATES}.{{0,40}}\b(ARC.?SEC\w*|SEC\w* OF ARC|DEGREES|DMS|LAT\w*\W{{1,5}}LON\w*|LON\w*\W{{1,5}}LAT\w*)\b"
    rf"|\bGEOGRAPHIC(AL)? {_COORDINATES}|\bCOORD\w*( REF\w*)?( SYS\w*| TYPE)?\W{{1,12}}GEOGRAPHIC"
    r"|\bX\W{1,12}(IS\W+)?LONGITUDE|\bY\W{1,12}(IS\W+)?LATITUDE",
    unless=rf"\bUTM|MERCATOR|LAMBERT|STATE PLANE|\bEASTING|\bPROJECTED|{_COORDINATES}.{{0,40}}\b{_LENGTH}",
)
_MOVEOUT = r"\b(NMO|(NORMAL )?MOVE.?OUT)\b"
NMO_APPLIED = Claim(
    rf"{_MOVEOUT}\W{{1,12}}(CORRECTIONS?\W+)?(IS |WAS |HAS BEEN )?(APPLIED|CORRECTED|YES)\b"
    rf"|\b(WITH|AFTER) {_MOVEOUT}|\bFLATTENED (\w+ )?GATHERS",
    unless=rf"\b(NO|NOT|NON|WITHOUT|BEFORE|PRE|INVERSE|INV|REVERSE|REMOVED?|REMOVAL OF|DE|UN)\W{{1,3}}{_MOVEOUT}"
    rf"|\b[IR]NMO\b|{_MOVEOUT}.{{0,30}}\b(NOT|NO|NONE|N|FALSE|REMOV\w+|REVERSED|BACKED|UNDONE|UNAPPLIED)\b",
)
SEA_FLOOR = Claim(r"\b(OBN|OBC|OCEAN[ -]BOTTOM|SEA[ -]?(BED|FLOOR|BOTTOM) (NODE|CABLE|RECEIVER|SENSOR|SEISM)\w*)\b")
CONVERTED_WAVES = Claim(
    r"\b(CONVERTED[ -]WAVES?|C-WAVES?|P-?SV|P-?S[12]? (DATA|WAVES?|GATHERS?|SECTION|VOLUME|REFLECTIONS?))\b"
    r"|\b(MODE|WAVE ?TYPE|WAVEFIELD)\W{1,12}P-?S\b"
)
_HORIZONTAL = r"(RADIAL|TRANSVERSE|HORIZONTAL|IN-?LINE|CROSS-?LINE|[XY])"
HORIZONTAL_COMPONENT = Claim(rf"\b{_HORIZONTAL}[ -](COMPONENT|GEOPHONE)|\bCOMPONENT\W{{1,12}}{_HORIZONTAL}\b")
_MAP = (
    r"PROJ(ECTION|ECTED|CS|CRS|\b)|\bUTM|EPSG|\bCRS\b|DATUM|SPHEROID|ELLIPSOID|\bZONE|MERIDIAN|MERCATOR|LAMBERT"
    r"|GAUSS.?KR|STEREOGRAPHIC|STATE PLANE|NATIONAL GRID|FALSE (EAST|NORTH)|PARALLEL"
    r"|SCALE FACTOR|\b(WGS|NAD|ED|GDA|ETRS) ?-?\d\d|COORD\w* (REF|SYS)|GEODETIC|LATITUDE|LONGITUDE"
)
_A_SECOND = r"( ?/ ?| PER )S(EC(OND)?)?\b"
_SPEED_UNITS = {"ft/s": rf"(?<![A-Z])(FT|FEET){_A_SECOND}", "m/s": rf"(?<![A-Z])(M|METERS?|METRES?){_A_SECOND}"}
_OF_LENGTHS = r"\b(COORD\w*|X\W{1,5}Y|XY|UNITS?|LENGTHS|DISTANCES?|MEASUREMENT|STATE PLANE|PROJECTION)\b"
_NO_HEIGHT = r"(?!.*\b(ELEV\w*|DEPTHS?|HEIGHTS?|VERTICAL|Z) UNITS?\b)"
_UP_TO_A_UNIT = r"((?!ELEV|DEPTH|HEIGHT|VELOC|\d ?(FT|FEET|M|MET\w+)\b).){0,50}?(?<![A-Z\d])(?<!\d )"
_NO_SPEED = r"\b(?!\s*(/|PER\b))"
_LENGTH_UNITS = {
    "ft": rf"^{_NO_HEIGHT}.*{_OF_LENGTHS}{_UP_TO_A_UNIT}(FT|FEET|FOOT|FTUS|USFT){_NO_SPEED}",
    "m": rf"^{_NO_HEIGHT}.*{_OF_LENGTHS}{_UP_TO_A_UNIT}(M|METERS?|METRES?){_NO_SPEED}",
}
_FEET_OR_METRES = r"FEET.{1,12}MET(ER|RE)|MET(ER|RE).{1,12}FEET"  # as a blank form has it


def _only_unit(patterns: dict[str, str], lines: Sequence[str]) -> tuple[str, str] | None:
    named = [(unit, line) for unit, pattern in patterns.items() if (line := Claim(pattern).line_in(lines))]
    return named[0] if len(named) == 1 else None


def claimed_speed_unit(lines: Sequence[str]) -> str | None:
    """Return the unit of velocity, if the text names one and not the other."""
    return named[0] if (named := _only_unit(_SPEED_UNITS, lines)) else None


def claimed_unit(lines: Sequence[str]) -> tuple[str, str] | None:
    """Return the unit of the coordinates and the line that names it, if the text names one and not the other."""
    return _only_unit(_LENGTH_UNITS, [line for line in lines if not _says(_FEET_OR_METRES, line)])


def describes_map(line: str) -> bool:
    return _says(_MAP, line)
