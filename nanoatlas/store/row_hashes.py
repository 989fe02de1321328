"""A hash of all that a row of a table says."""

import numpy as np

from nanoatlas.core.columns import Table, size
from nanoatlas.core.ids import digest, mix, row_keys
from nanoatlas.store.format1 import OLD_NAMES


def row_hashes(table: Table, *unless: str) -> np.ndarray:
    """Return a hash of each row's columns but those named. A missing column hashes as zeros do.

    Stores keep sums of these hashes in their lineage, so a column counts under its name in format 1.
    """
    sums = np.zeros(size(table), np.uint64)
    for name, column in table.items():
        if name not in unless and column.any():
            salt = np.int64(digest(OLD_NAMES.get(name, name).encode()))
            sums += mix(column ^ salt) * (column != 0)
    return row_keys(sums)
