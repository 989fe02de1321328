"""Stores on S3, served by moto on loopback, and the leases that lock them."""

import errno
import json
import os
import subprocess
import sys

import pytest
from accidents import before_writing, content, count_tasks, write_inputs

import nanoatlas
from nanoatlas.store import lock, versions
from nanoatlas.store.arrays import ArrayStore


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

    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.2)
    with lock.writing(arrays), pytest.raises(nanoatlas.InputError, match=rf"process {os.getpid()} on .* is writing"):
        nanoatlas.build(store=url, **job, overwrite=True)

    arrays.remove(chunk := f"pieces/{versions.head(arrays)['pieces']['neurons']:016x}/c.0.0")
    assert cli("check", url, expect=1).out == f"{chunk} is missing: neurons, in version 1\n"
    assert "check the URL, the bucket" in cli("build", *job["sources"], "-o", "s3://absent/a.zarr", expect=1).err
    assert "no such store" in cli("check", f"{bucket}/absent.zarr", expect=1).err


def test_worker_processes_write_to_s3_themselves(bucket, tmp_path):
    job = write_inputs(tmp_path) | {"block_size": 1000}
    nanoatlas.build(store=(local := tmp_path / "local.zarr"), **job)
    nanoatlas.build(store=(url := f"{bucket}/workers.zarr"), **job, workers=2)
    assert content(url) == content(local)


@pytest.fixture
def arrays(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.01)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.05)
    return ArrayStore(f"memory://{tmp_path.name}/s.zarr")


@pytest.mark.parametrize("left", [b'{"host": "far", "pid": 1, "system": [], "beat": "0"}', b"", b"[1]"])
def test_a_silent_lease_is_taken_over(arrays, left):
    arrays.write(f"{lock.LEASES}/old", left)
    with pytest.warns(nanoatlas.InputWarning, match="gone silent"), lock.writing(arrays):
        assert len(names := arrays.names(lock.LEASES)) == 1 and names != ["old"]
    assert not arrays.names(lock.LEASES)


def test_the_lease_of_a_dead_process_of_this_machine_is_not_waited_for(arrays, monkeypatch):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as dead:
        arrays.write(f"{lock.LEASES}/old", json.dumps({"host": "", "pid": dead.pid, "system": lock._system()}).encode())
    monkeypatch.setattr(lock.time, "sleep", pytest.fail)
    with lock.writing(arrays):
        assert "old" not in arrays.names(lock.LEASES)


def test_a_writer_that_lost_its_lease_cannot_commit(arrays, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 600)
    with lock.writing(arrays), pytest.raises(nanoatlas.InputError, match="took it over"):
        arrays.remove(lock.LEASES)
        versions.commit(arrays, {"pieces": {}}, "late")
    assert versions.latest(arrays) is None
