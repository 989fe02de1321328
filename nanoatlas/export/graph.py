"""A selection as a graph, with neurons as its nodes and circuits or synapses as its edges."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.neuron import Neuron
from nanoatlas.query.selection import Selection

SIDES = ("pre", "post")


class Graph:
    """The nodes are the selected neurons and those at the far end of a selected edge, in id order.

    Args:
        selection: What to export.
        edges: "circuits" or "synapses".
    """

    def __init__(self, selection: Selection, edges: str) -> None:
        self.selection = selection
        self.edges = edges
        self._numbers = selection.neurons_with_ends_of(edges)

    def __len__(self) -> int:
        return len(self._numbers)

    @cached_property
    def node_table(self) -> pa.Table:
        return self.selection.neuron_table(self._numbers)

    @cached_property
    def ids(self) -> pa.Array:
        return self.node_table["neuron_id"].combine_chunks()

    def neurons(self) -> Iterator[Neuron]:
        """Yield the nodes as neurons without their terminals, in the store's own order."""
        return self.selection.neurons(self._numbers, terminals=False)

    def edge_batches(self) -> Iterator[pa.Table]:
        return self.selection.batches(self.edges)

    def nodes_at(self, side: str, edges: pa.Table) -> np.ndarray:
        """Return the row in `node_table` of the "pre" or "post" neuron of each edge."""
        return pc.index_in(edges[f"{side}_neuron"], self.ids).to_numpy().astype(np.int64)
