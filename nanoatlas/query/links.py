"""A table of links without positions, the commonest download, as a source for the questions by neuron."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import InputError, warn
from nanoatlas.core.ids import id_order
from nanoatlas.core.notebook import summary_html
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import MICROMETRES
from nanoatlas.formats.io.sources import Paths, find_sources
from nanoatlas.formats.tables.ids import common_ids
from nanoatlas.formats.tables.links import read_link_table
from nanoatlas.formats.tables.neurons import read_neuron_tables
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.reader import TABLE_SUFFIXES
from nanoatlas.query.connectome import ID_COLUMN, Circuits, Direction
from nanoatlas.query.questions import Questions
from nanoatlas.spatial.shapes import SVOI

_SIDES = ("pre", "post")
_OWN_COLUMNS = ("pre", "post", "synapses", "pre_type", "post_type")
_SOMA_COLUMNS = ("soma_x", "soma_y", "soma_z", "soma_radius")
_ANY_UNITS = TableOptions(units=MICROMETRES)  # Somata are not used, so the size of their voxels need not be known.


def read_links(path: PathLike, *, neurons: Paths | None = None, columns: str | dict[str, str] | None = None) -> "Links":
    """Read a table of connections without positions, such as FlyWire's or neuPrint's, and hold it in memory.

    Args:
        path: A table with a presynaptic id, a postsynaptic id and perhaps a count in each row. A pair may repeat.
        neurons: One or more tables of neurons, whose types and other columns then name and group them.
        columns: The table's own names for `pre_neuron`, `post_neuron` and `synapses`, where they are unusual, as a
            dict or as `"pre_neuron=from,post_neuron=to"`.

    Returns:
        An object with the methods `find`, `partners`, `matrix` and `paths` of a store.

    Raises:
        InputError: A table lacks a column, or has a cell that cannot be read.

    Examples:
        >>> _ = nanoatlas.open("nanoatlas-demo/demo.zarr").export("circuits", "links.csv")
        >>> links = nanoatlas.read_links("links.csv")
        >>> links.matrix("n1", "n2,n3").shape
        (1, 2)
    """
    links = read_link_table(path, columns)
    labels = None
    if neurons:
        labels = read_neuron_tables(find_sources(neurons, TABLE_SUFFIXES), _ANY_UNITS).table
    return Links(LinkConnectome(links.path, links.table, labels))


class Links(Questions):
    """A connectome without positions, as `read_links` returns it. It takes no sVOI.

    Examples:
        >>> _ = nanoatlas.open("nanoatlas-demo/demo.zarr").export("circuits", "links.csv")
        >>> nanoatlas.read_links("links.csv")
        <Links 'links.csv': ... neurons, ... circuits>
    """

    def __init__(self, connectome: "LinkConnectome") -> None:
        self._connectome = connectome
        self._counts = {"neurons": len(connectome.neurons), "circuits": len(connectome.pairs)}

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {name}" for name, count in self._counts.items())
        return f"<Links {self._connectome.name!r}: {counts}>"

    def _repr_html_(self) -> str:
        columns = ("columns of neurons", ", ".join(self._connectome.neuron_columns))
        return summary_html(self._connectome.name, [*self._counts.items(), columns])


class LinkConnectome:
    """See `Connectome` for what each method gives. Neurons are numbered in id order."""

    def __init__(self, name: str, links: pa.Table, labels: pa.Table | None) -> None:
        self.name = name
        self.is_synthetic = False
        named = [links["pre"], links["post"]] + ([] if labels is None else [labels[ID_COLUMN]])
        pre_ids, post_ids, *labelled_ids = common_ids([column.combine_chunks() for column in named])
        ids = pc.unique(pa.concat_arrays([pre_ids, post_ids, *labelled_ids]))
        self.has_numeric_ids = pa.types.is_integer(ids.type)
        ids = ids.take(id_order(ids.to_numpy(zero_copy_only=False)))

        self._links = links
        self._rows = Circuits(_rows_in(pre_ids, ids), _rows_in(post_ids, ids), links["synapses"].to_numpy())
        self.pairs = self._rows.summed()
        self._total_input = np.bincount(self.pairs.post, self.pairs.synapses, len(ids))

        columns = {ID_COLUMN: ids.cast(pa.string()), "type": self._stated_types(len(ids))}
        if labels is not None:
            columns |= self._label_columns(labels.take(pc.index_in(ids, labelled_ids[0])), columns["type"])
        self.neurons = pa.table(columns)
        self.neuron_columns = self.neurons.column_names
        self.synapse_columns = [column for column in links.column_names if column not in _OWN_COLUMNS]

    def numbers_of(self, ids: Sequence[str]) -> np.ndarray:
        wanted = pa.array([id.encode(errors="replace") for id in ids], pa.string())
        return pc.index_in(wanted, self.neurons[ID_COLUMN].combine_chunks()).fill_null(-1).to_numpy()

    def id_order(self, numbers: np.ndarray) -> np.ndarray:
        return np.argsort(numbers, kind="stable")

    def neuron_table(self, numbers: np.ndarray, columns: Sequence[str]) -> pa.Table:
        return self.neurons.select(list(columns)).take(numbers)

    def scan(self, columns: Sequence[str], cells_only: bool = False) -> Iterator[tuple[np.ndarray, pa.Table]]:
        yield np.arange(len(self.neurons)), self.neurons.select(list(columns))

    def neurons_in(self, svoi: SVOI) -> np.ndarray:
        raise self._no_positions()

    def total_input(self, numbers: np.ndarray) -> np.ndarray:
        return self._total_input[numbers]

    def circuits(
        self, numbers: np.ndarray | None, direction: Direction, svoi: SVOI | None = None, label: str | None = None
    ) -> Iterator[Circuits]:
        if svoi is not None:
            raise self._no_positions()
        circuits = self.pairs
        if label is not None:
            rows = self._rows
            circuits = Circuits(rows.pre, rows.post, rows.synapses, self._links[label].combine_chunks())
        if numbers is not None:
            circuits = circuits[np.isin(circuits.post if direction == "input" else circuits.pre, numbers)]
        return iter([circuits if label is None else circuits.summed()])

    def _no_positions(self) -> InputError:
        remedy = "leave out the sVOI, or build a store from a table of synapses"
        return InputError("is a table of links, which has no positions", remedy, self.name)

    def _stated_types(self, count: int) -> pa.Array:
        """Return the type that the links give each neuron. Where they give several, the first in the alphabet."""
        stated = [
            pa.table({"neuron": getattr(self._rows, side), "type": self._links[f"{side}_type"].cast(pa.string())})
            for side in _SIDES
            if f"{side}_type" in self._links.column_names
        ]
        if not stated:
            return pa.nulls(count, pa.string())
        types = pa.concat_tables(stated).group_by("neuron").aggregate([("type", "min"), ("type", "count_distinct")])
        ambiguous = np.count_nonzero(types["type_count_distinct"].to_numpy() > 1)
        if ambiguous:
            warn(f"{self.name}: {ambiguous:,} neurons have several types there; each gets the first in the alphabet")
        rows = pc.index_in(pa.array(np.arange(count)), types["neuron"].combine_chunks())
        return types["type_min"].take(rows).combine_chunks()

    def _label_columns(self, labels: pa.Table, stated_types: pa.Array) -> dict[str, pa.Array]:
        """Return the columns of the neuron tables, given a row for each neuron. Their types outrank the links'."""
        has_row = labels[ID_COLUMN].is_valid().to_numpy(zero_copy_only=False)
        if not (has_row[self.pairs.pre].any() or has_row[self.pairs.post].any()):
            warn(f"{self.name}: no neuron of these links is in the neuron tables; check that both are of one release")
        columns = {}
        for name in labels.column_names:
            if name not in (ID_COLUMN, *_SOMA_COLUMNS) and labels[name].null_count < len(labels):
                columns[name] = labels[name].combine_chunks()
        if "type" in columns:
            columns["type"] = pc.coalesce(columns["type"].cast(pa.string()), stated_types)
        return columns


def _rows_in(ids: pa.Array, distinct: pa.Array) -> np.ndarray:
    return pc.index_in(ids, distinct).to_numpy().astype(np.int64)
