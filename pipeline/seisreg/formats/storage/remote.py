"""Objects behind a URL, through fsspec."""

from __future__ import annotations

import contextlib
import datetime
import errno
import functools
import os
import re
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import fsspec
import fsspec.asyn

from seisreg.errors import UserError
from seisreg.formats.storage.faults import is_forbidden, outage, status_of
from seisreg.formats.storage.local import Bytes, Entry

AZURE = ("az", "abfs", "abfss")
GOOGLE = ("gs", "gcs")
EXTRAS = dict.fromkeys(("s3", "s3a"), "s3") | dict.fromkeys(AZURE, "azure") | dict.fromkeys(GOOGLE, "google")
WEB = ("http", "https")  # can be read in ranges, and neither listed nor written
# One connection that threads cannot share, or an archive or a repository that needs more than an address.
UNFIT = ("ftp", "zip", "tar", "libarchive", "git", "github", "gist", "data", "reference", "dir", "dask", "generic")
PASS = "held"  # the file whose presence lets a writer through its folder

BRIDGED_BYTES = 1 << 18  # a gap that is quicker to download than to leave out with one more request
REQUEST_BYTES = 1 << 23
REQUESTS_AT_ONCE = 16
COMPOSED_AT_ONCE = 32  # Google's limit
AZURE_BLOCKS = 50_000  # in one blob, at most
COPY_SECONDS = 600  # Azure may finish a copy after it has answered; a shard takes seconds
_AZURE_ACCOUNT = re.compile(r"[a-z0-9-]+@([a-z0-9]+)(\.(dfs|blob)\.core\.windows\.net)?")
KEYS_A_REQUEST = 1000  # S3's limit
DELETIONS_AT_ONCE = 16


def scheme_of(url: str) -> str:
    return url.split("://")[0]


def root_of(url: str) -> str:
    return "/".join(url.split("/")[:3])


def check_address(url: str) -> None:
    scheme, rest = url.split("://", 1)
    if scheme in AZURE and _AZURE_ACCOUNT.fullmatch(rest.split("/")[0]):
        rest = rest.split("@", 1)[1]
    # A secret key may itself hold a slash, so a user and password are looked for beyond the host as well.
    if "?" in rest or re.match(r"[^/]*(@|:.*@)", rest):
        raise UserError(f"a {scheme}:// address may not hold credentials or a query; use the environment for them")
    if scheme in UNFIT or scheme not in (*EXTRAS, *fsspec.available_protocols()):
        raise UserError(
            f"{scheme}:// is not a storage that seisreg can use; mount or copy the files, or use s3://, gs:// or az://"
        )


def filesystem(url: str) -> Any:
    return _connected(root_of(url), os.getpid())


@functools.cache
def _connected(root: str, process: int) -> Any:
    """Return a file system that has answered once, so that a wrong address or key is explained where it shows."""
    scheme, host = root.split("://")
    account = _AZURE_ACCOUNT.fullmatch(host) if scheme in AZURE else None
    options = {"account_name": account[1]} if account else {}
    try:
        if scheme in EXTRAS:
            files = fsspec.filesystem("abfs" if scheme in AZURE else scheme, use_listings_cache=False, **options)
        else:  # the address may name a server
            files = fsspec.url_to_fs(root, use_listings_cache=False)[0]
        if scheme not in WEB:
            _ask_once(files, root)
    except ImportError as error:
        needed = f"seisreg[{EXTRAS[scheme]}]" if scheme in EXTRAS else "it"
        raise UserError(f"{root}: the library for {scheme}:// is missing ({error}). Install {needed}.") from None
    except Exception as error:
        if not _is_mistake(error):
            raise outage(root, error) from error
        cause = str(error).splitlines()[0]
        raise UserError(
            f"{root}: cannot be used ({cause}). Check the address, and the credentials in the environment."
        ) from None
    return files


def _ask_once(files: Any, root: str) -> None:
    """Missing and forbidden are answers all the same: a key may be good for one folder only."""
    try:
        files.info(f"{root}/seisreg")
    except Exception as error:
        if not isinstance(error, FileNotFoundError | PermissionError) and not is_forbidden(error):
            raise


