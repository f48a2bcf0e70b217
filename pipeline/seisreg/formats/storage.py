"""Bytes at a path or a URL. Credentials come from each process's environment, never from the address."""

from __future__ import annotations

import contextlib
import errno
import functools
import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import fsspec

from seisreg.errors import UserError

Bytes = bytes | memoryview
BRIDGED_BYTES = 1 << 18  # a gap that is quicker to download than to leave out with one more request
REQUEST_BYTES = 1 << 23
REQUESTS_AT_ONCE = 16


def is_local(url: str) -> bool:
    return "://" not in url


def resolve(url: str, folder: str) -> str:
    """An absolute address; a relative one starts at `folder`."""
    url = url.removeprefix("file://")
    if not is_local(url):
        scheme, rest = url.split("://", 1)
        # A secret key may itself hold a slash, so a user and password are looked for beyond the host as well.
        if "?" in rest or re.match(r"[^/]*(@|:.*@)", rest):
            raise UserError(f"a {scheme}:// address may not hold credentials or a query; use the environment for them")
        return url.rstrip("/")
    return os.path.abspath(os.path.join(folder, os.path.expanduser(url)))


def filesystem(url: str) -> Any:
    return fsspec.filesystem("file") if is_local(url) else _remote("/".join(url.split("/")[:3]), os.getpid())


@functools.cache
def _remote(bucket: str, process: int) -> Any:
    """A file system that has answered once, so that a wrong address or key is explained wherever it first shows."""
    try:
        files = fsspec.filesystem(bucket.split("://")[0], use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise UserError(f"{bucket}: {error}. For s3://, install seisreg[s3].") from None
    try:
        files.info(f"{bucket}/seisreg")
    except (FileNotFoundError, PermissionError):  # an answer all the same: a key may be good for one folder only
        pass
    except Exception as error:
        raise UserError(
            f"{bucket}: cannot be reached ({error}). Check the address, and the credentials in the environment."
        ) from None
    return files


def exists(url: str) -> bool:
    return bool(filesystem(url).exists(url))


def size(url: str) -> int:
    return int(filesystem(url).size(url))


def names_in(url: str) -> list[str]:
    """What a folder holds; nothing, if there is no such folder."""
    try:
        entries = filesystem(url).ls(url, detail=False)
    except FileNotFoundError:
        return []
    return sorted(entry.rstrip("/").rsplit("/", 1)[-1] for entry in entries)


def read(url: str, start: int | None = None, stop: int | None = None) -> bytes:
    return bytes(filesystem(url).cat_file(url, start=start, end=stop))


def read_into(buffer: memoryview, url: str, starts: Sequence[int], lengths: Sequence[int]) -> None:
    """Fill a buffer with ranges of a file, one after another."""
    filled = 0
    if is_local(url):
        with open(url, "rb", buffering=0) as file:
            for start, length in zip(starts, lengths, strict=True):
                file.seek(start)
                end = filled + length
                while filled < end and (count := file.readinto(buffer[filled:end])):
                    filled += count
    else:
        for part in _download(url, starts, lengths):
            buffer[filled : filled + len(part)] = part
            filled += len(part)
    if filled != len(buffer):
        raise OSError(f"{url} is shorter than it was when the job started")


def _download(url: str, starts: Sequence[int], lengths: Sequence[int]) -> Iterator[memoryview]:
    """Each range in turn; those that lie close together share a request."""
    requests: list[list[tuple[int, int]]] = []
    for start, length in zip(starts, lengths, strict=True):
        near = requests and 0 <= start - requests[-1][-1][1] <= BRIDGED_BYTES
        if not near or start + length - requests[-1][0][0] > REQUEST_BYTES:
            requests.append([])
        requests[-1].append((start, start + length))
    for first in range(0, len(requests), REQUESTS_AT_ONCE):
        batch = requests[first : first + REQUESTS_AT_ONCE]
        lows, highs = [ranges[0][0] for ranges in batch], [ranges[-1][1] for ranges in batch]
        answers = filesystem(url).cat_ranges([url] * len(batch), lows, highs)
        for ranges, low, answer in zip(batch, lows, answers, strict=True):
            if isinstance(answer, Exception):
                raise answer
            yield from (memoryview(answer)[start - low : stop - low] for start, stop in ranges)


@contextlib.contextmanager
def _naming(url: str) -> Iterator[None]:
    """A failed write does not say by itself which file it was."""
    try:
        yield
    except OSError as error:
        raise (OSError(error.errno, error.strerror, url) if error.errno else error) from None


def _flush_folder(path: str) -> None:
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


def _put(path: str, mode: str, offset: int, data: Iterable[Bytes]) -> None:
    with open(path, mode) as file:
        file.seek(offset)
        file.writelines(data)
        file.flush()
        os.fsync(file.fileno())


def write(url: str, *data: Bytes, lasting: bool = True) -> None:
    """The file appears whole or not at all, even if the power fails. Unless `lasting`, that may also undo it."""
    if not is_local(url):
        filesystem(url).pipe_file(url, b"".join(data))
        return
    folder, name = os.path.split(url)
    partial = os.path.join(folder, f".{name}.{uuid.uuid4().hex}.partial")
    with _naming(url):
        os.makedirs(folder, exist_ok=True)
        try:
            _put(partial, "wb", 0, data)
            os.replace(partial, url)
        except BaseException:
            with contextlib.suppress(OSError):
                os.unlink(partial)
            raise
        if lasting:
            _flush_folder(folder)


def write_at(path: str, offset: int, data: Iterable[Bytes]) -> None:
    """Change part of a local file, and see it onto the disk."""
    with _naming(path):
        _put(path, "r+b", offset, data)


def rename(path: str, new_path: str) -> None:
    os.replace(path, new_path)
    _flush_folder(os.path.dirname(new_path))


def join(url: str, parts: Sequence[str]) -> None:
    """Make one object of several, which appears whole or not at all. S3 does so without downloading them."""
    files = filesystem(url)
    if "s3" in files.protocol:
        files.merge(url, [part.split("://", 1)[1] for part in parts])
        return
    with files.open(joined := f"{parts[0]}.joined", "wb") as file:
        for part in parts:
            file.write(read(part))
    files.mv(joined, url)


def free_bytes(url: str) -> float:
    """The room for new files at a place that may not exist yet."""
    if not is_local(url):
        return float("inf")
    while not os.path.exists(url):
        url = os.path.dirname(url)
    return shutil.disk_usage(url).free


def remove(url: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        filesystem(url).rm(url, recursive=True)


def stamp(url: str) -> str:
    """Changes when the file does, without reading all of it."""
    info = filesystem(url).info(os.path.realpath(url) if is_local(url) else url)
    version = info.get("ETag") or info.get("mtime") or info.get("LastModified")
    return f"{info['size']}:{version}:{hashlib.sha256(read(url, 0, min(info['size'], 1 << 16))).hexdigest()}"
