"""The sort, the lookup and the hash that are written here, each beside the library's, on a million synthetic rows.

python benchmarks/primitives.py
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from measure import machine, timed

from nanoatlas.core.columns import distinct, order_by
from nanoatlas.core.ids import digest, id_keys
from nanoatlas.core.lookup import find_rows
from nanoatlas.core.radix import sort_integers

ROWS = 10**6


def compare(title: str, ours: Callable[[], np.ndarray], peers: dict[str, Callable[[], np.ndarray]]) -> None:
    seconds, expected = timed(ours, repeats=2)
    print(f"{title}: {seconds * 1000:.0f} ms")
    for name, peer in peers.items():
        peer_seconds, result = timed(peer, repeats=2)
        assert np.array_equal(result, expected)
        print(f"  {name} takes {peer_seconds / seconds:.1f} times as long")


def main() -> None:
    rng = np.random.default_rng(0)
    keys = list(rng.integers(0, 10**6, (4, ROWS), np.int32))
    compare("order_by, four keys", lambda: order_by(*keys), {"np.lexsort": lambda: np.lexsort(keys[::-1])})

    words = rng.integers(0, 2**40, ROWS)
    compare("sort_integers, 40 bits", lambda: sort_integers(words.copy()), {"np.sort": lambda: np.sort(words)})

    ids = np.unique(rng.integers(0, 10**18, ROWS))
    wanted = rng.choice(ids, ROWS)
    compare("distinct", lambda: distinct(wanted), {"np.unique": lambda: np.unique(wanted)})
    lookups = {"np.searchsorted": lambda: ids.searchsorted(wanted), "pandas": lambda: pd.Index(ids).get_indexer(wanted)}
    compare("find_rows", lambda: find_rows(ids, wanted)[0], lookups)
    one_by_one = {"hashlib": lambda: np.array([digest(b"%d" % id) for id in ids.tolist()])}
    compare("id_keys", lambda: id_keys(ids), one_by_one)


if __name__ == "__main__":
    print(machine())
    main()
