"""What there is to draw in an sVOI, within a budget.

Up to a limit, blocks are read and cut at the sVOI's surface. Past it, a sample of whole neurons stands for the cable
and dots for the density of synapses, so the cost stops growing with the volume.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from nanoatlas.core.columns import take, xyz
from nanoatlas.macro.transform import Mapped
from nanoatlas.query import scan
from nanoatlas.spatial.probes import OUTSIDE, Probe, Solid
from nanoatlas.spatial.shapes import SVOI, Ball, Box
from nanoatlas.store.snapshot import Snapshot
from nanoatlas.viewer.data import blocks
from nanoatlas.viewer.data.neurons import Neurons
from nanoatlas.viewer.data.rows import Cable, Content, Rows, SynapsePoints, TerminalPoints

SEGMENTS = 200_000
POINTS = 20_000  # of each kind: synapses, terminals, somata and dots
READ_ROWS = 3_000_000  # segments and terminals, in the blocks that an sVOI meets
QUICK_ROUTES = 400_000  # synapses, whose routes can be tested while the user waits
_OVERVIEW_THRIFT = 3  # The whole store is only drawn small, so it gets this many times fewer rows.
_READ_GROUPS = 6
_FIRST_ROWS = 12_000  # segments and terminals in the first sVOI of a large store
_FIRST_CANDIDATES = 24
_FIRST_MARGIN = 0.02  # of the longest side of a small store
_LEAST_MARGIN = 0.5
_LEAST_RADIUS = 0.1
_HASH_FACTOR = 6364136223846793005  # Knuth's multiplier for 64 bits
_SIDES = ("pre", "post")
_DRAWN_TABLES = ("cable", *_SIDES)

SomeRows = TypeVar("SomeRows", bound=Rows)


def gather(snapshot: Snapshot, neurons: Neurons, svoi: SVOI | None, segments: int = SEGMENTS) -> Content:
    """Return what lies in an sVOI, or in the whole store, with at most about this many segments."""
    probe = snapshot.macro.probe(svoi)
    content = Content()
    most_rows = READ_ROWS if svoi else READ_ROWS // _OVERVIEW_THRIFT
    if _rows_to_read(snapshot, probe) > most_rows:
        cable, is_complete = _cable_of_some_cells(snapshot, neurons, probe, segments)
        content.dots = _density(snapshot, probe, content.notes)
    else:
        cable = blocks.cable_in(snapshot, probe, _blocks_met(snapshot, "cable", probe))
        is_complete = True
        content.synapses = every_nth(_synapses_in(snapshot, probe), "synapses", content.notes)
        terminals = every_nth(_terminals_in(snapshot, probe), "terminals", content.notes)
        content.terminals = _uncovered(terminals, content.synapses)
    if len(cable) > segments:
        cable = _fewer_neurons(snapshot, cable, segments)
        is_complete = False
    content.cable = _cut_at_surface(cable, probe)
    content.is_sample = len(cable) > 0 and not is_complete
    somata = neurons.somata(scan.somata_in(snapshot, probe))
    content.somata = every_nth(somata, "somata", content.notes)
    return content


def _rows_to_read(snapshot: Snapshot, probe: Probe) -> int:
    rows = 0
    for table in _DRAWN_TABLES:
        met = _blocks_met(snapshot, table, probe)
        rows += int(snapshot.blocks[f"{table}_count"][met].sum())
    return rows


def _synapses_in(snapshot: Snapshot, probe: Probe) -> SynapsePoints:
    met = _blocks_met(snapshot, "synapses", probe)
    return SynapsePoints.joined([blocks.synapses_in(snapshot, probe, block) for block in met])


def _terminals_in(snapshot: Snapshot, probe: Probe) -> TerminalPoints:
    found = []
    for side in _SIDES:
        if _has_lone_terminals(snapshot, side):
            met = _blocks_met(snapshot, side, probe)
            found += [blocks.terminals_in(snapshot, probe, side, block) for block in met]
    return TerminalPoints.joined(found)


def _uncovered(terminals: TerminalPoints, synapses: SynapsePoints) -> TerminalPoints:
    """Return the terminals that are not drawn anyway, as an end of one of these synapses."""
    if not len(terminals):
        return terminals
    ends = TerminalPoints.joined([synapses.ends("pre"), synapses.ends("post")])
    return terminals[~np.isin(_hashes(terminals), _hashes(ends))]


def _hashes(terminals: TerminalPoints) -> np.ndarray:
    """Return a number for each terminal's neuron, side and position."""
    hashes = 2 * terminals.neuron + terminals.is_pre
    for nanometres in np.rint(terminals.points.T * 1000).astype(np.int64):
        hashes = hashes * _HASH_FACTOR + nanometres
    return hashes


