"""Pairing synthetic terminals, index building included, against SciPy's cKDTree and rtree.

python benchmarks/pairing.py [COUNT [THREADS]]
"""

import sys

import numpy as np
from measure import machine, timed
from scipy.spatial import cKDTree

from nanoatlas.spatial.matching import candidates, choose_nearest
from nanoatlas.spatial.nearest import Sites, nearest
from nanoatlas.spatial.reach import Reach

REACH = Reach((400, 400, 400))
PER_NM3 = 133.7e6 / 1e18  # synapses in the H01 sample


def terminals(count: int, clustered: bool) -> tuple[Sites, Sites]:
    """Partners about 250 nm apart, in random order. Clustered: clumps of 1,000 with a spread of 2 um."""
    rng, side = np.random.default_rng(0), (count / PER_NM3) ** (1 / 3)
    pre = rng.uniform(0, side, (count // 1000 if clustered else count, 3))
    if clustered:
        pre = pre[rng.integers(len(pre), size=count)] + rng.normal(0, 2000, (count, 3))
    post = rng.permutation(pre + rng.normal(0, 150, pre.shape))
    # No neuron has both kinds, so that the peer, which knows no neurons, must give the same answer.
    owners = 2 * rng.integers(9500, size=count, dtype=np.int32)
    ids, twins = np.arange(count), np.zeros(count, np.int32)
    return Sites(pre.astype(np.int32), owners, ids, twins), Sites(post.astype(np.int32), owners + 1, ids, twins)


def compare(count: int, clustered: bool, threads: int) -> None:
    pre, post = terminals(count, clustered)
    a, b = pre.points.astype(float), post.points.astype(float)
    ours, partners = timed(lambda: nearest(pre, post, REACH, threads=threads), 3)
    print(f"{count:,} + {count:,} {'clustered' if clustered else 'uniform'}, {threads} threads: {ours:.2f} s")
    for name, options in (("cKDTree", {}), ("cKDTree, unbalanced", {"balanced_tree": False, "compact_nodes": False})):
        theirs, (distances, _) = timed(
            lambda options=options: cKDTree(a, **options).query(b, distance_upper_bound=400.001, workers=threads)
        )
        assert np.allclose(np.where(partners < 0, np.inf, np.linalg.norm(a[partners] - b, axis=1)), distances)
        print(f"  {name}: {theirs:.2f} s, {theirs / ours:.1f} times as long")
    if count <= 10**6:
        theirs, same = timed(lambda: choose_nearest(pre, post, candidates(pre, post, REACH, backend="rtree")))
        assert (same == partners).all()
        print(f"  rtree: {theirs:.2f} s, {theirs / ours:.0f} times as long")


if __name__ == "__main__":
    print(machine())
    nearest(*terminals(1000, False), REACH)  # compile, or load from the cache
    for count in [int(float(sys.argv[1]))] if sys.argv[1:] else [10**6, 10**7]:
        for clustered in (False, True):
            compare(count, clustered, int(sys.argv[2]) if sys.argv[2:] else 2)