def _is_mistake(error: Exception) -> bool:
    """Return whether waiting would not help. The libraries share no classes of error, and need not be installed."""
    refused = status_of(error) in (400, 401, 403)
    about_settings = re.search("Credential|Authentication|Profile|Validation", type(error).__name__)
    return refused or bool(about_settings) or isinstance(error, ValueError | TypeError)


def entry(url: str) -> Entry:
    info = filesystem(url).info(url)
    modified = info.get("LastModified") or info.get("last_modified") or info.get("mtime") or info.get("created")
    seconds = modified.timestamp() if isinstance(modified, datetime.datetime) else None
    version = info.get("ETag") or info.get("etag") or info.get("mtime") or info.get("LastModified")
    return Entry(info["type"] == "directory", int(info.get("size") or 0), seconds, str(version))


def names_in(url: str) -> list[str]:
    _refuse_web(url)
    return [name.rstrip("/").rsplit("/", 1)[-1] for name in filesystem(url).ls(url, detail=False)]


def matching(pattern: str) -> list[str]:
    files = filesystem(pattern)
    root = root_of(pattern)
    if scheme_of(pattern) not in AZURE:
        return [files.unstrip_protocol(path) for path in files.glob(pattern)]
    # The account's name is not in what Azure lists.
    return [f"{root}/{path.lstrip('/').split('/', 1)[1]}" for path in files.glob(pattern)]


def read(url: str, start: int, stop: int | None) -> bytes:
    if start < 0 and EXTRAS.get(scheme_of(url)) != "s3":  # not every server counts from the end
        start = max(entry(url).size + start, 0)
    if stop is not None and stop <= start:
        return b""
    if not start and stop is None:
        return bytes(filesystem(url).cat_file(url))
    return bytes(filesystem(url).cat_file(url, start=start, end=stop))


def read_into(url: str, buffer: memoryview, starts: Sequence[int], lengths: Sequence[int]) -> int:
    filled = 0
    for part in _download(url, starts, lengths):
        buffer[filled : filled + len(part)] = part
        filled += len(part)
    return filled


def _download(url: str, starts: Sequence[int], lengths: Sequence[int]) -> Iterator[memoryview]:
    """Yield each range in turn; those that lie close together share a request."""
    requests: list[list[tuple[int, int]]] = []
    for start, length in zip(starts, lengths, strict=True):
        near = requests and 0 <= start - requests[-1][-1][1] <= BRIDGED_BYTES
        if not near or start + length - requests[-1][0][0] > REQUEST_BYTES:
            requests.append([])
        requests[-1].append((start, start + length))
    for first in range(0, len(requests), REQUESTS_AT_ONCE):
        batch = requests[first : first + REQUESTS_AT_ONCE]
        lows = [ranges[0][0] for ranges in batch]
        highs = [ranges[-1][1] for ranges in batch]
        answers = filesystem(url).cat_ranges([url] * len(batch), lows, highs)
        for ranges, low, high, answer in zip(batch, lows, highs, answers, strict=True):
            if isinstance(answer, Exception):
                raise answer
            if len(answer) > high - low:
                raise UserError(f"{url}: its server does not send parts of a file. Download it first.")
            yield from (memoryview(answer)[start - low : stop - low] for start, stop in ranges)


def _refuse_web(url: str) -> None:
    if scheme_of(url) in WEB:
        raise UserError(f"{url}: a web address serves only for single input files. Use a path, s3://, gs:// or az://.")


def write(url: str, data: Sequence[Bytes], lasting: bool, through: str | None) -> None:
    _refuse_web(url)
    _refuse_zonal(url)
    files = filesystem(url)
    content = b"".join(data)
    first = f"{through}/{uuid.uuid4().hex}" if through else url
    files.pipe_file(first, content)
    if not through:
        return
    # Whoever shuts a writer out removes its pass, and then all else: either this look fails, or the copy does.
    entry(f"{through}/{PASS}")
    files.cp_file(first, url)
    deadline = time.monotonic() + COPY_SECONDS
    while scheme_of(url) in AZURE and entry(url).size != len(content):
        if time.monotonic() > deadline:
            raise TimeoutError("a copy did not finish")
        time.sleep(1)


