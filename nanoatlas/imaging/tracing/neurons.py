"""One object's skeleton as neurons, with a soma where there is one, and axon told from dendrite."""

from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.neuron import AXON, DENDRITE, SOMA, Neuron, Soma, Terminals
from nanoatlas.core.topology import inherit
from nanoatlas.formats.volumes.volume import Volume
from nanoatlas.imaging.tracing import faint_cells, graphs
from nanoatlas.imaging.tracing.graphs import Graph
from nanoatlas.imaging.tracing.marks import mark_reach
from nanoatlas.imaging.tracing.skeletons import SkeletonEdges, covered_um
from nanoatlas.imaging.tracing.somata import with_somata
from nanoatlas.imaging.tracing.sparse import GAP, SparseImage
from nanoatlas.imaging.tracing.trees import Covers, Forest, pruned, smoothed

# Cable without a soma is taken for an axon up to the larger of these radii.
_AXON_RADIUS_UM = 0.2
_AXON_RADIUS_VOXELS = 4
_LONG_TRUNK = 0.3  # of the median trunk's cable
_POSITION_DECIMALS = 3
_RADIUS_DECIMALS = 4


@dataclass(frozen=True)
class Segmentation:
    """Labelled objects, and how they are to be traced.

    Attributes:
        labels: The objects.
        is_given: Whether the labels are the user's, so that each is one neuron for certain.
        block_edge: The edge of the blocks in which they are skeletonised.
        least_cable: In micrometres, of a neuron without a soma.
        sparse: The image, if it is a sparse one.
        drop_faint: Whether to leave out the cable of cells that one cell outshines.
    """

    labels: Volume
    is_given: bool
    block_edge: int
    least_cable: float
    sparse: SparseImage | None
    drop_faint: bool


@dataclass(frozen=True, eq=False)
class TracedObject:
    """What one object has become.

    Attributes:
        neurons: Those with cable come first.
        cut_points: The places where one of them was cut from another.
        lost_faint_cable: Whether the cable of a fainter cell was left out.
    """

    neurons: list[Neuron]
    cut_points: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    lost_faint_cable: bool = False


def trace_object(
    edges: SkeletonEdges, label: int, segmentation: Segmentation, is_outshone: bool, synapses: np.ndarray
) -> TracedObject:
    """Turn an object's edges into neurons. `synapses` are the given ones near it, where fused cells are best parted."""
    labels = segmentation.labels
    graph = graphs.graph_of(edges, labels)
    if segmentation.sparse is None:
        return _split_at_somata(graphs.without_crumbs(graph, edges.piece_voxels), label, segmentation, synapses)

    bright = segmentation.sparse.levels.bright
    graph = faint_cells.without_specks(graphs.bridged(graph, labels, GAP * labels.finest), labels, bright)
    if not len(graph):
        return TracedObject([])
    is_dropped = np.full(len(graph), is_outshone)
    if segmentation.drop_faint and not is_outshone:
        is_dropped = faint_cells.outshone_nodes(graph, bright)
    if not is_dropped.any():
        return _split_at_somata(graph, label, segmentation, synapses)

    _, faint_somata = with_somata(graph.only(is_dropped), labels, label, several=True)
    bare = [Neuron(f"{label}-faint{number}", soma=soma) for number, soma in enumerate(faint_somata, 1)]
    if is_outshone:
        return TracedObject(bare, lost_faint_cable=True)
    if not faint_somata:  # fainter cable that joins the stained cell and has no soma of its own continues that cell
        return _split_at_somata(graph, label, segmentation, synapses)
    kept = _split_at_somata(graph.only(~is_dropped), label, segmentation, synapses)
    return TracedObject(kept.neurons + bare, kept.cut_points, lost_faint_cable=True)


