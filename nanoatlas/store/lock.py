"""One writer at a time."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

from nanoatlas.core.errors import InputError
from nanoatlas.store.depot import Depot

LOCK = "lock"


@contextmanager
def writing(depot: Depot) -> Iterator[None]:
    """Hold the store's lock. The system frees it when its holder dies, so a killed job leaves nothing to clean."""
    if not depot.local:
        yield
        return
    os.makedirs(depot.path("work"), exist_ok=True)
    # SQLite is the standard library's one file lock that works on every system, between threads too.
    with closing(sqlite3.connect(depot.path(f"work/{LOCK}"), timeout=0)) as database:
        try:
            database.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            raise InputError(
                "another job is writing to it", "wait for that job to end", depot.name, code="locked"
            ) from error
        yield
