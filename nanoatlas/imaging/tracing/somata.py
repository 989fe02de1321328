"""Cell bodies: found on the skeleton, and measured in the labels."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from nanoatlas.core.neuron import Soma
from nanoatlas.formats.volumes.volume import Volume, corner, extent
from nanoatlas.imaging.tracing.trees import Graph

_LEAST_UM, _LEAST_VOXELS = 2.0, 4
_THICKER = 2.5  # than the thin quarter of the cable
_SOLID = 0.68  # the largest ball in a body, against one of its volume
_SAMPLES = 64  # across the box in which a body is measured


def with_somata(graph: Graph, labels: Volume, label: int, several: bool) -> tuple[Graph, list[Soma]]:
    """The graph with all the nodes in each body drawn into one. Those are its last nodes, in the somata's order."""
    least = max(_LEAST_UM, _LEAST_VOXELS * labels.spacing.min())
    if graph.radii.max() < least:
        return graph, []
    if np.ptp(graph.voxels * labels.spacing, axis=0).max() > 5 * graph.radii.max():  # more than a bare body
        least = max(least, _THICKER * np.percentile(graph.radii, 25))
    least = max(least, 0.55 * graph.radii.max())
    open_radii, home = graph.radii.copy(), np.arange(len(graph.radii))
    somata: list[Soma] = []
    while open_radii.max() >= least and (several or not somata):
        thickest = int(open_radii.argmax())
        soma, inside = _measure(labels, label, graph, thickest)
        open_radii[inside] = 0
        if soma:
            home[inside & (home < len(home))] = len(home) + len(somata)
            somata.append(soma)
    if not somata:
        return graph, []
    voxels = np.r_[graph.voxels, labels.voxels(np.array([soma.center for soma in somata]))]
    radii = np.r_[graph.radii, [soma.radius for soma in somata]]
    merged = replace(graph, voxels=voxels, radii=radii, edges=home[graph.edges])
    return merged.only(np.r_[home < len(home), np.ones(len(somata), bool)]), somata


def _measure(labels: Volume, label: int, graph: Graph, node: int) -> tuple[Soma | None, np.ndarray]:
    """The body is where a ball of over half its radius can go. Returns it, unless it is a tube, and the nodes in it."""
    half = 3.5 * graph.radii[node] / labels.spacing
    box = labels.clipped(graph.voxels[node] - half, graph.voxels[node] + half + 2)
    steps = -(-extent(box) // _SAMPLES)
    slab = steps[0] * max(2**24 // int(extent(box)[1:].prod() * steps[0]), 1)
    slabs = [slice(z, min(z + slab - steps[0] + 1, box[0].stop)) for z in range(box[0].start, box[0].stop, slab)]
    values = np.concatenate([labels.read((z, *box[1:]))[:: steps[0], :: steps[1], :: steps[2]].copy() for z in slabs])
    mask, spacing = ndimage.binary_fill_holes(values.astype(np.int64) == label), labels.spacing * steps
    at = np.rint((graph.voxels - corner(box)) / steps).astype(int)
    inside = ((at >= 0) & (at < mask.shape)).all(axis=1) & (graph.radii > 0)
    seed, ball = tuple(at[node].clip(0, np.array(mask.shape) - 1)), 0.55 * graph.radii[node]
    cores = ndimage.label((depth := ndimage.distance_transform_edt(mask, spacing)) > ball)[0]
    beyond = ndimage.distance_transform_edt(cores != (cores[seed] or -1), spacing) - ball
    body = mask & (beyond <= spacing.min() / 2)
    inside[inside] = beyond[tuple(at[inside].T)] <= spacing.min()
    inside[node] = True
    if not cores[seed] or body.sum() < 8:
        return None, inside
    points = labels.world(np.argwhere(body) * steps + corner(box))
    x, y, z = points.mean(axis=0).round(3).tolist()
    radius, shape = float((body.sum() * spacing.prod() * 3 / 4 / np.pi) ** (1 / 3)), _shape(points - (x, y, z))
    is_solid = depth.max() > _SOLID * radius  # a knot of neurites is not
    return Soma((x, y, z), round(radius, 3), shape) if shape and is_solid else None, inside


def _shape(offsets: np.ndarray) -> str | None:
    """By the body's moments: a pyramid is lopsided along some axis."""
    variances, axes = np.linalg.eigh(np.cov(offsets.T))
    length = np.sqrt(variances[2] / max(variances[1], 1e-12))
    if length > 3:
        return None
    if np.abs(((offsets @ axes / np.sqrt(variances.clip(1e-12))) ** 3).mean(axis=0)).max() > 0.2:
        return "pyramid"
    return "spindle" if length > 1.8 else "ovoid" if variances[2] > 1.2**2 * variances[0] else "sphere"
