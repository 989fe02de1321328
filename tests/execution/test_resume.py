import errno
import hashlib
import io
import os
import shutil
import signal
from collections import namedtuple
from contextlib import redirect_stderr
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import pytest
from accidents import STAGES, before_writing, content, count_tasks, forked, job_file, posix, undisturbed
from accidents import job as job

import nanoatlas
from nanoatlas.cli.main import main
from nanoatlas.core.errors import Finding
from nanoatlas.execution import checkpoint, fingerprints
from nanoatlas.execution.checkpoint import TaskCheckpoint
from nanoatlas.execution.fingerprints import fingerprint
from nanoatlas.execution.runner import Runner
from nanoatlas.jobs.check import check
from nanoatlas.store import catalogue_parts, versions, write_log
from nanoatlas.store.arrays import ArrayStore, parse_ref


def disk_full():
    raise OSError(errno.ENOSPC, "No space left on device")


def stop_in(stage, job, store, **changes):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match=r"disk is full.*again to continue"):
        before_writing(patch, f"done/{stage}/", disk_full)
        nanoatlas.build(store=store, **job | changes)


@posix
@pytest.mark.parametrize("stage", [*STAGES, "commit"])
def test_a_killed_driver_resumes_from_its_finished_tasks(job, tmp_path, monkeypatch, stage):
    monkeypatch.setattr(catalogue_parts, "PART_NEURONS", 4)  # for two tasks in that stage too
    expected, store = undisturbed(job, tmp_path), tmp_path / "s.zarr"

    def doomed():
        part = "s.zarr/zarr.json" if stage == "commit" else f"done/{stage}/"
        before_writing(monkeypatch, part, lambda: os.kill(os.getpid(), signal.SIGKILL))
        nanoatlas.build(store=store, **job)

    assert forked(doomed) == -signal.SIGKILL
    with pytest.raises(nanoatlas.InputError, match="run the same build again"):
        nanoatlas.open(store)
    place = [*STAGES, "commit"].index(stage)
    spills = {folder.name for folder in store.glob("work/scratch/spill/*")}
    assert spills <= set(STAGES[max(place - 2, 0) : place + 1])
    ran, resumed = count_tasks(monkeypatch)
    nanoatlas.build(store=store, **job)
    assert content(store) == expected and not check(store).faults
    assert set(ran) == set(STAGES[place:]) and set(resumed) == set(STAGES[: place + 1])
    assert not (store / write_log.SCRATCH).exists()


@posix
def test_ctrl_c_says_how_to_go_on(job, tmp_path, monkeypatch, cli):
    expected, file = undisturbed(job, tmp_path), job_file(tmp_path / "job.toml", build=job | {"store": "s.zarr"})

    def interrupted():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        before_writing(monkeypatch, "done/index/", lambda: os.kill(os.getpid(), signal.SIGINT))
        with open("said", "w", buffering=1) as said, redirect_stderr(said):
            main(["run", str(file)])

    assert forked(interrupted) == 130
    assert "again to continue" in Path("said").read_text() and "Traceback" not in Path("said").read_text()
    assert "resumed" in cli("run", file).err
    assert content("s.zarr") == expected


def test_a_disk_that_fills_again_and_again_ends_in_the_same_store(job, tmp_path, monkeypatch):
    """Each run may write 20 files, so the disk fills at many places. Readers see the old version throughout."""
    expected, store = undisturbed(job, tmp_path, reach="900nm"), tmp_path / "s.zarr"
    old, replace, room = nanoatlas.build(store=store, **job).table("synapses"), os.replace, [0]

    def filling(*paths):
        room[0] -= 1
        replace(*paths) if room[0] >= 0 else disk_full()

    monkeypatch.setattr(os, "replace", filling)
    failures = 0
    while versions.head(ArrayStore(store))["version"] == 1:
        assert nanoatlas.open(store).table("synapses").equals(old) and failures < 50
        room[0] = 20
        try:
            nanoatlas.build(store=store, **job, reach="900nm", overwrite=True)
        except OSError as error:
            failures += "the disk is full" in str(error) or 100
    assert failures > 1 and content(store) == expected and not list(store.rglob("*.tmp"))


