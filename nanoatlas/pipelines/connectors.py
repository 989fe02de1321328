"""The stage `connectors`: each postsynaptic terminal learns its partner from the connector id that they share."""

import numpy as np

from nanoatlas.core.columns import Table, order_by, ranges, run_starts, size, take, without, xyz
from nanoatlas.pipelines.attach import send_by_block, with_neuron_numbers
from nanoatlas.pipelines.exchange import Inbox
from nanoatlas.store.connectors import CONNECTOR
from nanoatlas.store.known_pairs import PARTNER, partner_columns
from nanoatlas.store.snapshot import Snapshot


def join_connectors(draft: Snapshot, inbox: Inbox) -> dict[str, list[str]]:
    """Join all terminals of some connectors, and send them on to their blocks. Returns the files of each kind."""
    terminals = inbox.receive(draft.arrays)
    if not size(terminals):
        return {"pre": [], "post": []}
    is_pre = terminals.pop("pre")
    pre = without(take(terminals, is_pre), *PARTNER)
    post = take(terminals, ~is_pre)
    senders = with_neuron_numbers(draft, pre)["neuron"]
    link_by_connector(post, pre | {"key": draft.catalogue.keys_of(senders)})
    return {"pre": send_by_block(draft, pre), "post": send_by_block(draft, post)}


def link_by_connector(post: Table, pre: Table) -> None:
    """Fill in the PARTNER columns of each postsynaptic terminal whose connector a presynaptic one has.

    If several have it, which is a tracing error, the nearest counts.

    Args:
        post: Terminals with a `connector`.
        pre: The `connector`, x, y, z and neuron's `key` of presynaptic terminals.
    """
    pre = take(pre, order_by(pre[CONNECTOR]))
    starts = pre[CONNECTOR].searchsorted(post[CONNECTOR], "left")
    stops = pre[CONNECTOR].searchsorted(post[CONNECTOR], "right")
    post_rows = np.repeat(np.arange(size(post)), stops - starts)
    candidates = take(pre, ranges(starts, stops))
    offsets = xyz(candidates) - xyz(post)[post_rows]
    squares = (offsets.astype(np.float64) ** 2).sum(axis=1)
    order = np.lexsort((*offsets.T, candidates["key"], squares, post_rows))
    best = order[run_starts(post_rows[order])]
    for name, values in partner_columns(candidates["key"][best], list(offsets[best].T)).items():
        post.setdefault(name, np.zeros(size(post), np.int32))[post_rows[best]] = values
