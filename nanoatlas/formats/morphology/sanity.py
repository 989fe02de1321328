"""Warnings of what a neuron may have, and yet is likely to be a mistake."""

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.jit import small_kernel
from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.core.topology import INTERPRETED_NODES
from nanoatlas.core.units import format_length
from nanoatlas.formats.morphology.repair import name_nodes, repeated_points

# In micrometres. The longest mouse axons span 15 mm in steps of tens of um; the smallest whole neurons span a few um.
_LARGEST_EXTENT = 20_000
_LARGEST_STEP = 200
_LARGEST_RADIUS = 8
_SMALLEST_EXTENT = 1.5
_SMALLEST_JUMP = 5
_LONGEST_TWIG = 10  # from a node to its terminal

_ENOUGH_NODES = 50  # to judge by radii, or by a small extent
_JUMP_FACTOR = 25  # times the upper quartile of a neuron's links
_MEND = "convert --repair mends it"


@small_kernel(INTERPRETED_NODES)
def _sizes(points: np.ndarray, parents: np.ndarray, radii: np.ndarray) -> tuple[float, bool, bool]:
    """Return the largest extent along an axis, whether most steps are too long, and whether most radii are too wide."""
    low = points[0].copy()
    high = points[0].copy()
    links = 0
    long_links = 0
    wide_nodes = 0
    for row in range(len(points)):
        parent = parents[row]
        is_long = False
        for axis in range(3):
            value = points[row, axis]
            if value < low[axis]:
                low[axis] = value
            if value > high[axis]:
                high[axis] = value
            if abs(value - points[parent, axis]) > _LARGEST_STEP:
                is_long = True
        if parent >= 0:
            links += 1
            long_links += is_long
        if radii[row] > _LARGEST_RADIUS:
            wide_nodes += 1
    extent = max(high[0] - low[0], high[1] - low[1], high[2] - low[2])
    return extent, 2 * long_links >= links > 0, 2 * wide_nodes >= len(points)


def check_size(neuron: Neuron, report: Report) -> None:
    """Warn if a neuron that was taken to be in micrometres does not look it."""
    count = len(neuron.points)
    if count < 2:
        return
    arrays = map(np.ascontiguousarray, (neuron.points, neuron.parents, neuron.radii))
    extent, mostly_long, mostly_wide = _sizes(*arrays)
    looks_wrong = extent > _LARGEST_EXTENT or mostly_long
    if count >= _ENOUGH_NODES:
        looks_wrong = looks_wrong or mostly_wide or extent < _SMALLEST_EXTENT
    if looks_wrong:
        problem = f"read as micrometres, its sizes look wrong for a neuron (it spans {format_length(extent)})"
        report.warn(None, "implausible-units", problem, "state the units with --units, such as nm or 8nm")


def check_terminal_places(neuron: Neuron, report: Report) -> None:
    """Warn if most of the terminals that a file lists lie far from the nodes that they sit on."""
    terminals = neuron.terminals
    if terminals.guessed or not len(terminals) or not neuron.linked:
        return
    on_node = terminals.nodes >= 0
    gaps = np.linalg.norm(terminals.points[on_node] - neuron.points[terminals.nodes[on_node]], axis=1)
    if 2 * np.count_nonzero(gaps > _LONGEST_TWIG) <= len(gaps):
        return
    # A terminal beside the middle of a long link is near the cable, though far from both nodes.
    children = np.flatnonzero(neuron.parents >= 0)
    links = np.linalg.norm(neuron.points[children] - neuron.points[neuron.parents[children]], axis=1)
    usual_gap = np.median(gaps)
    if len(links) and usual_gap > _LONGEST_TWIG + links.max() / 2:
        problem = (
            f"neuron {neuron.id!r}: most of its sites lie far from its cable, typically {format_length(usual_gap)}"
        )
        report.warn(None, "far-terminals", problem, "check that its nodes and its sites had the same units and axes")


def check_shape(neuron: Neuron, report: Report) -> None:
    """Give the warnings of `validate`, each once for a neuron."""
    if not neuron.linked or not len(neuron.points):
        return

    def warn(code: str, marked: np.ndarray, problem: str, remedy: str) -> None:
        if marked.any():
            report.warn(None, code, f"{name_nodes(neuron, marked)}: {problem}", remedy)

    warn("zero-radius", neuron.radii == 0, "the radius is 0", f"write -1 if it is unknown; {_MEND}")
    warn("negative-type", neuron.types < 0, "the type is negative", _MEND)
    warn("repeated-point", repeated_points(neuron), "the node repeats its parent", _MEND)

    is_root = neuron.parents < 0
    pieces = is_root.sum()
    if pieces > 1:
        problem = f"these are the roots of {pieces:,} separate pieces"
        warn("fragments", is_root, problem, "join those that belong together")

    in_soma = neuron.types == SOMA
    parent_in_soma = in_soma[neuron.parents] & ~is_root
    starts_soma = in_soma & ~parent_in_soma
    if starts_soma.sum() > 1:
        warn("several-somata", starts_soma, "each starts a soma, and only one counts", "give each neuron its own file")
    if not (in_soma & is_root).any():
        warn("soma-not-root", starts_soma, "the soma is not a root, which some tools refuse", _MEND)

    lengths = np.linalg.norm(neuron.points - neuron.points[neuron.parents], axis=1)
    lengths[is_root | in_soma | parent_in_soma] = 0
    steps = np.sort(lengths[lengths > 0])
    if len(steps) > 2:
        upper_quartile = steps[(len(steps) - 1) * 3 // 4]
        is_jump = lengths > max(_JUMP_FACTOR * upper_quartile, _SMALLEST_JUMP)
        longest = format_length(steps[-1])
        usual = format_length(upper_quartile)
        problem = f"the link to the parent is up to {longest} long, where most are under {usual}"
        warn("jump", is_jump, problem, "check its parent and its position")