def test_too_little_disk_is_refused_before_any_work(job, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: namedtuple("Usage", "total free")(10**9, 1000))
    with pytest.raises(nanoatlas.InputError, match=r"needs about .* and 1 kB is free"):
        nanoatlas.build(store=tmp_path / "s.zarr", **job)
    assert not (tmp_path / "s.zarr").exists()


@pytest.mark.parametrize(
    ("stage", "change"),
    [("connect", "reach"), ("connect", "neurons"), ("attach", "units"), ("route", "table"), ("sites", "code")],
)
def test_a_change_redoes_what_depends_on_it(job, tmp_path, monkeypatch, stage, change):
    stop_in(stage, job, store := tmp_path / "s.zarr")
    changes = {key: value for key, value in {"reach": "900nm", "units": "2um"}.items() if key == change}
    if change == "table":  # to the same size and time
        table = Path(job["terminals"][0])
        status = table.stat()
        table.write_text(table.read_text().replace(",0.1", ",0.9"))
        os.utime(table, ns=(status.st_atime_ns, status.st_mtime_ns))
    elif change == "neurons":
        changes["neurons"] = tmp_path / "facts.csv"
        changes["neurons"].write_text("neuron_id,type\nn4,basket\n")
    elif change == "code":
        monkeypatch.setattr(fingerprints, "code_version", lambda: "another")
    ran, resumed = count_tasks(monkeypatch)
    nanoatlas.build(store=store, **job | changes)
    if change == "reach":
        assert not ran["ingest"] and not ran["sites"] and not resumed["pair"]
    elif change == "table":
        assert (ran["ingest"], ran["sites"], resumed["sites"]) == (0, 1, 1)
    elif change == "code":
        assert not resumed
    assert content(store) == undisturbed(job, tmp_path, **changes)


@pytest.mark.parametrize("lost", ["work/scratch/spill/*/*", "work/scratch/done/*/*", "pieces/*/c.*"])
def test_files_torn_by_a_power_cut_are_made_again(job, tmp_path, lost):
    stop_in("afferents", job, store := tmp_path / "s.zarr")
    files = sorted(store.glob(lost))
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:-3] + b"\xff\xfe\xfd")
    nanoatlas.build(store=store, **job)
    assert content(store) == undisturbed(job, tmp_path) and not check(store).faults


def test_every_piece_is_on_disk_before_the_commit(job, tmp_path, monkeypatch):
    flushed, unflushed = set(), []
    monkeypatch.setattr(write_log, "_flush", flushed.add)
    before_writing(
        monkeypatch, "s.zarr/zarr.json", lambda: unflushed.append({*map(str, tmp_path.glob("*/pieces/*/*"))} - flushed)
    )
    nanoatlas.build(store=tmp_path / "s.zarr", **job)
    assert unflushed == [set()] and len(flushed) > 50


def test_a_mistyped_rerun_keeps_the_finished_work(job, tmp_path, monkeypatch):
    stop_in("pair", job, store := tmp_path / "s.zarr")
    (tmp_path / "bad.swc").write_text("1 1 0 0\n")
    with pytest.raises(nanoatlas.InputError, match=r"bad\.swc"):
        nanoatlas.build(tmp_path / "bad.swc", store)
    ran, _ = count_tasks(monkeypatch)
    nanoatlas.build(store=store, **job)
    assert set(ran) == {"pair", "afferents", "connect"}


