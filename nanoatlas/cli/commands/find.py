from typing import Annotated

import typer

from nanoatlas.cli import neuron_options as naming
from nanoatlas.cli import options
from nanoatlas.cli.answers import check_one_form, json_rows, say_first_rows, write_rows
from nanoatlas.cli.printing import note, say, say_json
from nanoatlas.core.wording import counted


def find(
    store: naming.StoreOrLinks,
    neurons: Annotated[str | None, typer.Argument(metavar="[NEURONS]", help=naming.NAMES_HELP)] = None,
    where: naming.Where = None,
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
    """List neurons by id, type, any of their columns, or place.

    Example: nanoatlas find brain.zarr 'MBON*' --where side=left --where 'cable_um>500'
    """
    from nanoatlas.query import questions

    check_one_form(json, output)
    svoi = options.parse_svoi(ball, cube, box, region, space)
    connectome = naming.open_connectome(store, at, min_confidence, neuron_table, columns)
    table = questions.find(connectome, neurons, where, svoi)
    if not len(table):
        note("No neuron matches. Loosen the tests or the sVOI; without them, find shows what the columns hold.")
    if json:
        say_json(json_rows(table))
    elif output:
        write_rows(table, output, overwrite, "neuron")
    elif len(table):
        say(counted(len(table), "neuron"))
        say_first_rows(table.drop_columns([name for name in table.column_names if name.startswith("soma_")]))
