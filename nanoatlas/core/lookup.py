"""Finding integer keys through a hash table, which for keys in random order is many times quicker than a search."""

import numpy as np

from nanoatlas.core.jit import inline, kernel


def find_rows(keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, bool]:
    """The first row of each wanted key, -1 where there is none; and whether any key occurs twice."""
    return _find_rows(_plain(keys), _plain(wanted))


def _plain(keys: np.ndarray) -> np.ndarray:
    """Each other layout, read-only included, would be compiled anew."""
    keys = np.ascontiguousarray(keys, np.int64)
    return keys if keys.flags.writeable else keys.copy()


@inline
def _slot(table: np.ndarray, keys: np.ndarray, key: int, shift: np.uint64) -> np.uint64:
    slot = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> shift
    while table[slot] >= 0 and keys[np.uint64(table[slot])] != key:
        slot = (slot + np.uint64(1)) & np.uint64(len(table) - 1)
    return slot


@kernel
def _find_rows(keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, bool]:
    rows, run = np.empty(len(wanted), np.int64), 0
    while run < len(keys) and 0 <= keys[run] == keys[0] + run:
        run += 1
    if run == len(keys) > 0:  # most files count their ids up, and need no table
        for i in range(len(wanted)):
            rows[i] = wanted[i] - keys[0] if keys[0] <= wanted[i] <= keys[-1] else -1
        return rows, False
    bits, repeated = 6, False
    while 1 << bits < 4 * len(keys):
        bits += 1
    table, shift = np.full(1 << bits, -1, np.int32), np.uint64(64 - bits)
    for row in range(len(keys)):
        slot = _slot(table, keys, keys[row], shift)
        if table[slot] >= 0:
            repeated = True
        else:
            table[slot] = row
    for i in range(len(wanted)):
        rows[i] = table[_slot(table, keys, wanted[i], shift)]
    return rows, repeated
