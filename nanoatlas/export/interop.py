"""To and from the objects of navis, and to those of networkx and igraph."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from nanoatlas.core.errors import InputError, Report, require, warn, warn_once_per_code
from nanoatlas.core.neuron import SOMA, Neuron, Terminals
from nanoatlas.core.topology import looped, soma_node
from nanoatlas.core.units import MICROMETRES, Scale, parse_units, to_um
from nanoatlas.export.selection import Selection
from nanoatlas.formats.morphology.links import rows_of
from nanoatlas.formats.morphology.losses import Losses
from nanoatlas.query.result import Result
from nanoatlas.query.store import Store

_KINDS = {"pre": True, "presynapse": True, "0": True, "post": False, "postsynapse": False, "1": False}
_FACTS = {"type": "cell_type", "subtype": "subtype", "region": "region"}  # navis has a `type` of its own


def _result(source: Store | Result) -> Result:
    return source.query() if isinstance(source, Store) else source


def _graph(source: Store | Result) -> tuple[Selection, pa.Table, pa.Table]:
    selection = Selection.of(_result(source), "circuits")
    edges = pa.concat_tables(selection.batches())
    return selection, selection.table(), edges.append_column("weight", edges["synapses"])


def to_networkx(source: Store | Result) -> Any:
    """The circuits as a DiGraph of neuron ids. Attributes are the tables' columns, and `weight` counts synapses."""
    graph, (_, nodes, edges) = require("networkx", "interop").DiGraph(), _graph(source)

    def rows(table: pa.Table) -> Iterable[dict[str, Any]]:
        return ({name: value for name, value in row.items() if value is not None} for row in table.to_pylist())

    graph.add_nodes_from((row.pop("neuron_id"), row) for row in rows(nodes))
    graph.add_edges_from((row.pop("pre_neuron"), row.pop("post_neuron"), row) for row in rows(edges))
    return graph


def to_igraph(source: Store | Result) -> Any:
    """As `to_networkx`, as a directed igraph Graph in which a vertex's `name` is its neuron's id."""
    igraph, (selection, nodes, edges) = require("igraph", "interop"), _graph(source)
    return igraph.Graph(
        len(nodes),
        np.column_stack([selection.places(edges, side) for side in ("pre", "post")]).tolist(),
        directed=True,
        vertex_attrs=nodes.rename_columns({"neuron_id": "name"}).to_pydict(),
        edge_attrs=edges.drop_columns(["pre_neuron", "post_neuron"]).to_pydict(),
    )


def to_navis(source: Neuron | Iterable[Neuron] | Store | Result) -> Any:
    """A TreeNeuron for one neuron, or else a NeuronList, in micrometres and with traced terminals as connectors."""
    navis, report = require("navis", "interop"), Report("to_navis")
    parts = ("sizes of terminals", "node ids that are not numbers", "soma shapes", "somata that are not nodes")
    losses = Losses(*parts, "nodes without parent links", "notes")
    neurons = Selection.of(_result(source)).neurons() if isinstance(source, Store | Result) else source
    trees = [_tree(navis, losses.see(neuron)) for neuron in ([neurons] if isinstance(neurons, Neuron) else neurons)]
    losses.tell(report, "navis's neurons", "")
    warn_once_per_code(report.findings)
    return trees[0] if isinstance(source, Neuron) else navis.NeuronList(trees)


