"""The safe repairs: those that move no node and join no pieces."""

from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.errors import MAX_FINDINGS, Finding, Report
from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.core.topology import Walk, inherit, soma_node, walk


@dataclass
class Repairs(Report):
    """A report under which readers mend what they safely can, and list it in `made`."""

    made: list[Finding] = field(default_factory=list)

    def record(self, line: int | None, code: str, text: str) -> None:
        if len(self.made) > MAX_FINDINGS:
            return
        if len(self.made) == MAX_FINDINGS:
            text = "and more repairs, which are not listed"
        self.made.append(Finding(self.path, int(line) if line else None, "warning", code, text, ""))

    def tolerate(self, line: int | None, code: str, problem: str, remedy: str) -> None:
        self.record(line, code, problem)


def mendable(report: Report, line: int | None, code: str, problem: str, remedy: str, outcome: str) -> None:
    """Report an error, unless repairs were asked for. The caller then makes the repair that `outcome` describes."""
    if isinstance(report, Repairs):
        report.record(line, code, f"{problem}, so {outcome}")
    else:
        report.error(line, code, problem, f"{remedy}, or use convert --repair")


def name_nodes(neuron: Neuron, marked: np.ndarray) -> str:
    """Return the start of a message about the marked nodes, of which there must be some."""
    first = neuron.node_ids[marked.argmax()]
    others = int(marked.sum()) - 1
    text = f"neuron {neuron.id!r}, node {first}"
    if others:
        text += f" and {others:,} more"
    return text


def repeated_points(neuron: Neuron) -> np.ndarray:
    """Mark the nodes outside the soma that differ from their parent in nothing but their id."""
    parents = neuron.parents
    radii = np.nan_to_num(neuron.radii, nan=-1)
    same_point = (neuron.points == neuron.points[parents]).all(axis=1)
    same_radius = radii == radii[parents]
    same_type = neuron.types == neuron.types[parents]
    return same_point & same_radius & same_type & (parents >= 0) & (neuron.types != SOMA)


def repair(neuron: Neuron, report: Repairs) -> None:
    """Make the repairs that need no file, in place. Terminals keep their positions."""
    if not neuron.linked or not len(neuron.points):
        return
    tree = walk(neuron)
    towards_soma = np.append(tree.rows, -1)[tree.parents]
    towards_soma = towards_soma[tree.places[:-1]]

    _root_at_soma(neuron, towards_soma, report)
    _record(neuron, neuron.types < 0, "negative-type", "a negative type is now 0, undefined", report)
    neuron.types = np.maximum(neuron.types, 0)
    _fill_zero_radii(neuron, tree, report)

    twins = repeated_points(neuron) & (neuron.parents == towards_soma)
    _record(neuron, twins, "repeated-point", "a node that repeats its parent was merged with it", report)
    _merge(neuron, ~twins, _nearest_marked(tree, ~twins))


def _record(neuron: Neuron, marked: np.ndarray, code: str, outcome: str, report: Repairs) -> None:
    if marked.any():
        report.record(None, code, f"{name_nodes(neuron, marked)}: {outcome}")


def _nearest_marked(tree: Walk, marked: np.ndarray) -> np.ndarray:
    """Return the row of the nearest marked node on the way from each node to the soma."""
    places = inherit(tree.parents, marked[tree.rows])
    return tree.rows[places][tree.places[:-1]]


def _root_at_soma(neuron: Neuron, towards_soma: np.ndarray, report: Repairs) -> None:
    soma = soma_node(neuron)
    if soma < 0 or neuron.types[soma] != SOMA:
        return
    root_types = neuron.types[neuron.parents < 0]
    if SOMA not in root_types:
        is_soma = np.arange(len(towards_soma)) == soma
        _record(neuron, is_soma, "soma-not-root", "the soma is now the root", report)
        neuron.parents = towards_soma


def _fill_zero_radii(neuron: Neuron, tree: Walk, report: Repairs) -> None:
    is_zero = neuron.radii == 0
    above = _nearest_marked(tree, neuron.radii > 0)
    can_inherit = (neuron.radii[above] > 0) & (neuron.types[above] != SOMA)
    _record(neuron, is_zero & can_inherit, "zero-radius", "a radius of 0 is now that of the cable before it", report)
    _record(neuron, is_zero & ~can_inherit, "zero-radius", "a radius of 0 is now unknown", report)
    inherited = np.where(can_inherit, neuron.radii[above], np.nan)
    neuron.radii = np.where(is_zero, inherited, neuron.radii)


def _merge(neuron: Neuron, kept: np.ndarray, merged_into: np.ndarray) -> None:
    """Keep only some nodes. Whatever referred to another now refers to the node that it was merged into."""
    new_rows = (np.cumsum(kept) - 1)[merged_into]
    new_rows = np.append(new_rows, -1)
    neuron.points = neuron.points[kept]
    neuron.radii = neuron.radii[kept]
    neuron.types = neuron.types[kept]
    neuron.node_ids = neuron.node_ids[kept]
    neuron.parents = new_rows[neuron.parents[kept]]
    neuron.terminals.nodes = new_rows[neuron.terminals.nodes]
    neuron.tree_ids = {int(new_rows[row]): id for row, id in neuron.tree_ids.items()}
