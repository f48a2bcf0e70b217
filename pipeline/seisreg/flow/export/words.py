"""The job's own choice of trace header words: moved, left out, or carried across from the input."""

from __future__ import annotations

import functools
import logging
from dataclasses import dataclass, field

import numpy as np
from distributed import Client
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Bytes
from seisreg.cluster.stores import require_sound
from seisreg.conditioning.corrections import Corrections
from seisreg.errors import UserError
from seisreg.flow.export.stations import station_tables
from seisreg.flow.export.stores import survey_of
from seisreg.formats import storage
from seisreg.formats.segy.words import COORDINATES, HEIGHTS, STATICS, TRACE_WORDS, scaled, view
from seisreg.formats.segy.write import LARGEST_LONG
from seisreg.geometry.positions import Positions
from seisreg.job.output import OUTPUT_WORDS, Output, Place, bytes_of
from seisreg.store.conditioned import load_corrections
from seisreg.store.result import Result
from seisreg.store.survey import Survey

log = logging.getLogger(__name__)
# The first of these that the job leaves free: a device's identifier, and two words on gaps in an analogue spread.
EXPECTED_Q_PLACES = ((213, "i2"), (177, "i2"), (179, "i2"))
SCALARS = {
    **dict.fromkeys((*COORDINATES, "cdp_x", "cdp_y"), "scalar"),
    **dict.fromkeys(HEIGHTS, "elevation_scalar"),
    **dict.fromkeys((*STATICS, "delay"), "time_scalar"),
}


@dataclass(frozen=True)
class HeaderLayout:
    """Where the words of a result's traces go."""

    result: Result
    output: Output
    recorded: list[Array] = field(default_factory=list)  # for each carried word: x, y and its bits

    @classmethod
    def of(cls, result: Result) -> HeaderLayout:
        return cls(result, Output.model_validate(result.record.job["output"]))

    @functools.cached_property
    def arrays(self) -> set[str]:
        """Return the names of the result store's arrays."""
        return set(storage.names_in(self.result.folder.url))

    @functools.cached_property
    def _taken(self) -> set[int]:
        claimed = [*self.output.moved.values(), *(word.place for word in self.output.carry.values())]
        return {byte for place in claimed for byte in bytes_of(place)}

    @functools.cached_property
    def displaced(self) -> list[str]:
        """Return the words at whose usual bytes the job has put others."""
        usual = [name for name in OUTPUT_WORDS if name in TRACE_WORDS and name not in self.output.words]
        return [name for name in usual if self._taken & set(bytes_of(TRACE_WORDS[name]))]

    @functools.cached_property
    def places(self) -> dict[str, Place]:
        """Return the place of every word that is written, but for the carried ones."""
        usual = {name: TRACE_WORDS[name] for name in OUTPUT_WORDS if name in TRACE_WORDS}
        free = [place for place in EXPECTED_Q_PLACES if self._taken.isdisjoint(bytes_of(place))]
        if free and "expected_q" in self.arrays and self.result.record.target_kind != "input":
            usual["expected_q"] = free[0]
        if self.result.record.heritage.unknown_azimuths:
            del usual["azimuth"]
        gone = {*self.output.words, *self.displaced}
        return {name: place for name, place in usual.items() if name not in gone} | self.output.moved

    @functools.cached_property
    def corrections(self) -> Corrections | None:
        """Return the statics and gains under which the new traces were made. A worker reads them once."""
        return load_corrections(self.result.folder)

    def check(self, in_use: list[str]) -> None:
        """Refuse a word that the result lacks, and warn of those that say nothing or have lost their bytes."""
        url = self.result.folder.url
        if "expected_q" in self.output.moved:
            if "expected_q" not in self.arrays:
                raise UserError(f"{url}: holds no expected_q. Remove that word from `output.words`.")
            if not (self.result.record.recipe or {}).get("trust"):
                log.warning("%s: no blind trial could be held, so the header word expected_q says nothing.", url)
        if lost := [name for name in self.displaced if name in in_use]:
            text = "output: the job's own words take the bytes of %s. Move that in `words` too, or set it to null."
            log.warning(text, ", ".join(lost))

    def with_recorded(self, client: Client, scratch: str) -> HeaderLayout:
        """Return the layout, ready to give new traces the carried words."""
        if not self.output.carry or self.result.record.target_kind == "input":
            return self
        survey = survey_of(self.result)
        require_sound(client, survey.folder)
        tables = station_tables(client, survey, self._read_carried, scratch)
        return HeaderLayout(self.result, self.output, [tables[str(word.place)] for word in self.output.carry.values()])

    def _read_carried(self, survey: Survey, rows: slice) -> dict[str, Array]:
        positions = Positions.from_table(survey.folder.get("position", rows))
        headers = survey.folder.get("header", rows)
        return {
            str(word.place): np.column_stack([positions.key(word.follows), _word_at(headers, word.origin)])
            for word in self.output.carry.values()
        }

    @functools.cached_property
    def _trees(self) -> list[cKDTree]:
        return [cKDTree(table[:, :2]) for table in self.recorded]

    def arranged(
        self, usual: Bytes, positions: Positions, expected_q: Array | None, own: Bytes | None, only_moved: bool = False
    ) -> Bytes:
        """Return the headers with their words where the job wants them, from those with each at its usual place.

        A recorded trace carries words from its `own` header, and gives up no bytes to an expected Q that the job has
        not placed. A new one carries them from the nearest recorded trace. `only_moved` changes no other bytes.
        """
        words = view(usual)
        headers = usual.copy()
        expected_q = np.zeros(len(usual)) if expected_q is None else expected_q
        measures = {"azimuth": positions.azimuth, "expected_q": expected_q}
        is_written_unasked = {"azimuth": not only_moved, "expected_q": own is None}
        for name in () if only_moved else (*self.output.words, *self.displaced):
            if name in TRACE_WORDS and name not in measures:
                view(headers)[name] = 0
        for name, place in self.places.items():
            if name in self.output.moved or is_written_unasked.get(name):
                values = measures[name] if name in measures else words[name]
                if name in SCALARS and place[1].startswith("f"):  # a float holds its own scale
                    values = scaled(values, words[SCALARS[name]])
                _word_at(headers, place)[:] = _fitted(name, values, place[1])
        for number, word in enumerate(self.output.carry.values()):
            if own is None:
                nearest = self._trees[number].query(positions.key(word.follows))[1]
                _word_at(headers, word.place)[:] = self.recorded[number][nearest, 2]
            else:
                _word_at(headers, word.place)[:] = _word_at(own, word.origin)
        return headers

    def numbered(self, headers: Bytes, first: int) -> Bytes:
        """Return arranged headers, counted as those that follow `first` others in their file."""
        numbers = (first + np.arange(len(headers))) % LARGEST_LONG + 1
        for name in "line_sequence", "file_sequence":
            if place := self.places.get(name):
                _word_at(headers, place)[:] = _fitted(name, numbers, place[1])
        return headers


def _word_at(headers: Bytes, place: Place) -> Array:
    return view(headers, {"word": place})["word"]


def _fitted(name: str, values: Array, kind: str) -> Array:
    if kind.startswith("f"):
        return values
    limits = np.iinfo(kind)
    whole = np.rint(np.nan_to_num(values.astype(float), posinf=0, neginf=0))
    whole = whole % 360 if name == "azimuth" else whole
    if (outside := (whole < limits.min) | (whole > limits.max)).any():
        raise UserError(
            f"output.words.{name}: a value of {whole[outside][0]:.0f} does not fit {limits.dtype.name}. Give the word "
            "another `type`, and run the job again: only the export is repeated."
        )
    return whole
