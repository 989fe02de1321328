"""A commit succeeds only on the head that it started from, whatever becomes of its lease."""

import errno
import json
import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from accidents import content, forked, posix
from support import random_tissue
from writers import add_note, notes, overtaking, start_store

import nanoatlas
from nanoatlas import InputError, InputWarning
from nanoatlas.core.processes import system_id
from nanoatlas.jobs.check import check
from nanoatlas.store import lock, versions
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.destination import destination


@pytest.fixture
def path(tmp_path):
    return start_store(tmp_path / "s.zarr")


@pytest.fixture
def built(tmp_path):
    nanoatlas.write(random_tissue(0), tmp_path / "a.nn")
    nanoatlas.build(tmp_path / "a.nn", tmp_path / "s.zarr")
    return tmp_path / "s.zarr"


def remove(store, neuron):
    with nanoatlas.edit(store) as editor:
        editor.remove(neuron)


def stall_before(monkeypatch, owner, name, stall, when=lambda *_: True):
    """Call `stall` once, just before the next call of owner.name that `when` accepts."""
    function = getattr(owner, name)

    def stalled(*arguments):
        if when(*arguments):
            monkeypatch.setattr(owner, name, function)
            stall()
        return function(*arguments)

    monkeypatch.setattr(owner, name, stalled)


def is_commit(draft, path):
    return str(path).endswith(".zarr/zarr.json")


@posix
@pytest.mark.parametrize("leases", ["seen", "unseen"])
def test_racing_writers_lose_no_commit(path, leases):
    """Where each sees only its own lease, as with locks that hold on one node, both believe that they are alone."""

    def write(name):
        lock.BEAT_SECONDS = 0.02
        if leases == "unseen":
            lock.LEASES = f"work/leases-of-{name}"
        done = 0
        while done < 10:
            with suppress(InputError):
                add_note(path, f"{name}{done}")
                done += 1

    writers = [multiprocessing.get_context("fork").Process(target=write, args=(name,)) for name in "ABC"]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join(60)
        writer.kill()
    assert sorted(notes(path)) == [f"{name}{number}" for name in "ABC" for number in range(10)]
    assert sorted(os.listdir(path)) == ["pieces", "work", "zarr.json"]


@posix
@pytest.mark.parametrize("moment", ["while it works", "after its last check"])
def test_a_stalled_writer_cannot_replace_the_commit_of_the_one_that_took_over(built, monkeypatch, moment):
    overtake = overtaking(monkeypatch, lambda: remove(built, "n4"))
    if moment == "while it works":
        stall_before(monkeypatch, versions, "default_author", overtake)
    else:
        stall_before(monkeypatch, os, "replace", overtake, is_commit)
    with pytest.raises(InputError, match="another job"):
        remove(built, "n0")
    ids = nanoatlas.open(built).neurons
    assert "n0" in ids and "n4" not in ids
    assert [row["version"] for row in nanoatlas.log(built)] == [2, 1]
    assert not check(built).faults


@posix
def test_a_stalled_writer_cannot_commit_pieces_that_a_prune_has_deleted(built, monkeypatch):
    overtake = overtaking(monkeypatch, lambda: nanoatlas.prune(built, keep=5))
    stall_before(monkeypatch, os, "replace", overtake, is_commit)
    with pytest.raises(InputError, match="another job"):
        remove(built, "n0")
    assert len(nanoatlas.log(built)) == 1 and not check(built).faults


@posix
def test_a_stalled_prune_deletes_nothing_that_a_later_writer_uses(built, monkeypatch):
    remove(built, "n0")
    nanoatlas.undo(built)
    overtake = overtaking(monkeypatch, lambda: remove(built, "n0"))  # which writes the doomed pieces again
    stall_before(monkeypatch, ArrayStore, "remove", overtake, lambda _, name: name == "work/scratch")
    with pytest.raises(InputError, match="took it over"):
        nanoatlas.prune(built, keep=1)
    assert "n0" not in nanoatlas.open(built).neurons and not check(built).faults


@posix
def test_a_stalled_first_build_that_fails_leaves_the_store_of_the_next(tmp_path, monkeypatch):
    path = tmp_path / "s.zarr"
    overtake = overtaking(monkeypatch, lambda: add_note(start_store(path), "B"))
    with pytest.raises(InputError, match="bad input"), destination(ArrayStore(path), overwrite=False):
        overtake()
        raise InputError("bad input")
    assert notes(path) == ["B"]


