"""The safe repairs: those that move no node and join no pieces."""

from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.errors import MAX_FINDINGS, Finding, Report
from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.core.topology import inherit, soma_node, walk


@dataclass
class Repairs(Report):
    """A report under which readers mend what they safely can."""

    made: list[Finding] = field(default_factory=list)

    def record(self, line: int | None, code: str, text: str) -> None:
        if len(self.made) <= MAX_FINDINGS:
            text = text if len(self.made) < MAX_FINDINGS else "and more repairs, which are not listed"
            self.made.append(Finding(self.path, int(line) if line else None, "warning", code, text, ""))

    def tolerate(self, line: int | None, code: str, problem: str, remedy: str) -> None:
        self.record(line, code, problem)


def mendable(report: Report, line: int | None, code: str, problem: str, remedy: str, outcome: str) -> None:
    """An error, unless repairs were asked for. The caller then makes the repair."""
    if isinstance(report, Repairs):
        report.record(line, code, f"{problem}, so {outcome}")
    else:
        report.error(line, code, problem, f"{remedy}, or use convert --repair")


def repeated_points(neuron: Neuron) -> np.ndarray:
    """Marks the nodes that differ from their parent in nothing but their id."""
    parents, radii = neuron.parents, np.nan_to_num(neuron.radii, nan=-1)
    same = (neuron.points == neuron.points[parents]).all(axis=1) & (radii == radii[parents])
    return same & (neuron.types == neuron.types[parents]) & (parents >= 0) & (neuron.types != SOMA)


def repair(neuron: Neuron, report: Repairs) -> None:
    """Make the repairs that need no file, in place. Terminals keep their positions."""
    if not neuron.linked or not len(neuron.points):
        return

    def record(code: str, marked: np.ndarray, what: str) -> None:
        if count := int(marked.sum()):
            first = neuron.node_ids[marked.argmax()]
            nodes = f"node {first}" + (f" and {count - 1:,} more" if count > 1 else "")
            report.record(None, code, f"neuron {neuron.id!r}, {nodes}: {what}")

    tree = walk(neuron)
    parents = np.r_[tree.rows, -1][tree.parents][tree.places[:-1]]
    if (
        (soma := soma_node(neuron)) >= 0
        and neuron.types[soma] == SOMA
        and (neuron.types[neuron.parents < 0] != SOMA).all()
    ):
        record("soma-not-root", np.arange(len(parents)) == soma, "the soma is now the root")
        neuron.parents = parents
    record("negative-type", neuron.types < 0, "a negative type is now 0, undefined")
    neuron.types = np.maximum(neuron.types, 0)

    def nearest(marked: np.ndarray) -> np.ndarray:
        """The row of the nearest marked node on the way from each node to the soma."""
        return tree.rows[inherit(tree.parents, marked[tree.rows])][tree.places[:-1]]

    above = nearest(neuron.radii > 0)
    usable = (neuron.radii[above] > 0) & (neuron.types[above] != SOMA)
    record("zero-radius", (neuron.radii == 0) & usable, "a radius of 0 is now that of the cable before it")
    record("zero-radius", (neuron.radii == 0) & ~usable, "a radius of 0 is now unknown")
    neuron.radii = np.where(neuron.radii == 0, np.where(usable, neuron.radii[above], np.nan), neuron.radii)
    twins = repeated_points(neuron) & (neuron.parents == parents)
    record("repeated-point", twins, "a node that repeats its parent was merged with it")
    _merge(neuron, ~twins, nearest(~twins))


def _merge(neuron: Neuron, kept: np.ndarray, into: np.ndarray) -> None:
    rows = np.r_[(np.cumsum(kept) - 1)[into], -1]
    for name in ("points", "radii", "types", "node_ids"):
        setattr(neuron, name, getattr(neuron, name)[kept])
    neuron.parents, neuron.terminals.nodes = rows[neuron.parents[kept]], rows[neuron.terminals.nodes]
    neuron.tree_ids = {int(rows[row]): id for row, id in neuron.tree_ids.items()}
