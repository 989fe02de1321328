"""The speed of pairing synthetic terminals.

python benchmarks/pairing.py search [COUNT [THREADS]]    the rule terminals against SciPy's cKDTree and rtree
python benchmarks/pairing.py learned [SYNAPSES]          whole builds with --pairing learned against the default

In `search`, every method builds its index and searches it, on the same threads, and gets the best of three runs. All
are given the points already sorted along a space-filling curve, which is free here and suits cKDTree best.
"""

import shutil
import sys
from functools import partial

import numpy as np
from measure import WORK, machine, run_measured, timed
from scipy.spatial import cKDTree

from nanoatlas.spatial.matching import Matching
from nanoatlas.spatial.nearest import UNPAIRED, TerminalSet, nearest
from nanoatlas.spatial.packed import morton_order
from nanoatlas.spatial.reach import Reach
from nanoatlas.synthetic.tissue import synth

RUNS = 3
REACH_NM = 400
REACH = Reach((REACH_NM,) * 3)
PER_NM3 = 133.7e6 / 1e18  # synapses in the H01 sample
CLUMP = 1000  # terminals
NEURONS = 9500
LEAF_SIZES = (16, 32)
MOST_FOR_RTREE = 10**6


def terminals(count: int, clustered: bool) -> tuple[TerminalSet, TerminalSet]:
    """Return partners about 250 nm apart, spread evenly or in clumps with a spread of 2 um."""
    rng = np.random.default_rng(0)
    edge = (count / PER_NM3) ** (1 / 3)
    if clustered:
        centres = rng.uniform(0, edge, (count // CLUMP, 3))
        pre = centres[rng.integers(len(centres), size=count)] + rng.normal(0, 2000, (count, 3))
    else:
        pre = rng.uniform(0, edge, (count, 3))
    post = pre + rng.normal(0, 150, pre.shape)
    # No neuron has both kinds, so that cKDTree, which knows no neurons, must give the same answer.
    owners = 2 * rng.integers(NEURONS, size=count, dtype=np.int32)
    return presorted(pre, owners), presorted(post, owners + 1)


def presorted(points: np.ndarray, owners: np.ndarray) -> TerminalSet:
    points = points.astype(np.int32)
    count = len(points)
    return TerminalSet(points[morton_order(points)], owners, np.arange(count), np.zeros(count, np.int32))


def kd_tree_distances(pre: np.ndarray, post: np.ndarray, leaf_size: int, threads: int) -> np.ndarray:
    tree = cKDTree(pre, leafsize=leaf_size, balanced_tree=False, compact_nodes=False)
    distances, _ = tree.query(post, distance_upper_bound=REACH_NM + 0.001, workers=threads)
    return distances


def compare_searches(count: int, clustered: bool, threads: int) -> None:
    pre, post = terminals(count, clustered)
    ours, partners = timed(partial(nearest, pre, post, REACH, threads=threads), RUNS)
    print(f"{count:,} + {count:,} {'clustered' if clustered else 'uniform'}, {threads} threads: {ours:.3f} s")

    pre_points = pre.points.astype(float)
    post_points = post.points.astype(float)
    our_distances = np.linalg.norm(pre_points[partners] - post_points, axis=1)
    our_distances[partners == UNPAIRED] = np.inf
    for leaf_size in LEAF_SIZES:
        theirs, distances = timed(partial(kd_tree_distances, pre_points, post_points, leaf_size, threads), RUNS)
        assert np.allclose(our_distances, distances)
        print(f"  cKDTree, unbalanced, leaves of {leaf_size}: {theirs:.3f} s, {theirs / ours:.1f} times as long")

    if count <= MOST_FOR_RTREE and threads == 1 and not clustered:
        theirs, same = timed(Matching(pre, post, REACH, backend="rtree").nearest, RUNS)
        assert (same == partners).all()
        print(f"  rtree, which has no threads: {theirs:.2f} s, {theirs / ours:.0f} times as long")


def compare_builds(synapses: int, species: str) -> None:
    tissue = WORK / f"pairing-{species}-{synapses}"
    if not tissue.exists():
        synth(tissue, neurons=max(synapses // 7000, 50), synapses=synapses, like=species, tables=True)
    store = WORK / "pairing.zarr"
    build = [sys.executable, "-m", "nanoatlas", "build", "--terminals", tissue / "terminals", "--units", "nm"]
    seconds = {}
    for rule in ("terminals", "learned"):
        runs = []
        for _ in range(2):  # the first may have kernels to compile
            shutil.rmtree(store, ignore_errors=True)
            runs.append(run_measured(*build, "--pairing", rule, "-o", store))
        seconds[rule], peak_gb = min(runs)
        print(f"{synapses:,} synapses like a {species}'s, {rule}: {seconds[rule]:.1f} s, {peak_gb:.2f} GB")
    print(f"  learned takes {seconds['learned'] / seconds['terminals']:.1f} times as long")


def main(part: str, numbers: list[int]) -> None:
    print(machine())
    if part == "learned":
        for species in ("fly", "mouse"):
            compare_builds(numbers[0] if numbers else 5 * 10**6, species)
        return
    nearest(*terminals(CLUMP, False), REACH)  # compiles the kernels, or loads them
    for count in numbers[:1] or [10**6, 10**7]:
        for threads in numbers[1:] or [1, 2]:
            compare_searches(count, False, threads)
            compare_searches(count, True, threads)


if __name__ == "__main__":
    if sys.argv[1:2] not in (["search"], ["learned"]):
        sys.exit(__doc__)
    main(sys.argv[1], [int(float(word)) for word in sys.argv[2:]])
