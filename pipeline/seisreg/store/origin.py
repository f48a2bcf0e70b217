"""What a store was made from, and where it then lay. Unlike the rest of a store, this is brought up to date."""

from __future__ import annotations

import contextlib
import itertools
import json
import operator
from dataclasses import asdict, dataclass, field
from typing import Any

from seisreg.errors import Outage
from seisreg.formats import storage
from seisreg.formats.identity import InputFile

FILE = "_origin/zarr.json"  # a group of its own, which zarr passes over
MOST_DIFFERENCES = 4  # in one message
LONGEST_VALUE = 40  # characters of a setting in that message


@dataclass(frozen=True)
class Origin:
    place: str  # of the store
    settings: dict[str, Any]  # those that decide the store's content and are not defaults, as in {"area.inlines": ...}
    tables: dict[str, str]  # a digest of the values in each table, by the setting that names it
    sources: list[InputFile]  # of the recorded traces
    others: list[InputFile] = field(default_factory=list)  # the tables and the job file
    output: dict[str, Any] | None = None  # the section `output` of a result's latest run
    numerics: int | None = None

    @classmethod
    def of(cls, store: str) -> Origin | None:
        """Return a store's origin, or None for a store of a release that kept none."""
        try:
            stored = json.loads(storage.read(f"{store}/{FILE}"))["attributes"]
            files = {name: [InputFile(**file) for file in stored[name]] for name in ("sources", "others")}
            return cls(**stored | files)
        except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
            return None

    def save(self) -> None:
        """Write it to its store, if it is not there yet. A store that is only for reading does without."""
        if Origin.of(self.place) != self:
            group = {"zarr_format": 3, "node_type": "group", "attributes": asdict(self)}
            with contextlib.suppress(OSError, Outage):
                storage.write(f"{self.place}/{FILE}", json.dumps(group).encode())

    @property
    def files(self) -> list[InputFile]:
        return [*self.sources, *self.others]

    def differences(self, earlier: Origin) -> str:
        """Return return, in a user's words, what has changed since `earlier`."""
        found = _changed_sources(self.sources, earlier.sources)
        for name in sorted(self.tables.keys() | earlier.tables.keys()):
            if self.tables.get(name) != earlier.tables.get(name):
                found.append(f"`{name}` has other values")
        for name in sorted(self.settings.keys() | earlier.settings.keys()):
            if self.settings.get(name) != earlier.settings.get(name):
                found.append(f"`{name}` was {_shown(earlier.settings, name)} and is now {_shown(self.settings, name)}")
        if self.numerics != earlier.numerics:
            found.append("this release of seisreg computes other samples")
        if len(found) > MOST_DIFFERENCES:
            found[MOST_DIFFERENCES:] = [f"and {len(found) - MOST_DIFFERENCES} more"]
        return "; ".join(found)


def _changed_sources(sources: list[InputFile], earlier: list[InputFile]) -> list[str]:
    digests = [file.digest for file in sources]
    earlier_digests = [file.digest for file in earlier]
    if new := set(digests) - set(earlier_digests):
        return [f"{next(file.url for file in sources if file.digest in new)} is new or has changed"]
    if gone := set(earlier_digests) - set(digests):
        return [f"{next(file.url for file in earlier if file.digest in gone)} is no longer in the input"]
    return [] if digests == earlier_digests else ["the input files come in another order"]


def _shown(settings: dict[str, Any], name: str) -> str:
    if name not in settings:
        return "left out"
    text = json.dumps(settings[name]).strip('"')
    return text if len(text) <= LONGEST_VALUE else f"{text[:LONGEST_VALUE]}..."


def moved_with(url: str, old_place: str, new_place: str) -> str:
    """Return where a file would be, had it moved together with a store from its old place to its new one."""
    parts = url.split("/")
    old_folder = old_place.split("/")[:-1]
    new_folder = new_place.split("/")[:-1]
    shared = sum(itertools.accumulate(map(operator.eq, old_folder, parts), operator.and_))  # leading names
    kept = len(new_folder) - (len(old_folder) - shared)
    return "/".join(new_folder[:kept] + parts[shared:]) if shared and kept > 0 else url
