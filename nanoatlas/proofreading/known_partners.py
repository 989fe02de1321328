"""Finding the stored terminals whose known partner an edit changes."""

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, distinct, size, take, xyz
from nanoatlas.core.ids import row_keys
from nanoatlas.core.lookup import isin
from nanoatlas.pipelines.connectors import link_by_connector
from nanoatlas.proofreading.editable_neuron import EditableNeuron
from nanoatlas.proofreading.nearby import blocks_near
from nanoatlas.store.connectors import CONNECTOR, has_connector
from nanoatlas.store.known_pairs import PARTNER, partner_keys, partner_positions
from nanoatlas.store.snapshot import Snapshot

_LINKING = ("neuron", *"xyz", CONNECTOR)


def receivers_of(snapshot: Snapshot, key: int, sources: np.ndarray) -> np.ndarray:
    """Return the neurons with a terminal whose known partner is the neuron with this key, at one of these points."""
    places = row_keys(*sources.T)
    found = [np.zeros(0, np.int32)]
    for block in blocks_near(snapshot, "partners", sources, sources):
        post = snapshot.block("post", block)
        post = take(post, partner_keys(post) == key)
        found.append(post["neuron"][isin(row_keys(*xyz(partner_positions(post)).T), places)])
    return distinct(np.concatenate(found))


def connectors_of(neurons: list[EditableNeuron]) -> np.ndarray:
    """Return the distinct values of these neurons' column `connector`."""
    values = [np.zeros(0, np.int64)]
    for editable in neurons:
        if CONNECTOR in editable.terminals:
            values.append(editable.terminals[CONNECTOR][has_connector(editable.terminals)])
    return distinct(np.concatenate(values))


def stored_with_connectors(snapshot: Snapshot, side: str, connectors: np.ndarray) -> Table:
    """Return the stored terminals of one kind that have any of these connectors."""
    parts = [blank(*_LINKING)]
    for block in np.flatnonzero(snapshot.blocks["connector_count"]).tolist():
        own = snapshot.block(side, block, columns=[CONNECTOR])
        if size(own):
            rows = np.flatnonzero(isin(own[CONNECTOR], connectors))
            if len(rows):
                parts.append(take(snapshot.block(side, block, columns=_LINKING), rows))
    return concat(parts)


def relink(neurons: list[EditableNeuron], stored_pre: Table, connectors: np.ndarray) -> None:
    """Find anew the partner of these neurons' postsynaptic terminals that have any of these connectors.

    Args:
        neurons: All that are being edited.
        stored_pre: The presynaptic terminals of all other neurons with these connectors, with their neuron's `key`.
        connectors: The connectors that have come or gone.
    """
    neurons = [editable for editable in neurons if CONNECTOR in editable.terminals]
    parts = [stored_pre]
    for editable in neurons:
        pre = take(editable.terminals, editable.terminals["pre"] & isin(editable.terminals[CONNECTOR], connectors))
        parts.append({name: pre[name] for name in (*"xyz", CONNECTOR)} | {"key": np.full(size(pre), editable.key)})
    all_pre = concat(parts)
    for editable in neurons:
        terminals = editable.terminals
        rows = np.flatnonzero(~terminals["pre"] & isin(terminals[CONNECTOR], connectors))
        post = take({name: terminals[name] for name in (*"xyz", CONNECTOR)}, rows)
        link_by_connector(post, all_pre)
        for name in PARTNER:
            terminals.setdefault(name, np.zeros(size(terminals), np.int32))[rows] = post[name]
