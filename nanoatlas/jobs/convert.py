"""Neuron files and tables to other neuron files, one neuron at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

from nanoatlas.core.errors import Finding, UsageError
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import PathLike, protecting_inputs
from nanoatlas.core.units import parse_units
from nanoatlas.formats.io.sources import Paths, Source, find_sources, matches
from nanoatlas.formats.morphology.api import stream_with_paths, write
from nanoatlas.formats.morphology.repair import Repairs, repair
from nanoatlas.formats.tables.headers import parse_columns
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.reader import TABLE_SUFFIXES
from nanoatlas.pipelines.table_join import TableJoin


@dataclass(frozen=True)
class Converted:
    """What `convert` did.

    Args:
        neurons: How many neurons were written.
        repairs: One finding for each repair, with its `path`, `line`, `code` and `message`.

    Examples:
        >>> nanoatlas.convert("nanoatlas-demo/neurons/n1.nn", "n1.parquet", overwrite=True)
        Converted(neurons=1, repairs=[])
    """

    neurons: int
    repairs: list[Finding]


@protecting_inputs()
def convert(
    sources: Paths | None,
    output: PathLike,
    *,
    to: str | None = None,
    units: str | None = None,
    terminals: Paths | None = None,
    neurons: Paths | None = None,
    columns: str | None = None,
    table_units: str | None = None,
    core: bool = False,
    repair: bool = False,
    swap_prepost: bool = False,
    skip_bad: bool = False,
    overwrite: bool = False,
) -> Converted:
    """Convert neuron files to another format, and add terminals, types and somata from tables.

    Partners that a synapse table or connector ids give are kept in nN and SWC, so a build of the output with the rule
    "given" has the same connectome.

    Args:
        sources: Neuron files, folders, archives, glob patterns or URLs. None, if the tables give all the neurons.
        output: A file, if it ends in a format's suffix. Any other name is a folder with a file for each neuron.
        to: The format: "nn", "swc", "ply", "glb", "precomputed", or a table of nodes: "csv", "tsv", "parquet" or
            "feather". By default the suffix of `output` decides, and a folder gets nN.
        units: For files that state none: "nm", "um", "mm", or a voxel size such as "8nm" or "4,4,40nm".
        terminals: Tables of synaptic sites or of synapses. They replace the terminals in the neuron files.
        neurons: Tables with a row for each neuron, which give its type, region and soma.
        columns: Other column names in the tables, such as "neuron_id=cell,x=px".
        table_units: The units of the tables, where they differ from `units`.
        core: Whether to write nN in the form of its paper, without parent links.
        repair: Whether to make the safe repairs, which move no node and join no pieces.
        swap_prepost: Whether 0 means an input in the synapse footer of an SWC file that does not say.
        skip_bad: Whether to go on without the files that cannot be read, and warn of each.
        overwrite: Whether to replace what nanoatlas wrote at `output` before.

    Returns:
        The number of neurons written, and the repairs that were made.

    Raises:
        InputError: If an input is missing or damaged, or `output` exists or is an input. Nothing is written then.
        UsageError: If there is nothing to convert, or the format or the units are unknown.

    Examples:
        >>> nanoatlas.convert("nanoatlas-demo/neurons/n1.nn", "n1.swc", overwrite=True).neurons
        1
    """
    if not sources and not terminals:
        raise UsageError("there is nothing to convert; give neuron files, a site table with --terminals, or both")
    repairs: list[Finding] = []
    stream = combined(
        sources or [],
        units,
        terminals,
        neurons,
        columns=columns,
        table_units=table_units,
        swap_prepost=swap_prepost,
        skip_bad=skip_bad,
        repairs=repairs if repair else None,
    )
    count = write(stream, output, format=to, core=core, overwrite=overwrite)
    return Converted(count, repairs)


def combined(
    sources: Paths,
    units: str | None = None,
    terminals: Paths | None = None,
    neurons: Paths | None = None,
    *,
    columns: str | None = None,
    table_units: str | None = None,
    swap_prepost: bool = False,
    skip_bad: bool = False,
    repairs: list[Finding] | None = None,
) -> Iterator[Neuron]:
    """Yield the neurons of `sources` with what the tables say of them, and then those that only the tables give.

    The arguments are those of `convert`. With `repairs`, the safe ones are made and listed there.
    """
    options = TableOptions(parse_units(table_units) or parse_units(units), parse_columns(columns))
    site_tables = find_sources(terminals or [], TABLE_SUFFIXES)
    neuron_tables = [Source.of(path) for path in matches(neurons or [])]
    skipped: set[str] = set()
    from_files = stream_with_paths(
        sources, units=units, swap_prepost=swap_prepost, skip_bad=skip_bad, repairs=repairs, skipped=skipped
    )
    with TableJoin(site_tables, neuron_tables, options) as tables:
        for neuron, path in from_files:
            tables.complete(neuron)
            if repairs is not None:  # only now, because a table may name nodes that get merged
                report = Repairs(path)
                repair(neuron, report)
                repairs += report.made
            yield neuron
        yield from tables.remaining(bool(sources), skipped)
