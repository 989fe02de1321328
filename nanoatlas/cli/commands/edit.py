"""`nanoatlas edit`: a command for each edit of a store."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.reading_options import Columns, TableUnits
from nanoatlas.cli.summaries import say_version

if TYPE_CHECKING:
    from nanoatlas.proofreading.editor import Editor

_HELP = """Proofread a store; each edit is a new version.

Example: nanoatlas edit label nanoatlas-demo/demo.zarr n1 --type basket
"""
edit = typer.Typer(help=_HELP, no_args_is_help=True, rich_markup_mode=None)

NeuronId = Annotated[str, typer.Argument(metavar="NEURON", help="A neuron's id.")]
Position = Annotated[str | None, o.option("--position", "X,Y,Z", "In specimen space; bare numbers are um.")]
Terminal = Annotated[str | None, o.option("--terminal", "ID", "The terminal's id, instead of its position.")]
Kind = Annotated[str | None, o.option("--kind", "pre|post", "The kind of terminal.")]
SynapseIds = Annotated[list[str] | None, typer.Argument(metavar="SYNAPSE...", help="Ids, from export or review.")]
SynapseTable = Annotated[str | None, o.option("--table", "FILE", "Synapses, with the columns that export writes.")]


@contextmanager
def _editing(store: str, message: str | None, author: str | None) -> Iterator["Editor"]:
    from nanoatlas.proofreading import api

    with api.edit(store, message, author) as editor:
        yield editor
    say_version(store)


@edit.command()
def add(
    store: o.StorePath,
    sources: o.Sources = None,
    units: o.Units = None,
    terminals: o.SiteTables = None,
    neurons: o.NeuronTables = None,
    columns: Columns = None,
    table_units: TableUnits = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Add neurons.

    Example: nanoatlas edit add brain.zarr new.swc --terminals sites.csv
    """
    from nanoatlas.proofreading.incoming import read_incoming

    with _editing(store, message, author) as editor:
        read_incoming(sources, terminals, neurons, units, table_units, columns).add_to(editor)


