"""Writers whose commits are cheap: each version's content is the list of all notes so far."""

from accidents import forked

from nanoatlas.store import lock, versions
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.destination import destination
from nanoatlas.store.history import locked


def start_store(location):
    arrays = ArrayStore(location)
    with destination(arrays, overwrite=False):
        versions.commit(arrays, {"pieces": {}, "notes": []}, "start")
    return location


def add_note(location, note):
    with locked(location) as (arrays, head):
        versions.commit(arrays, head | {"notes": [*head["notes"], note]}, note)


def notes(location):
    """The notes of the newest version, which the log must bear out."""
    newest, *older = versions.history(ArrayStore(location))
    logged = [manifest["message"] for manifest in reversed([newest, *older])]
    assert logged == ["start", *newest["notes"]]
    return newest["notes"]


def overtaking(monkeypatch, write):
    """Silence this process's leases, and return a function that lets another process take over and `write`."""
    monkeypatch.setattr(lock, "BEAT_SECONDS", 600)

    def impatient():
        lock.BEAT_SECONDS, lock.LEASE_SECONDS = 0.05, 0.01
        write()

    def overtake():
        assert forked(impatient) == 0

    return overtake
