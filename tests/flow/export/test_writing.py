"""How the bytes get into the file: on shared file systems, on S3, and in the order of a long list."""

import socket
import tracemalloc

import boto3
import fsspec
import numpy as np
import pytest
import segyio
from moto.server import ThreadedMotoServer

import seisreg
from seisreg.errors import RunError, UserError
from seisreg.flow import shares
from seisreg.flow.export import ordering, places, sections, writing
from seisreg.formats import s3, storage
from tests.flow.export.survey import PATCH, Written, job, write
from tests.formats.craft import segy

pytestmark = pytest.mark.usefixtures("ready_recipe")

WIDE = {"kind": "polar", "offsets": list(range(20, 220, 10)), "azimuths": list(range(0, 360, 30))}


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    """A result of 2,160 traces, and its file as one task writes it."""
    folder = tmp_path_factory.mktemp("wide")
    write(folder)
    seisreg.run(job(folder, target=WIDE), client)
    return folder / "out.zarr", (folder / "out.sgy").read_bytes()


@pytest.mark.parametrize("page", [1 << 12, 1 << 18])
def test_no_two_tasks_write_to_one_page(tmp_path, client, monkeypatch, store, page):
    writes, write_at = [], storage.write_at

    def watched(path, offset, data):
        in_pieces = not isinstance(data, list)  # a section's, where the task that joins them gives a list
        data = b"".join(data)
        writes.append((len(writes) if in_pieces else -1, offset, offset + len(data)))
        write_at(path, offset, [data])

    monkeypatch.setattr(storage, "write_at", watched)
    monkeypatch.setattr(sections, "PAGE_BYTES", page)
    monkeypatch.setattr(ordering, "PART_BYTES", 80_000)
    monkeypatch.setattr(writing, "SECTION_BYTES", 100_000)
    seisreg.export(store[0], tmp_path / "out.sgy", client)
    assert (tmp_path / "out.sgy").read_bytes() == store[1]
    owners = {(task, byte // page) for task, start, stop in writes for byte in range(start, stop, 16)}
    assert len({task for task, _, _ in writes}) == 6
    assert len(owners) == len({number for _, number in owners}) == -(-len(store[1]) // page)


@pytest.mark.parametrize(("byte", "fault"), [(3600 + 80, "header of trace 1"), (-4, "samples of trace 2160"), (0, "")])
def test_a_file_that_segyio_does_not_read_back_gets_no_name(tmp_path, client, monkeypatch, store, byte, fault):
    def faulty(folder, spans, write_seams=sections.write_seams):
        write_seams(folder, spans)
        storage.write_at(f"{folder}/file", byte % len(store[1]) or len(store[1]), [b"\x55"])

    with monkeypatch.context() as patch:
        patch.setattr(sections, "write_seams", faulty)
        with pytest.raises(RunError, match=fault or "segyio cannot open it"):
            seisreg.export(store[0], tmp_path / "out.sgy", client)
    assert not list(tmp_path.iterdir())
    seisreg.export(store[0], tmp_path / "out.sgy", client)
    assert (tmp_path / "out.sgy").read_bytes() == store[1]


def test_each_sort_order_opens_in_segyio_as_the_manual_says(tmp_path, client):
    write(tmp_path)
    cube = seisreg.run(job(tmp_path), client)["amplitude"].values
    with segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:].reshape(cube.shape), cube)
    seisreg.run(job(tmp_path, {"sort": "tile"}), client)
    with segyio.open(tmp_path / "out-003.sgy") as file:
        np.testing.assert_array_equal(segyio.tools.cube(file), cube[:, :, 1, 0])
    seisreg.run(job(tmp_path, {"sort": "offset", "words": {"tile": "offset", "offset": None}}), client)
    with segyio.open(tmp_path / "out-002.sgy") as file:
        np.testing.assert_array_equal(segyio.tools.cube(file), cube[:, :, 1])


def test_a_long_list_is_put_in_order_and_its_stations_gathered_in_many_tasks(tmp_path, client, monkeypatch):
    positions = np.random.default_rng(3).permutation(PATCH)
    write(tmp_path, positions, words={41: ("i", positions[:, 2] % 1000), 99: ("h", positions[:, 1] % 70)})
    listed = job(tmp_path, {"keep_recorded": True}, target={"kind": "traces", "positions": tmp_path / "wanted.csv"})
    np.savetxt(tmp_path / "wanted.csv", positions[::-1] + 4, delimiter=",", header="sx,sy,gx,gy")
    seisreg.run(listed, client)
    monkeypatch.setattr(places, "LEAST_BUCKET", 25)
    monkeypatch.setattr(shares, "BATCH_ROWS", 20)
    monkeypatch.setattr(shares, "MOST_SHARES", 4)
    monkeypatch.setattr(ordering, "PART_BYTES", 40 * 320)
    seisreg.run(listed | {"output": listed["output"] | {"segy": tmp_path / "many.sgy"}}, client)
    np.testing.assert_array_equal(Written(tmp_path / "many.sgy").positions, [*(positions[::-1] + 4), *positions])
    assert (tmp_path / "many.sgy").read_bytes() == (tmp_path / "out.sgy").read_bytes()
    assert not list(tmp_path.glob("*partial*"))


@pytest.fixture(scope="module")
def bucket():
    """An S3 stand-in on a port of its own."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
    server.start()
    address = f"http://127.0.0.1:{port}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": address, "key": "test", "secret": "test"})
        keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test", "region_name": "us-east-1"}
        service = boto3.client("s3", endpoint_url=address, **keys)
        service.create_bucket(Bucket="export-test")
        yield service
    server.stop()


def open_uploads(bucket):
    return [upload["Key"] for upload in bucket.list_multipart_uploads(Bucket="export-test").get("Uploads", [])]


def test_s3_export_leaves_no_upload_open_and_spares_those_of_others(client, store, bucket):
    for key in ("out.sgy", "out.sgy.seisreg-partial/old/3", "out.sgy.backup"):  # as killed workers leave them
        bucket.create_multipart_upload(Bucket="export-test", Key=key)
    seisreg.export(store[0], "s3://export-test/out.sgy", client)
    assert bucket.get_object(Bucket="export-test", Key="out.sgy")["Body"].read() == store[1]
    assert open_uploads(bucket) == ["out.sgy.backup"]

    def failing():
        yield b"some"
        raise OSError("the store is gone")

    with pytest.raises(OSError, match="store is gone"):
        s3.write("s3://export-test/half", failing())
    with pytest.raises(FileNotFoundError):
        s3.join("s3://export-test/half", ["s3://export-test/missing"])
    assert open_uploads(bucket) == ["out.sgy.backup"] and not storage.exists("s3://export-test/half")


def test_a_section_goes_to_s3_a_request_at_a_time(monkeypatch):
    sizes, held = [], []
    own = [tracemalloc.Filter(True, file) for file in (s3.__file__, __file__)]  # the cluster's threads allocate too

    def call(url, request, **arguments):
        sizes.append(len(arguments.get("Body", b"")))
        held.append(sum(trace.size for trace in tracemalloc.take_snapshot().filter_traces(own).traces))
        return {"UploadId": "1", "ETag": "tag"}

    monkeypatch.setattr(s3, "_call", call)
    monkeypatch.setattr(s3, "UPLOADED_BYTES", 1 << 20)
    tracemalloc.start()
    s3.write("s3://bucket/section", (bytes(700_000) for _ in range(100)))
    tracemalloc.stop()
    assert sum(sizes) == 70_000_000 and set(sizes[1:-2]) == {1 << 20} and 1 << 20 < max(held) < 4 << 20


def test_s3_s_limits_are_checked_before_anything_is_written(client, monkeypatch, store, bucket):
    monkeypatch.setattr(s3, "LARGEST_PART", 500_000)
    with pytest.raises(UserError, match="beyond S3's limits"):
        seisreg.export(store[0], "s3://export-test/large.sgy", client)
    assert not bucket.list_objects_v2(Bucket="export-test", Prefix="large.sgy.seisreg-partial")["KeyCount"]


def test_counts_that_segyio_takes_as_signed_are_read_back(tmp_path, client):
    interval = {117: ("H", 40_000)}
    segy(tmp_path / "in.sgy", np.tile(np.sin(np.arange(33_000)), (3, 1)), words=interval, binary={3217: interval[117]})
    seisreg.run(job(tmp_path, grid={}, target="input"), client)
    assert seisreg.scan(tmp_path / "out.sgy")["samples"] == 33_000
