"""What a build reads."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from nanoatlas.core.errors import Finding
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.neurons import NeuronTable
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.plan import count_rows


@dataclass(frozen=True)
class Inputs:
    """The neurons and tables of a build, and how to read them.

    Attributes:
        files: Neuron files.
        neurons: Neurons that are in memory already.
        tables: Site tables and synapse tables.
        neuron_table: What the neuron tables say.
        units: The units of the neuron files that declare none.
        table_options: How to read the tables.
        faults: What was wrong with the files that could not even be listed.
        skip_bad: Whether to go on without the files that cannot be read.
        atlas_axes: The stated axes of an atlas that the neurons are to lie in without a transform.
    """

    files: list[Source] = field(default_factory=list)
    neurons: Sequence[Neuron] = ()
    tables: list[Source] = field(default_factory=list)
    neuron_table: NeuronTable = field(default_factory=NeuronTable)
    units: Scale | None = None
    table_options: TableOptions = field(default_factory=TableOptions)
    faults: list[Finding] = field(default_factory=list)
    skip_bad: bool = False
    atlas_axes: str | None = None

    @property
    def has_files(self) -> bool:
        """Whether any neuron is given whole, as a file or as an object."""
        return bool(self.files or self.neurons)

    @property
    def only_neuron_tables(self) -> bool:
        return not self.has_files and not self.tables

    def estimated_nodes(self) -> int:
        return sum(map(count_rows, self.files)) + sum(len(neuron.points) for neuron in self.neurons)

    def estimated_table_rows(self) -> int:
        return sum(map(count_rows, self.tables))
