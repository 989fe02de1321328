"""Finding the partners of the terminals that an edit adds, from the connector ids that they share with others.

A synapse table names partners without connectors. A neuron that is read from such a store gets made-up ones, which are
hashes of the presynaptic terminal's neuron and position. When that neuron comes back, those find their terminals again,
and are then dropped.
"""

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, distinct, pick, size, take, xyz
from nanoatlas.core.lookup import find_rows, isin
from nanoatlas.pipelines.connectors import link_by_connector
from nanoatlas.proofreading.editable_neuron import EditableNeuron
from nanoatlas.proofreading.nearby import blocks_near
from nanoatlas.store.connectors import CONNECTOR, has_connector, made_up_connectors
from nanoatlas.store.known_pairs import PARTNER
from nanoatlas.store.row_hashes import row_hashes
from nanoatlas.store.snapshot import Snapshot

_LINKING = ("x", "y", "z", CONNECTOR)
_WIDEST_GAP_NM = 10_000  # along any axis, between partners that only a made-up connector joins


def linking_terminals(neurons: list[EditableNeuron]) -> Table:
    """Return the position, connector, kind and neuron's `key` of these neurons' terminals that have a connector."""
    parts = [blank(*_LINKING, "key") | {"pre": np.zeros(0, bool)}]
    for editable in neurons:
        if CONNECTOR in editable.terminals:
            own = take(pick(editable.terminals, *_LINKING, "pre"), has_connector(editable.terminals))
            parts.append(own | {"key": np.full(size(own), editable.key)})
    return concat(parts)


def with_other_senders(before: Table, after: Table) -> np.ndarray:
    """Return the connectors that gain or lose a presynaptic terminal, between two tables of `linking_terminals`."""
    before = take(before, before["pre"])
    after = take(after, after["pre"])
    went = ~isin(row_hashes(before), row_hashes(after))
    came = ~isin(row_hashes(after), row_hashes(before))
    return distinct(np.concatenate([before[CONNECTOR][went], after[CONNECTOR][came]]))


def stored_with_connectors(snapshot: Snapshot, side: str, connectors: np.ndarray) -> Table:
    """Return the stored terminals of one kind that have any of these connectors.

    They may lie anywhere, so this reads that one column of each block that has connectors.
    """
    parts = [blank("neuron", *_LINKING)]
    if not len(connectors):
        return parts[0]
    for block in np.flatnonzero(snapshot.blocks["connector_count"]).tolist():
        own = snapshot.block(side, block, keep=False, columns=[CONNECTOR])
        if not size(own):  # only the other kind has connectors here
            continue
        is_wanted = isin(own[CONNECTOR], connectors)
        if is_wanted.any():
            parts.append(take(snapshot.block(side, block, columns=["neuron", *_LINKING]), is_wanted))
    return concat(parts)


def stored_with_made_up_connectors(snapshot: Snapshot, receivers: Table) -> Table:
    """Return the stored presynaptic terminals near these receivers whose made-up connector one of them has."""
    parts = [blank("neuron", *_LINKING)]
    points = xyz(receivers)
    for block in sorted(blocks_near(snapshot, "pre", points, points, _WIDEST_GAP_NM)):
        senders = snapshot.block("pre", block, keep=False)
        senders = take(senders, ~has_connector(senders))
        senders["pre"] = np.ones(size(senders), bool)
        senders[CONNECTOR] = made_up_connectors(senders, snapshot.catalogue.keys_of(senders["neuron"]))
        rows, _ = find_rows(senders[CONNECTOR], receivers[CONNECTOR])
        is_found = rows >= 0
        gaps = np.abs(xyz(senders)[rows[is_found]] - points[is_found]).max(axis=1)
        near = distinct(rows[is_found][gaps <= _WIDEST_GAP_NM])
        parts.append(take(pick(senders, "neuron", *_LINKING), near))
    return concat(parts)


def relink(neurons: list[EditableNeuron], stored_senders: Table, connectors: np.ndarray, made_up_too: bool) -> None:
    """Find anew the partner of these neurons' postsynaptic terminals that have any of these connectors.

    Args:
        neurons: All that are being edited.
        stored_senders: The presynaptic terminals of other neurons with these connectors, with their neuron's `key`.
        connectors: The connectors that have come or gone.
        made_up_too: Whether a presynaptic terminal without a connector answers to its made-up one.
    """
    senders = concat([stored_senders, *(_senders_of(editable, made_up_too) for editable in neurons)])
    senders = take(senders, isin(senders[CONNECTOR], connectors))
    for editable in neurons:
        terminals = editable.terminals
        if CONNECTOR not in terminals:
            continue
        rows = np.flatnonzero(~terminals["pre"] & isin(terminals[CONNECTOR], connectors))
        receivers = take(pick(terminals, *_LINKING), rows)
        link_by_connector(receivers, senders)
        for name in PARTNER:
            column = terminals.setdefault(name, np.zeros(size(terminals), np.int32))
            column[rows] = receivers[name]


def _senders_of(editable: EditableNeuron, made_up_too: bool) -> Table:
    terminals = editable.terminals
    connectors = terminals.get(CONNECTOR, np.zeros(size(terminals), np.int64))
    if made_up_too:
        connectors = np.where(connectors != 0, connectors, editable.made_up_connectors())
    columns = pick(terminals, *"xyz") | {CONNECTOR: connectors, "key": np.full(size(terminals), editable.key)}
    return take(columns, terminals["pre"])
