"""Neurons to and from the objects of navis."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, Report, require, warn, warn_once_per_code
from nanoatlas.core.neuron import SOMA, Neuron, Terminals
from nanoatlas.core.topology import looped, soma_node
from nanoatlas.core.units import MICROMETRES, Scale, parse_units, to_um
from nanoatlas.formats.morphology.connectors import are_row_numbers, connector_terminals
from nanoatlas.formats.morphology.links import rows_of
from nanoatlas.formats.morphology.losses import Losses
from nanoatlas.query.result import Result
from nanoatlas.query.selection import Selection
from nanoatlas.query.store import Store, selection_of

TreeNeuron = Any  # navis is optional
DataFrame = Any

_IS_PRE = {"pre": True, "presynapse": True, "0": True, "post": False, "postsynapse": False, "1": False}
_NAVIS_NAMES = {"type": "cell_type", "subtype": "subtype", "region": "region"}  # navis has a `type` of its own
_NOT_IN_NAVIS = (
    "sizes of terminals",
    "node ids that are not numbers",
    "soma shapes",
    "somata that are not nodes",
    "nodes without parent links",
    "notes",
)
# Marks a connector table whose ids only number one neuron's terminals, and so say nothing about partners.
_HAS_PARTNERS = "shared_connector"


def to_navis(source: Neuron | Iterable[Neuron] | Store | Result) -> Any:
    """Return neurons as navis skeletons in micrometres, with their traced terminals as connectors.

    A neuron's type becomes `cell_type`, and your own columns of a store's neuron table become attributes. A warning
    names whatever navis has no place for.

    Args:
        source: A neuron, several, an open store, or the result of a query.

    Returns:
        A `navis.TreeNeuron` for one neuron, and otherwise a `navis.NeuronList`.

    Raises:
        InputError: navis, from the extra `interop`, is not installed.

    Examples:
        >>> store = nanoatlas.open("nanoatlas-demo/demo.zarr")
        >>> nanoatlas.to_navis(store.neuron("n1")).id
        'n1'
    """
    navis = require("navis", "interop")
    selection = None
    if isinstance(source, Store | Result):
        selection = selection_of(source)
        neurons: Iterable[Neuron] = selection.neurons()
    else:
        neurons = [source] if isinstance(source, Neuron) else source

    losses = Losses(*_NOT_IN_NAVIS)
    trees = [_tree_neuron(navis, losses.see(neuron)) for neuron in neurons]
    if selection is not None:
        _add_user_columns(trees, selection)
    report = Report("to_navis")
    losses.tell(report, "navis's neurons", "")
    warn_once_per_code(report.findings)
    return trees[0] if isinstance(source, Neuron) else navis.NeuronList(trees)


def _tree_neuron(navis: Any, neuron: Neuron) -> TreeNeuron:
    has_usable_ids = neuron.node_ids.dtype.kind == "i" and neuron.node_ids.min(initial=0) >= 0
    node_ids = neuron.node_ids if has_usable_ids else np.arange(1, len(neuron.points) + 1)
    id_of_row = np.append(node_ids, -1)  # so that the row -1 gives the id -1
    columns = {"node_id": node_ids, "parent_id": id_of_row[neuron.parents], "radius": neuron.radii}
    nodes = _frame(columns | {"label": neuron.types}, neuron.points)

    tree = navis.TreeNeuron(nodes if neuron.linked else nodes[:0], id=neuron.id, name=neuron.id, units="um")
    soma_row = soma_node(neuron) if neuron.linked else -1
    tree.soma = int(node_ids[soma_row]) if soma_row >= 0 else None
    for name, navis_name in _NAVIS_NAMES.items():
        setattr(tree, navis_name, getattr(neuron, name))

    terminals = neuron.terminals
    if len(terminals) and not terminals.guessed:
        node_of_terminal = id_of_row[terminals.nodes if neuron.linked else -1]
        tree.connectors = _connector_table(terminals, node_of_terminal)
    return tree


def _connector_table(terminals: Terminals, node_ids: np.ndarray) -> DataFrame:
    """A terminal without a connector goes by its own id, since navis needs one for each."""
    connector_ids = np.array(terminals.numbered().tolist(), object)
    has_connector = terminals.has_connector()
    if terminals.connectors is not None:
        connector_ids[has_connector] = terminals.connectors[has_connector].tolist()
    kinds = np.where(terminals.pre, "pre", "post")
    table = _frame({"connector_id": connector_ids.tolist(), "node_id": node_ids, "type": kinds}, terminals.points)
    table[_HAS_PARTNERS] = has_connector
    return table


def _frame(columns: dict[str, Any], points: np.ndarray) -> DataFrame:
    import pandas as pd

    return pd.DataFrame(columns | {"x": points[:, 0], "y": points[:, 1], "z": points[:, 2]})


def _add_user_columns(trees: list[TreeNeuron], selection: Selection) -> None:
    columns = selection.user_columns("neurons")
    if not columns:
        return
    rows = {row["neuron_id"]: row for row in selection.neuron_table().select(["neuron_id", *columns]).to_pylist()}
    for tree in trees:
        for column in columns:
            is_taken = hasattr(type(tree), column) or column in vars(tree)
            setattr(tree, f"table_{column}" if is_taken else column, rows[tree.id][column])


def from_navis(source: Any, *, units: str | None = None) -> Any:
    """Return navis skeletons as neurons. Their connectors become terminals, and keep the ids that partners share.

    Args:
        source: A `navis.TreeNeuron`, or several.
        units: The units of those that have none, such as `"8nm"`. Without it they are taken for micrometres.

    Returns:
        A `Neuron` for one skeleton, and otherwise a list.

    Raises:
        InputError: One of them is no skeleton, its parent links form no trees, or navis is not installed.

    Examples:
        >>> import navis
        >>> nanoatlas.from_navis(navis.example_neurons(1)).id
        '1734350788'
    """
    navis = require("navis", "interop")
    scale = parse_units(units)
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


def _neuron(tree: TreeNeuron, scale: Scale) -> Neuron:
    has_made_up_id = not isinstance(tree.id, str | int | np.integer)  # navis then gives a UUID
    id = str(tree.name if has_made_up_id and tree.name else tree.id)

    nodes = tree.nodes
    node_ids = nodes["node_id"].to_numpy(np.int64)
    parent_ids = nodes["parent_id"].to_numpy(np.int64)
    parents = rows_of(node_ids, parent_ids)
    lacks_a_parent = (parents < 0) & (parent_ids >= 0)
    if lacks_a_parent.any() or len(looped(parents)):
        problem = f"the parent links of neuron {id!r} do not form trees"
        raise InputError(problem, "mend them in navis", code="parent-loop")

    radii = np.full(len(nodes), np.nan)
    if "radius" in nodes:
        radii = to_um(nodes["radius"].to_numpy(np.float64), scale[0])
    return Neuron(
        id,
        _points_um(nodes, scale),
        parents,
        radii=np.where(radii < 0, np.nan, radii),
        types=_node_types(tree, node_ids),
        node_ids=node_ids,
        terminals=_terminals(tree.connectors, node_ids, scale) if tree.has_connectors else None,
        type=_label(tree, "type"),
        subtype=_label(tree, "subtype"),
        region=_label(tree, "region"),
    )


def _label(tree: TreeNeuron, name: str) -> str | None:
    value = getattr(tree, _NAVIS_NAMES[name], None)
    return value if isinstance(value, str) else None


def _points_um(table: DataFrame, scale: Scale) -> np.ndarray:
    return to_um(table[["x", "y", "z"]].to_numpy(np.float64), scale)


def _node_types(tree: TreeNeuron, node_ids: np.ndarray) -> np.ndarray:
    import pandas as pd

    types = np.zeros(len(node_ids), int)
    if "label" in tree.nodes:
        labels = pd.to_numeric(tree.nodes["label"].astype(object), errors="coerce")
        types = np.array(labels.fillna(0), int)
    if SOMA not in types and len(node_ids):
        soma = tree.soma
        if soma is not None and np.size(soma) == 1:
            types[np.isin(node_ids, soma)] = SOMA
    return types


def _terminals(table: DataFrame, node_ids: np.ndarray, scale: Scale) -> Terminals:
    is_pre = table["type"].astype(str).str.lower().map(_IS_PRE)
    is_chemical = is_pre.notna().to_numpy()
    if not is_chemical.all():
        warn("connectors that are neither presynaptic nor postsynaptic are left out")
    table = table[is_chemical]
    points = _points_um(table, scale)
    pre = is_pre[is_chemical].to_numpy(bool)
    nodes = np.full(len(table), -1)
    if "node_id" in table:
        nodes = rows_of(node_ids, table["node_id"].fillna(-1).to_numpy(np.int64))

    if "connector_id" not in table or table["connector_id"].isna().all():
        return Terminals(points, pre, nodes=nodes)
    ids = _connector_ids(table["connector_id"])
    is_shared = _are_shared(table, ids)
    if is_shared.all():
        return connector_terminals(ids, points, pre, nodes)
    connectors = np.where(is_shared, ids, -1 if ids.dtype.kind == "i" else "") if is_shared.any() else None
    is_unique = table["connector_id"].is_unique
    return Terminals(points, pre, nodes=nodes, ids=ids if is_unique else None, connectors=connectors)


def _connector_ids(column: Any) -> np.ndarray:
    """Return ids as int64 with -1 for none, or else as text with "" for none."""
    if column.dtype.kind in "iuf":
        return column.fillna(-1).to_numpy(np.int64)
    return np.array(column.astype(object).where(column.notna(), "").map(str).tolist(), np.dtypes.StringDType())


def _are_shared(table: DataFrame, ids: np.ndarray) -> np.ndarray:
    """Return which connector ids name partners. neuPrint has no connectors, so navis numbers its rows from 0."""
    if _HAS_PARTNERS in table:
        return table[_HAS_PARTNERS].to_numpy(bool)
    return np.full(len(table), not are_row_numbers(ids))
