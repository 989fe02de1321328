"""What there is to draw in an sVOI, within a budget. Points are nanometres here, as in the store.

Up to a limit, blocks are read and cut at the sVOI's surface. Past it, a sample of whole neurons stands for the cable
and dots for the density of synapses, so the cost stops growing with the volume.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.columns import Table, concat, size, take, xyz
from nanoatlas.core.neuron import SOMA
from nanoatlas.macro.transform import Mapped
from nanoatlas.query import scan
from nanoatlas.spatial.probes import OUTSIDE, Probe, Solid
from nanoatlas.store.schema import parent_rows
from nanoatlas.store.snapshot import Snapshot

SEGMENTS = 200_000
POINTS = 20_000
READ_ROWS = 3_000_000  # in the blocks that an sVOI meets
_READ_GROUPS = 6


def _empty(*names: str, points: tuple[str, ...]) -> Table:
    return {name: np.zeros(0, np.int32) for name in names} | {name: np.zeros((0, 3)) for name in points}


def no_cable() -> Table:
    return _empty("neuron", "node", "type", "diameter", "parent_diameter", "parent_type", points=("starts", "ends"))


def no_synapses() -> Table:
    names = [f"{side}_{name}" for side in ("pre", "post") for name in ("neuron", "diameter")]
    return _empty(*names, "block", "row", points=("pre", "post"))


def no_terminals() -> Table:
    return _empty("neuron", "diameter", "pre", points=("points",))


@dataclass
class Content:
    cable: Table = field(default_factory=no_cable)
    somata: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # neuron numbers
    synapses: Table = field(default_factory=no_synapses)
    terminals: Table = field(default_factory=no_terminals)
    dots: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    notes: list[str] = field(default_factory=list)  # what was left out


def gather(snapshot: Snapshot, probe: Probe, inside: np.ndarray, segments: int = SEGMENTS) -> Content:
    """`inside` marks the neurons that the sVOI holds."""
    content = Content(somata=np.flatnonzero(scan.somata_inside(snapshot, probe)))
    met = {name: np.flatnonzero(snapshot.verdicts(name, probe) != OUTSIDE) for name in ("cable", "pre", "post")}
    met["synapses"] = np.flatnonzero(snapshot.verdicts("synapses", probe) != OUTSIDE)
    rows = sum(int(snapshot.blocks[f"{name}_count"][met[name]].sum()) for name in ("cable", "pre", "post"))
    if rows > READ_ROWS:
        cable, whole = _some_neurons(snapshot, probe, inside, segments)
        content.dots, each = _density(snapshot, probe, met["synapses"])
        content.notes += [f"synapses as density, a dot for every {each:,}"] if len(content.dots) else []
    else:
        cable, whole = concat([no_cable(), *(_cable(snapshot, probe, block) for block in met["cable"].tolist())]), True
        content.synapses = _points(snapshot, probe, met["synapses"], _synapses, "synapses", content.notes)
        sides = [(side, block) for side in ("pre", "post") for block in met[side].tolist()]
        content.terminals = _points(snapshot, probe, sides, _terminals, "terminals", content.notes)
    if size(cable) > segments:
        cable, whole = _thinned(snapshot, cable, segments), False
    if not whole and size(cable):
        drawn = np.count_nonzero(np.bincount(cable["neuron"]))
        content.notes.insert(0, f"cable of a sample: {drawn:,} of {np.count_nonzero(inside):,} neurons")
    if len(content.somata) > POINTS:
        content.notes.append(f"1 in {(step := -(-len(content.somata) // POINTS)):,} somata")
        content.somata = content.somata[::step]
    content.cable = _clipped(cable, probe)
    return content


def _cable(snapshot: Snapshot, probe: Probe, block: int) -> Table:
    def load() -> Table:
        table = snapshot.block("cable", block, keep=False)
        names = ("diameter", "parent_diameter", "type", "parent_type")
        return {name: table.get(name, np.zeros_like(table["type"])).copy() for name in names}

    view = scan.cable_view(snapshot, block)
    rows = np.flatnonzero(probe.segments(view["starts"], view["ends"]))
    table = {name: view[name].take(rows, axis=0) for name in ("starts", "ends", "neuron", "node")}
    return table | take(snapshot.cache.get(("girths", block), load), rows)


def synapse_view(snapshot: Snapshot, block: int) -> Table:
    def load() -> Table:
        ends = dict(zip(("pre", "post"), snapshot.synapses(block, keep=False), strict=False))
        table = {f"{side}_{name}": end[name] for side, end in ends.items() for name in ("neuron", "diameter")}
        return table | {side: xyz(end) for side, end in ends.items()}

    return snapshot.cache.get(("synapse ends", block), load)


def some_synapses(snapshot: Snapshot, block: int, rows: np.ndarray) -> Table:
    table = {name: column.take(rows, axis=0) for name, column in synapse_view(snapshot, block).items()}
    return table | {"block": np.full(len(rows), block), "row": rows}


def _synapses(snapshot: Snapshot, probe: Probe, block: int) -> Table:
    rows = np.flatnonzero(probe.points(scan.middle_view(snapshot, block)))
    return some_synapses(snapshot, block, rows) if len(rows) else no_synapses()


def _terminals(snapshot: Snapshot, probe: Probe, place: tuple[str, int]) -> Table:
    def load() -> Table:
        return {"diameter": snapshot.block(*place, keep=False)["diameter"].copy()}

    view = scan.terminal_view(snapshot, *place)
    rows = np.flatnonzero(probe.points(view["points"]))
    table = {name: view[name].take(rows, axis=0) for name in ("points", "neuron")}
    table |= {"pre": np.full(len(rows), place[0] == "pre", np.int32)}
    return table | take(snapshot.cache.get(("girths", *place), load), rows)


def _points(
    snapshot: Snapshot, probe: Probe, places: list | np.ndarray, read: Callable, name: str, notes: list[str]
) -> Table:
    parts = [read(snapshot, probe, place) for place in (places if isinstance(places, list) else places.tolist())]
    step = max(-(-sum(map(size, parts)) // POINTS), 1)
    if step > 1:
        notes.append(f"1 in {step:,} {name}")
    first = no_synapses() if name == "synapses" else no_terminals()
    return concat([first, *(take(part, slice(None, None, step)) for part in parts)])


def segments_of(nodes: Table) -> Table:
    """Whole neurons' rows of a `nodes` table as cable. A root is a segment of no length."""
    (parents, first), own, points = parent_rows(nodes), np.arange(size(nodes)), xyz(nodes)
    table = {name: nodes[name] for name in ("neuron", "type", "diameter")} | {"node": own - first}
    table |= {"parent_type": nodes["type"][parents], "parent_diameter": nodes["diameter"][parents]}
    return table | {"starts": points[parents], "ends": points}


