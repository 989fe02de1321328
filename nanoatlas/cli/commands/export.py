from typing import Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import count, say

_FORMATS = "csv, tsv, parquet, feather, nn, swc, ply, glb, graphml, sonata or precomputed. By default DEST's suffix."


def export(
    store: o.StorePath,
    output: Annotated[str, o.option("--output", "DEST", "A file, or a folder.", "-o")],
    what: Annotated[
        str | None,
        typer.Argument(metavar="[WHAT]", help="synapses, circuits, neurons, nodes, terminals, regions or tracts."),
    ] = None,
    to: Annotated[str | None, o.option("--to", "FORMAT", _FORMATS)] = None,
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    min_confidence: o.MinConfidence = None,
    at: o.Version = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a store or an sVOI as tables, or for other tools."""
    from nanoatlas.export.api import export, plan
    from nanoatlas.query.store import open

    svoi, (counted, format) = o.parse_svoi(ball, cube, box, region, space), plan(what, output, to)
    rows = export(open(store, version=at, min_confidence=min_confidence).query(svoi), what, output, to, overwrite)
    thing = "row" if counted in ("regions", "tracts") else counted.removesuffix("s")
    both = counted == "synapses" and format in ("sonata", "precomputed")
    say(f"wrote {count(rows, thing)}{' and the neurons' if both else ''} to {output}")
