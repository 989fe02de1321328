import numpy as np
import pytest

from nanoatlas import Neuron, Terminals
from nanoatlas.core.tubes import tube_mesh

THREE_POINTS = [[0, 0, 0], [0, -5, 0], [0, 5, 0]]


@pytest.mark.parametrize("ids", [[2**63], [2**63, -1], [2**70], np.array([2**63], np.uint64)])
def test_a_node_id_of_two_to_the_63_is_refused(ids):
    with pytest.raises(ValueError, match="2\\^63"):
        Neuron("a", np.zeros((len(ids), 3)), node_ids=ids)
    with pytest.raises(ValueError, match="2\\^63"):
        Terminals(np.zeros((len(ids), 3)), ids=ids)


def test_the_largest_node_id_is_kept():
    assert Neuron("a", [0, 0, 0], node_ids=np.array([2**63 - 1], np.uint64)).node_ids.tolist() == [2**63 - 1]


@pytest.mark.parametrize(("stated", "radius"), [(0, 5), (np.nan, 5), (4.5, 4.5)])
def test_a_three_point_soma_without_a_radius_takes_it_from_its_points(stated, radius):
    soma = Neuron("a", THREE_POINTS, [-1, 0, 0], types=[1] * 3, radii=[stated] * 3).soma
    assert (soma.center, soma.radius) == ((0, 0, 0), radius)


def test_a_soma_of_one_point_and_radius_zero_has_an_unknown_radius():
    assert np.isnan(Neuron("a", [[0, 0, 0], [9, 0, 0]], [-1, 0], types=[1, 3], radii=[0, 1]).soma.radius)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_tubes_have_their_radii_and_face_outwards(dtype):
    starts, ends = np.random.default_rng(0).normal(size=(2, 50, 3)).astype(dtype)
    ends[-1] = starts[-1]
    mesh = tube_mesh(starts, ends, np.full(50, 0.2), np.full(50, 0.1), sides=5)
    offsets = mesh.vertices.reshape(50, 2, 5, 3) - np.stack([starts, ends], axis=1)[:, :, None]
    assert mesh.vertices.dtype == dtype
    assert np.allclose(np.linalg.norm(offsets, axis=3), [[0.2], [0.1]], atol=1e-6)
    assert np.allclose(np.einsum("irsk,ik->irs", offsets, ends - starts), 0, atol=1e-5)
    triangles = mesh.triangles[:-10]
    a, b, c = mesh.vertices[triangles.T]
    assert (np.einsum("ik,ik->i", np.cross(b - a, c - a), mesh.normals[triangles].sum(axis=1)) > 0).all()
