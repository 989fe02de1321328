"""Counting in a bucket what the checks of `consistency` need: repeated rows, and terminals far from their cable."""

import numpy as np

from nanoatlas.core.columns import Table, concat, is_run_start, pick, size, take, xyz
from nanoatlas.pipelines.consistency import Tally
from nanoatlas.pipelines.neuron_set import NeuronSet
from nanoatlas.pipelines.repeats import PLACE
from nanoatlas.store.connectors import CONNECTOR
from nanoatlas.store.known_pairs import PARTNER
from nanoatlas.store.schema import parent_rows


def tally_tables(neurons: NeuronSet) -> Tally:
    """Count over the terminals that tables gave, which are final and still have the TABLE_COLUMNS."""
    tally = Tally()
    for side, terminals in neurons.terminals.items():
        is_paired = terminals.get("paired", np.zeros(size(terminals), bool))
        is_site = (terminals["table"] > 0) & ~is_paired
        if is_site.any():
            # Terminals with connectors of their own are told apart, though they share a place.
            is_repeat = _is_repeat(terminals, *PLACE, CONNECTOR)
            tally.count_repeats(terminals["table"][is_site] - 1, terminals["line"][is_site], is_repeat[is_site])
        if side == "post" and is_paired.any():
            is_repeat = _is_repeat(terminals, *PLACE, *PARTNER) & ~terminals["has_id"]
            tables = terminals["table"][is_paired] - 1
            tally.count_repeated_synapses(tables, terminals["line"][is_paired], is_repeat[is_paired])
    if size(neurons.nodes):
        _compare_with_cable(tally, neurons)
    return tally


def _is_repeat(terminals: Table, *names: str) -> np.ndarray:
    if not terminals["duplicate_rank"].any():
        return np.zeros(size(terminals), bool)
    return ~is_run_start(*(terminals[name] for name in names if name in terminals))


def _compare_with_cable(tally: Tally, neurons: NeuronSet) -> None:
    parts = []
    for terminals in neurons.terminals.values():
        is_attached = (terminals["table"] > 0) & (terminals["node"] >= 0)
        parts.append(take(pick(terminals, "neuron", "node", *"xyz"), is_attached))
    listed = concat(parts)
    if size(listed):
        nodes = neurons.nodes
        parents = np.where(nodes["parent"] < 0, -1, parent_rows(nodes)[0])
        node_rows = neurons.node_rows(listed)
        tally.compare_with_cable(nodes["neuron"], xyz(nodes), parents, listed["neuron"], xyz(listed), node_rows)
