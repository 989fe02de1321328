"""A store's versions: listing them, going back, and dropping old ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.output import PathLike
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore, piece_path
from nanoatlas.store.lock import writing
from nanoatlas.store.refs import refs_of
from nanoatlas.store.versions import Manifest
from nanoatlas.store.write_log import SCRATCH


@contextmanager
def locked(store: PathLike) -> Iterator[tuple[ArrayStore, Manifest]]:
    """An existing store and its newest manifest, for one writer."""
    versions.head(arrays := ArrayStore(store))  # before the lock, which would leave a folder where there is no store
    with writing(arrays):
        yield arrays, versions.head(arrays)


def commit(arrays: ArrayStore, content: Manifest, message: str, author: str | None, restores: int | None = None) -> int:
    content = {key: value for key, value in content.items() if key != "restores"}
    return versions.commit(arrays, content | ({"restores": restores} if restores else {}), message, author)["version"]


def log(store: PathLike) -> list[dict[str, Any]]:
    """The versions that are kept, newest first."""
    return [
        {key: manifest[key] for key in ("version", "time", "author", "message")}
        | {key: manifest["totals"][key] for key in ("neurons", "synapses", "circuits")}
        for manifest in versions.history(ArrayStore(store))
    ]


def undo(store: PathLike, *, to: int | None = None, message: str | None = None, author: str | None = None) -> int:
    """Add a version with the content of an earlier one, and return its number. Each undo goes one step further back."""
    with locked(store) as (arrays, head):
        undone = head.get("restores", head["version"])
        wanted = undone - 1 if to is None else to
        target = next((manifest for manifest in versions.history(arrays) if manifest["version"] == wanted), None)
        if target is None:
            problem = "has nothing earlier to go back to" if to is None else f"has no version {to}"
            raise InputError(problem, "see nanoatlas log", arrays.name, code="unknown-version")
        said = f"undo version {undone}" if to is None else f"go back to version {to}"
        # Going back by number is a step of its own, which the next undo takes back.
        return commit(arrays, target, message or said, author, None if to else target.get("restores", wanted))


def prune(store: PathLike, *, keep: int) -> dict[str, int]:
    """Drop all but the newest versions, and delete the pieces that only they, or failed jobs, have left."""
    if keep < 1:
        raise UsageError("keep 1 version or more")
    with locked(store) as (arrays, _):
        manifests = list(versions.history(arrays))
        # Before anything is dropped, so that a damaged version stops this while older ones can still replace it.
        used = {ref for manifest in manifests[:keep] for ref in refs_of(arrays, manifest | {"parent": 0})}
        versions.keep_newest(arrays, keep)
        unused = set(arrays.refs()) - used - {manifest["parent"] for manifest in versions.history(arrays)}
        arrays.remove(SCRATCH)
        for ref in unused:
            arrays.remove(piece_path(ref))
    return {"kept": len(manifests[:keep]), "dropped": len(manifests[keep:]), "pieces_deleted": len(unused)}


BUILD_MESSAGE = "build"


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