def _refuse_zonal(url: str) -> None:
    """Shards are copied into place and SEG-Y is composed, and Google's zonal buckets can do neither."""
    files = filesystem(url)
    if hasattr(files, "_is_zonal_bucket") and _is_zonal(files, url.split("/")[2]):
        raise PermissionError(errno.EROFS, "a zonal bucket cannot copy or compose objects; use a regional one", url)


@functools.cache
def _is_zonal(files: Any, bucket: str) -> bool:
    """Return whether a bucket is zonal, which gcsfs has no public way to ask."""
    return bool(fsspec.asyn.sync(files.loop, files._is_zonal_bucket, bucket))


def remove(url: str) -> None:
    remove_tree(filesystem(url), url, EXTRAS.get(scheme_of(url)) == "s3")


def join(url: str, parts: Sequence[str]) -> None:
    if scheme_of(url) in GOOGLE:
        _compose(url, parts)
    else:
        _stream(url, parts)


def _compose(url: str, parts: Sequence[str]) -> None:
    files = filesystem(url)
    while len(parts) > COMPOSED_AT_ONCE:
        groups = [parts[first : first + COMPOSED_AT_ONCE] for first in range(0, len(parts), COMPOSED_AT_ONCE)]
        parts = [f"{group[0]}.joined" for group in groups]
        for joined, group in zip(parts, groups, strict=True):
            files.merge(joined, group)
    files.merge(url, parts)


def _stream(url: str, parts: Sequence[str]) -> None:
    """Join the parts through this process.

    The object gets its name when the file is closed, so a failure must not close it.
    """
    files = filesystem(url)
    total = sum(entry(part).size for part in parts)
    # Each part may end in a short block.
    block = max(REQUEST_BYTES, 2 * total // (AZURE_BLOCKS - len(parts)))
    file = files.open(url, "wb", block_size=block)
    try:
        for part in parts:
            file.write(read(part, 0, None))
    except BaseException:
        if scheme_of(url) in AZURE:
            file.closed = True
        raise
    file.close()


def remove_tree(files: Any, url: str, is_s3: bool) -> None:
    """Remove an object, or all under a name. What cannot be removed is an error."""
    found = files.find(url)
    if is_s3:
        _delete_keys(files, url, found)
        return
    with ThreadPoolExecutor(DELETIONS_AT_ONCE) as pool:
        list(pool.map(lambda name: _delete(files.rm_file, name), found))
    if _is_folder(files, url):
        _remove_folder(files, url)


def _delete_keys(files: Any, url: str, names: list[str]) -> None:
    for first in range(0, len(names), KEYS_A_REQUEST):
        keys = [{"Key": name.split("/", 1)[1]} for name in names[first : first + KEYS_A_REQUEST]]
        answer = files.call_s3("delete_objects", Bucket=url.split("/")[2], Delete={"Objects": keys, "Quiet": True})
        for fault in answer.get("Errors", []):
            if (code := fault.get("Code")) != "NoSuchKey":
                said = f"{fault.get('Key')} was not deleted ({code}: {fault.get('Message')})"
                raise PermissionError(errno.EACCES, said, url) if code == "AccessDenied" else OSError(said)


def _delete(call: Any, name: str) -> None:
    with contextlib.suppress(FileNotFoundError):  # another process was first
        call(name)


def _is_folder(files: Any, name: str) -> bool:
    try:
        return bool(files.info(name)["type"] == "directory")
    except FileNotFoundError:
        return False


def _remove_folder(files: Any, folder: str) -> None:
    """Remove a folder that outlasts its files: a real directory, or an empty object that stands for one."""
    with contextlib.suppress(FileNotFoundError):
        own = files.info(folder)["name"].strip("/")
        for inner in files.ls(folder, detail=True):
            if inner["type"] == "directory" and inner["name"].strip("/") != own:
                _remove_folder(files, inner["name"].rstrip("/"))
    # Google's library has `rmdir` for a directory; Azure's passes over that, and deletes one as it does a file.
    for call, name in (files.rmdir, folder), (files.rm_file, folder), (files.rm_file, f"{folder}/"):
        _delete(call, name)
        if not _is_folder(files, folder):
            return
    raise OSError(f"the folder {folder} stays after its removal")
