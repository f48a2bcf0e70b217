"""What a store says of itself. A finished store holds it as JSON, in its attribute `seisreg`."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from seisreg.geometry.grid import Grid
from seisreg.version import __version__


@dataclass(frozen=True, kw_only=True)
class _Record:
    """A field that is added needs a default, which is what the stores of earlier releases get."""

    key: str  # a digest of all that decides the store's content
    version: str = __version__  # of the seisreg that wrote it

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return cls(**{member.name: stored[member.name] for member in fields(cls) if member.name in stored})

    def stored(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class InputHeaderInfo:
    """What the output's headers take over from the input as a whole."""

    text: list[str] = field(default_factory=list)  # the lines of its text header
    cdp_knots: list[list[float]] = field(default_factory=list)  # of a 2D line: x, y and CDP along it
    first_cdp: int = 1
    cdp_step: int = 1
    positive_offsets: list[float] = field(default_factory=list)  # the map direction, where its offsets have signs
    dialect: str = ""  # "revision 0" or "SU", if any file is of a kind that leaves bytes from 181 to its vendor
    reading: dict[str, Any] = field(default_factory=dict)  # the keys of `input` that say where its words are
    pending_statics: bool = False  # whether any trace has statics that its header does not count as applied
    trace_id: int = 1  # of its live traces, if they share that of a component
    unknown_azimuths: bool = False  # it has bin centres and offsets alone, and those were laid out to the east
    binary_words: dict[str, int] = field(default_factory=dict)  # its codes of polarity, correlation and gain
    doubts: list[str] = field(default_factory=list)  # what seemed wrong with it, and how that was resolved


@dataclass(frozen=True, kw_only=True)
class SurveyRecord(_Record):
    files: list[str]
    left_out: dict[str, int]  # traces, by the reason
    has_elevations: bool  # or depths, datums or statics
    job: dict[str, Any]  # the sections `input` and `grid`, as in a job file
    heritage: InputHeaderInfo = field(default_factory=InputHeaderInfo)
    names: list[str] = field(default_factory=list)  # of its surveys, if the job named any; the reference first
    has_partial_traces: bool = False  # whether some were recorded over only a part of the time axis
    reciprocity_doubt: str = ""  # why a source and a receiver may not be exchangeable, if anything says so

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return super().from_stored(stored | {"heritage": InputHeaderInfo(**stored.get("heritage", {}))})

    @property
    def doubts(self) -> list[str]:
        return self.heritage.doubts

    @property
    def pending_statics(self) -> bool:
        return self.heritage.pending_statics

    @property
    def has_given_origin(self) -> bool:
        return "origin" in self.job["grid"]


@dataclass(frozen=True)
class SurveyLink:
    url: str
    key: str


@dataclass(frozen=True, kw_only=True)
class ResultRecord(_Record):
    job: dict[str, Any]  # as in a job file, with every default, and without `cluster`
    whole_grid: Grid  # before `area` cut it
    survey: SurveyLink
    largest_coordinate: float
    words: list[str]  # the header words that came with the wanted positions
    inputs: list[str]  # every file that the job read
    chosen: dict[str, list[float]] = field(default_factory=dict)  # by window: the least, median and greatest
    survey_files: list[str] = field(default_factory=list)  # by which edited traces are listed
    recipe: dict[str, Any] | None = None  # what the study decided
    heritage: InputHeaderInfo = field(default_factory=InputHeaderInfo)
    surveys: list[str] = field(default_factory=list)  # as the survey store names them

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        nested = {"whole_grid": Grid.from_dict(stored["whole_grid"]), "survey": SurveyLink(**stored["survey"])}
        return super().from_stored(stored | nested | {"heritage": InputHeaderInfo(**stored.get("heritage") or {})})

    @property
    def doubts(self) -> list[str]:
        return self.heritage.doubts

    @property
    def target_kind(self) -> str:
        return self.job["target"]["kind"]

    @property
    def vintages(self) -> list[str]:
        """The surveys, if each has a result of its own."""
        return self.surveys if self.job["input"].get("combine") == "timelapse" else []

    @property
    def sort(self) -> str:
        return self.job["output"]["sort"]

    @property
    def keep_recorded(self) -> bool:
        return self.job["output"]["keep_recorded"]

    @property
    def statics(self) -> str | None:
        """`apply` or `restore`, if field statics were applied before the reconstruction."""
        setting = self.job["input"].get("statics")
        return setting if setting != "ignore" and self.heritage.pending_statics else None

    @property
    def statics_sign(self) -> int:
        """1 if a positive static delays a trace, and -1 if it advances it."""
        return -1 if self.job["input"].get("statics_sign") == "advance" else 1

    @property
    def has_nmo(self) -> bool:
        nmo = self.job["nmo"]
        return nmo["in_input"] if nmo["in_output"] is None else nmo["in_output"]
