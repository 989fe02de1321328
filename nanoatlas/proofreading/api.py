"""Proofreading: changes to a store that recompute only the blocks that they touch."""

from collections.abc import Iterator
from contextlib import contextmanager

from nanoatlas.core.output import PathLike
from nanoatlas.proofreading.editor import Editor
from nanoatlas.store.history import commit, locked
from nanoatlas.store.snapshot import Snapshot


@contextmanager
def edit(store: PathLike, message: str | None = None, author: str | None = None) -> Iterator[Editor]:
    """Change a store. All that the `with` block does becomes one new version; after an exception, nothing does."""
    with locked(store) as (arrays, manifest):
        yield (editor := Editor(Snapshot(arrays, manifest)))
        if draft := editor._finish():
            content = draft.manifest | {"totals": draft.totals()}
            editor.version = commit(arrays, content, message or editor._summary(), author)