def _has_lone_terminals(snapshot: Snapshot, side: str) -> bool:
    """Return whether any "pre" or "post" terminal may be in no synapse. If none is, the synapses draw them all."""
    totals = snapshot.manifest.get("totals")
    if not totals or snapshot.manifest.get("min_confidence"):
        return True
    return totals[f"paired_{side}_terminals"] < totals[f"{side}_terminals"]


def has_costly_routes(snapshot: Snapshot, svoi: SVOI) -> bool:
    """Return whether counting an sVOI's circuits reads much of the store, as where routes run straight from somata."""
    met = _blocks_met(snapshot, "routes", snapshot.macro.probe(svoi))
    return bool(snapshot.blocks["synapse_count"][met].sum() > QUICK_ROUTES)


def blocks_to_count(snapshot: Snapshot, svoi: SVOI) -> list[tuple[str, int]]:
    """Return each table and block that an sVOI's counts read, or none if they are too many to keep at hand."""
    probe = snapshot.macro.probe(svoi)
    if _rows_to_read(snapshot, probe) > READ_ROWS:
        return []
    tables = [*_DRAWN_TABLES, "synapses"]
    if not has_costly_routes(snapshot, svoi):
        tables.append("routes")
    return [(table, block) for table in tables for block in _blocks_met(snapshot, table, probe)]


def has_guessed_terminals(snapshot: Snapshot) -> bool:
    """Return whether tips of the cable stand in for terminals."""
    return bool(snapshot.blocks["guessed_count"].any())


def every_nth(rows: SomeRows, name: str, notes: list[str]) -> SomeRows:
    """Return at most POINTS of the rows, evenly spread, and add a note if that is not all."""
    step = _step_for(len(rows))
    if step > 1:
        notes.append(f"1 in {step:,} {name}")
    return rows[::step]


def _step_for(count: int) -> int:
    return max(int(np.ceil(count / POINTS)), 1)


def _blocks_met(snapshot: Snapshot, table: str, probe: Probe) -> list[int]:
    return np.flatnonzero(snapshot.classify_blocks(table, probe) != OUTSIDE).tolist()


def _cable_of_some_cells(snapshot: Snapshot, neurons: Neurons, probe: Probe, segments: int) -> tuple[Cable, bool]:
    """Return the cable of the first few groups of neurons, and whether those were all the groups."""
    linked = neurons.cells[neurons.is_linked(neurons.cells)]
    groups = np.unique(snapshot.catalogue.group_of(linked)).tolist()
    found: list[Cable] = []
    for group in groups[:_READ_GROUPS]:
        table = blocks.group_segments(snapshot, group)
        is_wanted = probe.segments(table["starts"], table["ends"]) & np.isin(table["neuron"], linked)
        found.append(blocks.as_cable(take(table, is_wanted)))
        if sum(map(len, found)) >= segments:
            break
    return Cable.joined(found), len(found) == len(groups)


def _fewer_neurons(snapshot: Snapshot, cable: Cable, segments: int) -> Cable:
    """Keep whole neurons, in the order of their ids' hashes, which holds as the sVOI moves. One is always kept."""
    numbers, row_of_segment, counts = np.unique(cable.neuron, return_inverse=True, return_counts=True)
    order = np.argsort(snapshot.catalogue.keys_of(numbers))
    fitting = int(np.cumsum(counts[order]).searchsorted(segments, "right"))
    is_kept = np.zeros(len(numbers), bool)
    is_kept[order[: max(fitting, 1)]] = True
    return cable[is_kept[row_of_segment]]


