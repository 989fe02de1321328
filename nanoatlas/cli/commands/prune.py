from typing import Annotated

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import count, say


def prune(store: o.StorePath, keep: Annotated[int, o.option("--keep", "N", "How many of the newest to keep.")]) -> None:
    """Delete old versions for good, to free their space.

    Example: nanoatlas prune brain.zarr --keep 3
    """
    from nanoatlas.store.history import prune

    done = prune(store, keep=keep)
    kept = count(done["kept"], "version")
    dropped = count(done["dropped"], "version")
    pieces = count(done["pieces_deleted"], "piece")
    say(f"kept {kept}; deleted {dropped} and {pieces}")
