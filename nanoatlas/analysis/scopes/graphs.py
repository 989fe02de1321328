"""Links without tissue as a scope: a graph in memory, or a table of links."""

from nanoatlas.analysis.graph.model import Graph, subgraph
from nanoatlas.analysis.options import Options
from nanoatlas.analysis.scopes.base import Scope
from nanoatlas.analysis.scopes.listed import ListedNeurons
from nanoatlas.analysis.scopes.store_graph import as_objects
from nanoatlas.query.connectome import ID_COLUMN
from nanoatlas.query.links import LinkConnectome, Links
from nanoatlas.query.naming import require_neurons
from nanoatlas.query.questions import connectome_of


class GraphScope(Scope):
    """A graph, of which the options' neurons have been chosen already."""

    default_groups = ("network",)
    lack = "links alone do not tell this; it needs a store"

    def __init__(self, name: str, graph: Graph, options: Options) -> None:
        super().__init__(name, None, options)
        self._graph = graph

    def graph(self) -> Graph:
        return self._graph


def scope_of_graph(graph: Graph, options: Options) -> GraphScope:
    """Return the scope of a graph in memory, whose nodes can be named by id, type and region."""
    name = "a graph"
    if options.names_some:
        nodes = require_neurons(ListedNeurons.of_graph(name, graph), options.neurons, options.where)
        graph = subgraph(graph, nodes)
    return GraphScope(name, graph, options)


def scope_of_links(links: Links, options: Options) -> GraphScope:
    """Return the scope of a table of links. Its neurons come in id order, and rows that repeat a pair add up."""
    connectome = connectome_of(links)
    assert isinstance(connectome, LinkConnectome)
    neurons = connectome.neurons
    graph = Graph.from_links(
        connectome.pairs.pre,
        connectome.pairs.post,
        as_objects(neurons[ID_COLUMN]),
        weights=connectome.pairs.synapses,
        types=as_objects(neurons["type"]),
        regions=as_objects(neurons["region"]) if "region" in neurons.column_names else None,
    )
    if options.names_some:
        graph = subgraph(graph, require_neurons(connectome, options.neurons, options.where))
    return GraphScope(connectome.name, graph, options)
