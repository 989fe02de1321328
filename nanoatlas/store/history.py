"""A store's history: listing its versions, going back to one, and dropping old ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore, ContentHash, piece_path
from nanoatlas.store.location import StoreLike, arrays_of
from nanoatlas.store.lock import still_writing, writing
from nanoatlas.store.refs import refs_of
from nanoatlas.store.root import Manifest
from nanoatlas.store.write_log import SCRATCH

BUILD_MESSAGE = "build"
"""What the log says of every version that a build made."""


@contextmanager
def locked(store: StoreLike) -> Iterator[tuple[ArrayStore, Manifest]]:
    """Yield an existing store and its newest manifest, for one writer, who may then call `versions.commit`."""
    arrays = arrays_of(store)
    versions.head(arrays)  # before the lease, which would leave a folder where there is no store
    with writing(arrays):
        yield arrays, versions.head(arrays)


def commit(arrays: ArrayStore, content: Manifest, message: str, author: str | None) -> int:
    return versions.commit(arrays, content, message, author)["version"]


def log(store: StoreLike) -> list[dict[str, Any]]:
    """List the versions that a store keeps.

    Args:
        store: A path, a URL or an open store.

    Returns:
        A row for each version, newest first, with its `version`, `time`, `author` and `message`, and its numbers of
        `neurons`, `synapses` and `circuits`.

    Raises:
        InputError: If there is no such store.

    Examples:
        >>> nanoatlas.log("nanoatlas-demo/demo.zarr")[-1]["message"]
        'build'
    """
    rows = []
    for manifest in versions.history(arrays_of(store)):
        about = {key: manifest[key] for key in ("version", "time", "author", "message")}
        counts = {key: manifest["totals"][key] for key in ("neurons", "synapses", "circuits")}
        rows.append(about | counts)
    return rows


def undo(store: StoreLike, *, to: int | None = None, message: str | None = None, author: str | None = None) -> int:
    """Take back the last change, by adding a version with the content of the one before it.

    Each undo goes one step further back. The versions that were undone stay in the log.

    Args:
        store: A path, a URL or an open store.
        to: Go back to this version instead. That is a change of its own, which the next undo takes back.
        message: For the log. By default it says what was undone.
        author: For the log. By default $NANOATLAS_AUTHOR, or your login name.

    Returns:
        The number of the new version.

    Raises:
        InputError: If the store does not keep that version, or another job is writing to it.

    Examples:
        >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
        ...     editor.remove("n1")
        >>> version = nanoatlas.undo("nanoatlas-demo/demo.zarr")
        >>> "n1" in nanoatlas.open("nanoatlas-demo/demo.zarr").neurons
        True
    """
    with locked(store) as (arrays, head):
        if to is not None:
            target = _kept_version(arrays, to, f"has no version {to}")
            return versions.commit(arrays, target, message or f"go back to version {to}", author)["version"]
        undone = head.get("restores", head["version"])
        target = _kept_version(arrays, undone - 1, "has nothing earlier to go back to")
        restores = target.get("restores", target["version"])
        message = message or f"undo version {undone}"
        return versions.commit(arrays, target, message, author, restores=restores)["version"]


def _kept_version(arrays: ArrayStore, number: int, problem: str) -> Manifest:
    for manifest in versions.history(arrays):
        if manifest["version"] == number:
            return manifest
    raise InputError(problem, "see nanoatlas log", arrays.name, code="unknown-version")


def prune(store: StoreLike, *, keep: int) -> dict[str, int]:
    """Delete all but the newest versions for good, with whatever failed jobs have left.

    Args:
        store: A path, a URL or an open store.
        keep: How many of the newest versions to keep.

    Returns:
        The numbers of versions `kept` and `dropped`, and of `pieces_deleted`.

    Raises:
        InputError: If a version to keep is damaged, or another job is writing to the store. Nothing is deleted then.
        UsageError: If `keep` is below 1.

    Examples:
        >>> nanoatlas.prune("nanoatlas-demo/demo.zarr", keep=1)["kept"]
        1
    """
    if keep < 1:
        raise UsageError("keep 1 version or more")
    with locked(store) as (arrays, _):
        manifests = list(versions.history(arrays))
        kept = manifests[:keep]
        # This reads the kept versions before anything goes, so older ones can still replace one that is damaged.
        used: set[ContentHash] = set()
        for manifest in kept:
            used.update(refs_of(arrays, manifest | {"parent": 0}))
        present = set(arrays.refs())  # before the root changes, so that no later writer's pieces are among them
        versions.keep_newest(arrays, keep)
        used.update(map(versions.parent_ref, versions.history(arrays)))
        unused = present - used
        _delete_pieces(arrays, unused)
    return {"kept": len(kept), "dropped": len(manifests) - len(kept), "pieces_deleted": len(unused)}


def _delete_pieces(arrays: ArrayStore, refs: set[ContentHash]) -> None:
    with still_writing(arrays) as lease:
        for name in [SCRATCH, *map(piece_path, refs)]:
            lease.confirm()  # a writer that took over may be writing a piece of the same content, and so the same name
            arrays.remove(name)


def edits_since_build(arrays: ArrayStore) -> int:
    """Return how many of the kept changes are in force on top of the last build. Undone ones do not count."""
    if not versions.latest(arrays):
        return 0
    edits = 0
    earlier = list(versions.history(arrays))
    while earlier:
        content = _content(earlier[0])
        alike = [place for place, manifest in enumerate(earlier) if _content(manifest) == content]
        if any(_is_built(earlier[place]) for place in alike):
            break
        edits += 1
        earlier = earlier[alike[-1] + 1 :]
    return edits


def _content(manifest: Manifest) -> tuple[Any, Any]:
    return manifest.get("pieces"), manifest.get("pairing")


def _is_built(manifest: Manifest) -> bool:
    return manifest["message"] == BUILD_MESSAGE or manifest["version"] == 1
