"""Reading synthetic neurons on one core: SWC beside MorphIO and navis, nN, small files, and one long chain.

python benchmarks/reading.py [NODES]

NODES is the size of each set of files (default 1e6). It uses only released functions, so it measures any version.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import morphio
import navis
import numpy as np
from measure import WORK, machine

import nanoatlas

RUNS = 5
MOST_FILES = 2000
NAVIS_FILES = 50  # navis is slow enough to be judged by so few
FORK_SHARE = 0.04


def cpu_seconds(call: Callable[[], object]) -> tuple[float, float]:
    """Return the least and the first of several runs. CPU time, so that no reader gains from a second thread."""
    times = []
    for _ in range(RUNS):
        started = time.process_time()
        call()
        times.append(time.process_time() - started)
    return min(times), times[0]


def random_neuron(number: int, node_count: int, fork_share: float) -> nanoatlas.Neuron:
    """Return a random walk with forks, to the nanometre, in a form that MorphIO accepts."""
    rng = np.random.default_rng(number)
    rows = np.arange(node_count)
    starts_branch = rng.random(node_count) < fork_share
    any_earlier_node = 1 + rng.random(node_count) * (rows - 1)
    parents = np.where(starts_branch, any_earlier_node, rows - 1).astype(int)
    parents[:2] = [-1, 0]
    steps = rng.normal(0, 0.3, (node_count, 3))
    points = (500 + steps.cumsum(axis=0)).round(3)
    radii = rng.uniform(0.1, 1, node_count).round(3)
    types = np.where(rows == 0, 1, 3)
    return nanoatlas.Neuron(str(number), points, parents, radii=radii, types=types)


def written(name: str, neuron_count: int, node_count: int, fork_share: float = FORK_SHARE) -> Path:
    """Return a file, or for a name without a suffix a folder of SWC files. It is kept for the next run."""
    path = WORK / "reading" / f"{neuron_count}x{node_count}-{name}"
    if not path.exists():
        neurons = (random_neuron(number, node_count, fork_share) for number in range(neuron_count))
        nanoatlas.write(neurons, path, format=None if path.suffix else "swc")
    return path


def read_with_morphio(paths: list[str]) -> list:
    return [morphio.Morphology(path) for path in paths]


def compare_on_swc(file_count: int, node_count: int) -> None:
    paths = sorted(map(str, written("swc", file_count, node_count).glob("*.swc")))
    megabytes = sum(Path(path).stat().st_size for path in paths) / 1e6
    assert len(nanoatlas.read(paths[0])[0].points) == navis.read_swc(paths[0]).n_nodes == node_count
    few_paths = paths[:NAVIS_FILES]
    readers = {
        "nanoatlas": (nanoatlas.read, paths),
        "MorphIO": (read_with_morphio, paths),
        "navis": (partial(navis.read_swc, parallel=False), few_paths),
    }
    print(f"SWC, {file_count:,} files of {node_count:,} nodes, {megabytes:.1f} MB:")
    for name, (read, files) in readers.items():
        best, first = cpu_seconds(partial(read, files))
        print(f"  {name}: {best / len(files) * 1000:.3f} ms a file (first pass {first / len(files) * 1000:.3f})")


def main(nodes: int) -> None:
    for name in ("swc", "warm.nn"):
        nanoatlas.read(written(name, 1, 10))  # this loads the kernels
    for node_count in (50_000, 5_000):
        path = written("all.nn", max(nodes // node_count, 1), node_count)
        seconds, _ = cpu_seconds(partial(nanoatlas.read, path))
        print(f"nN, {node_count:,} nodes a neuron: {path.stat().st_size / 1e6 / seconds:.0f} MB/s")
    for node_count in (nodes // 10, nodes):
        seconds, _ = cpu_seconds(partial(nanoatlas.read, written("chain.swc", 1, node_count, fork_share=0)))
        print(f"SWC, a chain of {node_count:,} nodes: {seconds:.3f} s")
    for node_count in (50_000, 5_000, 500, 50):
        file_count = min(max(nodes // node_count, 1), MOST_FILES)
        compare_on_swc(file_count, node_count)


if __name__ == "__main__":
    print(machine())
    warnings.simplefilter("ignore")
    morphio.set_maximum_warnings(0)
    navis.set_pbars(hide=True)
    main(int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**6)
