"""One object's skeleton as neurons, with a soma where there is one, and axon told from dendrite."""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.columns import Table
from nanoatlas.core.neuron import AXON, DENDRITE, SOMA, Neuron, Soma, Terminals
from nanoatlas.core.topology import inherit
from nanoatlas.formats.volumes.volume import Volume
from nanoatlas.imaging.tracing.faint_cells import faint_nodes
from nanoatlas.imaging.tracing.skeletons import covered_um
from nanoatlas.imaging.tracing.somata import with_somata
from nanoatlas.imaging.tracing.sparse import GAP
from nanoatlas.imaging.tracing.synapses import site_reach
from nanoatlas.imaging.tracing.trees import Graph, Tree, bridged, forest, graph_of, pruned, smoothed, weakened

_AXON_UM, _AXON_VOXELS = 0.2, 4  # the greatest radius of cable without a soma that is taken for an axon


@dataclass(frozen=True)
class Tracing:
    labels: Volume
    kind: str
    block: int
    least_cable: float  # of an object without a soma
    signal: Volume | None  # of a sparse image
    choosy: bool  # leave out bystanders

    @property
    def sparse(self) -> bool:
        return self.signal is not None


def neurons_of(
    rows: Table, label: int, tracing: Tracing, is_faint: bool, synapses: np.ndarray
) -> tuple[list[Neuron], np.ndarray, bool]:
    """The neurons, the places where one was cut from another, and whether faint cable was left out."""
    labels = tracing.labels
    graph = graph_of(rows, labels, keep_crumbs=tracing.sparse)
    if not tracing.sparse:
        return *_split(graph, label, tracing, synapses), False
    whole, faint = bridged(graph, labels, GAP * labels.spacing.min()), np.full(len(graph.radii), is_faint)
    if tracing.choosy and not is_faint:
        faint = faint_nodes(graph, whole.edges[len(graph.edges) :], rows["light"])
    neurons, cuts = ([], np.zeros((0, 3))) if is_faint else _split(whole.only(~faint), label, tracing, synapses)
    somata = with_somata(whole.only(faint), labels, label, several=True)[1] if faint.any() else []
    bare = [Neuron(f"{label}-faint{number}", soma=soma) for number, soma in enumerate(somata, 1)]
    return neurons + bare, cuts, bool(faint.any())


def _split(graph: Graph, label: int, tracing: Tracing, synapses: np.ndarray) -> tuple[list[Neuron], np.ndarray]:
    """A neuron for each soma. Only a given label is one neuron for certain."""
    labels = tracing.labels
    graph, somata = with_somata(graph, labels, label, several=tracing.kind != "labels")
    if len(somata) > 1 and len(synapses):
        graph = weakened(graph, labels, synapses, site_reach(labels))
    bodies = np.arange(len(graph.radii) - len(somata), len(graph.radii))
    parents, points = forest(graph, bodies), labels.world(graph.voxels)
    cut = graph.edges[(parents[graph.edges] != graph.edges[:, ::-1]).all(axis=1) & np.not_equal(*graph.edges.T)]
    tree = Tree.of(parents)
    owners = np.zeros(len(points), np.int64)  # parts without a soma go with the first
    owners[tree.rows] = (tree.rows[tree.roots] - (len(points) - len(somata))).clip(0)
    tree = pruned(tree, points, covered_um(labels, graph.radii), _suspect(graph, cut, tracing))
    tree = tree.from_ends(points[tree.rows], np.isin(tree.rows, bodies))
    name, neurons = str(label % 2**64), []
    for number, soma in enumerate(somata or [None]):
        own = tree.only(owners[tree.rows] == number)
        neuron = _neuron(f"{name}-{number + 1}" if len(somata) > 1 else name, own, graph, soma, bodies, tracing)
        if soma or neuron.cable_length >= tracing.least_cable:
            neurons.append(neuron)
    return neurons, points[cut[np.not_equal(*owners[cut].T)]].mean(axis=1)


def _suspect(graph: Graph, cut: np.ndarray, tracing: Tracing) -> np.ndarray:
    """Ends that only a block's face or a cut loop made. In a grey image, noise makes ends anywhere."""
    on_face = (graph.voxels % tracing.block == 0) & (graph.voxels > 0)
    suspect = on_face.any(axis=1) | tracing.sparse
    suspect[cut] = True
    return suspect


def _neuron(id: str, tree: Tree, graph: Graph, soma: Soma | None, bodies: np.ndarray, tracing: Tracing) -> Neuron:
    labels, is_soma = tracing.labels, np.isin(tree.rows, bodies)
    points, radii = labels.world(graph.voxels[tree.rows]), graph.radii[tree.rows]
    points = (smoothed(tree, points) if tracing.sparse else points).round(3)
    types = _compartments(tree, points, radii, is_soma, max(_AXON_UM, _AXON_VOXELS * labels.spacing.min()))
    # Depth is measured to the centre of a voxel outside, which is half a voxel beyond the surface.
    radii = np.where(is_soma, radii, radii - labels.spacing.min() / 2).round(4)
    return Neuron(
        id, points, tree.parents, radii=radii, types=types, soma=soma, terminals=Terminals(), guessed_types=True
    )


def _compartments(tree: Tree, points: np.ndarray, radii: np.ndarray, is_soma: np.ndarray, thin: float) -> np.ndarray:
    """Of a soma's long trunks, the thinnest is the axon. A lone trunk, or cable with no soma, is one if it is thin."""
    on_soma = is_soma[tree.parents] & (tree.parents >= 0)
    tops, trunk = np.unique(inherit(tree.parents, on_soma), return_inverse=True)
    steps = tree.steps(points) * ~on_soma + 1e-9
    lengths = np.bincount(trunk, steps)
    calibres = np.sqrt(np.bincount(trunk, steps * radii**2) / lengths)
    is_axon = calibres < thin
    if len(trunks := np.flatnonzero(on_soma[tops])) > 1:
        long = trunks[lengths[trunks] >= 0.3 * np.median(lengths[trunks])]
        is_axon[trunks] = trunks == long[calibres[long].argmin()]
    return np.where(is_soma, SOMA, np.where(is_axon[trunk], AXON, DENDRITE))
