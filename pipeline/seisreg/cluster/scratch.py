"""A folder that a command and its workers have to themselves for a while, outside any store."""

from __future__ import annotations

import contextlib
import os
import uuid
from collections.abc import Iterator

from distributed import Client

from seisreg.cluster.workers import check_access, holding
from seisreg.errors import Outage, UserError
from seisreg.formats import storage


@contextlib.contextmanager
def scratch(client: Client, parent: str) -> Iterator[str]:
    """Yield a new folder in `parent`, beside those of other commands. What a killed one has left there is removed."""
    folder = f"{parent}/{uuid.uuid4().hex}"
    try:
        with holding(folder) as lease:
            try:
                storage.open_write_fence(folder)
                _remove_abandoned(parent, folder)
                check_access(client, [], [lease])
                yield folder
            finally:
                with contextlib.suppress(OSError, Outage):  # it is then left to the next command
                    storage.remove(folder)
    finally:
        if storage.is_local(parent):
            with contextlib.suppress(OSError):  # another command's is in it
                os.rmdir(parent)


def _remove_abandoned(parent: str, own: str) -> None:
    """A folder is made only under its lease, so one whose lease can be had has no owner."""
    for folder in {f"{parent}/{name}" for name in storage.names_in(parent) if name.isalnum()} - {own}:
        with contextlib.suppress(UserError), holding(folder):
            storage.remove(folder)
