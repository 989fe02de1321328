"""Stores on S3, served by moto on loopback."""

import errno
import os

import pytest
from accidents import before_writing, content, count_tasks, posix, write_inputs
from writers import add_note, notes, overtaking, start_store

import nanoatlas
from nanoatlas.store import lock, versions
from nanoatlas.store.arrays import ArrayStore, parse_ref, piece_path


@pytest.fixture
def bucket(monkeypatch):
    s3fs, moto = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")
    server = moto.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    settings = {"ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}", "EC2_METADATA_DISABLED": "true"}
    settings |= {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy", "DEFAULT_REGION": "us-east-1"}
    for name, value in (settings | {"CONFIG_FILE": os.devnull, "SHARED_CREDENTIALS_FILE": os.devnull}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    s3fs.S3FileSystem.clear_instance_cache()
    s3fs.S3FileSystem().makedirs("atlases", exist_ok=True)  # moto keeps its buckets between servers
    yield "s3://atlases"
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def test_a_store_on_s3_is_built_resumed_locked_and_checked(bucket, tmp_path, cli, monkeypatch):
    job, url = write_inputs(tmp_path) | {"block_size": 1000}, f"{bucket}/brain.zarr"
    arrays = ArrayStore(url)
    local = nanoatlas.build(store="local.zarr", **job)

    def refuse():
        raise OSError(errno.EIO, "the network is down")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="network"):
        before_writing(patch, "done/pair/", refuse, skip=0)
        nanoatlas.build(store=url, **job)
    ran, _ = count_tasks(monkeypatch)
    remote = nanoatlas.build(store=url, **job)
    assert set(ran) == {"pair", "afferents", "connect"} and not arrays.names("work")
    assert content(url) == content("local.zarr") and remote.table("circuits").equals(local.table("circuits"))

    with lock.writing(arrays), pytest.raises(nanoatlas.InputError, match=rf"process {os.getpid()} on .* is writing"):
        nanoatlas.build(store=url, **job, overwrite=True)

    chunk = piece_path(parse_ref(versions.head(arrays)["pieces"]["blocks"])) + "/zarr.json"
    arrays.remove(chunk)
    assert cli("check", url, expect=1).out == f"{chunk} is missing: blocks, in version 1\n"
    assert "check the URL, the bucket" in cli("build", *job["sources"], "-o", "s3://absent/a.zarr", expect=1).err
    assert "no such store" in cli("check", f"{bucket}/absent.zarr", expect=1).err


def test_worker_processes_write_to_s3_themselves(bucket, tmp_path):
    job = write_inputs(tmp_path) | {"block_size": 1000}
    nanoatlas.build(store=(local := tmp_path / "local.zarr"), **job)
    nanoatlas.build(store=(url := f"{bucket}/workers.zarr"), **job, workers=2)
    assert content(url) == content(local)


def around_root_request(monkeypatch, url, accident):
    """Let accident(send) stand in for the next request that writes a store's root, after all of the writer's checks."""
    kind = type(ArrayStore(url).fs)
    call_s3 = kind._call_s3

    async def watched(filesystem, method, *arguments, **request):
        if method != "put_object" or not request["Key"].endswith(".zarr/zarr.json"):
            return await call_s3(filesystem, method, *arguments, **request)
        monkeypatch.setattr(kind, "_call_s3", call_s3)
        return await accident(lambda **changes: call_s3(filesystem, method, *arguments, **request | changes))

    monkeypatch.setattr(kind, "_call_s3", watched)


@posix
def test_a_request_that_is_held_up_cannot_replace_a_later_commit(bucket, monkeypatch):
    url = start_store(f"{bucket}/held-up.zarr")
    overtake = overtaking(monkeypatch, lambda: add_note(url, "B"))

    async def held_up(send):
        overtake()
        return await send()

    around_root_request(monkeypatch, url, held_up)
    with pytest.raises(nanoatlas.InputError, match="another job changed it"):
        add_note(url, "A")
    assert notes(url) == ["B"]


@posix
@pytest.mark.parametrize("later", [[], ["B"]])
def test_a_commit_whose_answer_was_lost_counts_once(bucket, monkeypatch, later):
    url = start_store(f"{bucket}/lost-answer-{len(later)}.zarr")
    overtake = overtaking(monkeypatch, lambda: add_note(url, "B"))

    async def sent_twice(send):
        await send()
        if later:
            overtake()
        return await send()

    around_root_request(monkeypatch, url, sent_twice)
    add_note(url, "A")
    assert notes(url) == ["A", *later]


def test_a_service_without_conditional_writes_is_written_with_a_warning(bucket, monkeypatch):
    url = start_store(f"{bucket}/plain.zarr")

    async def not_implemented(send):
        raise OSError(errno.ENOSYS, "A header you provided implies functionality that is not implemented")

    around_root_request(monkeypatch, url, not_implemented)
    with pytest.warns(nanoatlas.InputWarning, match="no conditional writes"):
        add_note(url, "A")
    assert notes(url) == ["A"]


@pytest.mark.parametrize("name", ["run[1]", "run*"])
def test_a_name_is_never_a_pattern(bucket, name):
    other, own = ArrayStore(f"{bucket}/run1.zarr"), ArrayStore(f"{bucket}/{name}.zarr")
    for arrays in (other, own):
        for file in ("pieces/a/zarr.json", "pieces/a/c.0", "pieces/ab/zarr.json", "single"):
            arrays.write(file, b"1")
    own.remove("pieces/a")
    own.remove("single")
    assert (own.names(), own.names("pieces")) == (["pieces"], ["ab"])
    assert len(other.fs.find(other.root)) == 4
