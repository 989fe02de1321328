"""The baseline for tables with fragments: what a user would do with DuckDB instead of building a store.

It sorts the synapses by 32 um cell, and stores the summed circuits twice, by sender and by receiver.

python benchmarks/fragments_duckdb.py NAME    builds the database of a set anew
"""

import sys
from pathlib import Path

from measure import WORK, run_measured
from tissue import inputs

VOXEL_NM = {"x": 4, "y": 4, "z": 40}
CELL_NM = 32_000


def path_of(name: str) -> Path:
    return WORK / f"{name}.duckdb"


def fill(name: str) -> None:
    """Write the tables synapses, neurons, by_sender and by_receiver. Positions stay in voxels."""
    import duckdb

    folder = inputs(name)
    path_of(name).unlink(missing_ok=True)
    cell = ", ".join(f"floor(post_pt_position_{axis} * {nm} / {CELL_NM})::int" for axis, nm in VOXEL_NM.items())
    with duckdb.connect(path_of(name)) as connection:
        connection.execute("set preserve_insertion_order = false")
        files = str(folder / "synapses" / "*.parquet")
        connection.execute(f"create table synapses as select * from read_parquet(?) order by {cell}", [files])
        connection.execute("create table neurons as select * from read_csv(?)", [str(folder / "neurons.csv")])
        connection.execute(
            "create table by_sender as select pre_pt_root_id as pre, post_pt_root_id as post, count(*)::int as synapses"
            " from synapses group by all order by pre, post"
        )
        connection.execute("create table by_receiver as select * from by_sender order by post, pre")


def build(name: str) -> tuple[float, float]:
    """Build a set's database in a process of its own. Return the seconds and the peak GB."""
    inputs(name)
    return run_measured(sys.executable, __file__, name)


def database(name: str) -> Path:
    """Return the path of a set's database, which is built if it is not there yet."""
    if not path_of(name).exists():
        seconds, gigabytes = build(name)
        print(f"DuckDB {name}: {seconds:.1f} s, {gigabytes:.2f} GB")
    return path_of(name)


def cube_query(low_nm: list[float], high_nm: list[float]) -> str:
    """Return SQL for the neurons with a terminal in a box, and for the synapses whose midpoint lies in it."""

    def inside(side: str, margin_nm: float = 0) -> str:
        tests = []
        for (axis, nm), low, high in zip(VOXEL_NM.items(), low_nm, high_nm, strict=True):
            column = f"{side}_pt_position_{axis}"
            tests.append(
                f"{column} >= {-int(-(low - margin_nm) // nm)} and {column} < {-int(-(high + margin_nm) // nm)}"
            )
        return " and ".join(tests)

    middles = []
    for (axis, nm), low, high in zip(VOXEL_NM.items(), low_nm, high_nm, strict=True):
        middle = f"(pre_pt_position_{axis} + post_pt_position_{axis}) * {nm / 2}"
        middles.append(f"{middle} >= {low} and {middle} < {high}")
    # The table is sorted by the postsynaptic position, so that filter lets DuckDB skip most of it.
    return f"""
        with near as materialized (select * from synapses where {inside("post", margin_nm=3000)}),
        ids as (
            select pre_pt_root_id as id from near where {inside("pre")}
            union select post_pt_root_id from near where {inside("post")}
        )
        select id::varchar, (select count(*) from near where {" and ".join(middles)}) from ids order by id
    """


if __name__ == "__main__":
    fill(sys.argv[1])
