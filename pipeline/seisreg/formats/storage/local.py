"""Files of a mounted file system, which may be a shared one.

`os.path.exists` and its kin answer "no" to any error, so they are not used here.
"""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import stat
import sys
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from fsspec.implementations.local import LocalFileSystem

from seisreg.formats.storage.faults import persistent

Bytes = bytes | memoryview


@dataclass(frozen=True)
class Entry:
    is_folder: bool
    size: int
    modified: float | None  # seconds, by the storage's own clock
    version: str  # changes when the file is written again


def entry(path: str) -> Entry:
    found = os.stat(path)
    return Entry(stat.S_ISDIR(found.st_mode), found.st_size, found.st_mtime, str(found.st_mtime))


def names_in(path: str) -> list[str]:
    return os.listdir(path) if entry(path).is_folder else [os.path.basename(path)]


class _Persistent(LocalFileSystem):
    """fsspec passes over a folder that it fails to list, and a survey would then lack those files."""

    def ls(self, path: str, detail: bool = False, **options: Any) -> Any:
        return persistent(super().ls)(path, detail, **options)


def matching(pattern: str) -> list[str]:
    return _Persistent().glob(pattern)


def read(path: str, start: int, stop: int | None) -> bytes:
    with open(path, "rb") as file:
        file.seek(max(os.fstat(file.fileno()).st_size + start, 0) if start < 0 else start)
        return file.read(-1 if stop is None else max(stop - file.tell(), 0))


def read_into(path: str, buffer: memoryview, starts: Sequence[int], lengths: Sequence[int]) -> int:
    filled = 0
    with open(path, "rb", buffering=0) as file:
        for start, length in zip(starts, lengths, strict=True):
            file.seek(start)
            end = filled + length
            while filled < end and (count := file.readinto(buffer[filled:end])):
                filled += count
    return filled


def put(path: str, mode: str, offset: int, data: Iterable[Bytes]) -> None:
    with open(path, mode) as file:
        file.seek(offset)
        file.writelines(data)
        file.flush()
        os.fsync(file.fileno())


def uncache(path: str) -> None:
    if sys.platform == "linux":
        with contextlib.suppress(OSError), open(path, "rb") as file:  # it is only advice
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def flush_folder(path: str) -> None:
    """Make a new name last through a power cut, on the file systems that need and allow it."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES, errno.EBADF):
            raise


def write(path: str, data: Sequence[Bytes], lasting: bool, through: str | None) -> None:
    folder, name = os.path.split(path)
    partial = os.path.join(through or folder, f".{name}.{uuid.uuid4().hex}.partial")
    try:
        if through:
            os.stat(through)  # a writer that is shut out makes no folders either
        os.makedirs(folder, exist_ok=True)
        put(partial, "wb", 0, data)
        os.replace(partial, path)
        if lasting:
            flush_folder(folder)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(partial)
        raise named(error, path) from None


def named(error: BaseException, path: str) -> BaseException:
    """Return the error with the file's path, which a failed write does not give by itself."""
    return OSError(error.errno, error.strerror, path) if isinstance(error, OSError) and error.errno else error


def remove(path: str) -> None:
    while True:
        try:
            folder = stat.S_ISDIR(os.lstat(path).st_mode)
        except FileNotFoundError:
            return
        with contextlib.suppress(FileNotFoundError):  # another process took a part of it first
            return shutil.rmtree(path) if folder else os.unlink(path)
