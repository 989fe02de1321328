from typing import TYPE_CHECKING, Annotated

from nanoatlas.cli import neuron_options as naming
from nanoatlas.cli import options
from nanoatlas.cli.printing import say, say_table
from nanoatlas.core.wording import counted

if TYPE_CHECKING:
    from nanoatlas.query.matrix import LabelledMatrix

_ROWS_SHOWN = 30
_COLUMNS_SHOWN = 12
_OUTPUT_HELP = "Write it whole, as .csv, .tsv, .parquet or .feather; or draw a heat map, as .png, .svg or .pdf."


def matrix(
    store: naming.StoreOrLinks,
    pre: naming.Pre = None,
    post: naming.Post = None,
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
    output: Annotated[str | None, options.option("--output", "FILE", _OUTPUT_HELP, "-o")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Count the synapses between neurons, or draw a heat map.

    Rows are presynaptic, and columns postsynaptic. With an sVOI, only the synapses inside it count.

    Example: nanoatlas matrix brain.zarr --pre 'KC*' --post 'MBON*' --by type -o matrix.png
    """
    from nanoatlas.query import questions
    from nanoatlas.query.matrix_output import check_matrix_path, write_matrix

    if output:
        check_matrix_path(output)
    svoi = options.parse_svoi(ball, cube, box, region, space)
    connectome = naming.open_connectome(store, at, min_confidence, neuron_table, columns)
    counts = questions.matrix(connectome, pre, post, by, min_synapses, svoi)
    size = f"{counted(len(counts.rows), 'row')} and {counted(len(counts.columns), 'column')}"
    if output:
        write_matrix(counts, output, overwrite, "Synthetic tissue" if connectome.is_synthetic else "")
        say(f"wrote a matrix of {size} to {output}")
    else:
        say(f"{counted(counts.synapses.sum().item(), 'synapse')} in {size}")
        _say_strongest(counts)


def _say_strongest(counts: "LabelledMatrix") -> None:
    from nanoatlas.query.matrix_output import dense_batches, strongest_part

    shown = strongest_part(counts, _ROWS_SHOWN, _COLUMNS_SHOWN)
    table = next(dense_batches(shown))
    if len(table):
        say_table(table.column_names, [list(row.values()) for row in table.to_pylist()])
    if shown.synapses.shape != counts.synapses.shape:
        say("These are the rows and columns with the most synapses; -o FILE gives all")
