"""What lies in an sVOI, block by block. Summaries answer for blocks wholly inside; only border blocks are scanned."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, pairwise

import numpy as np

from nanoatlas.core.columns import Table, distinct, pair_key, pick, ranges, rows_by_value, take, xyz
from nanoatlas.query.blocks import cable_view, for_each_block, position_sums, route_view
from nanoatlas.query.inside import mark_in_block
from nanoatlas.spatial.probes import BORDER, INSIDE, OUTSIDE, Probe
from nanoatlas.store.schema import SIDES
from nanoatlas.store.snapshot import Snapshot, Synapses

_HELD_VALUES = 2**22  # before repeats are dropped
_MARKED_NEURONS = 2**20  # up to here, marking the neurons that are found is quicker than sorting them


def somata_in(snapshot: Snapshot, probe: Probe) -> np.ndarray:
    """Return the numbers of the neurons whose soma's centre is inside, ascending."""
    return _somata_in(snapshot, probe)["neuron"]


def _somata_in(snapshot: Snapshot, probe: Probe) -> Table:
    somata = snapshot.catalogue.soma_table
    return take(somata, probe.points(xyz(somata)))


def neurons_in(snapshot: Snapshot, probe: Probe) -> np.ndarray:
    """Return the numbers of the neurons whose cable, soma's centre or a terminal is inside, ascending."""
    classes = {name: snapshot.classify_blocks(name, probe) for name in (*SIDES, "cable")}
    is_whole = np.ones(snapshot.block_count, bool)
    for name, each in classes.items():
        is_whole &= (each == INSIDE) | (snapshot.blocks[name] == 0)
    is_met = {name: (each != OUTSIDE) & ~is_whole for name, each in classes.items()}
    whole_blocks = np.flatnonzero(is_whole)
    border_blocks = np.flatnonzero(np.any(list(is_met.values()), axis=0))

    def members(block: int) -> np.ndarray:
        return snapshot.block("members", block, columns=["neuron"])["neuron"]

    def owners(block: int) -> np.ndarray:
        return np.concatenate([_owners_inside(snapshot, probe, name, block) for name in is_met if is_met[name][block]])

    surely_inside = chain([somata_in(snapshot, probe)], for_each_block(whole_blocks, members))
    if len(snapshot.catalogue) > _MARKED_NEURONS:
        on_border = for_each_block(border_blocks, owners)
        return _union(chain(surely_inside, on_border)).astype(np.int32)

    is_found = np.zeros(len(snapshot.catalogue), bool)
    for numbers in surely_inside:
        is_found[numbers.astype(np.intp)] = True
    if len(whole_blocks):  # In a large sVOI, most blocks on the border hold no neuron that is not found already.
        has_news = [not is_found.take(each).all() for each in for_each_block(border_blocks, members)]
        border_blocks = border_blocks[np.array(has_news, bool)]
    for numbers in for_each_block(border_blocks, owners):
        is_found[numbers.astype(np.intp)] = True
    return np.flatnonzero(is_found).astype(np.int32)


def _owners_inside(snapshot: Snapshot, probe: Probe, name: str, block: int) -> np.ndarray:
    """Return the neuron of each of a block's segments or terminals that is inside."""
    if name == "cable":
        cable = cable_view(snapshot, block)
        return cable["neuron"][probe.segments(cable["starts"], cable["ends"])]

    def read_axes(axes: str) -> Table:
        terminals = snapshot.block(name, block, columns=["neuron", *axes])  # one read of the file serves both
        return pick(terminals, *axes)

    inside = mark_in_block(snapshot, name, block, probe, read_axes)
    return snapshot.block(name, block, columns=["neuron"])["neuron"][inside]


