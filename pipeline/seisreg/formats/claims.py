"""What the free text of a file says of its vertical axis, its velocities, its map and its waves."""

from __future__ import annotations

import re
from collections.abc import Sequence

_LENGTH = r"(M|METERS?|METRES?|FT|FEET)\b(?!\s*/)"
_AXIS = r"\b(DOMAIN|VERTICAL AXIS|Z[ -]?AXIS|SKEYNAME)\W{1,12}(IS\W+)?"
_DEPTH = re.compile(
    rf"{_AXIS}DEPTH\b|\bDEPTH[ -]DOMAIN|\b(GATHERS|TRACES|SAMPLED|DATA)( \S+)? IN DEPTH\b"
    rf"|\b(SAMPLE|SAMPLING) (INTERVAL|RATE|STEP)\W{{1,12}}[\d.]+ ?{_LENGTH}",
    re.IGNORECASE,
)
# Of a survey these may describe the model that it was computed from; of velocities, only the file itself.
_DEPTH_MODEL = re.compile(
    rf"{_DEPTH.pattern}|\b(IN|VERSUS|VS\.?) DEPTH\b|\bDEPTH (VELOCIT|MODEL|INTERVAL|STEP|INCREMENT|SAMPL)",
    re.IGNORECASE,
)
_TIME = re.compile(
    rf"{_AXIS}(TWO[ -]WAY )?(TIME|TWT)\b|\bTIME[ -]DOMAIN|\b(STRETCH|CONVERT|SCAL)\w* (BACK )?TO (TWO[ -]WAY )?TIME"
    r"|\bDEPTH[ -]TO[ -]TIME|\b(SAMPLE|SAMPLING) (INTERVAL|RATE)\W{1,12}[\d.]+ ?(MS|MSEC|US|MILLI\w*|MICRO\w*)\b",
    re.IGNORECASE,
)
_NOT_RMS = re.compile(
    r"(?<!SAMPLE )\b(INTERVAL|INSTANTANEOUS|AVERAGE)[ _-]VELOCIT|\b(T?V_?INT|T?V_?AVG)\b"
    r"|\bTYPE\W{1,12}(INTERVAL|AVERAGE)\b",
    re.IGNORECASE,
)
_RMS = re.compile(r"\b(T?V?_?RMS|V?NMO|STACKING)\b", re.IGNORECASE)
_ONE_WAY = re.compile(r"\b(ONE|1)[ -]?WAY[ -](TRAVEL ?)?TIME|\bOWT\b", re.IGNORECASE)
_TWO_WAY = re.compile(r"\b(TWO|2)[ -]?WAY|\bTWT\b", re.IGNORECASE)
_A_SECOND = r"( ?/ ?| PER )S(EC(OND)?)?\b"
_FEET_A_SECOND = re.compile(rf"(?<![A-Z])(FT|FEET){_A_SECOND}", re.IGNORECASE)
_METRES_A_SECOND = re.compile(rf"(?<![A-Z])(M|METERS?|METRES?){_A_SECOND}", re.IGNORECASE)
_MAP = re.compile(
    r"PROJ(ECTION|ECTED|CS|CRS|\b)|\bUTM|EPSG|\bCRS\b|DATUM|SPHEROID|ELLIPSOID|\bZONE|MERIDIAN|MERCATOR|LAMBERT"
    r"|GAUSS.?KR|STEREOGRAPHIC|STATE PLANE|NATIONAL GRID|FALSE (EAST|NORTH)|PARALLEL"
    r"|SCALE FACTOR|\b(WGS|NAD|ED|GDA|ETRS) ?-?\d\d|COORD\w* (REF|SYS)|GEODETIC|LATITUDE|LONGITUDE",
    re.IGNORECASE,
)
_COORDINATES = r"\b(COORD\w*|POSITIONS?|X\W{1,5}Y|XY)\b"
_ANGLES = re.compile(
    rf"{_COORDINATES}.{{0,40}}\b(ARC.?SEC\w*|SEC\w* OF ARC|DEGREES|DMS|LAT\w*\W{{1,5}}LON\w*|LON\w*\W{{1,5}}LAT\w*)\b"
    rf"|\bGEOGRAPHIC(AL)? {_COORDINATES}|\bCOORD\w*( REF\w*)?( SYS\w*| TYPE)?\W{{1,12}}GEOGRAPHIC"
    r"|\bX\W{1,12}(IS\W+)?LONGITUDE|\bY\W{1,12}(IS\W+)?LATITUDE",
    re.IGNORECASE,
)
_PROJECTED = re.compile(
    rf"\bUTM|MERCATOR|LAMBERT|STATE PLANE|\bEASTING|\bPROJECTED|{_COORDINATES}.{{0,40}}\b{_LENGTH}", re.IGNORECASE
)
_OF_LENGTHS = r"\b(COORD\w*|X\W{1,5}Y|XY|UNITS?|LENGTHS|DISTANCES?|MEASUREMENT|STATE PLANE|PROJECTION)\b"
_NO_HEIGHT = r"(?!.*\b(ELEV\w*|DEPTHS?|HEIGHTS?|VERTICAL|Z) UNITS?\b)"
_UP_TO_A_UNIT = r"((?!ELEV|DEPTH|HEIGHT|VELOC|\d ?(FT|FEET|M|MET\w+)\b).){0,50}?(?<![A-Z\d])(?<!\d )"
_NO_SPEED = r"\b(?!\s*(/|PER\b))"
_IN_FEET = re.compile(rf"^{_NO_HEIGHT}.*{_OF_LENGTHS}{_UP_TO_A_UNIT}(FT|FEET|FOOT|FTUS|USFT){_NO_SPEED}", re.IGNORECASE)
_IN_METRES = re.compile(rf"^{_NO_HEIGHT}.*{_OF_LENGTHS}{_UP_TO_A_UNIT}(M|METERS?|METRES?){_NO_SPEED}", re.IGNORECASE)
_FEET_OR_METRES = re.compile(r"FEET.{1,12}MET(ER|RE)|MET(ER|RE).{1,12}FEET", re.IGNORECASE)  # as a blank form has it
_MOVEOUT = r"\b(NMO|(NORMAL )?MOVE.?OUT)\b"
_NMO_APPLIED = re.compile(
    rf"{_MOVEOUT}\W{{1,12}}(CORRECTIONS?\W+)?(IS |WAS |HAS BEEN )?(APPLIED|CORRECTED|YES)\b"
    rf"|\b(WITH|AFTER) {_MOVEOUT}|\bFLATTENED (\w+ )?GATHERS",
    re.IGNORECASE,
)
_NMO_NOT_APPLIED = re.compile(
    rf"\b(NO|NOT|NON|WITHOUT|BEFORE|PRE|INVERSE|INV|REVERSE|REMOVED?|REMOVAL OF|DE|UN)\W{{1,3}}{_MOVEOUT}|\b[IR]NMO\b"
    rf"|{_MOVEOUT}.{{0,30}}\b(NOT|NO|NONE|N|FALSE|REMOV\w+|REVERSED|BACKED|UNDONE|UNAPPLIED)\b",
    re.IGNORECASE,
)
_SEA_FLOOR = re.compile(
    r"\b(OBN|OBC|OCEAN[ -]BOTTOM|SEA[ -]?(BED|FLOOR|BOTTOM) (NODE|CABLE|RECEIVER|SENSOR|SEISM)\w*)\b", re.IGNORECASE
)
_CONVERTED_WAVES = re.compile(
    r"\b(CONVERTED[ -]WAVES?|C-WAVES?|P-?SV|P-?S[12]? (DATA|WAVES?|GATHERS?|SECTION|VOLUME|REFLECTIONS?))\b"
    r"|\b(MODE|WAVE ?TYPE|WAVEFIELD)\W{1,12}P-?S\b",
    re.IGNORECASE,
)
_HORIZONTAL = r"(RADIAL|TRANSVERSE|HORIZONTAL|IN-?LINE|CROSS-?LINE|[XY])"
_HORIZONTAL_COMPONENT = re.compile(
    rf"\b{_HORIZONTAL}[ -](COMPONENT|GEOPHONE)|\bCOMPONENT\W{{1,12}}{_HORIZONTAL}\b", re.IGNORECASE
)


