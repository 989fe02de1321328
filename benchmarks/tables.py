"""Reading synthetic site and synapse tables, against pandas; then the rule `given` and each export.

Usage: python benchmarks/tables.py [ROWS]
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from measure import machine, timed

import nanoatlas
from nanoatlas.core.errors import Report
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.terminals import read_sites

NEURONS = 5000


def synthetic(rows: int) -> tuple[pa.Table, pa.Table]:
    """A site table in nanometres, and a synapse table with CAVE's columns, both in random order."""
    rng = np.random.default_rng(0)
    pre, post = rng.integers(NEURONS, size=(2, rows)) + 720575940600000001
    places = dict(zip("xyz", rng.integers(100_000, size=(3, rows), dtype=np.int32), strict=True))
    sites = {"neuron_id": pa.array(pre).cast(pa.string()), "kind": pa.array(["pre", "post"]).take(post % 2)}
    synapses = {"id": np.arange(rows), "pre_pt_root_id": pre, "post_pt_root_id": post}
    for axis, values in places.items():
        sites[f"{axis}_nm"] = synapses[f"pre_pt_position_{axis}"] = values
        synapses[f"post_pt_position_{axis}"] = values + rng.integers(-40, 40, rows, dtype=np.int32)
    return pa.table(sites), pa.table(synapses)


def read(path: Path) -> int:
    batches = read_sites(Source.of(path), (4, 4, 40), Report(str(path)), whole_nm=True)
    return sum(len(batch.neuron) for batch in batches)


def main(rows: int, folder: Path) -> None:
    print(f"{rows:,} rows, {NEURONS:,} neurons; {machine()}")
    for name, table in zip(("sites", "synapses"), synthetic(rows), strict=True):
        pq.write_table(table, folder / f"{name}.parquet")
        pyarrow.csv.write_csv(table, folder / f"{name}.csv")
        for suffix, peer in (("parquet", pd.read_parquet), ("csv", pd.read_csv)):
            ours, theirs = (timed(partial(call, folder / f"{name}.{suffix}"))[0] for call in (read, peer))
            print(f"{name}.{suffix}: read and checked in {ours:.2f} s on one core; pandas only reads in {theirs:.2f} s")
    flags = {"terminals": folder / "synapses.parquet", "units": "4,4,40nm", "pairing": "given"}
    seconds, store = timed(lambda: nanoatlas.build(None, folder / "store", **flags))
    assert store.info()["synapses"] == rows
    print(f"build --pairing given: {seconds:.1f} s")
    for format in ("parquet", "csv", "graphml", "sonata", "precomputed"):
        name = "circuits" if format == "graphml" else "synapses"
        seconds, count = timed(partial(store.export, name, folder / f"out.{format}", format=format))
        print(f"export {count:,} {name} as {format}: {seconds:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", nanoatlas.InputWarning)
    with tempfile.TemporaryDirectory() as scratch:
        main(int(float(sys.argv[1])) if sys.argv[1:] else 2_000_000, Path(scratch))