@posix
def test_a_writer_that_is_killed_in_its_commit_blocks_nobody(path, monkeypatch):
    def doomed():
        stall_before(monkeypatch, os, "replace", lambda: os.kill(os.getpid(), signal.SIGKILL), is_commit)
        add_note(path, "A")

    assert forked(doomed) == -signal.SIGKILL
    monkeypatch.setattr(lock.time, "sleep", pytest.fail)
    add_note(path, "B")
    assert notes(path) == ["B"] and not list(path.rglob("*.tmp"))


@posix
def test_a_live_writer_is_not_overtaken(path, monkeypatch):
    def second():
        with pytest.raises(InputError, match=rf"process {os.getppid()} on .* is writing"):
            add_note(path, "B")

    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    with lock.writing(ArrayStore(path)):
        assert forked(second) == 0


@posix
def test_a_store_is_written_where_the_file_system_has_no_locks(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    for name in ("fcntl", "flock", "lockf"):
        monkeypatch.setattr(f"fcntl.{name}", no_locks)
    monkeypatch.setattr("sqlite3.connect", no_locks)
    (tmp_path / ".DS_Store").touch()
    add_note(start_store(tmp_path), "A")
    assert notes(tmp_path) == ["A"]


@pytest.fixture
def arrays(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.01)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.05)
    return ArrayStore(f"memory://{tmp_path.name}/s.zarr")


@pytest.mark.parametrize("left", [b'{"host": "far", "pid": 1, "system": [], "beat": "0"}', b"", b"[1]"])
def test_a_silent_lease_is_taken_over(arrays, left):
    arrays.write(f"{lock.LEASES}/old", left)
    with pytest.warns(InputWarning, match="gone silent"), lock.writing(arrays):
        names = arrays.names(lock.LEASES)
        assert len(names) == 1 and names != ["old"]
    assert not arrays.names(lock.LEASES)


def test_the_lease_of_a_dead_process_of_this_machine_is_not_waited_for(arrays, monkeypatch):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as dead:
        arrays.write(f"{lock.LEASES}/old", json.dumps({"host": "", "pid": dead.pid, "system": system_id()}).encode())
    monkeypatch.setattr(lock.time, "sleep", pytest.fail)
    with lock.writing(arrays):
        assert "old" not in arrays.names(lock.LEASES)


def test_a_writer_that_lost_its_lease_cannot_commit(arrays, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 600)
    with lock.writing(arrays), pytest.raises(InputError, match="took it over"):
        arrays.remove(lock.LEASES)
        versions.commit(arrays, {"pieces": {}}, "late")
    assert versions.latest(arrays) is None


def test_a_reader_of_a_version_that_was_pruned_is_told_so(built):
    reader = nanoatlas.open(built)
    remove(built, "n0")
    nanoatlas.prune(built, keep=1)
    with pytest.raises(InputError, match="the version that was open has been pruned since; open the store again"):
        reader.table("synapses")


def test_a_rebuild_says_how_many_edits_it_supersedes_and_undo_brings_them_back(built, cli):
    rebuild = ("build", "a.nn", "-o", built, "--overwrite")
    assert "supersedes" not in cli(*rebuild).err
    for neuron in ("n0", "n4", "n8"):
        remove(built, neuron)
    nanoatlas.undo(built)
    edited = content(built)
    assert "supersedes 2 edits; nanoatlas undo brings them back" in cli(*rebuild).err
    cli("undo", built)
    assert content(built) == edited
    cli("undo", built, "--to", 1)
    assert "supersedes" not in cli(*rebuild).err


def test_an_open_store_serves_as_its_path(built):
    store = nanoatlas.open(built, min_confidence=0.5)
    remove(built, "n0")
    assert nanoatlas.undo(store) == 3
    assert nanoatlas.log(store) == nanoatlas.log(built)
    assert nanoatlas.prune(store, keep=2)["dropped"] == 1
    assert check(store).versions == 2
    with pytest.raises(ValueError, match="not as int"):
        nanoatlas.log(3)
