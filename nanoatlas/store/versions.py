"""A store's versions. A manifest names every piece of one version, and the root file holds the newest manifest.

Each manifest names the one before it, which is kept as a piece. A commit replaces the root file, in one step that
succeeds only on the head that the writer started from.
"""

import getpass
import json
import os
import platform
import uuid
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice

import nanoatlas
from nanoatlas.core.errors import InputError
from nanoatlas.store.arrays import ArrayStore, ContentHash, parse_ref, ref_text
from nanoatlas.store.compare_and_swap import compare_and_swap
from nanoatlas.store.lock import Lease, still_writing
from nanoatlas.store.root import EMPTY_GROUP, FORMAT, PIECES_GROUP, ROOT, Manifest, Root, read_root

LIBRARIES = ("numpy", "numba", "pyarrow", "numcodecs", "dask")
"""Those whose version may decide the bytes of a store."""


def is_store(arrays: ArrayStore) -> bool:
    return read_root(arrays) is not None


def latest(arrays: ArrayStore) -> Manifest | None:
    """Return the newest manifest, or None if there is no store or it has no version yet."""
    root = read_root(arrays)
    return root.head if root else None


def head(arrays: ArrayStore) -> Manifest:
    """Return the newest manifest, or raise an InputError that says why there is none."""
    root = read_root(arrays)
    if root and root.head:
        return root.head
    if root:
        raise InputError("its first build did not finish", "run the same build again", arrays.name, code="unfinished")
    if arrays.exists():
        remedy = "make one with nanoatlas build"
        if arrays.local and os.path.isfile(arrays.root):
            remedy += "; a table of links needs none for partners, matrix, paths and read_links"
        raise InputError("is not a nanoatlas store", remedy, arrays.name, code="wrong-kind")
    raise InputError("no such store", "check the name, or make one with nanoatlas build", arrays.name, code="missing")


def history(arrays: ArrayStore) -> Iterator[Manifest]:
    """Yield the manifest of every version that is kept, newest first."""
    manifest = head(arrays)
    yield manifest
    while parent_ref(manifest):
        manifest = arrays.get_json(parent_ref(manifest))
        yield manifest


def parent_ref(manifest: Manifest) -> ContentHash:
    """Return the piece that holds the manifest before this one, or 0 if there is none."""
    return parse_ref(manifest["parent"])


def create(lease: Lease) -> None:
    """Mark a place as a store that has no version yet."""
    if not _swap_root(lease, Root(FORMAT, head=None)):
        raise _overtaken(lease)


def commit(
    arrays: ArrayStore, content: Manifest, message: str, author: str | None = None, *, restores: int | None = None
) -> Manifest:
    """Make `content` the newest version, and return its manifest.

    The caller holds the lease, through `history.locked` or `destination`, from before it reads what it changes.

    Args:
        arrays: The store.
        content: A manifest whose pieces are all written.
        message: For the log.
        author: For the log. By default $NANOATLAS_AUTHOR, or the login name.
        restores: For an undo, the version that it brings back.

    Raises:
        InputError: If another job has changed the store since the lease was taken. Its change stays.
    """
    with still_writing(arrays) as lease:
        root = Root.parse(lease.root, arrays.name) or Root(FORMAT, head=None)
        # A store keeps its format until it gets content of a later one, so that older releases can still read it.
        store_format = max(content.get("format", 1), root.format if root.head else 1)
        manifest = {key: value for key, value in content.items() if key != "restores"}
        manifest["version"] = root.head["version"] + 1 if root.head else 1
        manifest["parent"] = _put_parent(arrays, root.head, store_format)
        manifest["time"] = datetime.now(UTC).isoformat(timespec="seconds")
        manifest["author"] = author or default_author()
        manifest["message"] = message
        manifest["software"] = library_versions() | {"python": platform.python_version()}
        if restores:
            manifest["restores"] = restores
        _ensure_pieces_group(arrays)
        swapped = _swap_root(lease, replace(root, format=store_format, head=manifest))
        if not swapped and not _is_in_history(arrays, manifest):
            raise _overtaken(lease)
    return manifest


def keep_newest(arrays: ArrayStore, count: int) -> None:
    """Cut the history to its newest versions, in one step.

    The root changes even if no version goes. A stalled writer, whose pieces are about to be deleted as unused, then
    cannot commit.
    """
    with still_writing(arrays) as lease:
        root = Root.parse(lease.root, arrays.name) or Root(FORMAT, head=None)
        kept = list(islice(history(arrays), max(count, 1)))
        newest = None
        for manifest in reversed(kept):
            newest = manifest | {"parent": _put_parent(arrays, newest, root.format)}
        _ensure_pieces_group(arrays)
        if not _swap_root(lease, replace(root, head=newest, prune_mark=uuid.uuid4().hex)):
            raise _overtaken(lease)


def _put_parent(arrays: ArrayStore, parent: Manifest | None, store_format: int) -> str | int | None:
    """Write the manifest before a new one, and return the new one's link to it. Store format 1 links by number."""
    ref = arrays.put_json(parent) if parent else 0
    if store_format == 1:
        return ref
    return ref_text(ref) if ref else None


def _ensure_pieces_group(arrays: ArrayStore) -> None:
    if arrays.read_if_any(PIECES_GROUP) != EMPTY_GROUP:
        arrays.write(PIECES_GROUP, EMPTY_GROUP)


def _swap_root(lease: Lease, root: Root) -> bool:
    lease.confirm()
    content = root.to_bytes()
    swapped = compare_and_swap(lease.files, ROOT, lease.root, content)
    # A request may succeed and its answer be lost. Its repeat is then refused, though this is the root now.
    if not swapped and lease.files.read_if_any(ROOT) != content:
        return False
    lease.root = content
    return True


def _is_in_history(arrays: ArrayStore, manifest: Manifest) -> bool:
    """Return whether a commit that seemed to fail has landed after all, and others have built on it."""
    for earlier in history(arrays) if latest(arrays) else ():
        if earlier["version"] <= manifest["version"]:
            return earlier == json.loads(json.dumps(manifest))
    return False


def _overtaken(lease: Lease) -> InputError:
    problem = "another job changed it while this one was working, so this change was not committed"
    return InputError(problem, "see nanoatlas log, and run this one again", lease.files.name, code="locked")


def default_author() -> str:
    try:
        return os.environ.get("NANOATLAS_AUTHOR") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"


def library_versions() -> dict[str, str]:
    """Return the versions of nanoatlas and of the LIBRARIES."""
    from importlib.metadata import version

    return {"nanoatlas": nanoatlas.__version__} | {name: version(name) for name in LIBRARIES}
