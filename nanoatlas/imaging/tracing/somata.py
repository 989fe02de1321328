"""Cell bodies: found on the skeleton, and measured in the labels."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nanoatlas.core.neuron import Soma
from nanoatlas.formats.volumes.volume import Slices, Volume, corner, extent
from nanoatlas.imaging.pooling import divided_up
from nanoatlas.imaging.tracing.graphs import Graph

_LEAST_RADIUS_UM = 2.0
_LEAST_RADIUS_VOXELS = 4
_THICKER = 2.5  # than the thin quarter of the cable
_BARE_BODY_RADII = 5  # an object that is no longer than this has no cable to compare with
_BALL_SHARE = 0.55  # of a body's depth: the body is where a ball of this radius can go
_SOLID = 0.68  # the largest ball in a body, against one of its volume
_BOX_RADII = 3.5  # to each side
_SAMPLES_ACROSS = 64
_VOXELS_PER_READ = 2**24
_LEAST_SAMPLES = 8

# Shapes are told by the lengths of a body's principal axes, and by its skew along them.
_TUBE = 3
_SPINDLE = 1.8
_OVOID = 1.2
_PYRAMID_SKEW = 0.2


@dataclass(frozen=True, eq=False)
class _Body:
    """A thick place: its soma, unless it is a tube or a knot, and which of the graph's nodes lie in it."""

    soma: Soma | None
    holds_node: np.ndarray


def with_somata(graph: Graph, labels: Volume, label: int, several: bool) -> tuple[Graph, list[Soma]]:
    """Draw all the nodes of each cell body into one. Those are the new graph's last nodes, in the somata's order."""
    least_radius = _least_radius(graph, labels)
    unclaimed_radii = graph.radii.copy()
    new_rows = np.arange(len(graph))
    somata: list[Soma] = []
    while unclaimed_radii.max() >= least_radius and (several or not somata):
        body = _measure(labels, label, graph, int(unclaimed_radii.argmax()))
        unclaimed_radii[body.holds_node] = 0
        if body.soma:
            new_rows[body.holds_node & (new_rows < len(graph))] = len(graph) + len(somata)
            somata.append(body.soma)
    if not somata:
        return graph, []

    centers = labels.voxels(np.array([soma.center for soma in somata]))
    merged = Graph(
        voxels=np.concatenate([graph.voxels, centers]),
        radii=np.r_[graph.radii, [soma.radius for soma in somata]],
        signals=np.r_[graph.signals, np.full(len(somata), graph.signals.max())],
        edges=new_rows[graph.edges],
        strengths=graph.strengths,
    )
    return merged.only(np.r_[new_rows < len(graph), np.ones(len(somata), bool)]), somata


def _least_radius(graph: Graph, labels: Volume) -> float:
    thickest = graph.radii.max()
    least = max(_LEAST_RADIUS_UM, _LEAST_RADIUS_VOXELS * labels.finest, _BALL_SHARE * thickest)
    if thickest < least:
        return least
    length = np.ptp(graph.voxels * labels.spacing, axis=0).max()
    if length > _BARE_BODY_RADII * thickest:
        return max(least, _THICKER * np.percentile(graph.radii, 25))
    return least


def _measure(labels: Volume, label: int, graph: Graph, node: int) -> _Body:
    """Measure the body around a node, on a grid that may skip voxels."""
    half = _BOX_RADII * graph.radii[node] / labels.spacing
    box = labels.clipped(graph.voxels[node] - half, graph.voxels[node] + half + 2)
    steps = divided_up(extent(box), _SAMPLES_ACROSS)
    spacing = labels.spacing * steps
    mask = ndimage.binary_fill_holes(_read_with_steps(labels, box, steps).astype(np.int64) == label)
    node_cells = np.rint((graph.voxels - corner(box)) / steps).astype(int)

    ball_radius = _BALL_SHARE * graph.radii[node]
    depth = ndimage.distance_transform_edt(mask, spacing)
    cores = ndimage.label(depth > ball_radius)[0]
    own_core = cores[tuple(node_cells[node].clip(0, np.array(mask.shape) - 1))]
    beyond_body = ndimage.distance_transform_edt(cores != (own_core or -1), spacing) - ball_radius
    is_body = mask & (beyond_body <= spacing.min() / 2)

    holds_node = ((node_cells >= 0) & (node_cells < mask.shape)).all(axis=1)
    holds_node[holds_node] = beyond_body[tuple(node_cells[holds_node].T)] <= spacing.min()
    holds_node[node] = True
    if not own_core or is_body.sum() < _LEAST_SAMPLES:
        return _Body(None, holds_node)
    points = labels.world(np.argwhere(is_body) * steps + corner(box))
    return _Body(_soma_of(points, spacing.prod(), depth.max()), holds_node)


def _read_with_steps(labels: Volume, box: Slices, steps: np.ndarray) -> np.ndarray:
    """Read every few voxels of a box that may be too large to read at once."""
    z_step, y_step, x_step = steps.tolist()
    plane_voxels = int(extent(box)[1:].prod())
    slab_depth = z_step * max(_VOXELS_PER_READ // (plane_voxels * z_step), 1)
    slabs = []
    for z in range(box[0].start, box[0].stop, slab_depth):
        planes = slice(z, min(z + slab_depth - z_step + 1, box[0].stop))
        slabs.append(labels.read((planes, *box[1:]))[::z_step, ::y_step, ::x_step].copy())
    return np.concatenate(slabs)


def _soma_of(points: np.ndarray, volume_per_point: float, greatest_depth: float) -> Soma | None:
    center = points.mean(axis=0).round(3)
    radius = float(np.cbrt(len(points) * volume_per_point * 3 / (4 * np.pi)))
    shape = _shape(points - center)
    is_knot_of_neurites = greatest_depth <= _SOLID * radius
    if shape is None or is_knot_of_neurites:
        return None
    x, y, z = center.tolist()
    return Soma((x, y, z), round(radius, 3), shape)


def _shape(offsets: np.ndarray) -> str | None:
    """Name a body's shape from its moments, or return None for a tube."""
    variances, axes = np.linalg.eigh(np.cov(offsets.T))
    spreads = np.sqrt(variances.clip(1e-12))
    shortest, middle, longest = spreads
    if longest > _TUBE * middle:
        return None
    skews = np.mean((offsets @ axes / spreads) ** 3, axis=0)
    if np.abs(skews).max() > _PYRAMID_SKEW:
        return "pyramid"
    if longest > _SPINDLE * middle:
        return "spindle"
    return "ovoid" if longest > _OVOID * shortest else "sphere"
