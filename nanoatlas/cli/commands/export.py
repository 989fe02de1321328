from typing import Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say


def export(
    store: o.StorePath,
    table: Annotated[str, typer.Argument(metavar="synapses|circuits|neurons", help="What to write.")],
    output: Annotated[str, o.option("--output", "FILE", "A .csv, .tsv or .parquet file.", "-o")],
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    at: o.Version = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a table of the whole store, or of one sVOI."""
    from nanoatlas.query.store import open

    svoi = o.parse_svoi(ball, cube, box, region, space)
    rows = open(store, version=at).query(svoi).export(table, output, overwrite=overwrite)
    say(f"wrote {rows:,} {table} to {output}")
