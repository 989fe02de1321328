"""Writing SWC, with traced synapses in its footer."""

from pathlib import Path

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import AXON, DENDRITE, SOMA, Neuron, Terminals
from nanoatlas.core.topology import depth_first
from nanoatlas.formats.io.text_writer import join_fields, numbers, to_bytes
from nanoatlas.formats.morphology.swc.footer import footer_bytes
from nanoatlas.formats.morphology.swc.header import header_bytes


def write(neuron: Neuron, path: Path, report: Report) -> None:
    """Micrometres, parents before children, with the neuron's own node ids where they are numbers."""
    _warn_of_losses(neuron, report)
    neuron = _as_nodes(neuron, report)
    ids = neuron.node_ids if _numbered(neuron) else np.arange(1, len(neuron.points) + 1)
    parents = np.r_[ids, -1][neuron.parents]
    order = np.argsort(ids) if (parents < ids).all() else depth_first(neuron.parents, -1)[0]
    x, y, z = (numbers(axis[order]) for axis in neuron.points.T)
    radii = numbers(neuron.radii[order], absent="-1")
    rows = join_fields(numbers(ids[order]), numbers(neuron.types[order]), x, y, z, radii, numbers(parents[order]))
    path.write_bytes(header_bytes(neuron.notes) + to_bytes(rows) + footer_bytes(neuron, ids, report))


def _numbered(neuron: Neuron) -> bool:
    return neuron.node_ids.dtype.kind == "i" and neuron.node_ids.min(initial=0) >= 0


def _warn_of_losses(neuron: Neuron, report: Report) -> None:
    sites = neuron.terminals
    traced = len(sites) > 0 and not sites.guessed
    lost = {
        "sizes of terminals": traced and (sites.sizes or (neuron.linked and not np.isnan(sites.diameters).all())),
        "marks on contacts that are only potential synapses": traced and sites.potential,
        "type, subtype and region": neuron.type or neuron.subtype or neuron.region,
        "the soma's shape": neuron.soma and neuron.soma.shape != "sphere",
        "node ids that are not numbers": not _numbered(neuron),
    }
    for what in filter(lost.get, lost):
        report.warn(None, f"left-out-{what.split()[0]}", f"SWC has no place for {what}", "write nN to keep all")


def _as_nodes(neuron: Neuron, report: Report) -> Neuron:
    """The neuron with its soma as a node, and if it has no links then its terminals too."""
    sites, nodes = neuron.terminals, neuron.terminals.nodes
    points, parents, radii, types = neuron.points, neuron.parents, neuron.radii, neuron.types
    ids = neuron.node_ids if _numbered(neuron) and neuron.linked else None
    if not neuron.linked:
        report.warn(None, "inferred-links", "the source has no parent links, so those written are inferred")
        points, parents, nodes = np.r_[points, sites.points], np.r_[parents, nodes], len(points) + np.arange(len(sites))
        radii, types = np.r_[radii, sites.diameters / 2], np.r_[types, np.where(sites.pre, AXON, DENDRITE)]
    if neuron.soma and SOMA not in types:
        parents = np.r_[-1, parents + 1] if not neuron.linked else np.r_[-1, np.where(parents < 0, -1, parents + 1)]
        points, radii, types = np.r_[[neuron.soma.center], points], np.r_[neuron.soma.radius, radii], np.r_[SOMA, types]
        nodes, ids = np.where(nodes < 0, -1, nodes + 1), None if ids is None else np.r_[ids.max(initial=0) + 1, ids]
    if not len(points):
        raise InputError(f"neuron {neuron.id!r} has no nodes, so SWC cannot hold it", "write nN", report.path)
    if len(points) == len(neuron.points):
        return neuron
    sites = Terminals(sites.points, sites.pre, nodes=nodes, ids=sites.numbered(), guessed=sites.guessed)
    return Neuron(
        neuron.id, points, parents, radii=radii, types=types, node_ids=ids, terminals=sites, notes=neuron.notes
    )
