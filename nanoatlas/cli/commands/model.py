from typing import Annotated

import typer

from nanoatlas.cli import network_options as n
from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say, say_json
from nanoatlas.core.errors import UsageError
from nanoatlas.core.wording import counted

_NAMES = "fuzzy, small-world, gaussian, ring, co-evolving or motor-cortex; or fit, to fit all that depend on distance."
_OUTPUT = "A .csv, .tsv or .parquet file for the links; for a fit or with --describe, a folder for tables and plots."
_NODES = "The types and positions of the nodes: written with generated links, or read with a table of links."


def model(
    name: Annotated[str, typer.Argument(metavar="NAME", help=_NAMES)],
    store: n.Connectome = None,
    output: Annotated[str | None, o.option("--output", "FILE|DIR", _OUTPUT, "-o")] = None,
    settings: n.Settings = None,
    nodes: Annotated[str | None, o.option("--nodes", "TABLE", _NODES)] = None,
    describe: Annotated[bool, o.flag("--describe", "Give the generated graph's measures, not its links.")] = False,
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    of: o.Of = "neurons",
    at: o.Version = None,
    min_confidence: o.MinConfidence = None,
    runs: Annotated[int, o.option("--runs", "N", "Graphs to draw from each fitted family.")] = 5,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Generate synthetic wiring, or fit it to a connectome.

    Example: nanoatlas model fuzzy --set p=0.5 --set r=0.0864 -o links.csv
    """
    from nanoatlas.networks import fit
    from nanoatlas.networks.settings import parse_assignments
    from nanoatlas.networks.sources import open_source
    from nanoatlas.networks.wiring.families import FAMILIES
    from nanoatlas.networks.wiring.structure import describe_model

    svoi = o.parse_svoi(ball, cube, box, region, space)
    given = parse_assignments(settings, "--set")
    fits_all = name.lower() == "fit"
    if store is not None:
        if given:
            raise UsageError("a fit finds its own parameters; leave out --set, or the store")
        n.check_folder(output, overwrite)
        outcome = fit(
            open_source(store, nodes, at, min_confidence),
            svoi,
            of=of,
            families=list(FAMILIES) if fits_all else [name],
            runs=runs,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=True,
        )
        n.show(outcome, output, overwrite, json)
    elif fits_all or svoi is not None:
        raise UsageError("give the store to fit, as in: nanoatlas model fit STORE")
    elif describe or output is None:
        if nodes is not None:
            raise UsageError("--nodes is written with the links; give -o FILE, and leave out --describe")
        n.check_folder(output, overwrite)
        n.show(describe_model(name, given, seed), output, overwrite, json)
    else:
        _write_links(name, given, seed, output, nodes, overwrite, json)


def _write_links(
    name: str, settings: dict[str, str], seed: int, output: str, nodes: str | None, overwrite: bool, json: bool
) -> None:
    from nanoatlas.networks import generate
    from nanoatlas.networks.link_tables import check_outputs, write_network

    check_outputs(output, nodes, overwrite)  # first, since a graph can take minutes to grow
    network = generate(name, settings, seed=seed)
    write_network(network, output, nodes, overwrite)
    link_count = network.weights.nnz
    if json:
        say_json({"nodes": len(network), "links": link_count})
    else:
        say(f"wrote {counted(link_count, 'synthetic link')} among {counted(len(network), 'node')} to {output}")
