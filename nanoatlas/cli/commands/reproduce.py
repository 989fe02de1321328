from typing import Annotated

import typer

from nanoatlas.cli import network_options as n
from nanoatlas.cli import options as o


def reproduce(
    name: Annotated[str, typer.Argument(metavar="NAME", help="spatial, motor-cortex, co-evolving or ring.")],
    output: n.Folder = None,
    settings: n.Settings = None,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Regenerate a paper's figures, beside its own values.

    Example: nanoatlas reproduce co-evolving --set nodes=200 --set firings=20000 -o figures
    """
    from nanoatlas.networks import papers
    from nanoatlas.networks.settings import parse_assignments

    n.check_folder(output, overwrite)
    given = parse_assignments(settings, "--set")
    outcome = papers.reproduce(name, given, seed=seed, workers=workers, scheduler=scheduler, progress=True)
    n.show(outcome, output, overwrite, json)