@edit.command()
def replace(
    store: o.StorePath,
    sources: o.Sources = None,
    units: o.Units = None,
    terminals: o.SiteTables = None,
    neurons: o.NeuronTables = None,
    columns: Columns = None,
    table_units: TableUnits = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Replace neurons by others of the same ids.

    Example: nanoatlas edit replace nanoatlas-demo/demo.zarr nanoatlas-demo/neurons
    """
    from nanoatlas.proofreading.incoming import read_incoming

    with _editing(store, message, author) as editor:
        read_incoming(sources, terminals, neurons, units, table_units, columns).replace_in(editor)


@edit.command()
def remove(
    store: o.StorePath,
    neurons: Annotated[list[str], typer.Argument(metavar="NEURON...", help="Their ids.")],
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Remove neurons.

    Example: nanoatlas edit remove nanoatlas-demo/demo.zarr n7
    """
    with _editing(store, message, author) as editor:
        editor.remove(*neurons)


@edit.command()
def split(
    store: o.StorePath,
    neuron: NeuronId,
    node: Annotated[str | None, o.option("--node", "ID", "The first node of the new neuron; or --position.")] = None,
    position: Position = None,
    new_id: Annotated[str | None, o.option("--new-id", "ID", "By default NEURON-2.")] = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Make a node, and all beyond it, a neuron of its own.

    Example: nanoatlas edit split nanoatlas-demo/demo.zarr n1 --node 40
    """
    with _editing(store, message, author) as editor:
        editor.split(neuron, node=node, position=position, new_id=new_id)


@edit.command()
def merge(
    store: o.StorePath,
    neuron: NeuronId,
    other: Annotated[str, typer.Argument(metavar="OTHER", help="The neuron that becomes part of it.")],
    nodes: Annotated[str | None, o.option("--nodes", "A,B", "A node of each to link; by default the closest.")] = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Join two neurons into one.

    Example: nanoatlas edit merge nanoatlas-demo/demo.zarr n3 n4
    """
    with _editing(store, message, author) as editor:
        editor.merge(neuron, other, nodes=None if nodes is None else nodes.split(","))


@edit.command()
def label(
    store: o.StorePath,
    neuron: NeuronId,
    type: Annotated[str | None, o.option("--type", "TEXT", "An empty text clears it.")] = None,
    subtype: Annotated[str | None, o.option("--subtype", "TEXT", "An empty text clears it.")] = None,
    region: Annotated[str | None, o.option("--region", "NAME", "An empty text gives the atlas's again.")] = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Correct a neuron's type, subtype or region.

    Example: nanoatlas edit label nanoatlas-demo/demo.zarr n1 --type basket
    """
    with _editing(store, message, author) as editor:
        editor.label(neuron, type=type, subtype=subtype, region=region)


@edit.command()
def add_terminal(
    store: o.StorePath,
    neuron: NeuronId,
    kind: Annotated[str, o.option("--kind", "pre|post", "The kind of terminal.")],
    position: Annotated[str, o.option("--position", "X,Y,Z", "In specimen space; bare numbers are um.")],
    diameter: Annotated[str | None, o.option("--diameter", "LENGTH", "By default unknown.")] = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Add a terminal, on the nearest cable.

    Example: nanoatlas edit add-terminal nanoatlas-demo/demo.zarr n1 --kind pre --position 10,20,30
    """
    with _editing(store, message, author) as editor:
        editor.add_terminal(neuron, kind, position, diameter=diameter)


@edit.command()
def move_terminal(
    store: o.StorePath,
    neuron: NeuronId,
    to: Annotated[str, o.option("--to", "X,Y,Z", "Its new position.")],
    position: Position = None,
    terminal: Terminal = None,
    kind: Kind = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Move the terminal that is nearest to --position.

    Example: nanoatlas edit move-terminal brain.zarr n1 --position 10,20,30 --to 10,20,31
    """
    with _editing(store, message, author) as editor:
        editor.move_terminal(neuron, to, terminal=terminal, position=position, kind=kind)


@edit.command()
def delete_terminal(
    store: o.StorePath,
    neuron: NeuronId,
    position: Position = None,
    terminal: Terminal = None,
    kind: Kind = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Delete the terminal that is nearest to --position.

    Example: nanoatlas edit delete-terminal brain.zarr n1 --position 10,20,30
    """
    with _editing(store, message, author) as editor:
        editor.delete_terminal(neuron, terminal=terminal, position=position, kind=kind)


@edit.command()
def accept(
    store: o.StorePath,
    synapses: SynapseIds = None,
    table: SynapseTable = None,
    units: o.Units = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Keep synapses, whatever later pairing finds.

    Example: nanoatlas edit accept brain.zarr --table checked.csv
    """
    with _editing(store, message, author) as editor:
        editor.accept(*(synapses or []), table=table, units=units)


@edit.command()
def reject(
    store: o.StorePath,
    synapses: SynapseIds = None,
    table: SynapseTable = None,
    units: o.Units = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Drop synapses, whatever later pairing finds.

    Example: nanoatlas edit reject brain.zarr s0123456789abcdef
    """
    with _editing(store, message, author) as editor:
        editor.reject(*(synapses or []), table=table, units=units)


@edit.command()
def connect(
    store: o.StorePath,
    pre: Annotated[str, typer.Argument(metavar="PRE", help="The presynaptic neuron.")],
    post: Annotated[str, typer.Argument(metavar="POST", help="The postsynaptic neuron.")],
    position: Annotated[str, o.option("--position", "X,Y,Z", "Within 1 um of a terminal of each.")],
    post_position: Annotated[str | None, o.option("--post-position", "X,Y,Z", "For POST, if it differs.")] = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Accept a synapse that the pairing missed.

    Example: nanoatlas edit connect brain.zarr n1 n2 --position 10,20,30
    """
    with _editing(store, message, author) as editor:
        editor.connect(pre, position, post, post_position or position)


@edit.command()
def pair(
    store: o.StorePath,
    settings: Annotated[str | None, o.option("--settings", "FILE", "Saved by calibrate.")] = None,
    pairing: Annotated[str | None, o.option("--pairing", "RULE", "As for build.")] = None,
    reach: Annotated[str | None, o.option("--reach", "R", "As for build, or auto.")] = None,
    one_to_one: Annotated[bool | None, o.flag("--one-to-one/--no-one-to-one", "As for build.")] = None,
    autapses: Annotated[bool | None, o.flag("--autapses/--no-autapses", "As for build.")] = None,
    surfaces: Annotated[bool | None, o.flag("--surfaces/--no-surfaces", "As for build.")] = None,
    message: o.Message = None,
    author: o.Author = None,
) -> None:
    """Pair the whole store anew. Edits, verdicts and the settings that are not given stay.

    Example: nanoatlas edit pair nanoatlas-demo/demo.zarr --reach 500nm
    """
    flags = {"pairing": pairing, "reach": reach, "one_to_one": one_to_one, "autapses": autapses, "surfaces": surfaces}
    given = {name: value for name, value in flags.items() if value is not None}
    with _editing(store, message, author) as editor:
        editor.pair(settings=settings, **given)