def _union(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Return the distinct values of many arrays. Memory follows the answer, and not the rows behind it."""
    held = [np.zeros(0, np.int32)]
    count = 0
    limit = _HELD_VALUES
    for values in parts:
        held.append(values)
        count += len(values)
        if count > limit:
            held = [distinct(np.concatenate(held))]
            count = 0
            limit = max(limit, len(held[0]))
    return distinct(np.concatenate(held))


def count_synapses(snapshot: Snapshot, probe: Probe) -> int:
    """Return how many synapses have their midpoint inside."""
    classes = snapshot.classify_blocks("synapses", probe)
    border = np.flatnonzero(classes == BORDER)
    count = snapshot.count_synapses(np.flatnonzero(classes == INSIDE))
    for inside in for_each_block(border, partial(_synapses_inside, snapshot, probe)):
        count += int(np.count_nonzero(inside))
    return count


def _synapses_inside(snapshot: Snapshot, probe: Probe, block: int) -> np.ndarray:
    return mark_in_block(snapshot, "synapses", block, probe, partial(position_sums, snapshot, block), scale=2)


def synapses_inside(snapshot: Snapshot, probe: Probe) -> Iterator[Synapses]:
    """Yield the synapses whose midpoint is inside, a block at a time."""
    classes = snapshot.classify_blocks("synapses", probe)
    for block in np.flatnonzero(classes != OUTSIDE).tolist():
        if classes[block] == INSIDE:
            yield snapshot.synapses(block, keep=False)
        else:
            yield snapshot.synapses(block, rows=_synapses_inside(snapshot, probe, block))


def circuits_meeting(snapshot: Snapshot, probe: Probe) -> np.ndarray:
    """Return the sorted pair_key(pre, post) of each circuit whose route meets the sVOI."""
    blocks = np.flatnonzero(snapshot.classify_blocks("routes", probe) != OUTSIDE)
    by_last_legs = for_each_block(blocks, partial(_circuits_by_last_legs, snapshot, probe))
    return _union(chain(by_last_legs, _circuits_by_cable(snapshot, probe))).astype(np.int64, copy=False)


def _circuits_by_last_legs(snapshot: Snapshot, probe: Probe, block: int) -> np.ndarray:
    routes = route_view(snapshot, block)
    meets = np.zeros(len(routes["circuit"]), bool)
    for starts, ends in pairwise(routes["corners"]):
        meets |= probe.segments(starts, ends)
    return routes["circuit"][meets]


def _circuits_by_cable(snapshot: Snapshot, probe: Probe) -> Iterator[np.ndarray]:
    first, last = _cable_beyond(snapshot, probe)
    for group, rows in rows_by_value(snapshot.catalogue.group_of(first >> 32)):
        for name in ("out_links", "in_links"):
            links = _link_view(snapshot, name, group)
            starts = links["place"].searchsorted(first[rows])
            stops = links["place"].searchsorted(last[rows], "right")
            yield links["circuit"][ranges(starts, stops)]


def _link_view(snapshot: Snapshot, name: str, group: int) -> Table:
    def load() -> Table:
        links = snapshot.group(name, group, keep=False)
        pre, post = ("neuron", "partner") if name == "out_links" else ("partner", "neuron")
        return {"place": pair_key(links["neuron"], links["node"]), "circuit": pair_key(links[pre], links[post])}

    return snapshot.cache.get((name, group), load)


def _cable_beyond(snapshot: Snapshot, probe: Probe) -> tuple[np.ndarray, np.ndarray]:
    """Return disjoint ranges of pair_key(neuron, node): all cable that is reached through the sVOI.

    Nodes are numbered depth first, so what lies beyond a segment is one range.
    """
    # A soma's centre need not be a node, yet every route of its tree starts there.
    somata = _somata_in(snapshot, probe)
    somata = take(somata, somata["soma_subtree_end"] >= 0)
    firsts = [pair_key(somata["neuron"], np.zeros_like(somata["neuron"]))]
    lasts = [pair_key(somata["neuron"], somata["soma_subtree_end"])]
    for block in np.flatnonzero(snapshot.classify_blocks("cable", probe) != OUTSIDE).tolist():
        cable = cable_view(snapshot, block)
        rows = np.flatnonzero(probe.segments(cable["starts"], cable["ends"]))
        neurons = cable["neuron"][rows]
        first, last = _outermost(pair_key(neurons, cable["node"][rows]), pair_key(neurons, cable["subtree_end"][rows]))
        firsts.append(first)
        lasts.append(last)
    return _outermost(np.concatenate(firsts), np.concatenate(lasts))


def _outermost(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ranges that lie within no other."""
    order = np.argsort(first)
    first = first[order]
    last = last[order]
    covered_so_far = np.r_[-1, np.maximum.accumulate(last)][:-1]
    is_outermost = first > covered_so_far
    return first[is_outermost], last[is_outermost]
