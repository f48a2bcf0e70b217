"""Large objects on S3: written a part at a time, joined without a download, and with no upload left unfinished."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from seisreg.formats import storage
from seisreg.formats.storage.faults import persistent

# S3's limits.
SMALLEST_PART = 5 << 20  # but the last may be smaller
LARGEST_PART = 5 << 30
MOST_PARTS = 10_000
UPLOADED_BYTES = 1 << 25  # a request
COPIES_AT_ONCE = 16


def is_s3(url: str) -> bool:
    return url.startswith(("s3://", "s3a://"))


def _address(url: str) -> dict[str, str]:
    bucket, _, key = url.split("://", 1)[1].partition("/")
    return {"Bucket": bucket, "Key": key}


@persistent
def _call(url: str, request: str, **arguments: Any) -> Any:
    return storage.filesystem(url).call_s3(request, **arguments)


@contextlib.contextmanager
def _upload(url: str) -> Iterator[tuple[dict[str, str], list[str]]]:
    """Yield the upload's address and a list for the tags of its parts. An upload left open is hidden, and billed."""
    upload = _address(url) | {"UploadId": _call(url, "create_multipart_upload", **_address(url))["UploadId"]}
    tags: list[str] = []
    try:
        yield upload, tags
        parts = [{"PartNumber": number, "ETag": tag} for number, tag in enumerate(tags, 1)]
        _call(url, "complete_multipart_upload", MultipartUpload={"Parts": parts}, **upload)
    except BaseException:
        with contextlib.suppress(Exception):  # the first failure is the one to report
            _call(url, "abort_multipart_upload", **upload)
        raise


def _in_requests(blocks: Iterable[storage.Bytes]) -> Iterator[bytes]:
    waiting = bytearray()
    for block in blocks:
        rest = memoryview(block)
        while len(waiting) + len(rest) > UPLOADED_BYTES:
            room = UPLOADED_BYTES - len(waiting)
            yield b"".join([waiting, rest[:room]])
            waiting = bytearray()
            rest = rest[room:]
        waiting += rest
    yield bytes(waiting)


def write(url: str, blocks: Iterable[storage.Bytes]) -> None:
    """The object appears whole or not at all. Memory holds a request or two, however large it is."""
    with _upload(url) as (upload, tags):
        for number, body in enumerate(_in_requests(blocks), 1):
            tags.append(_call(url, "upload_part", PartNumber=number, Body=body, **upload)["ETag"])


def join(url: str, parts: Sequence[str]) -> None:
    with _upload(url) as (upload, tags), ThreadPoolExecutor(COPIES_AT_ONCE) as pool:

        def copy(number: int, part: str) -> str:
            answer = _call(url, "upload_part_copy", PartNumber=number, CopySource=_address(part), **upload)
            return answer["CopyPartResult"]["ETag"]

        tags += pool.map(copy, range(1, len(parts) + 1), parts)


def abort_uploads(url: str, folder: str) -> None:
    """Those that killed workers left open, of this object and of any in the folder beside it."""
    address = _address(url)
    inside = _address(folder)["Key"] + "/"
    after: dict[str, str] = {}
    with contextlib.suppress(PermissionError):  # a key may be allowed to write objects and not to list uploads
        while True:
            page = _call(url, "list_multipart_uploads", Bucket=address["Bucket"], Prefix=address["Key"], **after)
            for upload in page.get("Uploads", []):
                if upload["Key"] == address["Key"] or upload["Key"].startswith(inside):
                    with contextlib.suppress(FileNotFoundError):
                        named = {"Key": upload["Key"], "UploadId": upload["UploadId"]}
                        _call(url, "abort_multipart_upload", Bucket=address["Bucket"], **named)
            if not page.get("IsTruncated"):
                return
            after = {"KeyMarker": page["NextKeyMarker"], "UploadIdMarker": page["NextUploadIdMarker"]}
