"""The circuits of a store as the graph objects of networkx and igraph."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from nanoatlas.core.errors import require
from nanoatlas.export.graph import SIDES, Graph
from nanoatlas.query.result import Result
from nanoatlas.query.store import Store, selection_of


def to_networkx(source: Store | Result) -> Any:
    """Return the circuits as a directed networkx graph.

    Args:
        source: An open store, or the result of a query. A result gives its circuits, with the neurons at both ends.

    Returns:
        A `networkx.DiGraph` whose nodes are neuron ids. Nodes and edges have the columns of the tables of neurons and
        circuits as attributes, and an edge's `weight` is its number of synapses.

    Raises:
        InputError: networkx, from the extra `interop`, is not installed.

    Examples:
        >>> graph = nanoatlas.to_networkx(nanoatlas.open("nanoatlas-demo/demo.zarr"))
        >>> graph.out_degree("n1", weight="weight") > 0
        True
    """
    networkx = require("networkx", "interop")
    graph = Graph(selection_of(source), "circuits")
    result = networkx.DiGraph()
    result.add_nodes_from((row.pop("neuron_id"), row) for row in _rows(graph.node_table))
    result.add_edges_from((row.pop("pre_neuron"), row.pop("post_neuron"), row) for row in _rows(_edges(graph)))
    return result


def to_igraph(source: Store | Result) -> Any:
    """Return the circuits as a directed igraph graph.

    Args:
        source: An open store, or the result of a query. A result gives its circuits, with the neurons at both ends.

    Returns:
        An `igraph.Graph` with the attributes that `to_networkx` gives. A vertex's `name` is its neuron's id, so a
        column of your own that is called `name` becomes `table_name`.

    Raises:
        InputError: igraph, from the extra `interop`, is not installed.

    Examples:
        >>> graph = nanoatlas.to_igraph(nanoatlas.open("nanoatlas-demo/demo.zarr"))
        >>> graph.vs[0]["name"]
        'n1'
    """
    igraph = require("igraph", "interop")
    graph = Graph(selection_of(source), "circuits")
    edges = _edges(graph)
    ends = np.column_stack([graph.nodes_at(side, edges) for side in SIDES])
    vertex_attributes = graph.node_table.to_pydict()
    if "name" in vertex_attributes:
        vertex_attributes["table_name"] = vertex_attributes["name"]
    vertex_attributes["name"] = vertex_attributes.pop("neuron_id")
    edge_attributes = edges.drop_columns(["pre_neuron", "post_neuron"]).to_pydict()
    return igraph.Graph(
        len(graph), ends.tolist(), directed=True, vertex_attrs=vertex_attributes, edge_attrs=edge_attributes
    )


def _edges(graph: Graph) -> pa.Table:
    circuits = pa.concat_tables(graph.edge_batches())
    return circuits.append_column("weight", circuits["synapses"])


def _rows(table: pa.Table) -> Iterator[dict[str, Any]]:
    """Yield each row without its missing values."""
    for row in table.to_pylist():
        yield {name: value for name, value in row.items() if value is not None}
