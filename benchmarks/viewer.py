"""The viewer on a large store: the first picture, the time of a move, and memory over many moves.

python benchmarks/viewer.py [STORE [MOVES [RADIUS_UM]]]    by default synthetic cable-10m, 1,000 moves, 20 um
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from measure import machine, run_measured
from tissue import NANOATLAS, store

import nanoatlas
from nanoatlas.viewer.ui.panel import panel
from nanoatlas.viewer.ui.session import Session

LAP = 200  # moves, each of a fifth of the radius, as an arrow key makes


def move(session: Session, center: np.ndarray) -> float:
    """The query, the meshes and the panel."""
    started = time.perf_counter()
    session.act("place", ",".join(f"{each:.3f}" for each in center))
    session.screen.prepare(session.size)
    panel(session.model)
    assert not session.model.message, session.model.message
    return time.perf_counter() - started


def report(name: str, seconds: list[float]) -> None:
    median, high = 1000 * np.percentile(seconds, [50, 95])
    print(f"{name}: median {median:.0f} ms, 95th percentile {high:.0f} ms, of {len(seconds):,}")


def main(path: str = "", moves: str = "1000", radius: str = "20") -> None:
    opened = nanoatlas.open(path := path or str(store("cable-10m")))
    print(machine(), opened, sep="\n")
    with tempfile.TemporaryDirectory() as folder:
        for run in ("first run, which may compile", "second run"):
            picture = ("--screenshot", Path(folder, "first.png"), "--size", "1040x860", "--overwrite")
            seconds, gigabytes = run_measured(*NANOATLAS, "view", path, *picture)
            print(f"first picture, whole command, {run}: {seconds:.1f} s, {gigabytes:.2f} GB")

    viewer, size = nanoatlas.view(opened), float(radius)
    session = Session(viewer._screen, Path())
    home, somata = session.model.center("specimen"), session.model.catalogue.somata / 1000
    viewer.svoi = nanoatlas.Ball(home, size)
    # An upright loop through the densest tissue. Each lap drifts sideways, so no position repeats.
    turn = 2 * np.pi * np.arange(int(moves)) / LAP
    loop = np.column_stack(
        [0.6 * np.sin(turn), turn / 200, 1.3 * (np.cos(turn) - 1) * np.sign(home[2] - np.median(somata[:, 2]))]
    )
    updates, drawing, memory, synapses = [], [], [], []
    for i, center in enumerate(home + loop * size * LAP / (10 * np.pi)):
        updates.append(move(session, center))
        synapses.append(viewer.counts["synapses"])
        if i % 20 == 0:
            started = time.perf_counter()
            session.frame()
            drawing.append(time.perf_counter() - started)
        if (i + 1) % LAP == 0 or i + 1 == int(moves):
            memory.append(f"{psutil.Process().memory_info().rss / 1e6:,.0f} MB after {i + 1:,}")
    print(f"a ball of radius {size:g} um: median {np.median(synapses):,.0f} synapses, at most {max(synapses):,}")
    report("move", updates)
    report("move, first lap only, while blocks are first read", updates[:LAP])
    report(f"drawing {session.size[0]} x {session.size[1]}", drawing)
    print("memory:", ", ".join(memory))
    report("jump to a random soma", [move(session, at) for at in np.random.default_rng(0).choice(somata, 50)])


if __name__ == "__main__":
    main(*sys.argv[1:])
