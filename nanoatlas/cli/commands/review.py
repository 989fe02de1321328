from typing import Annotated

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import note, say, say_json, say_table


def review(
    store: o.StorePath,
    kind: Annotated[
        list[str] | None, o.option("--kind", "KIND", "synapse, terminal or fragment; by default all.")
    ] = None,
    top: Annotated[int, o.option("--top", "N", "How many of each kind.")] = 10,
    gap: Annotated[str, o.option("--gap", "LENGTH", "How near to other cable a fragment must end.")] = "1um",
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    at: o.Version = None,
    output: Annotated[str | None, o.option("--output", "FILE", "A .csv, .tsv or .parquet file.", "-o")] = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Rank doubtful synapses, terminals and fragments."""
    from nanoatlas.formats.tables.writer import write_table
    from nanoatlas.proofreading.review import KINDS, suspects
    from nanoatlas.query.store import open

    table = suspects(open(store, version=at), o.parse_svoi(ball, cube, box, region, space), kind or KINDS, top, gap)
    if output:
        say(f"wrote {write_table([table], output, overwrite):,} likely errors to {output}")
    elif json:
        say_json(table.to_pylist())
    elif not len(table):
        note("Nothing is in doubt here.")
    else:
        rows = [row | {"position": ",".join(f"{row[axis]:.3f}" for axis in "xyz")} for row in table.to_pylist()]
        columns = ("score", "kind", "neuron", "other", "position", "distance", "synapse_id")
        say_table(columns, [[row[name] for name in columns] for row in rows])
