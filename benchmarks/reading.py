"""Reading synthetic neurons on one core: SWC beside MorphIO and navis, nN, small files, and one long chain.

python benchmarks/reading.py [NODES]
"""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import morphio
import navis
import numpy as np
from measure import WORK, machine

import nanoatlas


def cpu_seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The least of several runs. CPU time, so that a reader gains nothing from a second thread."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        call()
        times.append(time.process_time() - started)
    return min(times)


def neuron(id: int, count: int, forks: float = 0.04) -> nanoatlas.Neuron:
    """A random walk with a fork every 25 nodes, to the nanometre, in a form that MorphIO accepts."""
    rng, rows = np.random.default_rng(id), np.arange(count)
    parents = np.where(rng.random(count) < forks, 1 + rng.random(count) * (rows - 1), rows - 1).astype(int)
    parents[:2] = -1, 0
    points = (500 + rng.normal(0, 0.3, (count, 3)).cumsum(axis=0)).round(3)
    radii = rng.uniform(0.1, 1, count).round(3)
    return nanoatlas.Neuron(str(id), points, parents, radii=radii, types=np.where(rows, 3, 1))


def written(name: str, files: int, count: int, forks: float = 0.04) -> Path:
    path = WORK / "reading" / f"{files}x{count}-{name}"
    if not path.exists():
        neurons = (neuron(id, count, forks) for id in range(files))
        nanoatlas.write(neurons, path, format=None if path.suffix else "swc")
    return path


def compare(files: int, count: int) -> None:
    paths = sorted(map(str, written("swc", files, count).iterdir()))
    megabytes = sum(Path(path).stat().st_size for path in paths) / 1e6
    assert len(nanoatlas.read(paths[0])[0].points) == navis.read_swc(paths[0]).n_nodes == count
    ours = cpu_seconds(lambda: nanoatlas.read(paths))
    print(f"SWC, {files:,} files of {count:,} nodes: {ours / files * 1000:.2f} ms a file, {megabytes / ours:.0f} MB/s")
    some = paths[:100]  # navis is slow enough to judge by these
    peers = {
        "MorphIO": cpu_seconds(lambda: [morphio.Morphology(path) for path in paths]) / files,
        "navis": cpu_seconds(lambda: navis.read_swc(some, parallel=False), 2) / len(some),
    }
    for name, theirs in peers.items():
        print(f"  {name}: {theirs * 1000:.2f} ms a file, {theirs * files / ours:.1f} times as long")


def main(nodes: int) -> None:
    nanoatlas.read([written("swc", 1, 10), written("warm.nn", 0, 0)])  # compile, or load from the cache
    for count in (50_000, 5_000):
        path = written("all.nn", max(nodes // count, 1), count)
        seconds = cpu_seconds(lambda path=path: nanoatlas.read(path), 4)
        print(f"nN, {count:,} nodes a neuron: {path.stat().st_size / 1e6 / seconds:.0f} MB/s")
    for count in (nodes // 10, nodes):
        chain = written("chain.swc", 1, count, forks=0)
        print(f"SWC, a chain of {count:,} nodes: {cpu_seconds(lambda chain=chain: nanoatlas.read(chain)):.3f} s")
    for count in (50_000, 5_000, 500, 50):
        compare(min(max(nodes // count, 1), 2000), count)


if __name__ == "__main__":
    print(machine())
    warnings.simplefilter("ignore")
    morphio.set_maximum_warnings(0)
    navis.set_pbars(hide=True)
    main(int(float(sys.argv[1])) if sys.argv[1:] else 10**6)