def _some_neurons(snapshot: Snapshot, probe: Probe, inside: np.ndarray, segments: int) -> tuple[Table, bool]:
    """Neurons fall into groups by the hash of their id, so the first few groups are a fair sample."""
    numbers = snapshot.catalogue.numbers
    wanted = inside & (numbers["linked"] > 0) & (numbers["nodes"] > 1)
    groups, parts = np.unique(numbers["group"][wanted]).tolist(), [no_cable()]
    for group in groups[:_READ_GROUPS]:
        view = snapshot.cache.get(("segments", group), lambda g=group: segments_of(snapshot.group("nodes", g, False)))  # type: ignore[misc]
        parts.append(take(view, wanted[view["neuron"]] & probe.segments(view["starts"], view["ends"])))
        if sum(map(size, parts)) >= segments:
            break
    return concat(parts), len(parts) > len(groups)


def _thinned(snapshot: Snapshot, cable: Table, segments: int) -> Table:
    """Whole neurons, in an order that holds as the sVOI moves. There is always one, however large."""
    counts = np.bincount(cable["neuron"])
    present = np.flatnonzero(counts)
    order = present[np.argsort(snapshot.catalogue.keys[present] >> 20)]
    kept = np.zeros(len(counts), bool)
    kept[order[: max(int(np.cumsum(counts[order]).searchsorted(segments, "right")), 1)]] = True
    return take(cable, kept[cable["neuron"]])


def _density(snapshot: Snapshot, probe: Probe, blocks: np.ndarray) -> tuple[np.ndarray, int]:
    counts = snapshot.blocks["synapse_count"][blocks]
    each = max(-(-int(counts.sum()) // POINTS), 1)
    low, high = (np.repeat(corner[blocks], counts // each, axis=0) for corner in snapshot.bounds("synapses"))
    dots = low + np.random.default_rng(0).random(low.shape) * (high - low)
    return dots[probe.points(dots)], each


def dressed(cable: Table) -> Table:
    """Without the links inside a soma, which is drawn in its own shape, and with no soma's girth on a neurite."""
    leaves = cable["parent_type"] == SOMA
    cable = cable | {"parent_diameter": np.where(leaves, cable["diameter"], cable["parent_diameter"])}
    within = leaves & (cable["type"] == SOMA)
    return take(cable, ~within) if within.any() else cable


def _clipped(cable: Table, probe: Probe) -> Table:
    """Cut at the surface of a ball or a box. A region's voxels are too coarse to be worth it."""
    cable = dressed(cable)
    starts, ends = cable["starts"].astype(np.float64), cable["ends"].astype(np.float64)
    if isinstance(probe, Solid):
        enter, leave = probe.chords(starts, ends)
    elif isinstance(probe, Mapped) and isinstance(probe.probe, Solid):
        enter, leave = probe.probe.chords(probe.transform.forward(starts), probe.transform.forward(ends))
    else:
        return cable
    cut = np.flatnonzero(((enter > 0) | (leave < 1)) & (enter <= leave))
    first, along = starts[cut], ends[cut] - starts[cut]
    starts[cut], ends[cut] = first + enter[cut, None] * along, first + leave[cut, None] * along
    return cable | {"starts": starts, "ends": ends}
