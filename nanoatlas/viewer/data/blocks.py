"""The store's tables as the viewer's rows. The store holds whole nanometres, and the viewer micrometres."""

import numpy as np

from nanoatlas.core.columns import Table, concat, order_by, pick, span, take, xyz
from nanoatlas.core.neuron import SOMA
from nanoatlas.query.blocks import cable_view, position_sums, route_view
from nanoatlas.query.inside import mark_inside
from nanoatlas.spatial.probes import Probe
from nanoatlas.store.schema import parent_rows
from nanoatlas.store.snapshot import Snapshot, Synapses
from nanoatlas.viewer.data.rows import (
    UNKNOWN_CABLE_RADIUS,
    UNKNOWN_TERMINAL_RADIUS,
    Cable,
    SynapsePoints,
    TerminalPoints,
    radii_of,
)

_GIRTH_COLUMNS = ("diameter", "parent_diameter", "type", "parent_type")
_TERMINAL_COLUMNS = ("neuron", "x", "y", "z", "diameter")


def as_cable(segments: Table) -> Cable:
    """Return the store's segments without the links inside a soma, which is drawn in its own shape."""
    is_in_soma = (segments["parent_type"] == SOMA) & (segments["type"] == SOMA)
    if is_in_soma.any():
        segments = take(segments, ~is_in_soma)
    leaves_soma = segments["parent_type"] == SOMA
    start_diameters = np.where(leaves_soma, segments["diameter"], segments["parent_diameter"])
    return Cable(
        neuron=segments["neuron"].astype(np.int64),
        starts=segments["starts"] / 1000,
        ends=segments["ends"] / 1000,
        start_radii=radii_of(start_diameters, UNKNOWN_CABLE_RADIUS),
        end_radii=radii_of(segments["diameter"], UNKNOWN_CABLE_RADIUS),
        compartment=segments["type"],
        leaves_soma=leaves_soma,
    )


def segments_of(nodes: Table) -> Table:
    """Return a segment from each node's parent to the node, for whole neurons. A root's has no length."""
    parents, _ = parent_rows(nodes)
    points = xyz(nodes)
    return {
        "neuron": nodes["neuron"],
        "starts": points[parents],
        "ends": points,
        "diameter": nodes["diameter"],
        "parent_diameter": nodes["diameter"][parents],
        "type": nodes["type"],
        "parent_type": nodes["type"][parents],
    }


def nodes_of(snapshot: Snapshot, number: int) -> Table:
    """Return one neuron's nodes, which are numbered depth first."""
    group = int(snapshot.catalogue.group_of(np.array([number]))[0])
    nodes = snapshot.group("nodes", group)
    return take(nodes, span(nodes["neuron"], number))


def group_segments(snapshot: Snapshot, group: int) -> Table:
    """Return the segments of every neuron in one of the store's groups of neurons."""

    def read() -> Table:
        return segments_of(snapshot.group("nodes", group, keep=False))

    return snapshot.cache.get(("segments", group), read)


def cable_in(snapshot: Snapshot, probe: Probe, blocks: list[int]) -> Cable:
    """Return the segments of these blocks that meet the sVOI, by neuron and then depth first."""
    if not blocks:
        return Cable()
    segments = concat(_segments_in(snapshot, probe, block) for block in blocks)
    order = order_by(segments["neuron"], segments["node"])
    return as_cable(take(segments, order))


def _segments_in(snapshot: Snapshot, probe: Probe, block: int) -> Table:
    view = cable_view(snapshot, block)
    rows = np.flatnonzero(probe.segments(view["starts"], view["ends"]))
    girths = snapshot.block("cable", block, columns=_GIRTH_COLUMNS)
    return take(pick(view, "starts", "ends", "neuron", "node") | girths, rows)


def decode(snapshot: Snapshot, table: str, block: int) -> None:
    """Put into the cache what the counts read of a block's "cable", "pre", "post", "synapses" or "routes"."""
    if table == "cable":
        cable_view(snapshot, block)
    elif table == "synapses":
        position_sums(snapshot, block, "xyz")
    elif table == "routes":
        route_view(snapshot, block)
    else:
        snapshot.block(table, block, columns=_TERMINAL_COLUMNS)


def terminals_in(snapshot: Snapshot, probe: Probe, side: str, block: int) -> TerminalPoints:
    """Return a block's "pre" or "post" terminals that lie in the sVOI."""
    places = snapshot.block(side, block, columns=("x", "y", "z"))
    rows = np.flatnonzero(mark_inside(probe, places))
    if not len(rows):
        return TerminalPoints()
    terminals = take(snapshot.block(side, block, columns=_TERMINAL_COLUMNS), rows)
    radii = radii_of(terminals["diameter"], UNKNOWN_TERMINAL_RADIUS)
    is_pre = np.full(len(rows), side == "pre")
    return TerminalPoints(terminals["neuron"].astype(np.int64), xyz(terminals) / 1000, radii, is_pre)


def synapses_in(snapshot: Snapshot, probe: Probe, block: int) -> SynapsePoints:
    """Return a block's synapses that lie in the sVOI."""
    rows = np.flatnonzero(mark_inside(probe, position_sums(snapshot, block, "xyz"), scale=2))
    if not len(rows):
        return SynapsePoints()
    terminal_rows = take(snapshot.block("synapses", block, columns=("pre", "post")), rows)
    pre = snapshot.synapse_ends(block, "pre", terminal_rows["pre"], columns=_TERMINAL_COLUMNS)
    post = snapshot.synapse_ends(block, "post", terminal_rows["post"], columns=_TERMINAL_COLUMNS)
    return as_synapse_points(Synapses(pre, post, {}))


def as_synapse_points(synapses: Synapses) -> SynapsePoints:
    """Return the store's synapses as the viewer's."""
    return SynapsePoints(
        pre_neuron=synapses.pre["neuron"].astype(np.int64),
        post_neuron=synapses.post["neuron"].astype(np.int64),
        pre=xyz(synapses.pre) / 1000,
        post=xyz(synapses.post) / 1000,
        pre_radii=radii_of(synapses.pre["diameter"], UNKNOWN_TERMINAL_RADIUS),
        post_radii=radii_of(synapses.post["diameter"], UNKNOWN_TERMINAL_RADIUS),
    )
