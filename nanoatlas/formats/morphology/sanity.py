"""What is allowed in a neuron and yet likely to be a mistake."""

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.jit import kernel
from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.core.units import format_length
from nanoatlas.formats.morphology.repair import repeated_points

# The longest mouse axons span 15 mm in steps of tens of um; the smallest whole neurons span a few um.
_LARGEST_EXTENT = 20_000
_LARGEST_STEP = 200
_LARGEST_RADIUS = 8
_SMALLEST_EXTENT = 1.5
_ENOUGH_NODES = 50
_JUMP_FACTOR = 25
_SMALLEST_JUMP = 5


@kernel
def _sizes(points: np.ndarray, parents: np.ndarray, radii: np.ndarray) -> tuple[float, bool, bool]:
    """The extent, and whether most steps are too long, and most radii too wide."""
    extent, links, long, wide = 0.0, 0, 0, 0
    for axis in range(3):
        low = high = points[0, axis]
        for row in range(len(points)):
            low, high = min(low, points[row, axis]), max(high, points[row, axis])
        extent = max(extent, high - low)
    for row in range(len(points)):
        wide += radii[row] > _LARGEST_RADIUS
        if parents[row] >= 0:
            step = 0.0
            for axis in range(3):
                step = max(step, abs(points[row, axis] - points[parents[row], axis]))
            links, long = links + 1, long + (step > _LARGEST_STEP)
    return extent, 2 * long >= links > 0, 2 * wide >= len(points)


def check_size(neuron: Neuron, report: Report) -> None:
    """Warn if a neuron that was taken to be in micrometres does not look it."""
    if len(neuron.points) < 2:
        return
    extent, long, wide = _sizes(*map(np.ascontiguousarray, (neuron.points, neuron.parents, neuron.radii)))
    if (
        extent > _LARGEST_EXTENT
        or long
        or (len(neuron.points) >= _ENOUGH_NODES and (wide or extent < _SMALLEST_EXTENT))
    ):
        problem = f"read as micrometres, its sizes look wrong for a neuron (it spans {format_length(extent)})"
        report.warn(None, "implausible-units", problem, "state the units with --units, such as nm or 8nm")


def check_shape(neuron: Neuron, report: Report) -> None:
    """The warnings of `validate`, each once for a neuron."""
    if not neuron.linked or not len(neuron.points):
        return

    def warn(code: str, marked: np.ndarray, problem: str, remedy: str) -> None:
        if count := int(marked.sum()):
            nodes = f"node {neuron.node_ids[marked.argmax()]}" + (f" and {count - 1:,} more" if count > 1 else "")
            report.warn(None, code, f"neuron {neuron.id!r}, {nodes}: {problem}", remedy)

    mend = "convert --repair mends it"
    roots, soma = neuron.parents < 0, neuron.types == SOMA
    somata = soma & (roots | ~soma[neuron.parents])
    warn("zero-radius", neuron.radii == 0, "the radius is 0", f"write -1 if it is unknown; {mend}")
    warn("negative-type", neuron.types < 0, "the type is negative", mend)
    warn("repeated-point", repeated_points(neuron), "the node repeats its parent", mend)
    if (pieces := roots.sum()) > 1:
        warn(
            "fragments", roots, f"these are the roots of {pieces:,} separate pieces", "join those that belong together"
        )
    if somata.sum() > 1:
        warn("several-somata", somata, "each starts a soma, and only one counts", "give each neuron its own file")
    if not (soma & roots).any():
        warn("soma-not-root", somata, "the soma is not a root, which some tools refuse", mend)
    lengths = np.linalg.norm(neuron.points - neuron.points[neuron.parents], axis=1)
    lengths[roots | soma | soma[neuron.parents]] = 0
    if len(steps := np.sort(lengths[lengths > 0])) > 2:
        usual = steps[(len(steps) - 1) * 3 // 4]
        jumps = lengths > max(_JUMP_FACTOR * usual, _SMALLEST_JUMP)
        longest, most = format_length(steps[-1]), format_length(usual)
        problem = f"the link to the parent is up to {longest} long, where most are under {most}"
        warn("jump", jumps, problem, "check its parent and its position")