def _density(snapshot: Snapshot, probe: Probe, notes: list[str]) -> np.ndarray:
    """Return random dots in the box of each block, as many as its share of the synapses."""
    met = _blocks_met(snapshot, "synapses", probe)
    counts = snapshot.blocks["synapse_count"][met]
    synapses_per_dot = _step_for(int(counts.sum()))
    block_of_dot = np.repeat(np.array(met, np.int64), counts // synapses_per_dot)
    lows, highs = snapshot.bounds("synapses")
    dots = np.random.default_rng(0).uniform(lows[block_of_dot], highs[block_of_dot])
    dots = dots[probe.points(dots)]
    if len(dots):
        notes.append(f"synapses as density, a dot for every {synapses_per_dot:,}")
    return dots / 1000


def _cut_at_surface(cable: Cable, probe: Probe) -> Cable:
    """Shorten the segments that leave a ball or a box. A region's voxels are too coarse to be worth it."""
    if isinstance(probe, Solid):
        enter, leave = probe.chords(cable.starts * 1000, cable.ends * 1000)
    elif isinstance(probe, Mapped) and isinstance(probe.probe, Solid):
        to_atlas = probe.transform.forward
        enter, leave = probe.probe.chords(to_atlas(cable.starts * 1000), to_atlas(cable.ends * 1000))
    else:
        return cable
    is_partly_inside = ((enter > 0) | (leave < 1)) & (enter <= leave)
    rows = np.flatnonzero(is_partly_inside)
    along = cable.ends[rows] - cable.starts[rows]
    starts = cable.starts.copy()
    ends = cable.ends.copy()
    starts[rows] += enter[rows, None] * along
    ends[rows] -= (1 - leave[rows, None]) * along
    return replace(cable, starts=starts, ends=ends)


def extent_of(snapshot: Snapshot) -> np.ndarray:
    """Return the lowest and the highest corner of the tissue."""
    if snapshot.extent is None:
        return np.array([[-1.0] * 3, [1.0] * 3])
    return snapshot.extent / 1000


def first_svoi(snapshot: Snapshot) -> Ball | Box:
    """Return all of a small store, or in a large one a ball in its densest part that is light enough for tubes."""
    segments = snapshot.blocks["cable_count"].astype(np.int64)
    terminals = snapshot.blocks["pre_count"].astype(np.int64) + snapshot.blocks["post_count"]
    if segments.sum() + terminals.sum() <= SEGMENTS:
        return _box_around_all(snapshot)
    fullest = np.argmax(terminals + segments / 1e6)  # Cable only breaks a tie.
    return _densest_ball(snapshot, int(fullest))


def _box_around_all(snapshot: Snapshot) -> Box:
    """Return a box with a margin around the tissue. Its corners lie on tenths of a micrometre."""
    low, high = extent_of(snapshot)
    longest_side = float((high - low).max())
    margin = max(_FIRST_MARGIN * longest_side, _LEAST_MARGIN)
    return Box(np.floor((low - margin) * 10) / 10, np.ceil((high + margin) * 10) / 10)


def _densest_ball(snapshot: Snapshot, block: int) -> Ball:
    """Try a few of a block's points as the centre, and return the smallest ball that holds _FIRST_ROWS of them."""
    tables = [snapshot.block(table, block, keep=False, columns=("x", "y", "z")) for table in _DRAWN_TABLES]
    points = np.concatenate([xyz(table) for table in tables]) / 1000
    step = max(len(points) // _FIRST_CANDIDATES, 1)
    candidates = points[::step]
    radii = [_radius_holding(points, center, _FIRST_ROWS) for center in candidates]
    densest = np.argmin(radii)
    radius = float(f"{radii[densest]:.2g}")
    return Ball(candidates[densest].round(1), max(radius, _LEAST_RADIUS))


def _radius_holding(points: np.ndarray, center: np.ndarray, count: int) -> float:
    offsets = points - center
    squares = np.einsum("ij,ij->i", offsets, offsets)
    last = min(count, len(points) - 1)
    return float(np.sqrt(np.partition(squares, last)[last]))
