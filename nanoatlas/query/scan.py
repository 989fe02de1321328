"""What lies in an sVOI, block by block. Summaries answer for blocks wholly inside; only border blocks are scanned."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, distinct, order_by, pair_key, pick, ranges, runs, size, xyz
from nanoatlas.spatial.probes import BORDER, INSIDE, OUTSIDE, Probe
from nanoatlas.spatial.runs import run_boxes, sift
from nanoatlas.store.schema import far_ends
from nanoatlas.store.snapshot import Snapshot, Synapses

_READ_AHEAD = 256


def terminal_view(snapshot: Snapshot, side: str, block: int) -> Table:
    def load() -> Table:
        table = snapshot.block(side, block, keep=False)
        return {"points": (points := xyz(table)), "neuron": table["neuron"].copy()} | run_boxes(points)

    return snapshot.cache.get((side, block), load)


def cable_view(snapshot: Snapshot, block: int) -> Table:
    def load() -> Table:
        table = snapshot.block("cable", block, keep=False)
        return {"starts": far_ends(table), "ends": xyz(table)} | {
            n: table[n].copy() for n in ("neuron", "node", "last")
        }

    return snapshot.cache.get(("cable", block), load)


def middle_view(snapshot: Snapshot, block: int) -> np.ndarray:
    """Where each synapse of a block lies."""
    return _sum_view(snapshot, block)["sums"] / 2


def _sum_view(snapshot: Snapshot, block: int) -> Table:
    """Twice each synapse's position, which takes half the memory of the position."""

    def load() -> Table:
        own, guests = snapshot.block("synapses", block, keep=False), xyz(snapshot.block("guests", block, keep=False))
        ends = (np.concatenate([terminal_view(snapshot, side, block)["points"], guests]) for side in ("pre", "post"))
        pre, post = (points.take(own[side], axis=0) for points, side in zip(ends, ("pre", "post"), strict=True))
        return {"sums": (sums := pre + post)} | run_boxes(sums, 2)

    return snapshot.cache.get(("middles", block), load)


def route_view(snapshot: Snapshot, block: int) -> Table:
    """The four corners of each synapse's part of its route: anchor, terminal, terminal, anchor."""

    def load() -> Table:
        (pre, post, _), anchors = snapshot.synapses(block, keep=False), snapshot.catalogue.anchors
        corners = np.stack([anchors(pre), xyz(pre), xyz(post), anchors(post)])
        return {"corners": corners, "circuit": pair_key(pre["neuron"], post["neuron"])}

    return snapshot.cache.get(("routes", block), load)


def _read_ahead(snapshot: Snapshot, name: str, view: Callable[[int], object], blocks: np.ndarray) -> list[int]:
    """The blocks as a list. A few that are not cached yet are decoded side by side; many might not fit the cache."""
    missing = [block for block in blocks.tolist() if (name, block) not in snapshot.cache]
    if 1 < len(missing) <= _READ_AHEAD:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            list(pool.map(view, missing))
    return blocks.tolist()


def somata_inside(snapshot: Snapshot, probe: Probe) -> np.ndarray:
    """A mark for each neuron number."""
    return snapshot.catalogue.has_soma & probe.points(snapshot.catalogue.somata)


def _members(snapshot: Snapshot, block: int) -> np.ndarray:
    def load() -> Table:
        return {"neuron": snapshot.block("members", block, keep=False)["neuron"].astype(np.intp)}

    return snapshot.cache.get(("members", block), load)["neuron"]


def neurons_inside(snapshot: Snapshot, probe: Probe) -> np.ndarray:
    """A mark for each neuron number."""
    found = somata_inside(snapshot, probe)
    verdicts = {name: snapshot.verdicts(name, probe) for name in ("pre", "post", "cable")}
    whole = np.all([(each == INSIDE) | (snapshot.blocks[name] == 0) for name, each in verdicts.items()], axis=0)
    for block in np.flatnonzero(whole).tolist():
        found[_members(snapshot, block)] = True
    for side in ("pre", "post"):
        border = np.flatnonzero((verdicts[side] != OUTSIDE) & ~whole)
        for block in _read_ahead(snapshot, side, partial(terminal_view, snapshot, side), border):
            view = terminal_view(snapshot, side, block)
            _, rows = sift(probe, view, len(view["neuron"]), view["neuron"], found)
            found[view["neuron"].take(rows[probe.points(view["points"].take(rows, axis=0))])] = True
    border = np.flatnonzero((verdicts["cable"] != OUTSIDE) & ~whole)
    for block in _read_ahead(snapshot, "cable", partial(cable_view, snapshot), border):
        view = cable_view(snapshot, block)
        found[view["neuron"][probe.segments(view["starts"], view["ends"])]] = True
    return found


def count_synapses(snapshot: Snapshot, probe: Probe) -> int:
    verdicts = snapshot.verdicts("synapses", probe)
    count = int(snapshot.blocks["synapse_count"][verdicts == INSIDE].sum())
    for block in _read_ahead(snapshot, "middles", partial(_sum_view, snapshot), np.flatnonzero(verdicts == BORDER)):
        view = _sum_view(snapshot, block)
        inside, rows = sift(probe, view, len(view["sums"]), np.zeros(0, np.int32), np.zeros(0, bool))
        count += inside + int(np.count_nonzero(probe.points(view["sums"].take(rows, axis=0) / 2)))
    return count


