"""Opening a store for edits."""

from collections.abc import Iterator
from contextlib import contextmanager

from nanoatlas.proofreading.editor import Editor
from nanoatlas.proofreading.pending import PendingEdits
from nanoatlas.store import versions
from nanoatlas.store.history import locked
from nanoatlas.store.location import StoreLike
from nanoatlas.store.snapshot import Snapshot


@contextmanager
def edit(store: StoreLike, message: str | None = None, author: str | None = None) -> Iterator[Editor]:
    """Change a store. All that the `with` block does becomes one new version; after an exception, nothing does.

    Args:
        store: A path, a URL or an open store. The edits apply to its newest version. An open store goes on reading the
            version that it had, so open it again to see them.
        message: For the log. By default it says what was done.
        author: For the log. By default $NANOATLAS_AUTHOR, or the login name.

    Returns:
        A context manager that gives an `Editor`.

    Raises:
        InputError: If there is no such store, or another job is writing to it.

    Examples:
        >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr", message="checked by eye") as editor:
        ...     editor.label("n1", type="basket")
        >>> nanoatlas.open("nanoatlas-demo/demo.zarr").neuron("n1").type
        'basket'
    """
    with locked(store) as (arrays, manifest):
        pending = PendingEdits(Snapshot(arrays, manifest))
        editor = Editor(pending)
        yield editor
        if pending.done:
            draft = pending.finish()
            content = draft.manifest | {"totals": draft.totals()}
            editor.version = versions.commit(arrays, content, message or pending.summary(), author)["version"]
