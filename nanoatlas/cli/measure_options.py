"""What `analyze` and `report` share: their flags, and how their data is opened."""

from typing import TYPE_CHECKING, Annotated

import typer

from nanoatlas.cli.options import flag, option
from nanoatlas.core.errors import UsageError

if TYPE_CHECKING:
    from nanoatlas.query.links import Links
    from nanoatlas.query.store import Store

_PATHS_HELP = "A store; several specimens' stores; neuron files, folders or globs; or a table of links."

Paths = Annotated[list[str] | None, typer.Argument(metavar="STORE...", help=_PATHS_HELP)]
Measures = Annotated[list[str] | None, option("--measure", "NAME", "A measure or a group of them. Repeat for more.")]
Compartment = Annotated[str, option("--compartment", "KIND", "Of trees: all, axon, dendrite, basal or apical.")]
ShollStep = Annotated[str, option("--sholl-step", "R", "Between the spheres of a Sholl profile.")]
DepthAxis = Annotated[
    str | None, option("--depth-axis", "AXIS", "Along which depth grows: z, -y, 0,0.6,-0.8. Estimated by default.")
]
Null = Annotated[str, option("--null", "degrees|distances", "What the random graphs behind motif z-scores keep.")]
Nulls = Annotated[int | None, option("--nulls", "N", "How many of those graphs. By default 5 to 100, by size.")]
Source = Annotated[str | None, option("--from", "NAME", "Where paths start: a neuron, a region or a type.")]
Target = Annotated[str | None, option("--to", "NAME", "Where paths end.")]
Exact = Annotated[bool, flag("--exact", "Sample no graph measure and leave out no fragment, however long it takes.")]


def open_data(
    paths: list[str] | None,
    version: int | None,
    min_confidence: float | None,
    neuron_tables: list[str] | None,
    columns: str | None,
) -> "list[str] | list[Store] | Links":
    """Return the paths for `analyze` to open, unless a flag says how: then the stores, or the table of links."""
    from nanoatlas.query.describe import names_store
    from nanoatlas.query.links import read_links
    from nanoatlas.query.store import open

    if not paths:
        raise UsageError("name a store, neuron files or a table of links")
    are_stores = [names_store(path) for path in paths]
    has_store_flags = version is not None or min_confidence is not None
    if has_store_flags and not all(are_stores):
        raise UsageError("--at and --min-confidence are for stores")
    if neuron_tables or columns:
        if len(paths) > 1 or any(are_stores):
            raise UsageError("--neuron-table and --columns are for one table of links; a store gets them from build")
        return read_links(paths[0], neurons=neuron_tables, columns=columns)
    if has_store_flags:
        return [open(path, version=version, min_confidence=min_confidence) for path in paths]
    return paths