def synapses_inside(snapshot: Snapshot, probe: Probe) -> Iterator[Synapses]:
    verdicts = snapshot.verdicts("synapses", probe)
    for block in np.flatnonzero(verdicts != OUTSIDE).tolist():
        if verdicts[block] == INSIDE:
            yield snapshot.synapses(block, keep=False)
        else:
            yield snapshot.synapses(block).take(probe.points(middle_view(snapshot, block)))


def circuits_meeting(snapshot: Snapshot, probe: Probe) -> np.ndarray:
    """The sorted pair_key(pre, post) of each circuit whose route meets the sVOI."""
    found, held, limit = [np.zeros(0, np.int64)], 0, 2**22
    for keys in _circuit_keys(snapshot, probe):
        found.append(keys)
        if (held := held + len(keys)) > limit:  # memory follows the answer, not the synapses behind it
            found, held = [distinct(np.concatenate(found))], 0
            limit = max(limit, len(found[0]))
    return distinct(np.concatenate(found))


def _circuit_keys(snapshot: Snapshot, probe: Probe) -> Iterator[np.ndarray]:
    for block in np.flatnonzero(snapshot.verdicts("routes", probe) != OUTSIDE).tolist():
        view = route_view(snapshot, block)
        legs = [probe.segments(a, b) for a, b in zip(view["corners"], view["corners"][1:], strict=False)]
        yield view["circuit"][legs[0] | legs[1] | legs[2]]
    first, last = _cable_beyond(snapshot, probe)
    groups = snapshot.catalogue.numbers["group"][first >> 32]
    order = order_by(groups)
    for group, part in runs(groups[order]):
        for name in ("out_links", "in_links"):
            links = _link_view(snapshot, name, group)
            starts = links["place"].searchsorted(first[order[part]])
            yield links["circuit"][ranges(starts, links["place"].searchsorted(last[order[part]], "right"))]


def _link_view(snapshot: Snapshot, name: str, group: int) -> Table:
    def load() -> Table:
        links = snapshot.group(name, group, keep=False)
        pre, post = ("neuron", "partner") if name == "out_links" else ("partner", "neuron")
        return {"place": pair_key(links["neuron"], links["node"]), "circuit": pair_key(links[pre], links[post])}

    return snapshot.cache.get((name, group), load)


def _cable_beyond(snapshot: Snapshot, probe: Probe) -> tuple[np.ndarray, np.ndarray]:
    """Disjoint ranges of pair_key(neuron, node): all cable that is reached through the sVOI.

    Nodes are numbered depth first, so what lies beyond a segment is one range.
    """
    firsts, lasts = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for block in np.flatnonzero(snapshot.verdicts("cable", probe) != OUTSIDE).tolist():
        view = cable_view(snapshot, block)
        rows = np.flatnonzero(probe.segments(view["starts"], view["ends"]))
        first, last = _outermost(*(pair_key(view["neuron"][rows], view[end][rows]) for end in ("node", "last")))
        firsts.append(first)
        lasts.append(last)
    # A soma's centre need not be a node, yet every route of its tree starts there.
    numbers = snapshot.catalogue.numbers
    somata = np.flatnonzero(somata_inside(snapshot, probe) & (numbers["soma_last"] >= 0))
    firsts.append(pair_key(somata, np.zeros_like(somata)))
    lasts.append(pair_key(somata, numbers["soma_last"][somata]))
    return _outermost(np.concatenate(firsts), np.concatenate(lasts))


def _outermost(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(first)
    first, last = first[order], last[order]
    keep = first > np.r_[-1, np.maximum.accumulate(last)][:-1]
    return first[keep], last[keep]


def circuits_of(snapshot: Snapshot, name: str, marked: np.ndarray) -> Iterator[Table]:
    """The rows of the "afferent" or "efferent" tables whose `neuron` is marked, a group at a time."""
    numbers = np.flatnonzero(marked).astype(np.int32)
    groups = snapshot.catalogue.numbers["group"][numbers]
    order = order_by(groups)
    for group, part in runs(groups[order]):
        table, own = snapshot.group(name, group), numbers[order[part]]
        rows = ranges(table["neuron"].searchsorted(own), table["neuron"].searchsorted(own, "right"))
        yield table if len(rows) == size(table) else {column: values[rows] for column, values in table.items()}


def wiring(snapshot: Snapshot, name: str, marked: np.ndarray) -> Table:
    """pre, post and synapses of the "afferent" or "efferent" circuits of the marked neurons."""
    columns = ("neuron", "partner", "synapses")
    table = concat([blank(*columns), *(pick(each, *columns) for each in circuits_of(snapshot, name, marked))])
    pre, post = ("neuron", "partner") if name == "efferent" else ("partner", "neuron")
    return {"pre": table[pre], "post": table[post], "synapses": table["synapses"]}