def test_a_version_records_its_inputs_and_settings(job, tmp_path):
    nanoatlas.build(store=tmp_path / "s.zarr", **job, reach="0.5um")
    head = versions.head(arrays := ArrayStore(tmp_path / "s.zarr"))
    files = arrays.get_json(parse_ref(head["pieces"]["inputs"]))["files"]
    assert len(files) == 8 and head["settings"]["reach"] == "0.5um" and head["software"]["numpy"] == np.__version__
    assert all(file["sha256"] == hashlib.sha256(Path(file["name"]).read_bytes()).hexdigest() for file in files)


class Sent(NamedTuple):
    rows: range
    table: dict[str, np.ndarray]


def a_task() -> tuple[dict[int, Sent], list[Finding], set[int], np.ndarray | None]:
    array = np.arange(12, dtype=np.int16).reshape(4, 3).T
    finding = Finding("a", np.int64(1), "warning", "code", "text", "")
    return {1: Sent(range(2, 9, 3), {"x": array})}, [finding], {2**63, 5}, np.array([2**64 - 1], np.uint64)


def test_a_resumed_result_keeps_its_types(tmp_path):
    place = TaskCheckpoint(ArrayStore(tmp_path), "stage", "key")
    assert not place.run(a_task, ()).resumed
    (sent, findings, numbers, ids), resumed = place.run(a_task, ())
    expected = a_task()
    assert resumed and (findings, numbers) == expected[1:3] and ids.tolist() == [2**64 - 1]
    assert sent[1].rows == range(2, 9, 3)
    np.testing.assert_array_equal(sent[1].table["x"], expected[0][1].table["x"], strict=True)


@pytest.mark.parametrize("result", ["a\udcff", np.array([print])], ids=["broken Unicode", "objects"])
def test_a_result_that_is_not_plain_data_is_passed_on_and_never_stored(tmp_path, result):
    assert TaskCheckpoint(ArrayStore(tmp_path), "stage", "key").run(lambda: result, ()).result is result
    assert not os.listdir(tmp_path)


def test_a_checkpoint_is_never_unpickled():
    file = io.BytesIO()
    np.save(file, np.array([print]))
    with pytest.raises(ValueError, match="pickle"):
        checkpoint.decode(checkpoint.encode(msgspec.msgpack.Ext(1, file.getvalue())), np.ndarray)


def test_a_fingerprint_follows_values_and_the_content_of_the_files_that_they_name():
    text = "x" * 30
    assert fingerprint([text, text], {1, 9, 17}) == fingerprint([text, "".join(["x"] * 30)], {17, 9, 1})
    values = [1, 1.0, "1", [1], (1,), {1}, np.array([1]), np.array([1], np.int8), range(1)]
    assert len(set(map(fingerprint, values))) == len(values)
    nested = {"deep": [Sent(range(0), {"path": "/in.csv"})]}
    assert fingerprint(nested, files={"/in.csv": "old"}) != fingerprint(nested, files={"/in.csv": "new"})
    assert fingerprint(nested, files={"/other.csv": "old"}) == fingerprint(nested, files={"/other.csv": "new"})


def test_the_code_hash_covers_a_package_that_is_added(tmp_path, monkeypatch):
    monkeypatch.setattr(nanoatlas, "__file__", str(tmp_path / "__init__.py"))
    hashes = set()
    for name, text in [("a/b/c.py", "1"), ("a/b/c.py", "2"), ("new/d.py", "")]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        hashes.add(fingerprints.source_hash.__wrapped__())
    assert len(hashes) == 3


def test_a_worker_that_cannot_see_the_store_says_so(tmp_path):
    with pytest.raises(nanoatlas.InputError, match="a worker cannot see it"):
        Runner().resume(ArrayStore(tmp_path / "elsewhere"), {}, lambda runner: runner.map("stage", abs, [(1,)]))
    with pytest.raises(nanoatlas.InputError, match=r"out\.zarr: a worker cannot see it"):
        Runner().sharing(tmp_path / "elsewhere", "out.zarr").map("stage", abs, [(1,)])
