"""Each postsynaptic terminal takes its likeliest partner under a model that was fitted to the terminals.

`pairing.learned` explains the model. A terminal's chances depend on its rivals for the same presynaptic terminals, on
their rivals, and so on for a fixed number of hops. A block follows those hops into its halo, and so gets exactly the
result of the whole volume.
"""

from functools import partial

import numpy as np

from nanoatlas.core.columns import Table, distinct, take
from nanoatlas.pairing.halo import block_box, no_synapses, own_terminals, with_halo, within
from nanoatlas.pairing.learned.beliefs import choose_partners, hops_of_influence
from nanoatlas.pairing.learned.candidates import Candidates, Finder, Graph, Side
from nanoatlas.pairing.learned.model import Model
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pairing.twigs import twigs_of
from nanoatlas.spatial.matching import BACKENDS, search_in_batches
from nanoatlas.store.snapshot import Snapshot, Synapses

_POST_COLUMNS = ("x", "y", "z", "neuron", "duplicate_rank", "node", "dx", "dy", "dz")


def pair(snapshot: Snapshot, block: int, pairing: Pairing) -> Synapses:
    """Return the synapses of the block's postsynaptic terminals, each with its confidence."""
    model = pairing.model
    assert model, "the model is fitted before any block is paired"
    own_count = int(snapshot.blocks["post_count"][block])
    if not own_count:
        return no_synapses()

    hops = hops_of_influence(pairing.one_to_one)
    reach = np.array(pairing.reach_nm, np.int64)
    pre_box = block_box(snapshot, "post", block, (2 * hops + 1) * reach)
    post_box = block_box(snapshot, "post", block, 2 * hops * reach)
    pre_table = with_halo(snapshot, "pre", block, *pre_box)
    post_table = with_halo(snapshot, "post", block, *post_box, read=partial(_read_post, snapshot, model))

    finder = Finder(
        Side.of(snapshot, pre_table), Side.of(snapshot, post_table), reach, pairing.autapses, pairing.backend
    )
    graph = Graph.of(finder.pre, finder.post, _candidates_that_matter(finder, model, own_count, hops))
    chosen = choose_partners(graph, model, pairing.one_to_one)

    is_own = np.flatnonzero(chosen.post < own_count)
    rows = is_own[np.argsort(chosen.post[is_own])]
    post = take(own_terminals(snapshot, "post", block), chosen.post[rows])
    return Synapses(take(pre_table, chosen.pre[rows]), post, {"confidence": chosen.confidence[rows]})


def _read_post(snapshot: Snapshot, model: Model, side: str, block: int) -> Table:
    """Return what the model needs of a block's terminals. Their twigs are cached, as each neighbour asks for them."""
    terminals = snapshot.block(side, block, columns=_POST_COLUMNS)
    if not model.uses_twigs:
        return terminals
    key = ("twigs", snapshot.refs["blocks"], block)
    return terminals | snapshot.cache.get(key, lambda: twigs_of(snapshot, terminals))


def _candidates_that_matter(finder: Finder, model: Model, own_count: int, hops: int) -> Candidates:
    """Return the candidates of the block's own terminals, and of every terminal within some hops of them.

    A hop leads from a postsynaptic terminal to one of its candidates, and on to a rival for that candidate. Few
    candidates are far, so the hops reach only a small part of the halo.
    """
    own = finder.plausible(np.arange(own_count), model)
    is_reached = np.zeros(len(finder.pre), bool)
    is_reached[own.pre] = True
    own_points = finder.post.points[:own_count]
    inner_box = own_points.min(axis=0) + finder.reach, own_points.max(axis=0) - finder.reach
    newly_reached = np.flatnonzero(is_reached & ~within(finder.pre.table, *inner_box))  # the rest have no rival outside

    search_halo = BACKENDS[finder.backend](finder.post.points[own_count:])
    is_searched = np.zeros(len(finder.post) - own_count, bool)
    halo = own.take(np.zeros(0, np.int64))
    for _ in range(hops):
        is_near = np.zeros_like(is_searched)
        for _, found in search_in_batches(search_halo, finder.pre.points[newly_reached], finder.reach):
            is_near[found] = True
        unsearched = np.flatnonzero(is_near & ~is_searched)
        is_searched[unsearched] = True
        halo = Candidates.joined([halo, finder.plausible(own_count + unsearched, model)])

        is_rival = np.zeros(len(finder.post), bool)
        is_rival[halo.post[is_reached[halo.pre]]] = True
        wanted = halo.pre[is_rival[halo.post]]
        newly_reached = distinct(wanted[~is_reached[wanted]])
        is_reached[newly_reached] = True
    return Candidates.joined([own, halo.take(np.flatnonzero(is_rival[halo.post]))])
