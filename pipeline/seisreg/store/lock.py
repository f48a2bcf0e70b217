"""One run at a time on an output, with nothing to clear away after a run that was killed.

Shared file systems and object stores have no lock in common, so a run leaves a lease beside the output and keeps
renewing it. Then it looks for other leases: of two runs, at least the later one sees the other's. A lease is dead when
its process is, or, seen from another machine, when it has stopped changing. No clocks are compared.
"""

from __future__ import annotations

import contextlib
import errno
import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import Any

import psutil

from seisreg.errors import InUse, Outage, RunError, UserError
from seisreg.formats import storage

log = logging.getLogger(__name__)
RENEWAL_SECONDS = 3.0
PATIENCE_SECONDS = 45.0  # a lease that stays the same for so long has been abandoned


def _machine() -> str:
    """Return a name that is the same for processes that share process numbers, which containers of one host do not."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return socket.gethostname()


def _started(process: int) -> float | None:
    """Return the process's start after boot, which tells it from a later one of its number. None, if it has ended."""
    try:
        found = psutil.Process(process)
        return None if found.status() == psutil.STATUS_ZOMBIE else found.create_time() - psutil.boot_time()
    except psutil.NoSuchProcess:
        return None


def _read(url: str) -> dict[str, Any] | None:
    try:
        return dict(json.loads(storage.read(url)))
    except (FileNotFoundError, ValueError):
        return None


def _is_near(lease: dict[str, Any]) -> bool:
    """Return whether the lease's process would be seen from here."""
    return bool(lease["machine"] == _machine() and lease["user"] == psutil.Process().username())


def _alive(url: str, lease: dict[str, Any]) -> bool:
    if _is_near(lease):
        started = _started(lease["process"])
        return started is not None and abs(started - lease["started"]) < 2
    log.info("A run on %s has a lease on this output; waiting to see whether it is alive", lease["host"])
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(RENEWAL_SECONDS / 3)
        if (now := _read(url)) != lease:
            return now is not None
    return False


class Lease:
    """The right to write to a store or a file, or with `reading` the promise that no other run will."""

    def __init__(self, output: str, reading: bool = False) -> None:
        self.output = output
        self.reading = reading
        self.folder = f"{os.path.realpath(output) if storage.is_local(output) else output}.seisreg-lock"
        self.url = f"{self.folder}/{uuid.uuid4().hex}"
        self._content: dict[str, Any] = {
            "host": socket.gethostname(),
            "machine": _machine(),
            "user": psutil.Process().username(),
            "process": os.getpid(),
            "started": _started(os.getpid()),
            "reading": reading,
            "renewals": 0,
        }
        self._released = threading.Event()
        self._lost = False
        self._renewer = threading.Thread(target=self._keep_renewing, name="seisreg-lease", daemon=True)

    def __enter__(self) -> Lease:
        try:
            self._acquire()
        except OSError as error:
            self._remove()
            if self.reading:
                return self  # a store that cannot be written to needs no guard
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise RunError(f"{self.output}: {error.strerror}. Make room, and run the job again.") from None
            raise UserError(
                f"{self.output}: cannot write there ({error.strerror or error}). Check the path and its permissions."
            ) from None
        except BaseException:
            self._remove()
            raise
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        if self._renewer.is_alive():
            self._renewer.join()
        self._remove()

    def check(self) -> None:
        """Stop a run that was held up for so long that another took its place."""
        if self._lost:
            raise RunError(f"{self.output}: another run has taken over, or its lock was removed. This run has stopped.")

    def _acquire(self) -> None:
        for attempt in range(4):
            # Two runs that start together see each other. Both step back, and the first to return wins.
            time.sleep(random.uniform(0, 0.2) * attempt)
            self._write()
            if not (rival := self._rival()):
                self._content["held"] = True
                self._write()
                return
            self._remove()
            if rival.get("held") or attempt == 3:
                raise InUse(
                    f"{self.output}: in use by another run (process {rival['process']} on {rival['host']}). "
                    "Wait for it, stop it, or name another output."
                )

    def _rival(self) -> dict[str, Any] | None:
        for name in storage.names_in(self.folder):
            url = f"{self.folder}/{name}"
            if url == self.url or name.startswith(".") or not (lease := _read(url)):
                continue
            if self.reading and lease["reading"] and (not _is_near(lease) or _alive(url, lease)):
                continue
            if _alive(url, lease):
                return lease
            storage.remove(url)
            for leftover in storage.names_in(self.folder):
                if leftover.startswith(f".{name}"):
                    storage.remove(f"{self.folder}/{leftover}")
        return None

    def _write(self) -> None:
        self._content["renewals"] += 1
        data = json.dumps(self._content).encode()
        try:
            storage.write(self.url, data, lasting=False)
        except FileNotFoundError:  # a run that was leaving took the empty folder with it
            storage.write(self.url, data, lasting=False)

    def _keep_renewing(self) -> None:
        while not self._released.wait(RENEWAL_SECONDS):
            try:
                if not storage.exists(self.url):
                    self._lost = True
                    return
                self._write()
            except Exception as error:  # the tasks meet the same fault, and report it
                log.debug("Could not renew %s: %s", self.url, error)

    def _remove(self) -> None:
        with contextlib.suppress(OSError, Outage):
            storage.remove(self.url)
            if storage.is_local(self.folder):
                os.rmdir(self.folder)
