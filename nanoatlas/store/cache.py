"""A cache of decoded tables, bounded in bytes."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock

from nanoatlas.core.columns import Table

_OVERHEAD = 1024  # of an entry, so that empty tables fill the cache too


class Cache:
    """Drops what was used longest ago. Callers share its tables, and must not change them."""

    def __init__(self, limit: int) -> None:
        self.limit, self._held, self._lock = limit, 0, Lock()
        self._tables: OrderedDict[Hashable, tuple[Table, int]] = OrderedDict()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._tables

    def get(self, key: Hashable, load: Callable[[], Table]) -> Table:
        with self._lock:
            if key in self._tables:
                self._tables.move_to_end(key)
                return self._tables[key][0]
        table = load()
        with self._lock:
            if key not in self._tables:
                self._tables[key] = table, (cost := _OVERHEAD + sum(column.nbytes for column in table.values()))
                self._held += cost
            while self._held > self.limit:
                self._held -= self._tables.popitem(last=False)[1][1]
        return table