def _first(lines: Sequence[str], claim: re.Pattern[str]) -> str | None:
    """Return the first line that makes this claim."""
    return next((line.strip()[:80] for line in lines if claim.search(line[:200])), None)


def _unopposed(lines: Sequence[str], claim: re.Pattern[str], opposite: re.Pattern[str]) -> str | None:
    """Return the same, unless any line says the opposite: a processing history names many things."""
    return None if _first(lines, opposite) else _first(lines, claim)


def claims_depth(lines: Sequence[str], of_velocities: bool = False) -> str | None:
    """The line that says that the vertical axis is depth."""
    return _unopposed(lines, _DEPTH_MODEL if of_velocities else _DEPTH, _TIME)


def claims_other_velocities(lines: Sequence[str]) -> str | None:
    """The line that says that the velocities are interval or average ones."""
    return _unopposed(lines, _NOT_RMS, _RMS)


def claims_one_way(lines: Sequence[str]) -> str | None:
    """The line that says that times are one-way."""
    return _unopposed(lines, _ONE_WAY, _TWO_WAY)


def claimed_speed_unit(lines: Sequence[str]) -> str | None:
    """The unit of velocity, if the text names one and not the other."""
    if _unopposed(lines, _FEET_A_SECOND, _METRES_A_SECOND):
        return "ft/s"
    return "m/s" if _unopposed(lines, _METRES_A_SECOND, _FEET_A_SECOND) else None


def claims_angles(lines: Sequence[str]) -> str | None:
    """The line that says that the coordinates are longitudes and latitudes."""
    return _unopposed(lines, _ANGLES, _PROJECTED)


def claimed_unit(lines: Sequence[str]) -> tuple[str, str] | None:
    """Return the unit of the coordinates and the line that names it, if the text names one and not the other."""
    lines = [line for line in lines if not _FEET_OR_METRES.search(line)]
    if line := _unopposed(lines, _IN_FEET, _IN_METRES):
        return "ft", line
    line = _unopposed(lines, _IN_METRES, _IN_FEET)
    return ("m", line) if line else None


def claims_nmo(lines: Sequence[str]) -> str | None:
    """Return the line that says that NMO is applied."""
    return _unopposed(lines, _NMO_APPLIED, _NMO_NOT_APPLIED)


def claims_sea_floor(lines: Sequence[str]) -> str | None:
    """Return the line that says that the receivers lie on the sea floor."""
    return _first(lines, _SEA_FLOOR)


def claims_converted_waves(lines: Sequence[str]) -> str | None:
    """Return the line that says that the reflections are converted waves."""
    return _first(lines, _CONVERTED_WAVES)


def claims_horizontal_component(lines: Sequence[str]) -> str | None:
    """Return the line that says that the traces are a horizontal component."""
    return _first(lines, _HORIZONTAL_COMPONENT)


def describes_map(line: str) -> bool:
    return _MAP.search(line) is not None
