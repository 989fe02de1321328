"""The arguments and flags that name and group neurons, and the opening of what they are asked of."""

from typing import TYPE_CHECKING, Annotated

import typer

from nanoatlas.cli import options
from nanoatlas.core.errors import UsageError

if TYPE_CHECKING:
    from nanoatlas.query.connectome import Connectome

NAMES_HELP = "An id, else a type. * is wild, commas make a list, and @FILE reads one."

StoreOrLinks = Annotated[str, typer.Argument(metavar="STORE", help="A store, or a table of links without positions.")]
NeuronNames = Annotated[str | None, options.option("--neurons", "NEURONS", f"Only these neurons. {NAMES_HELP}")]
Pre = Annotated[str | None, options.option("--pre", "NEURONS", f"The presynaptic neurons. {NAMES_HELP}")]
Post = Annotated[str | None, options.option("--post", "NEURONS", "The postsynaptic neurons.")]
Where = Annotated[
    list[str] | None,
    options.option("--where", "TEST", "Narrow NEURONS by a test such as side=left or 'cable_um>500'. May be repeated."),
]
By = Annotated[
    str | None,
    options.option("--by", "COLUMN", "Sum by a column of the neurons, like type, or of the synapses: synapse_region."),
]
MinSynapses = Annotated[int, options.option("--min-synapses", "N", "Leave out pairs of neurons with fewer synapses.")]
NeuronTables = Annotated[
    list[str] | None,
    options.option("--neuron-table", "TABLE", "For a table of links: the neurons' types and more. May be repeated."),
]
LinkColumns = Annotated[
    str | None,
    options.option("--columns", "ROLE=NAME,...", "For a table of links: its pre_neuron, post_neuron and synapses."),
]
TableOutput = Annotated[
    str | None, options.option("--output", "FILE", "Write all rows, as .csv, .tsv, .parquet or .feather.", "-o")
]


def open_connectome(
    path: str, version: int | None, min_confidence: float | None, neuron_tables: list[str] | None, columns: str | None
) -> "Connectome":
    """Open a store, or read a table of links."""
    from nanoatlas.formats.io.locations import is_file
    from nanoatlas.query.questions import connectome_of

    if not is_file(path):
        from nanoatlas.query.store import open

        if neuron_tables or columns:
            raise UsageError("--neuron-table and --columns are for a table of links; a store gets them from build")
        return connectome_of(open(path, version=version, min_confidence=min_confidence))

    from nanoatlas.query.links import read_links

    if version is not None or min_confidence is not None:
        raise UsageError("--at and --min-confidence are for a store, not for a table of links")
    return connectome_of(read_links(path, neurons=neuron_tables, columns=columns))
