"""Reading synthetic site and synapse tables beside pandas and DuckDB; then building from them, and each export.

Usage: python benchmarks/tables.py [1m|10m] [--read-only]
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow.csv
import pyarrow.parquet as pq
import tissue
from measure import WORK, machine, timed

import nanoatlas
from nanoatlas.core.errors import Report
from nanoatlas.formats.io.sources import find_sources
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.plan import plan_tables
from nanoatlas.formats.tables.reader import TABLE_SUFFIXES
from nanoatlas.formats.tables.terminals import read_part

VOXEL_NM = (4, 4, 40)
TASK_ROWS = 1_000_000
RUNS = 2


def read_and_check(path: Path) -> int:
    plan = plan_tables(find_sources(path, TABLE_SUFFIXES), TableOptions(VOXEL_NM), TASK_ROWS)
    row_count = 0
    for part in plan.parts:
        row_count += sum(len(batch) for batch in read_part(part, Report(part.source.name)))
    return row_count


def read_with_pandas(path: Path) -> int:
    """Read on one core. Cells such as [x y z] stay text, which is less work than ours."""
    if path.is_dir():
        return len(pd.read_parquet(path, use_threads=False))
    return len(pd.read_csv(path))


def read_with_duckdb(path: Path) -> int:
    """Read on one core, in batches. Cells such as [x y z] stay text here too."""
    connection = duckdb.connect(config={"threads": 1})
    rows = connection.read_parquet(f"{path}/*.parquet") if path.is_dir() else connection.read_csv(str(path))
    return sum(len(batch) for batch in rows.to_arrow_reader())


def compare_reading(label: str, path: Path) -> None:
    figures = []
    for name, read in (("ours", read_and_check), ("pandas", read_with_pandas), ("DuckDB", read_with_duckdb)):
        seconds, row_count = timed(partial(read, path), RUNS)
        figures.append(f"{name} {seconds:.2f} s")
    print(f"read {label}, {row_count:,} rows, one core, best of {RUNS}: {', '.join(figures)}")


def compare_builds(size: str) -> None:
    from_parquet, _ = tissue.build(f"fragments-{size}")
    from_csv, _ = tissue.build(f"fragments-{size}-csv")
    ratio = from_csv / from_parquet
    print(f"build --pairing given: Parquet {from_parquet:.1f} s, CAVE-style CSV {from_csv:.1f} s, {ratio:.2f} times")


def time_exports(scratch: Path) -> None:
    store = nanoatlas.open(tissue.store("fragments-1m"))
    for file_format in ("parquet", "csv", "graphml", "sonata", "precomputed"):
        name = "circuits" if file_format == "graphml" else "synapses"
        seconds, count = timed(partial(store.export, name, scratch / f"out.{file_format}", format=file_format))
        print(f"export {count:,} {name} as {file_format}: {seconds:.1f} s")


def main(size: str, read_only: bool, scratch: Path) -> None:
    print(f"synthetic tables in {WORK}; {machine()}")
    sites = tissue.inputs("sites-1m") / "terminals"
    pyarrow.csv.write_csv(pq.read_table(sites), scratch / "sites.csv")
    compare_reading("sites as Parquet", sites)
    compare_reading("sites as CSV", scratch / "sites.csv")
    compare_reading("synapses as Parquet", tissue.inputs(f"fragments-{size}") / "synapses")
    compare_reading("synapses as CAVE-style CSV", tissue.inputs(f"fragments-{size}-csv") / "synapses.csv")
    if not read_only:
        compare_builds(size)
        time_exports(scratch)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nanoatlas.InputWarning)
    with tempfile.TemporaryDirectory() as folder:
        main("10m" if "10m" in sys.argv else "1m", "--read-only" in sys.argv, Path(folder))
