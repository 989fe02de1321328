"""Synthetic site tables to a finished store: time, peak memory and size.

python benchmarks/building.py scaling    1M against 10M synapses, and one worker against two
python benchmarks/building.py h01        19,000 neurons and 133.7M synapses; needs 35 GB of disk
"""

import shutil
import sys
from functools import partial

from measure import WORK, machine, timed
from tissue import SETS, build

import nanoatlas
from nanoatlas.execution.runner import running
from nanoatlas.query.store import snapshot_of
from nanoatlas.store.arrays import piece_path


def report(name: str, *flags: object) -> tuple[float, float]:
    seconds, gigabytes = build(name, *flags)
    store, path = nanoatlas.open(WORK / f"{name}.zarr"), WORK / f"{name}.zarr"
    synapses, blocks = store.info()["synapses"], snapshot_of(store).blocks
    circuits = store.info()["circuits"]
    assert synapses == SETS[name][1]
    pieces = [path / piece_path(ref) for table in ("pre", "post", "synapses", "guests") for ref in blocks[table]]
    own = sum(file.stat().st_size for piece in pieces for file in piece.glob("*"))
    whole = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    print(f"{name} {' '.join(map(str, flags))}: {seconds:.1f} s, {gigabytes:.2f} GB, {circuits:,} circuits")
    print(f"  bytes a synapse: {own / synapses:.1f} for terminals and synapses, {whole / synapses:.1f} in all")
    return seconds, gigabytes


def on_running_cluster(workers: int) -> float:
    """Seconds for 10M synapses, after a small build has made each worker load its code."""
    with running(workers) as runner:
        for name in ("sites-1m", "sites-10m"):
            shutil.rmtree(store := WORK / f"{name}.zarr", ignore_errors=True)
            tables = {"terminals": WORK / name / "terminals", "neurons": WORK / name / "neurons.csv"}
            seconds, _ = timed(
                partial(nanoatlas.build, None, store, scheduler=runner.client.scheduler.address, **tables)
            )
    print(f"sites-10m on a running cluster of {workers}: {seconds:.1f} s")
    return seconds


if __name__ == "__main__":
    print(machine())
    if sys.argv[1:] == ["h01"]:
        report("h01")
    else:
        small, large = report("sites-1m"), report("sites-10m")
        print(f"1M to 10M: {large[0] / small[0]:.1f} times the time, {large[1] / small[1]:.2f} times the memory")
        one, two = (report("sites-10m", "--workers", count)[0] for count in (1, 2))
        print(f"one worker to two, starting them included: {one / two:.2f} times as fast")
        print(f"one worker to two, running already: {on_running_cluster(1) / on_running_cluster(2):.2f} times as fast")