def _split_at_somata(graph: Graph, label: int, segmentation: Segmentation, synapses: np.ndarray) -> TracedObject:
    """Make a neuron for each soma, or one without. Separate parts that have no soma go with the first."""
    labels = segmentation.labels
    graph, somata = with_somata(graph, labels, label, several=not segmentation.is_given)
    if len(somata) > 1 and len(synapses):
        graph = graphs.weakened_at(graph, labels, synapses, mark_reach(labels))
    first_soma_row = len(graph) - len(somata)
    parents = graphs.parent_links(graph, np.arange(first_soma_row, len(graph)))
    cut_edges = _edges_left_out(graph, parents)
    forest = Forest.of(parents)
    owners = np.zeros(len(graph), np.int64)
    owners[forest.rows] = (forest.rows[forest.roots] - first_soma_row).clip(0)

    points = labels.world(graph.voxels)
    covers = Covers(points, covered_um(labels, graph.radii))
    forest = pruned(forest, covers, _suspect_tips(graph, cut_edges, segmentation))
    forest = forest.rooted_at_tips(points[forest.rows], is_fixed=forest.rows >= first_soma_row)

    name = str(label % 2**64)  # labels travel as signed numbers
    neurons = []
    for number, soma in enumerate(somata or [None]):
        own = forest.only(owners[forest.rows] == number)
        own_name = f"{name}-{number + 1}" if len(somata) > 1 else name
        neuron = _neuron(own_name, own, graph, soma, own.rows >= first_soma_row, segmentation)
        if soma or neuron.cable_length >= segmentation.least_cable:
            neurons.append(neuron)
    parts_two_neurons = owners[cut_edges[:, 0]] != owners[cut_edges[:, 1]]
    return TracedObject(neurons, points[cut_edges[parts_two_neurons]].mean(axis=1))


def _edges_left_out(graph: Graph, parents: np.ndarray) -> np.ndarray:
    first, second = graph.edges.T
    is_parent_link = (parents[first] == second) | (parents[second] == first)
    return graph.edges[~is_parent_link & (first != second)]


def _suspect_tips(graph: Graph, cut_edges: np.ndarray, segmentation: Segmentation) -> np.ndarray:
    """Mark the nodes that only a block's face or a cut loop may have made a tip. Noise makes tips anywhere."""
    if segmentation.sparse:
        return np.ones(len(graph), bool)
    is_on_face = (graph.voxels % segmentation.block_edge == 0) & (graph.voxels > 0)
    is_suspect = is_on_face.any(axis=1)
    is_suspect[cut_edges] = True
    return is_suspect


def _neuron(
    name: str, forest: Forest, graph: Graph, soma: Soma | None, is_soma: np.ndarray, segmentation: Segmentation
) -> Neuron:
    labels = segmentation.labels
    points = labels.world(graph.voxels[forest.rows])
    if segmentation.sparse:
        points = smoothed(forest, points)
    points = points.round(_POSITION_DECIMALS)
    depths = graph.radii[forest.rows]
    types = _compartments(forest, points, depths, is_soma, max(_AXON_RADIUS_UM, _AXON_RADIUS_VOXELS * labels.finest))
    # Depth is measured to the centre of a voxel outside, which is half a voxel beyond the surface.
    radii = np.where(is_soma, depths, depths - labels.finest / 2).round(_RADIUS_DECIMALS)
    return Neuron(
        name, points, forest.parents, radii=radii, types=types, soma=soma, terminals=Terminals(), guessed_types=True
    )


def _compartments(
    forest: Forest, points: np.ndarray, radii: np.ndarray, is_soma: np.ndarray, axon_radius: float
) -> np.ndarray:
    """Of a soma's long trunks, the thinnest is the axon. A lone trunk, or cable with no soma, is one if it is thin."""
    leaves_soma = is_soma[forest.parents] & (forest.parents >= 0)
    first_nodes, neurite_of_node = np.unique(inherit(forest.parents, leaves_soma), return_inverse=True)
    link_lengths = np.where(leaves_soma, 0, forest.link_lengths(points)) + 1e-9
    lengths = np.bincount(neurite_of_node, link_lengths)
    calibres = np.sqrt(np.bincount(neurite_of_node, link_lengths * radii**2) / lengths)
    is_axon = calibres < axon_radius
    trunks = np.flatnonzero(leaves_soma[first_nodes])
    if len(trunks) > 1:
        long_trunks = trunks[lengths[trunks] >= _LONG_TRUNK * np.median(lengths[trunks])]
        is_axon[trunks] = trunks == long_trunks[calibres[long_trunks].argmin()]
    types = np.where(is_axon[neurite_of_node], AXON, DENDRITE)
    return np.where(is_soma, SOMA, types)
