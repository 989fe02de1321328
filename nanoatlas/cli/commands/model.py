from typing import Annotated

import typer

from nanoatlas.cli import network_options as n
from nanoatlas.cli import options as o
from nanoatlas.cli.printing import count, say, say_json
from nanoatlas.core.errors import UsageError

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
    """Generate synthetic wiring, or fit it to a connectome."""
    from nanoatlas.networks import link_tables, sources
    from nanoatlas.networks.settings import pairs
    from nanoatlas.networks.wiring import fitting, models, structure

    svoi, given, every = o.parse_svoi(ball, cube, box, region, space), pairs(settings, "--set"), name.lower() == "fit"
    if store is not None:
        if given:
            raise UsageError("a fit finds its own parameters; leave out --set, or the store")
        n.check_folder(output, overwrite)
        source, families = sources.opened(store, nodes, at, min_confidence), list(fitting.FAMILIES) if every else [name]
        shared = {"runs": runs, "seed": seed, "workers": workers, "scheduler": scheduler, "progress": True}
        n.show(fitting.fit(source, svoi, of=of, families=families, **shared), output, overwrite, json)  # type: ignore[arg-type]
    elif every or svoi is not None:
        raise UsageError("give the store to fit, as in: nanoatlas model fit STORE")
    elif describe or output is None:
        if nodes is not None:
            raise UsageError("--nodes is written with the links; give -o FILE, and leave out --describe")
        n.check_folder(output, overwrite)
        n.show(structure.of_model(name, given, seed), output, overwrite, json)
    else:
        network = link_tables.write_links(lambda: models.generate(name, given, seed=seed), output, nodes, overwrite)
        if json:
            say_json({"nodes": len(network), "links": network.weights.nnz})
        else:
            say(f"wrote {count(network.weights.nnz, 'synthetic link')} among {count(len(network), 'node')} to {output}")
