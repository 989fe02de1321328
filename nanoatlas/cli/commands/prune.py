from typing import Annotated

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import count, say


def prune(store: o.StorePath, keep: Annotated[int, o.option("--keep", "N", "How many of the newest to keep.")]) -> None:
    """Delete old versions for good, to free their space."""
    from nanoatlas.store.history import prune

    done = prune(store, keep=keep)
    dropped, pieces = count(done["dropped"], "version"), count(done["pieces_deleted"], "piece")
    say(f"kept {count(done['kept'], 'version')}; deleted {dropped} and {pieces}")
