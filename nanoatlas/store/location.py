"""Functions that work on a store take its path, its URL, or the store as `nanoatlas.open` returns it."""

import os
from typing import Any, Protocol

from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import PathLike
from nanoatlas.store.arrays import ArrayStore


class OpenStore(Protocol):
    """What this layer knows of `nanoatlas.Store`, which lies above it."""

    _snapshot: Any


StoreLike = PathLike | OpenStore


def arrays_of(store: StoreLike) -> ArrayStore:
    """Return the files of a store. For an open store that is all its versions, and not only the one that it reads."""
    if isinstance(store, str | os.PathLike):
        return ArrayStore(store)
    if not hasattr(store, "_snapshot"):
        raise UsageError(f"a store is given as a path, a URL or an open store, and not as {type(store).__name__}")
    arrays = store._snapshot.arrays
    return ArrayStore(arrays.url, arrays.name)
