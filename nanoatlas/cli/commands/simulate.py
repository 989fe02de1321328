from typing import TYPE_CHECKING, Annotated

import typer

from nanoatlas.cli import network_options as n
from nanoatlas.cli import options as o

if TYPE_CHECKING:
    from nanoatlas.spatial.shapes import SVOI

Texts = list[str] | None
_NAMES = "kuramoto, stability, bak-sneppen, spiking or threshold."
_SWEEP = "Run at each of A,B,C, or FROM:TO:COUNT, or FROM:TO:COUNT:log. Repeat for a grid."
_STIMULUS = "A type, layer or id; or ball:X,Y,Z,R, cube:..., box:... or region:NAME. Repeat to compare. Default: all."
_CELL = "Make a type excitatory, corticospinal, fast-spiking (inhibitory) or low-threshold. * is wild."


def _stimulus(text: str, space: str) -> "str | SVOI":
    """Return the sVOI that a text such as "ball:0,0,0,5" gives, or else the text, which names neurons."""
    kind, colon, values = text.partition(":")
    shapes = {kind.lower(): values} if colon else {}
    svoi = o.parse_svoi(shapes.get("ball"), shapes.get("cube"), shapes.get("box"), shapes.get("region"), space)
    return svoi or text


def simulate(
    name: Annotated[str, typer.Argument(metavar="NAME", help=_NAMES)],
    store: n.Connectome = None,
    model: Annotated[str | None, o.option("--model", "NAME", "Run on synthetic graphs of this model instead.")] = None,
    output: n.Folder = None,
    settings: n.Settings = None,
    sweep: Annotated[Texts, o.option("--sweep", "KEY=VALUES", _SWEEP)] = None,
    runs: Annotated[int | None, o.option("--runs", "N", "Runs at each point: 1, or 15 for stability.")] = None,
    stimulate: Annotated[Texts, o.option("--stimulate", "WHICH", _STIMULUS)] = None,
    cell: Annotated[Texts, o.option("--cell", "TYPE=CLASS", _CELL)] = None,
    scale: Annotated[Texts, o.option("--scale", "PRE:POST=FACTOR", "Multiply the weights of a projection.")] = None,
    cut: Annotated[Texts, o.option("--cut", "PRE:POST", "Remove a projection.")] = None,
    nodes: Annotated[str | None, o.option("--nodes", "TABLE", "Types and positions, for a table of links.")] = None,
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    of: o.Of = "neurons",
    at: o.Version = None,
    min_confidence: o.MinConfidence = None,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Run oscillators, avalanches or spiking cells on a graph.

    Example: nanoatlas simulate spiking --model motor-cortex --stimulate L2/3 --set percent=25 -o raster
    """
    from nanoatlas.networks.dynamics import simulation
    from nanoatlas.networks.settings import parse_assignments
    from nanoatlas.networks.sources import open_source

    n.check_folder(output, overwrite)
    outcome = simulation.simulate(
        name,
        None if store is None else open_source(store, nodes, at, min_confidence),
        o.parse_svoi(ball, cube, box, region, space),
        of=of,
        model=model,
        settings=parse_assignments(settings, "--set"),
        sweep=parse_assignments(sweep, "--sweep"),
        runs=runs,
        stimulate=[_stimulus(text, space) for text in stimulate or ()],
        cells=parse_assignments(cell, "--cell"),
        scale=parse_assignments(scale, "--scale") | dict.fromkeys(cut or (), "0"),
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        progress=True,
    )
    n.show(outcome, output, overwrite, json)
