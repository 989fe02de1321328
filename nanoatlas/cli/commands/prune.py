from typing import Annotated

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say
from nanoatlas.core.wording import counted


def prune(store: o.StorePath, keep: Annotated[int, o.option("--keep", "N", "How many of the newest to keep.")]) -> None:
    """Delete old versions for good, to free their space.

    Example: nanoatlas prune brain.zarr --keep 3
    """
    from nanoatlas.store.history import prune

    done = prune(store, keep=keep)
    kept = counted(done["kept"], "version")
    dropped = counted(done["dropped"], "version")
    pieces = counted(done["pieces_deleted"], "piece")
    say(f"kept {kept}; deleted {dropped} and {pieces}")
