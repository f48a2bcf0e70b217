"""Bytes at a path or a URL. Credentials come from each process's environment, never from the address.

Only "not found" means that a file is not there. Any other fault is tried again, and then raised as an `Outage`.
"""

from __future__ import annotations

import glob
import hashlib
import os
import posixpath
import shutil
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any, TypeVar

import fsspec

from seisreg.formats.storage import local, remote
from seisreg.formats.storage.faults import persistent
from seisreg.formats.storage.local import Bytes, Entry

STAMPED_BYTES = 1 << 16  # the file header and the first traces
Answer = TypeVar("Answer")


def is_local(url: str) -> bool:
    return "://" not in url


def _kind(url: str) -> ModuleType:
    return local if is_local(url) else remote


def resolve(url: str, folder: str) -> str:
    """Return an absolute address; a relative one starts at `folder`. Its separator is / on every platform."""
    url = url.removeprefix("file://")
    if is_local(url):
        return os.path.abspath(os.path.join(folder, os.path.expanduser(url))).replace(os.path.sep, "/")
    remote.check_address(url)
    return url.rstrip("/")


def split(url: str) -> tuple[str, str]:
    """Return the folder and the name."""
    return (os.path if is_local(url) else posixpath).split(url)


def filesystem(url: str) -> Any:
    return fsspec.filesystem("file") if is_local(url) else remote.filesystem(url)


def for_each(question: Callable[[str], Answer], urls: Sequence[str]) -> list[Answer]:
    """Return the answer for each address. Object storage is slow to answer, and is asked about several at once."""
    if all(map(is_local, urls)):
        return [question(url) for url in urls]
    with ThreadPoolExecutor(remote.REQUESTS_AT_ONCE) as pool:
        return list(pool.map(question, urls))


@persistent
def entry(url: str) -> Entry:
    return _kind(url).entry(url)


def find(url: str) -> Entry | None:
    try:
        return entry(url)
    except (FileNotFoundError, NotADirectoryError):
        return None


def exists(url: str) -> bool:
    return find(url) is not None


def is_folder(url: str) -> bool:
    found = find(url)
    return found is not None and found.is_folder


def size(url: str) -> int:
    return entry(url).size


@persistent
def names_in(url: str) -> list[str]:
    """Return what a folder holds; nothing, if there is no such folder."""
    try:
        return sorted(_kind(url).names_in(url))
    except FileNotFoundError:
        return []


@persistent
def matching(pattern: str) -> list[str]:
    """Return the addresses that a path or a glob names."""
    if exists(pattern):
        return [pattern]
    if not glob.has_magic(pattern):
        return []
    return sorted(_kind(pattern).matching(_escaped(pattern)))


def _escaped(pattern: str) -> str:
    """Return the pattern with folders that exist under their very names, such as `line[1]`, taken literally."""
    folder = pattern
    while glob.has_magic(folder := folder.rpartition("/")[0]):
        if "*" not in folder and is_folder(folder):
            return glob.escape(folder) + pattern[len(folder) :]
    return pattern


@persistent
def read(url: str, start: int | None = None, stop: int | None = None) -> bytes:
    """Return a file's bytes, or a range of them. A negative `start` counts from the end."""
    return _kind(url).read(url, start or 0, stop)


def read_into(buffer: memoryview, url: str, starts: Sequence[int], lengths: Sequence[int]) -> None:
    """Fill a buffer with ranges of a file, one after another."""
    if persistent(_kind(url).read_into)(url, buffer, starts, lengths) != len(buffer):
        raise OSError(f"{url} is shorter than it was when the job started")


@persistent
def write(url: str, *data: Bytes, lasting: bool = True, through: str | None = None) -> None:
    """The file appears whole or not at all, even if the power fails. Unless `lasting`, that may also undo it.

    With `through`, a folder made by `open_write_fence`, it appears only if that fence has not been shut by then.
    """
    _kind(url).write(url, data, lasting, through)


def uncache(url: str) -> None:
    """Free the memory in which this machine keeps a file that it has written."""
    if is_local(url):
        local.uncache(url)


def open_write_fence(folder: str) -> None:
    if is_local(folder):
        persistent(os.makedirs)(folder, exist_ok=True)
    else:
        write(f"{folder}/{remote.PASS}")


def shut_write_fence(folder: str) -> None:
    """Once this returns, no write through a fence in this folder takes effect, however long ago it began."""
    remove(folder)
    if not is_local(folder):  # what was put there while the pass was being removed
        remove(folder)


def write_at(path: str, offset: int, data: Iterable[Bytes]) -> None:
    """Change part of a local file, and see it onto the disk."""
    try:
        local.put(path, "r+b", offset, data)
    except OSError as error:
        raise local.named(error, path) from None


def rename(path: str, new_path: str) -> None:
    os.replace(path, new_path)
    local.flush_folder(os.path.dirname(new_path))


@persistent
def join(url: str, parts: Sequence[str]) -> None:
    """Make one object of several, which appears whole or not at all."""
    remote.join(url, parts)


def free_bytes(url: str) -> float:
    """Return the room for new files at a place that may not exist yet."""
    if not is_local(url):
        return float("inf")
    while not exists(url):
        url = os.path.dirname(url)
    return shutil.disk_usage(url).free


@persistent
def remove(url: str) -> None:
    """Remove a file, or a folder with all that it holds."""
    _kind(url).remove(url)


def stamp(url: str) -> str:
    """Return a text that changes when the file does, without reading all of it."""
    found = entry(url)
    head = read(url, 0, min(found.size, STAMPED_BYTES))
    return f"{found.size}:{found.version}:{hashlib.sha256(head).hexdigest()}"
