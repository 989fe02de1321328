"""A cache of decoded tables, bounded in bytes.

cachetools would do the bookkeeping of two lines here, and leave the lock and the sizes to this module all the same.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from threading import Lock
from typing import Any, TypeVar

Columns = TypeVar("Columns", bound=Mapping[str, Any])

_ENTRY_BYTES = 1024  # so that empty tables fill the cache too


class Cache:
    """Drops what was used longest ago. Callers share its tables, and must not change them."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._held_bytes = 0
        self._lock = Lock()
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    def find(self, key: Hashable) -> Any:
        """Return the table with this key, or None."""
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def add(self, key: Hashable, table: Mapping[str, Any]) -> None:
        """Keep a table of numpy or Arrow arrays, in the place of any other with this key."""
        cost = _ENTRY_BYTES + sum(column.nbytes for column in table.values())
        with self._lock:
            _, replaced_cost = self._entries.pop(key, (None, 0))
            self._entries[key] = table, cost
            self._held_bytes += cost - replaced_cost
            while self._held_bytes > self.limit:
                _, (_, dropped_cost) = self._entries.popitem(last=False)
                self._held_bytes -= dropped_cost

    def get(self, key: Hashable, load: Callable[[], Columns]) -> Columns:
        """Return the table with this key, loading it if need be."""
        table = self.find(key)
        if table is None:
            table = load()
            self.add(key, table)
        return table
