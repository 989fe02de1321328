from typing import TYPE_CHECKING, Annotated

import typer

from nanoatlas.cli import neuron_options as naming
from nanoatlas.cli import options
from nanoatlas.cli.answers import check_one_form, json_rows, say_first_rows, write_rows
from nanoatlas.cli.printing import say, say_json
from nanoatlas.core.wording import counted

if TYPE_CHECKING:
    import pyarrow as pa


def partners(
    store: naming.StoreOrLinks,
    neurons: Annotated[str, typer.Argument(metavar="NEURONS", help=naming.NAMES_HELP)],
    where: naming.Where = None,
    by: naming.By = None,
    min_synapses: naming.MinSynapses = 1,
    ball: options.BallText = None,
    cube: options.CubeText = None,
    box: options.BoxText = None,
    region: options.RegionName = None,
    space: options.Space = "specimen",
    at: options.Version = None,
    min_confidence: options.MinConfidence = None,
    neuron_table: naming.NeuronTables = None,
    columns: naming.LinkColumns = None,
    json: options.Json = False,
    output: naming.TableOutput = None,
    overwrite: options.Overwrite = False,
) -> None:
    """List the inputs and outputs of neurons, strongest first.

    With an sVOI, only the synapses inside it count.

    Example: nanoatlas partners brain.zarr DNa02 --by type --min-synapses 5
    """
    from nanoatlas.query import questions

    check_one_form(json, output)
    svoi = options.parse_svoi(ball, cube, box, region, space)
    connectome = naming.open_connectome(store, at, min_confidence, neuron_table, columns)
    table = questions.partners(connectome, neurons, where, by, min_synapses, svoi)
    if output:
        write_rows(table, output, overwrite, "row")
        return

    sides = {f"{direction}s": _of_direction(table, direction) for direction in ("input", "output")}
    if json:
        say_json({name: json_rows(rows) for name, rows in sides.items()})
        return
    for name, rows in sides.items():
        if name == "outputs":
            say()
        synapses = rows["synapses"].to_numpy().sum().item()
        say(f"{name}: {counted(synapses, 'synapse')} with {counted(len(rows), 'group' if by else 'partner')}")
        if len(rows):
            say_first_rows(rows)


def _of_direction(table: "pa.Table", direction: str) -> "pa.Table":
    import pyarrow.compute as pc

    return table.filter(pc.equal(table["direction"], direction)).drop_columns(["direction"])
