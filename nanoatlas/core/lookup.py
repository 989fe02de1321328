"""Finding integer keys through a hash table.

For keys in random order this is several times quicker than a binary search. Unlike pandas.Index it takes repeated
keys, and lets other threads run. benchmarks/primitives.py compares them.
"""

import numpy as np

from nanoatlas.core.columns import rank_in_run
from nanoatlas.core.jit import inline, kernel

_FEW_KEYS = 2**12  # up to here a search is as quick, and needs no compiled code
_FEW_VALUES = 2**16


def find_rows(keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the first row of each wanted key, or -1; and whether any key occurs twice."""
    keys = _plain(keys)
    wanted = _plain(wanted)
    if _counts_up(keys):  # as the node ids of most files do
        is_present = (wanted >= keys[0]) & (wanted <= keys[-1])
        return np.where(is_present, wanted - keys[0], -1), False
    if len(keys) + len(wanted) <= _FEW_KEYS:
        return _search_rows(keys, wanted)
    return hash_rows(keys, wanted)


def isin(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Mark the values that are among the others."""
    rows, _ = find_rows(others, values)
    return rows >= 0


def with_multiplicity(hashes: np.ndarray) -> np.ndarray:
    """Return hashes that differ by how often each has occurred before, so that they compare as multisets."""
    hashes = hashes.view(np.int64)
    _, has_repeats = find_rows(hashes, hashes[:0])
    if not has_repeats:
        return hashes
    order = np.argsort(hashes, kind="stable")
    occurrences = np.empty(len(hashes), np.int64)
    occurrences[order] = rank_in_run(hashes[order])
    return hashes + occurrences


def count_not_above(bounds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return how many of a few sorted bounds are at or below each value."""
    if len(values) <= _FEW_VALUES or not len(bounds):
        return bounds.searchsorted(values, "right").astype(np.int32)
    return _count_not_above(_plain(bounds), _plain(values))


def _plain(keys: np.ndarray) -> np.ndarray:
    """Each other layout, read-only included, would be compiled anew."""
    keys = np.ascontiguousarray(keys, np.int64)
    return keys if keys.flags.writeable else keys.copy()


def _counts_up(keys: np.ndarray) -> bool:
    if not len(keys) or int(keys[-1]) - int(keys[0]) != len(keys) - 1:
        return False
    return bool((keys[1:] > keys[:-1]).all())


def _search_rows(keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, bool]:
    if not len(keys):
        return np.full(len(wanted), -1), False
    order = np.argsort(keys, kind="stable")
    in_order = keys[order]
    places = np.minimum(in_order.searchsorted(wanted), len(keys) - 1)
    rows = np.where(in_order[places] == wanted, order[places], -1)
    return rows, bool((in_order[1:] == in_order[:-1]).any())


@inline
def _slot(table: np.ndarray, keys: np.ndarray, key: int, shift: np.uint64) -> np.uint64:
    slot = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> shift
    while table[slot] >= 0 and keys[np.uint64(table[slot])] != key:
        slot = (slot + np.uint64(1)) & np.uint64(len(table) - 1)
    return slot


@kernel
def hash_rows(keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, bool]:
    """Enter each key's row in a table that is at most a quarter full, at the first free slot from its hash on."""
    bits = 6
    while 1 << bits < 4 * len(keys):
        bits += 1
    table = np.full(1 << bits, -1, np.int32)
    shift = np.uint64(64 - bits)
    has_repeats = False
    for row in range(len(keys)):
        slot = _slot(table, keys, keys[row], shift)
        if table[slot] >= 0:
            has_repeats = True
        else:
            table[slot] = row
    rows = np.empty(len(wanted), np.int64)
    for i in range(len(wanted)):
        rows[i] = table[_slot(table, keys, wanted[i], shift)]
    return rows, has_repeats


@kernel
def _count_not_above(bounds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Bisect with arithmetic in the place of branches, which values in random order would make the CPU mispredict."""
    counts = np.zeros(len(values), np.int32)
    remaining = len(bounds)
    while remaining > 0:
        step = (remaining + 1) // 2
        for i in range(len(values)):
            counts[i] += step * (bounds[np.uint32(counts[i] + step - 1)] <= values[i])
        remaining -= step
    return counts
