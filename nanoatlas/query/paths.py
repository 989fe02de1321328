"""How a signal gets from some neurons to others: the strongest chains of circuits between them.

A step's weight is its share of its target's input, and a path's strength is the product of those shares.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import pair_key
from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.query.conditions import matches_any
from nanoatlas.query.connectome import ID_COLUMN, Circuits, Connectome, Direction
from nanoatlas.query.grouping import Grouping, sorted_values, values_of
from nanoatlas.query.matrix import synapse_matrix
from nanoatlas.query.naming import Names, require_neurons, select_neurons, split_names
from nanoatlas.query.path_search import WeightedGraph, strongest_paths

MAX_HOPS = 20
MAX_CIRCUITS = 50_000_000  # that one search holds


@dataclass(frozen=True)
class _Steps:
    """The graph to search, with the name of each node and the synapses of each edge."""

    graph: WeightedGraph
    names: pa.Array
    synapses: np.ndarray
    sources: np.ndarray
    targets: np.ndarray


def path_table(
    connectome: Connectome,
    source: Names,
    target: Names,
    grouping: Grouping | None,
    max_hops: int,
    min_synapses: int,
    top: int,
) -> pa.Table:
    """Return the strongest paths, with the columns path, hops, strength, synapses and fractions."""
    if max_hops > MAX_HOPS:
        raise UsageError(f"a path has {MAX_HOPS} hops at most, not {max_hops}")
    if grouping is not None and grouping.of_synapses:
        raise UsageError(f"a path leads through groups of neurons, and {grouping.column} describes synapses")
    if grouping is None or grouping.column == ID_COLUMN:
        sources = require_neurons(connectome, source)
        targets = require_neurons(connectome, target)
        steps = _steps_between_neurons(connectome, sources, targets, max_hops, min_synapses)
    else:
        steps = _steps_between_groups(connectome, source, target, grouping, min_synapses)

    paths = strongest_paths(steps.graph, steps.sources, steps.targets, max_hops, top)
    names = [steps.names.take(list(path.nodes)).to_pylist() for path in paths]
    synapses = [steps.synapses[list(path.edges)].tolist() for path in paths]
    fractions = [steps.graph.weights[list(path.edges)].tolist() for path in paths]
    columns = {
        "path": pa.array(names, pa.list_(steps.names.type)),
        "hops": pa.array([len(path.edges) for path in paths], pa.int64()),
        "strength": pa.array([path.strength for path in paths], pa.float64()),
        "synapses": pa.array(synapses, pa.list_(pa.from_numpy_dtype(steps.synapses.dtype))),
        "fractions": pa.array(fractions, pa.list_(pa.float64())),
    }
    return pa.table(columns)


def _steps_between_neurons(
    connectome: Connectome, sources: np.ndarray, targets: np.ndarray, max_hops: int, min_synapses: int
) -> _Steps:
    circuits = _circuits_near(connectome, sources, targets, max_hops, min_synapses)
    circuits = _on_short_walks(circuits, sources, targets, max_hops)

    # Nodes are numbered in id order, so that ties fall the same way in every store of the same content.
    numbers = np.union1d(circuits.pre, circuits.post)
    by_id = connectome.id_order(numbers)
    node_of_row = np.argsort(by_id)
    starts = node_of_row[np.searchsorted(numbers, circuits.pre)]
    ends = node_of_row[np.searchsorted(numbers, circuits.post)]
    numbers = numbers[by_id]

    shares = circuits.synapses / connectome.total_input(numbers)[ends]
    return _Steps(
        graph=WeightedGraph(len(numbers), starts, ends, shares),
        names=values_of(connectome, numbers, ID_COLUMN),
        synapses=circuits.synapses,
        sources=np.flatnonzero(np.isin(numbers, sources)),
        targets=np.flatnonzero(np.isin(numbers, targets)),
    )


def _circuits_near(
    connectome: Connectome, sources: np.ndarray, targets: np.ndarray, max_hops: int, min_synapses: int
) -> Circuits:
    """Return circuits that include all on the paths, by spreading from both ends until the hops are used up."""
    reached: dict[Direction, np.ndarray] = {"output": sources, "input": targets}
    newest = dict(reached)
    found = []
    held = 0
    for hop in range(1, max_hops + 1):
        direction: Direction = "output" if len(newest["output"]) <= len(newest["input"]) else "input"
        other_side = reached["input" if direction == "output" else "output"]
        batches = []
        for batch in connectome.circuits(newest[direction], direction):
            batch = batch.at_least(min_synapses)
            if hop == max_hops:  # The last hop can only close the gap between the two sides.
                batch = batch[np.isin(batch.partners(direction), other_side)]
            batches.append(batch)
            held += len(batch)
            _check_size(connectome, held)
        found.append(Circuits.join(batches))
        newest[direction] = np.setdiff1d(found[-1].partners(direction), reached[direction])
        reached[direction] = np.union1d(reached[direction], newest[direction])

    circuits = Circuits.join(found)
    _, first_of_pair = np.unique(pair_key(circuits.pre, circuits.post), return_index=True)
    return circuits[first_of_pair]


def _on_short_walks(circuits: Circuits, sources: np.ndarray, targets: np.ndarray, max_hops: int) -> Circuits:
    """Return the circuits that lie on some walk of at most `max_hops` from a source to a target."""
    circuits = circuits[(circuits.pre != circuits.post) & (circuits.synapses > 0)]
    hops_before = _hops_to_each_start(circuits.pre, circuits.post, sources, max_hops)
    hops_after = _hops_to_each_start(circuits.post, circuits.pre, targets, max_hops)
    return circuits[hops_before + 1 + hops_after <= max_hops]


def _hops_to_each_start(starts: np.ndarray, ends: np.ndarray, origins: np.ndarray, limit: int) -> np.ndarray:
    """Return the fewest edges that lead from an origin to the start of each edge, or `limit` if it takes more."""
    hops = np.full(len(starts), limit)
    newest = origins
    for hop in range(limit):
        leaving = (hops == limit) & np.isin(starts, newest)
        hops[leaving] = hop
        newest = ends[leaving]
    return hops


def _check_size(connectome: Connectome, circuits: int) -> None:
    if circuits > MAX_CIRCUITS:
        problem = f"the search for paths meets more than {MAX_CIRCUITS:,} circuits"
        remedy = "lower --max-hops, raise --min-synapses, or group the neurons with --by"
        raise InputError(problem, remedy, connectome.name, code="too-large")


def _steps_between_groups(
    connectome: Connectome, source: Names, target: Names, grouping: Grouping, min_synapses: int
) -> _Steps:
    """Neurons without a value are in no group: no path leads through them, but their synapses count as input."""
    members = select_neurons(connectome, where=f"{grouping.column}!=")
    values = values_of(connectome, members, grouping.column)
    groups = sorted_values(values)
    sources = _named_groups(connectome, source, groups, grouping.column)
    targets = _named_groups(connectome, target, groups, grouping.column)

    group_of_member = pc.index_in(values, groups).to_numpy()
    total_input = np.bincount(group_of_member, connectome.total_input(members), len(groups))
    matrix = synapse_matrix(connectome, members, members, grouping, min_synapses, svoi=None).synapses.tocoo()
    is_step = (matrix.row != matrix.col) & (matrix.data > 0)
    starts = matrix.row[is_step]
    ends = matrix.col[is_step]
    synapses = matrix.data[is_step]
    graph = WeightedGraph(len(groups), starts, ends, synapses / total_input[ends])
    return _Steps(graph, groups, synapses, sources, targets)


def _named_groups(connectome: Connectome, names: Names, groups: pa.Array, column: str) -> np.ndarray:
    """Return the groups that have these values or, if one name is no such value, the groups of the named neurons."""
    texts = groups.cast(pa.string())
    if isinstance(names, str) and matches_any(texts, [names]).any():
        return np.flatnonzero(matches_any(texts, [names]))
    patterns = split_names(names) if isinstance(names, str) else names
    are_values = isinstance(patterns, list) and all(matches_any(texts, [str(each)]).any() for each in patterns)
    if isinstance(patterns, list) and patterns and are_values:
        return np.flatnonzero(matches_any(texts, [str(each) for each in patterns]))

    values = values_of(connectome, require_neurons(connectome, names), column)
    rows = pc.index_in(values, groups).drop_null().to_numpy()
    if not len(rows):
        raise InputError(f"none of the named neurons has a value of {column}", "leave out --by", connectome.name)
    return np.unique(rows)