def _tree(navis: Any, neuron: Neuron) -> Any:
    from pandas import DataFrame

    def placed(points: np.ndarray, **columns: Any) -> DataFrame:
        return DataFrame(columns | dict(zip("xyz", points.T, strict=True)))

    numbered = neuron.node_ids.dtype.kind == "i" and neuron.node_ids.min(initial=0) >= 0
    ids = np.r_[neuron.node_ids if numbered else np.arange(1, len(neuron.points) + 1), -1]
    nodes = placed(
        neuron.points, node_id=ids[:-1], parent_id=ids[neuron.parents], radius=neuron.radii, label=neuron.types
    )
    tree = navis.TreeNeuron(nodes if neuron.linked else nodes[:0], id=neuron.id, name=neuron.id, units="um")
    tree.soma = int(ids[row]) if neuron.linked and (row := soma_node(neuron)) >= 0 else None
    for name, theirs in _FACTS.items():
        setattr(tree, theirs, getattr(neuron, name))
    if len(sites := neuron.terminals) and not sites.guessed:
        kinds, on = np.where(sites.pre, "pre", "post"), ids[sites.nodes if neuron.linked else -1]
        tree.connectors = placed(sites.points, connector_id=sites.numbered().tolist(), node_id=on, type=kinds)
    return tree


def from_navis(source: Any, *, units: str | None = None) -> Any:
    """A Neuron for a TreeNeuron, or a list for several. `units` serves those that have none."""
    navis, scale = require("navis", "interop"), parse_units(units)
    if not isinstance(source, navis.BaseNeuron):
        return [from_navis(tree, units=units) for tree in source]
    if not isinstance(source, navis.TreeNeuron):
        raise InputError(f"{source.id} is a {type(source).__name__}, not a skeleton", "make one with navis.skeletonize")
    if not source.units.dimensionless:
        x, y, z = np.round(source.units_xyz.to("nm").magnitude, 9).tolist()
        scale = (x, y, z)
    elif not scale:
        warn("a navis neuron has no units, so they are taken for micrometres; state them with units=")
    return _neuron(source, scale or MICROMETRES)


def _neuron(tree: Any, scale: Scale) -> Neuron:
    from pandas import to_numeric

    nodes, id = tree.nodes, str(tree.id)
    if not isinstance(tree.id, str | int | np.integer) and tree.name:  # navis made up a UUID
        id = str(tree.name)
    ids, above = (nodes[name].to_numpy(np.int64) for name in ("node_id", "parent_id"))
    parents = rows_of(ids, above)
    if ((parents < 0) & (above >= 0)).any() or len(looped(parents)):
        raise InputError(
            f"the parent links of neuron {id!r} do not form trees", "mend them in navis", code="parent-loop"
        )
    types = np.zeros(len(ids), int)
    if "label" in nodes:
        types = np.array(to_numeric(nodes["label"].astype(object), errors="coerce").fillna(0), int)
    if SOMA not in types and len(ids) and np.size(somata := tree.soma) == 1 and somata is not None:
        types[np.isin(ids, somata)] = SOMA
    radii = to_um(nodes["radius"].to_numpy(np.float64), scale[0]) if "radius" in nodes else np.full(len(ids), np.nan)
    facts = {name: value for name, theirs in _FACTS.items() if isinstance(value := getattr(tree, theirs, None), str)}
    return Neuron(
        id,
        to_um(nodes[["x", "y", "z"]].to_numpy(np.float64), scale),
        parents,
        radii=np.where(radii < 0, np.nan, radii),
        types=types,
        node_ids=ids,
        terminals=_terminals(tree.connectors, ids, scale) if tree.has_connectors else None,
        **facts,  # type: ignore[arg-type]
    )


def _terminals(table: Any, node_ids: np.ndarray, scale: Scale) -> Terminals:
    kinds = table["type"].astype(str).str.lower().map(_KINDS)
    if not (known := kinds.notna().to_numpy()).all():
        warn("connectors that are neither presynaptic nor postsynaptic are left out")
    table = table[known]
    own = table.get("connector_id")
    return Terminals(
        to_um(table[["x", "y", "z"]].to_numpy(np.float64), scale),
        kinds[known].to_numpy(bool),
        nodes=rows_of(node_ids, table["node_id"].fillna(-1).to_numpy(np.int64)) if "node_id" in table else None,
        ids=own.tolist() if own is not None and own.is_unique else None,  # in CATMAID one connector has several sites
    )
