"""How quickly the small commands start, beside Python loading numpy, numba and pyarrow and doing nothing.

    python benchmarks/starting.py [RUNS] [--demo]

It times `info` on one SWC file and `query` on a store of larva-l3, or of synthetic tissue where the real data is
absent. "first" is a run with no compiled kernel, as after an install. With --demo it also times such a first
`nanoatlas demo`.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nanoatlas

DATA = Path(os.environ.get("NANOATLAS_DATA", Path(__file__).parents[2] / "shared" / "data"))
BASELINE = [sys.executable, "-c", "import numpy, numba, pyarrow"]
PROGRAM = [sys.executable, "-m", "nanoatlas"]
QUERY_RADIUS_UM = 10


def seconds_of(command: list[str], kernel_cache: Path | None = None) -> float:
    environment = dict(os.environ)
    if kernel_cache:
        environment["NUMBA_CACHE_DIR"] = str(kernel_cache)
    started = time.perf_counter()
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def prepare(folder: Path) -> dict[str, list[str]]:
    """Build the store, and return the commands to time by their titles."""
    store = folder / "store.zarr"
    larva = DATA / "larva-l3"
    if larva.is_dir():
        tissue = "larva-l3"
        files = sorted((larva / "swc").iterdir(), key=os.path.getsize)
        swc = files[len(files) // 2]
        built = nanoatlas.build(files, store, terminals=larva / "terminals.csv", units="nm")
    else:
        tissue = "synthetic tissue"
        swc = folder / "neuron.swc"
        seconds_of([*PROGRAM, "synth", "--neurons", "20", "--synapses", "2000", "-o", str(folder / "tissue")])
        built = nanoatlas.build(folder / "tissue" / "neurons", store)
        nanoatlas.write(built.neuron("n1"), swc)
    centre = built.table("synapses")[["post_x", "post_y", "post_z"]].median()
    ball = ",".join(map(str, [*centre, QUERY_RADIUS_UM]))
    return {
        f"info, an SWC of {swc.stat().st_size / 1000:.0f} kB": [*PROGRAM, "info", str(swc), "--units", "nm"],
        f"query, {tissue}": [*PROGRAM, "query", str(store), "--ball", ball],
    }


def compare(title: str, command: list[str], runs: int, empty_cache: Path) -> None:
    """Print a command's first time, and its median beside that of the baseline. The two take turns."""
    first = seconds_of(command, empty_cache)
    own_times = []
    baseline_times = []
    for _ in range(runs):
        baseline_times.append(seconds_of(BASELINE))
        own_times.append(seconds_of(command, empty_cache))
    own = statistics.median(own_times)
    baseline = statistics.median(baseline_times)
    print(f"{title}: first {first:.2f} s; then {own:.2f} s, {own / baseline:.2f} times the baseline's {baseline:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="?", type=int, default=9)
    parser.add_argument("--demo", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        commands = prepare(folder)
        for number, (title, command) in enumerate(commands.items()):
            compare(title, command, arguments.runs, folder / f"kernels-{number}")
        if arguments.demo:
            first = seconds_of([*PROGRAM, "demo", str(folder / "demo")], folder / "kernels-demo")
            print(f"demo: first {first:.1f} s")


if __name__ == "__main__":
    main()
