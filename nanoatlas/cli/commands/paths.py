from typing import TYPE_CHECKING, Annotated

import typer

from nanoatlas.cli import neuron_options as naming
from nanoatlas.cli import options
from nanoatlas.cli.answers import check_one_form, json_rows, write_rows
from nanoatlas.cli.printing import note, say_json, say_table
from nanoatlas.core.wording import counted

if TYPE_CHECKING:
    import pyarrow as pa

_BY_HELP = "Go through the groups of neurons that share a value of this column, like type."
_ARROW = " -> "


def paths(
    store: naming.StoreOrLinks,
    source: Annotated[str, typer.Argument(metavar="FROM", help=naming.NAMES_HELP)],
    target: Annotated[str, typer.Argument(metavar="TO", help="Likewise. With --by, values of that column serve too.")],
    max_hops: Annotated[int, options.option("--max-hops", "H", "The most steps in a path.")] = 3,
    min_synapses: naming.MinSynapses = 1,
    top: Annotated[int, options.option("--top", "K", "How many paths to give.")] = 10,
    by: Annotated[str | None, options.option("--by", "COLUMN", _BY_HELP)] = None,
    at: options.Version = None,
    min_confidence: options.MinConfidence = None,
    neuron_table: naming.NeuronTables = None,
    columns: naming.LinkColumns = None,
    json: options.Json = False,
    output: naming.TableOutput = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the strongest chains of connections between neurons.

    A path's strength is the product of each step's share of its target's input.

    Example: nanoatlas paths brain.zarr ORN_DA1 DNa02 --max-hops 4 --by type
    """
    from nanoatlas.query import questions

    check_one_form(json, output)
    connectome = naming.open_connectome(store, at, min_confidence, neuron_table, columns)
    table = questions.paths(connectome, source, target, max_hops, min_synapses, top, by)
    if not len(table):
        note(f"No path of up to {counted(max_hops, 'hop')} leads there. Try a larger --max-hops.")
    if json:
        say_json(json_rows(table))
    elif output:
        holds_lists = output.lower().endswith((".parquet", ".feather"))
        write_rows(table if holds_lists else _with_lists_as_text(table), output, overwrite, "path")
    elif len(table):
        texts = _with_lists_as_text(table).to_pylist()
        rows = [[f"{row['strength']:.3g}", row["path"], row["synapses"]] for row in texts]
        say_table(["strength", "path", "synapses"], rows)


def _with_lists_as_text(table: "pa.Table") -> "pa.Table":
    import pyarrow as pa
    import pyarrow.compute as pc

    for name, separator in {"path": _ARROW, "synapses": "|", "fractions": "|"}.items():
        text = pc.binary_join(table[name].cast(pa.list_(pa.string())), separator)
        table = table.set_column(table.column_names.index(name), name, text)
    return table
