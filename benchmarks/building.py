"""Synthetic tables to a finished store: time, peak memory and size, beside a peer.

python benchmarks/building.py given NAME...      beside DuckDB: fragments-1m, fragments-10m or fragments-h01
python benchmarks/building.py csv NAME           CAVE-style CSV beside Parquet: fragments-1m or fragments-10m
python benchmarks/building.py derived NAME [OLD] site tables: sites-1m, sites-10m or h01. OLD is a checkout to compare
python benchmarks/building.py workers NAME       one worker against two, on a cluster that is running already

The largest sets need 35 GB of disk. Kernels are compiled by a small build first.
"""

import os
import shutil
import sys
from pathlib import Path

import fragments_duckdb
import tissue
from measure import WORK, machine, run_measured, timed

import nanoatlas
from nanoatlas.execution.runner import running


def bytes_in(path: Path) -> int:
    return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())


def report(name: str) -> float:
    """Build a set, print what that took, and return the seconds."""
    seconds, gigabytes = tissue.build(name)
    path = WORK / f"{name}.zarr"
    info = nanoatlas.open(path).info()
    assert info["synapses"] == tissue.SETS[name].synapses
    counts = f"{info['neurons']:,} ids, {info['circuits']:,} circuits"
    size = bytes_in(path) / info["synapses"]
    print(f"{name}: {seconds:.1f} s, {gigabytes:.2f} GB, {size:.1f} bytes a synapse, {counts}")
    return seconds


def given(*names: str) -> None:
    tissue.build("fragments-1m")
    for name in names:
        ours = report(name)
        seconds, gigabytes = fragments_duckdb.build(name)
        size = fragments_duckdb.path_of(name).stat().st_size / tissue.SETS[name].synapses
        print(f"DuckDB: {seconds:.1f} s, {gigabytes:.2f} GB, {size:.1f} bytes a synapse")
        print(f"nanoatlas takes {ours / seconds:.2f} times DuckDB's time")


def csv(name: str) -> None:
    tissue.build("fragments-1m-csv")
    ratio = report(f"{name}-csv") / report(name)
    print(f"CSV takes {ratio:.2f} times as long as Parquet")


def derived(name: str, old_checkout: str | None = None) -> None:
    tissue.build("sites-1m")
    ours = report(name)
    if old_checkout is None:
        return
    command = ["env", f"PYTHONPATH={os.path.abspath(old_checkout)}", sys.executable, "-P", "-m", "nanoatlas", "build"]
    path = WORK / "old-checkout.zarr"
    for each in ("sites-1m", name):
        shutil.rmtree(path, ignore_errors=True)
        seconds, gigabytes = run_measured(*command, *tissue.build_arguments(each), "-o", path)
    size = bytes_in(path) / tissue.SETS[name].synapses
    shutil.rmtree(path)
    print(f"the old checkout: {seconds:.1f} s, {gigabytes:.2f} GB, {size:.1f} bytes a synapse")
    print(f"this one is {seconds / ours:.2f} times as fast")


def on_running_cluster(name: str, count: int) -> float:
    """Return the seconds of a build, after a small one has made each worker load its code."""
    path = WORK / "on-cluster.zarr"
    with running(count) as runner:
        address = runner.client.scheduler.address
        for each in ("sites-1m", name):
            folder = tissue.inputs(each)
            tables = {"terminals": folder / "terminals", "neurons": folder / "neurons.csv"}
            seconds, _ = timed(lambda tables=tables: nanoatlas.build(None, path, scheduler=address, **tables))
            shutil.rmtree(path)
    print(f"{name} on a running cluster of {count}: {seconds:.1f} s")
    return seconds


def workers(name: str) -> None:
    ratio = on_running_cluster(name, 1) / on_running_cluster(name, 2)
    print(f"two workers are {ratio:.2f} times as fast as one")


if __name__ == "__main__":
    print(machine())
    {"given": given, "csv": csv, "derived": derived, "workers": workers}[sys.argv[1]](*sys.argv[2:])
