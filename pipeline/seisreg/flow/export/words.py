"""The job's own choice of trace header words: moved, left out, or carried across from the input."""

from __future__ import annotations

import functools
import logging
from dataclasses import dataclass, field

import numpy as np
from distributed import Client
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Bytes, Mask
from seisreg.cluster.stores import require_sound
from seisreg.conditioning.corrections import Corrections
from seisreg.errors import UserError
from seisreg.flow.export.recorded import gather, survey_of
from seisreg.formats import storage
from seisreg.formats.segy.words import COORDINATES, HEIGHTS, STATICS, TRACE_WORDS, scaled, view
from seisreg.geometry.positions import Positions
from seisreg.job.output import OUTPUT_WORDS, Carried, Output, Place, bytes_of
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
class Choice:
    """Where the words of a result's traces go."""

    result: Result
    output: Output
    recorded: dict[str, Array] = field(default_factory=dict)  # by what they follow: x, y and the carried words

    @classmethod
    def of(cls, result: Result) -> Choice:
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
        if "expected_q" in self.output.moved:
            self._check_expected_q()
        if lost := [name for name in self.displaced if name in in_use]:
            text = "output: the job's own words take the bytes of %s. Move that in `words` too, or set it to null."
            log.warning(text, ", ".join(lost))

    def _check_expected_q(self) -> None:
        url = self.result.folder.url
        recipe = self.result.record.recipe
        if "expected_q" not in self.arrays:
            raise UserError(f"{url}: holds no expected_q. Remove that word from `output.words`.")
        if not (recipe and recipe.get("trust")):
            log.warning("%s: no blind trial could be held, so the header word expected_q says nothing.", url)

    def with_recorded(self, client: Client, scratch: str) -> Choice:
        """Return the choice, ready to give new traces the carried words."""
        if not self.output.carry or self.result.record.target_kind == "input":
            return self
        survey = survey_of(self.result)
        require_sound(client, survey.folder)
        reader = functools.partial(_read_carried, self.output.carry)
        return Choice(self.result, self.output, gather(client, survey, reader, scratch))

    @functools.cached_property
    def _trees(self) -> dict[str, cKDTree]:
        return {follows: cKDTree(table[:, :2]) for follows, table in self.recorded.items()}

    def carried(self, positions: Positions, own: Bytes, kept: Mask) -> dict[str, Array]:
        """Return the bits of each carried word: from the `own` headers of `kept` traces, or from the nearest trace."""
        values: dict[str, Array] = {}
        for follows, names in _by_follows(self.output.carry).items():
            table = np.zeros((len(positions), len(names)))
            if not kept.all():
                table = self.recorded[follows][self._trees[follows].query(getattr(positions, follows))[1], 2:]
            table[kept] = _bits(own, [self.output.carry[name] for name in names])
            values |= dict(zip(names, table.T, strict=True))
        return values

    def arranged(
        self, usual: Bytes, measures: dict[str, Array], carried: dict[str, Array], kept: Mask, own: bool = False
    ) -> Bytes:
        """Return the headers with their words where the job wants them, from those with each at its usual place.

        `measures` are the words that are not in them yet. In a trace's `own` header, only the bytes that the job names
        are changed, and a `kept` trace gives up none of its bytes to an expected Q that the job has not placed.
        """
        words = view(usual)
        headers = usual.copy()
        for name in () if own else (*self.output.words, *self.displaced):
            if name in TRACE_WORDS and name not in measures:
                view(headers)[name] = 0
        for name, place in self.places.items():
            if name in self.output.moved or (name in measures and not own):
                values = measures[name] if name in measures else words[name]
                if name in SCALARS and place[1].startswith("f"):  # a float holds its own scale
                    values = scaled(values, words[SCALARS[name]])
                rows = ~kept if name == "expected_q" and name not in self.output.moved else slice(None)
                view(headers, {name: place})[name][rows] = _fitted(name, values, place[1])[rows]
        for name, bits in carried.items():
            view(headers, {"word": self.output.carry[name].place})["word"] = bits
        return headers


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


def _by_follows(carry: dict[str, Carried]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name, word in carry.items():
        names.setdefault(word.follows, []).append(name)
    return names


def _bits(headers: Bytes, words: list[Carried]) -> Array:
    return np.column_stack([view(headers, {"word": word.origin})["word"] for word in words])


def _read_carried(carry: dict[str, Carried], survey: Survey, rows: slice) -> dict[str, Array]:
    positions = Positions.from_table(survey.folder.get("position", rows))
    headers = survey.folder.get("header", rows)
    return {
        follows: np.column_stack([getattr(positions, follows), _bits(headers, [carry[name] for name in names])])
        for follows, names in _by_follows(carry).items()
    }
