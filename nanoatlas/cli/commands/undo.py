from typing import Annotated

from nanoatlas.cli import options as o
from nanoatlas.cli.summaries import say_version


def undo(
    store: o.StorePath,
    to: Annotated[int | None, o.option("--to", "VERSION", "Go back to this version instead.")] = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Take back the last change. The undone version stays in the log.

    Example: nanoatlas undo brain.zarr
    """
    from nanoatlas.store.history import undo

    undo(store, to=to, message=message, author=author)
    say_version(store)
