from typing import Annotated, Any

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import note, say, say_json, say_table

_SHOWN = ("score", "kind", "neuron", "other", "position", "distance", "synapse_id")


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
    """Rank doubtful synapses, terminals and fragments.

    Example: nanoatlas review brain.zarr --kind synapse --top 20
    """
    from nanoatlas.formats.tables.writer import write_table
    from nanoatlas.proofreading.review import KINDS, review_table
    from nanoatlas.query.store import open

    svoi = o.parse_svoi(ball, cube, box, region, space)
    table = review_table(open(store, version=at), svoi, kind or KINDS, top, gap)
    if output:
        count = write_table([table], output, overwrite)
        say(f"wrote {count:,} likely errors to {output}")
    elif json:
        say_json(table.to_pylist())
    elif len(table):
        say_table(_SHOWN, [_shown(row) for row in table.to_pylist()])
    else:
        note("Nothing is in doubt here.")


def _shown(row: dict[str, Any]) -> list[Any]:
    row["position"] = ",".join(f"{row[axis]:.3f}" for axis in "xyz")
    return [row[name] for name in _SHOWN]
