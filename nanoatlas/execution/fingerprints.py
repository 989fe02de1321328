"""Hashes of the code and of a task's arguments. Equal hashes mean that a task would give the same result again."""

import io
import json
import pickle
from collections.abc import Mapping
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import nanoatlas
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.snapshot import Snapshot
from nanoatlas.store.versions import library_versions

_FINGERPRINT_DIGITS = 32


@cache
def source_hash() -> str:
    """Return a hash of every source file of nanoatlas, so that an edit in a checkout counts as a new release does.

    It covers the whole package. A list of the parts that matter could miss one that is added or moved.
    """
    package = Path(nanoatlas.__file__).parent
    state = sha256()
    for file in sorted(package.rglob("*.py")):
        state.update(file.relative_to(package).as_posix().encode())
        state.update(file.read_bytes())
    return state.hexdigest()


@cache
def code_version() -> str:
    """Return a hash of the source, and of the versions of the libraries that decide a result."""
    return sha256(f"{source_hash()} {library_versions()}".encode()).hexdigest()


def fingerprint(*values: Any, files: Mapping[str, Any] | None = None) -> str:
    """Return a hash of some values and of the code.

    Args:
        values: Anything that can be sent to a worker.
        files: What each input file holds, by its path. Wherever a value names such a path, its content counts too.
    """
    pickled = io.BytesIO()
    _StablePickler(pickled, files or {}).dump((code_version(), values))
    return sha256(pickled.getbuffer()).hexdigest()[:_FINGERPRINT_DIGITS]


class _StablePickler(pickle.Pickler):
    """Writes all that a worker would be sent, alike in every process. These bytes are hashed, and never loaded."""

    def __init__(self, file: io.BytesIO, files: Mapping[str, Any]) -> None:
        super().__init__(file, protocol=4)
        self.fast = True  # else the bytes would depend on which equal objects are the same object
        self.files = files

    def persistent_id(self, value: Any) -> str | None:
        """Return the text that stands for a value, or None to pickle it as usual."""
        if type(value) is str and value in self.files:
            return f"{value} holds {self.files[value]!r}"
        if type(value) in (set, frozenset):
            return repr(sorted(map(repr, value)))
        if isinstance(value, ArrayStore):
            return "the store"  # checkpoints lie in their own store, under whatever name it is reached
        if isinstance(value, Snapshot):
            return json.dumps(value.manifest, sort_keys=True)
        return None
