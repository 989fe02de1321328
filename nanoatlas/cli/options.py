"""Arguments and flags that several commands share, so that they read and mean the same everywhere."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from nanoatlas.core.errors import UsageError

if TYPE_CHECKING:
    from nanoatlas.spatial.shapes import SVOI


def option(name: str, metavar: str, help: str, *aliases: str) -> Any:
    """Declare a flag that takes a value."""
    return typer.Option(name, *aliases, metavar=metavar, help=help)


def flag(name: str, help: str) -> Any:
    """Declare a flag that is on or off."""
    return typer.Option(name, help=help)


Sources = Annotated[
    list[str] | None, typer.Argument(metavar="SRC...", help="Neuron files, folders, globs, archives or URLs.")
]
StorePath = Annotated[str, typer.Argument(metavar="STORE", help="A store: a path or an fsspec URL.")]
Units = Annotated[
    str | None,
    option("--units", "U", "Of files that declare none: nm, um (default), mm, or a voxel size like 4,4,40nm."),
]
SiteTables = Annotated[
    list[str] | None,
    option("--terminals", "TABLE", "A table of synaptic sites or of synapses: a file, folder, glob or URL."),
]
NeuronTable = Annotated[
    str | None, option("--neurons", "TABLE", "A table with a row for each neuron: its id, type, soma and the like.")
]
NeuronTables = Annotated[
    list[str] | None,
    option("--neurons", "TABLE", "A row for each neuron: its id, type, soma and the like. May be repeated."),
]
Workers = Annotated[int | None, option("--workers", "N", "Run on N local dask processes instead of threads.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Run on the dask cluster at this address.")]
Overwrite = Annotated[bool, flag("--overwrite", "Replace what nanoatlas wrote there before.")]
Json = Annotated[bool, flag("--json", "Print everything, as JSON.")]
Seed = Annotated[int, typer.Option("--seed", metavar="S", min=0, help="The same seed gives the same result.")]
Version = Annotated[int | None, option("--at", "VERSION", "Use this earlier version of the store.")]
MinConfidence = Annotated[
    float | None, option("--min-confidence", "C", "Leave out synapses whose confidence, from 0 to 1, is lower.")
]
Message = Annotated[str | None, option("--message", "TEXT", "For the log; by default what was done.", "-m")]
Author = Annotated[str | None, option("--author", "NAME", "For the log; by default $NANOATLAS_AUTHOR or your login.")]

BallText = Annotated[str | None, option("--ball", "X,Y,Z,RADIUS", "A ball. Lengths take units; bare numbers are um.")]
CubeText = Annotated[str | None, option("--cube", "X,Y,Z,EDGE", "A cube around a centre.")]
BoxText = Annotated[str | None, option("--box", "X0,Y0,Z0,X1,Y1,Z1", "A box between two corners.")]
RegionName = Annotated[str | None, option("--region", "NAME", "A region or tract of the store's atlas.")]
Space = Annotated[str, option("--space", "specimen|atlas", "Of the coordinates. In atlas space bare numbers are mm.")]
Of = Annotated[
    str, option("--of", "somata|neurons", "Take the neurons that have their soma, or any part, in the sVOI.")
]


def parse_svoi(
    ball: str | None, cube: str | None, box: str | None, region: str | None, space: str, required: bool = False
) -> "SVOI | None":
    """Return the sVOI that these flags name, or None if they name none and need not."""
    from nanoatlas.spatial.shapes import Ball, Box, Region

    given = [text for text in (ball, cube, box, region) if text is not None]
    if len(given) > 1 or (required and not given):
        raise UsageError("give one of --ball X,Y,Z,RADIUS, --cube X,Y,Z,EDGE, --box X0,Y0,Z0,X1,Y1,Z1 or --region NAME")
    if space not in ("specimen", "atlas"):
        raise UsageError(f"--space is specimen or atlas, not {space!r}")
    if ball is not None:
        *center, radius = _parse_lengths("--ball", ball, 4, space)
        return Ball(center, radius, space)
    if cube is not None:
        *center, edge = _parse_lengths("--cube", cube, 4, space)
        return Box.cube(center, edge, space)
    if box is not None:
        corners = _parse_lengths("--box", box, 6, space)
        return Box(corners[:3], corners[3:], space)
    return None if region is None else Region(region)


def _parse_lengths(flag_name: str, text: str, needed: int, space: str) -> list[float]:
    """Return a flag's lengths in micrometres."""
    from nanoatlas.core.units import lengths

    bare_unit = "mm" if space == "atlas" else "um"
    values = lengths(text.split(","), bare_unit)
    if len(values) != needed:
        raise UsageError(f"{flag_name} takes {needed} lengths with commas between them, and {text!r} has {len(values)}")
    return list(values)
