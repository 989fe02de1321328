"""Cable as tapered tubes, for the viewer and for mesh files."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np


class TubeMesh(NamedTuple):
    """Each tube owns 2 * sides consecutive vertices: a ring round its start, and then one round its end."""

    vertices: np.ndarray  # (n, 3), in the floating-point type of the starts
    normals: np.ndarray  # (n, 3), of unit length
    quads: np.ndarray  # (sides for each tube, 4) vertex rows, anticlockwise from outside; shared, so never changed

    @property
    def triangles(self) -> np.ndarray:
        """Two triangles for each quad."""
        return split_quads(self.quads)


def split_quads(quads: np.ndarray) -> np.ndarray:
    """Return two triangles for each quad, facing the same way."""
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    """Return each vector with a length of 1. One without length points along z."""
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
    has_length = lengths > 0
    scaled = vectors / np.where(has_length, lengths, 1)
    return np.where(has_length, scaled, np.array([0, 0, 1], vectors.dtype))


def spokes(directions: np.ndarray) -> np.ndarray:
    """Return (n, 2, 3): two unit vectors at right angles to each unit direction and to one another.

    The formula is that of Duff et al. 2017, which needs no special case.
    """
    x, y, z = directions.T
    sign = np.where(z < 0, -1, 1).astype(directions.dtype)
    a = -1 / (sign + z)
    b = x * y * a
    first = [1 + sign * x * x * a, sign * b, -sign * x]
    second = [b, sign + y * y * a, -y]
    return np.stack(first + second, axis=1).reshape(-1, 2, 3)


def tube_mesh(
    starts: np.ndarray, ends: np.ndarray, start_radii: np.ndarray, end_radii: np.ndarray, sides: int = 6
) -> TubeMesh:
    """Return an open tube with `sides` sides from each start to its end.

    Every vertex is a fixed mix of its ring's centre and two spokes, so one matrix product gives them all. Points in
    float32 give a mesh in float32, which suits offsets from a nearby origin.
    """
    count = len(starts)
    dtype = np.float32 if starts.dtype == np.float32 else np.float64
    centers: np.ndarray = np.stack([starts, ends], axis=1, dtype=dtype)
    radii = np.stack([start_radii, end_radii], axis=1, dtype=dtype)
    directions = unit_vectors(centers[:, 1] - centers[:, 0])
    unit_spokes = spokes(directions).reshape(count, 6)
    ring_spokes = unit_spokes[:, None, :] * radii[:, :, None]

    to_vertices, to_normals = _mixing_matrices(sides)
    ingredients = np.concatenate([centers.reshape(count, 6), ring_spokes.reshape(count, 12)], axis=1)
    vertices = ingredients @ to_vertices.astype(dtype)
    normals = unit_spokes @ to_normals.astype(dtype)
    quads = _quads(sides, 1 << count.bit_length())[: count * sides]
    return TubeMesh(vertices.reshape(-1, 3), normals.reshape(-1, 3), quads)


@lru_cache(8)
def _mixing_matrices(sides: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of the two centres and four spokes in each vertex, and of the two spokes in each normal."""
    angles = np.tile(np.arange(sides) * 2 * np.pi / sides, 2)
    circle = np.stack([np.cos(angles), np.sin(angles)])
    in_ring = np.repeat(np.eye(2), sides, axis=1)
    weights = np.concatenate([in_ring, circle * in_ring[0], circle * in_ring[1]])
    each_axis = np.eye(3)
    return np.kron(weights, each_axis), np.kron(circle, each_axis)


@lru_cache(16)
def _quads(sides: int, tubes: int) -> np.ndarray:
    """These depend on the counts alone, so callers round `tubes` up to a power of two and share them."""
    here = np.arange(sides)
    beside = (here + 1) % sides
    of_one_tube = np.column_stack([here, beside, beside + sides, here + sides])
    first_vertices = 2 * sides * np.arange(tubes)
    return (of_one_tube + first_vertices[:, None, None]).reshape(-1, 4)
