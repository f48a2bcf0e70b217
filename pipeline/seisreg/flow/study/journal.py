"""What a study has worked out so far, kept as it comes so that an interrupted one resumes."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.job.prepared import digest
from seisreg.store import pieces

MARK = "seisreg-study"  # the file that makes a folder ours, and holds the key of its study
Arrays = dict[str, Array]


@dataclass(frozen=True)
class Journal:
    """A folder of entries, each named by a digest of what it depends on. Without a folder it keeps nothing."""

    url: str | None = None

    @classmethod
    def opened(cls, url: str, key: str) -> Journal:
        """Return the journal of this study, in place of another's. Anything else of that name is left alone."""
        with contextlib.suppress(OSError, UserError):  # a place that cannot be written only costs another study
            if storage.exists(url) and not is_journal(url):
                return cls()
            if not is_journal(url) or storage.read(f"{url}/{MARK}") != key.encode():
                storage.remove(url)
                storage.write(f"{url}/{MARK}", key.encode())
            return cls(url)
        return cls()

    def get(self, name: Any) -> Arrays | None:
        """Return the entry of this name, which is anything that JSON can hold, if it is there and whole."""
        if self.url:
            with contextlib.suppress(OSError, ValueError, EOFError, UserError):
                return pieces.load(f"{self.url}/{digest(name)}")
        return None

    def put(self, name: Any, arrays: Arrays) -> None:
        if self.url:
            with contextlib.suppress(OSError, UserError):
                pieces.save(f"{self.url}/{digest(name)}", arrays)

    def kept(self, name: Any, work: Callable[[], Arrays]) -> Arrays:
        """Return the entry of this name, which is worked out only once."""
        if (arrays := self.get(name)) is None:
            self.put(name, arrays := work())
        return arrays


def is_journal(url: str) -> bool:
    return storage.is_folder(url) and storage.exists(f"{url}/{MARK}")
