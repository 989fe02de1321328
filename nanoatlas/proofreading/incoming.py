"""The neurons that `edit add` and `edit replace` read from files and tables."""

from dataclasses import dataclass

from nanoatlas.core.errors import UsageError, warn
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import parse_units
from nanoatlas.formats.io.sources import find_sources
from nanoatlas.formats.morphology.api import stream
from nanoatlas.formats.tables.headers import parse_columns
from nanoatlas.formats.tables.neurons import NeuronTable, read_neuron_tables
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.reader import TABLE_SUFFIXES
from nanoatlas.pipelines.table_join import TableJoin
from nanoatlas.proofreading.editor import Editor


@dataclass
class Incoming:
    """Neurons, and the neuron table that has their values in the users' columns."""

    neurons: list[Neuron]
    neuron_table: NeuronTable

    def add_to(self, editor: Editor) -> None:
        editor.add(self.neurons)
        self._label(editor)

    def replace_in(self, editor: Editor) -> None:
        editor.replace(self.neurons)
        self._label(editor)

    def _label(self, editor: Editor) -> None:
        editor._pending.set_user_labels([neuron.id for neuron in self.neurons], self.neuron_table)


def read_incoming(
    sources: list[str] | None,
    terminals: list[str] | None,
    neuron_tables: list[str] | None,
    units: str | None,
    table_units: str | None,
    columns: str | None,
) -> Incoming:
    """Read neurons as `build` does. With files only their neurons count, so the tables of a whole data set will do."""
    if not sources and not terminals:
        raise UsageError("give neuron files, a site table with --terminals, or both")
    options = TableOptions(parse_units(table_units) or parse_units(units), parse_columns(columns))
    described = find_sources(neuron_tables or [], TABLE_SUFFIXES)
    with TableJoin(find_sources(terminals or [], TABLE_SUFFIXES), described, options) as tables:
        if sources:
            neurons = [tables.complete(neuron) for neuron in stream(sources, units=units)]
        else:
            neurons = list(tables.remaining(have_files=False))
    bare = [neuron.id for neuron in neurons if len(neuron.points) and not len(neuron.terminals)]
    if terminals and bare:
        warn(f"the site table has no rows for {len(bare):,} neurons, such as {bare[0]!r}, so they have no terminals")
    # The join has read these tables without the users' columns, and has given their warnings.
    return Incoming(neurons, read_neuron_tables(described, options, findings=[]))
