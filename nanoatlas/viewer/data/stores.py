"""Opening a store for a long session, in which memory must not grow with the places that are visited."""

from nanoatlas.core.output import PathLike
from nanoatlas.query.store import Store, open, snapshot_of

CACHE_BYTES = 2**29  # of decoded blocks. It holds what a move reads in a store of ten million synapses.


def open_store(path: PathLike, version: int | None = None, min_confidence: float | None = None) -> Store:
    """Return a store as `nanoatlas.open` does, but with a smaller cache."""
    store = open(path, version=version, min_confidence=min_confidence)
    snapshot_of(store).cache.limit = CACHE_BYTES
    return store
