"""Reading a table of any kind right through, to find its faults."""

from collections.abc import Mapping

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.headers import Header
from nanoatlas.formats.tables.links import read_links
from nanoatlas.formats.tables.neurons import ROLES, is_neuron_header, read_neuron_tables
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.parts import TablePart
from nanoatlas.formats.tables.reader import header_names
from nanoatlas.formats.tables.terminals import SynapseRows, read_part


def check_table(source: Source, units: Scale | None, report: Report, columns: Mapping[str, str] | None = None) -> int:
    """Read a table of sites, synapses, links or neurons, and return how many terminals, links or neurons it has."""
    options = TableOptions(units, dict(columns or {}))
    try:
        return _count_terminals(TablePart(source, options=options), report)
    except InputError as error:
        if error.code == "no-positions":
            return len(read_links(source, options.columns, report).table)
        if error.code != "columns" or not header_names(source, lambda names: _lists_neurons(names, options)):
            raise
    return len(read_neuron_tables([source], options, report.findings))


def _count_terminals(part: TablePart, report: Report) -> int:
    count = 0
    for batch in read_part(part, report, whole_nm=False):
        ends = [batch.pre, batch.post] if isinstance(batch, SynapseRows) else [batch]
        count += sum(len(end) - end.neuron.null_count for end in ends)
    return count


def _lists_neurons(names: list[str], options: TableOptions) -> bool:
    """A column called id is not enough here, since any other table with a misspelt header may have one."""
    header = Header(names, options.columns)
    is_telling = header.column("neuron_id") or header.columns_of(ROLES) or len(names) == 1
    return bool(is_telling) and is_neuron_header(header)
