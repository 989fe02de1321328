from typing import Annotated

import typer

from nanoatlas.cli import neuron_options as naming
from nanoatlas.cli import options
from nanoatlas.cli.printing import say
from nanoatlas.core.wording import counted

_CONTENTS = "synapses, circuits, neurons, nodes, terminals, regions or tracts."
_FORMATS = "csv, tsv, parquet, feather, nn, swc, ply, glb, graphml, sonata or precomputed. By default DEST's suffix."


def export(
    store: options.StorePath,
    output: Annotated[str, options.option("--output", "DEST", "A file, or a folder.", "-o")],
    what: Annotated[str | None, typer.Argument(metavar="[WHAT]", help=_CONTENTS)] = None,
    to: Annotated[str | None, options.option("--to", "FORMAT", _FORMATS)] = None,
    neurons: naming.NeuronNames = None,
    where: naming.Where = None,
    pre: naming.Pre = None,
    post: naming.Post = None,
    ball: options.BallText = None,
    cube: options.CubeText = None,
    box: options.BoxText = None,
    region: options.RegionName = None,
    space: options.Space = "specimen",
    min_confidence: options.MinConfidence = None,
    at: options.Version = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a store, or a part, as tables or for other tools.

    The synapses of named neurons also get their region, compartment and distance from the soma.

    Example: nanoatlas export brain.zarr synapses --pre DNa02 -o outputs.csv
    """
    from nanoatlas.export.api import FOLDER_FORMATS, plan_export
    from nanoatlas.query.store import open

    svoi = options.parse_svoi(ball, cube, box, region, space)
    plan = plan_export(what, output, to)
    result = open(store, version=at, min_confidence=min_confidence).query(svoi)
    rows = result.export(what, output, format=to, overwrite=overwrite, neurons=neurons, where=where, pre=pre, post=post)

    thing = "row" if plan.content in ("regions", "tracts") else plan.content.removesuffix("s")
    written = counted(rows, thing)
    if plan.content == "synapses" and plan.format in FOLDER_FORMATS:
        written += " and the neurons"
    say(f"wrote {written} to {output}")
