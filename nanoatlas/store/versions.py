"""Commits. A manifest names every piece of one version, and the root's zarr.json holds the newest manifest."""

import getpass
import json
import os
import platform
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import islice
from typing import Any

from nanoatlas.core.errors import InputError
from nanoatlas.core.ids import digest
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.lock import confirm

FORMAT = 1
Manifest = dict[str, Any]
LIBRARIES = ("nanoatlas", "numpy", "numba", "pyarrow", "numcodecs", "dask")


def library_versions() -> dict[str, str]:
    return {name: version(name) for name in LIBRARIES}


def _group(attributes: dict[str, Any]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}, indent=1).encode()


PIECES_GROUP, EMPTY_GROUP = "pieces/zarr.json", _group({})


def _root(arrays: ArrayStore) -> dict[str, Any] | None:
    try:
        root = json.loads(arrays.read("zarr.json"))["attributes"]["nanoatlas"]
    except (FileNotFoundError, NotADirectoryError, KeyError, TypeError):
        return None
    except ValueError as error:
        raise InputError("zarr.json is damaged", "restore it from a copy", arrays.name, code="damaged-piece") from error
    if root["format"] > FORMAT:
        problem = f"has store format {root['format']}, and this nanoatlas reads up to {FORMAT}"
        raise InputError(problem, "upgrade nanoatlas", arrays.name, code="version")
    return root


def is_store(arrays: ArrayStore) -> bool:
    return _root(arrays) is not None


def create(arrays: ArrayStore) -> None:
    """Mark a place as a store that has no version yet."""
    arrays.write("zarr.json", _group({"nanoatlas": {"format": FORMAT, "head": None}}))


def latest(arrays: ArrayStore) -> Manifest | None:
    return (_root(arrays) or {}).get("head")


def head(arrays: ArrayStore) -> Manifest:
    if manifest := latest(arrays):
        return manifest
    if is_store(arrays):
        raise InputError("its first build did not finish", "run the same build again", arrays.name, code="unfinished")
    if not arrays.fs.exists(arrays.root):
        raise InputError(
            "no such store", "check the name, or make one with nanoatlas build", arrays.name, code="missing"
        )
    raise InputError("is not a nanoatlas store", "make one with nanoatlas build", arrays.name, code="wrong-kind")


def history(arrays: ArrayStore) -> Iterator[Manifest]:
    """Every version that is kept, newest first."""
    manifest: Manifest | None = head(arrays)
    while manifest:
        yield manifest
        manifest = arrays.get_json(manifest["parent"]) if manifest["parent"] else None


def default_author() -> str:
    try:
        return os.environ.get("NANOATLAS_AUTHOR") or getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def commit(arrays: ArrayStore, content: Manifest, message: str, author: str | None = None) -> Manifest:
    """Make `content` the newest version, in one atomic write. The caller holds the store's lock."""
    parent = latest(arrays)
    manifest = content | {
        "version": parent["version"] + 1 if parent else 1,
        "parent": arrays.put_json(parent) if parent else 0,
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "author": author or default_author(),
        "message": message,
        "software": {name: version(name) for name in LIBRARIES} | {"python": platform.python_version()},
    }
    _set_head(arrays, manifest)
    return manifest


def keep_newest(arrays: ArrayStore, count: int) -> None:
    """Cut the history to its newest versions, in one atomic write. The caller holds the store's lock."""
    *older, manifest = reversed(list(islice(history(arrays), max(count, 1))))
    parent = 0
    for each in older:
        parent = arrays.put_json(each | {"parent": parent})
    _set_head(arrays, manifest | {"parent": parent})


def _set_head(arrays: ArrayStore, manifest: Manifest) -> None:
    if arrays.read_if_any(PIECES_GROUP) != EMPTY_GROUP:
        arrays.write(PIECES_GROUP, EMPTY_GROUP)
    confirm(arrays)
    arrays.write("zarr.json", _group({"nanoatlas": {"format": FORMAT, "head": manifest, "checksum": _seal(manifest)}}))


def _seal(manifest: Manifest) -> str:
    return f"{digest(json.dumps(json.loads(json.dumps(manifest)), sort_keys=True).encode()):016x}"


def head_is_intact(arrays: ArrayStore) -> bool:
    root = _root(arrays) or {}
    return root.get("checksum") in (None, _seal(root["head"]))
