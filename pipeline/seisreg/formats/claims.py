"""What the free text of a file says of its vertical axis, its velocities and its map."""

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


def _unopposed(lines: Sequence[str], claim: re.Pattern[str], opposite: re.Pattern[str]) -> str | None:
    """A processing history names many things. A claim counts only where nothing says the opposite."""
    lines = [line[:200] for line in lines]
    if any(map(opposite.search, lines)):
        return None
    return next((line.strip()[:80] for line in lines if claim.search(line)), None)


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


def describes_map(line: str) -> bool:
    return _MAP.search(line) is not None
