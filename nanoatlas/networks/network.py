"""The graph of analysis, with what models add to it, and the naming of its parts."""

from dataclasses import dataclass, fields, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from nanoatlas.analysis.graph.model import Graph, optional_rows
from nanoatlas.core.errors import UsageError

_MOST_SUGGESTIONS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Network(Graph):
    """A directed graph of neurons, as `generate` gives it, and as `fit`, `simulate` and `nanoatlas.analyze` take it.

    To make one of your own, use `Network.from_links`.

    Args:
        weights: A SciPy sparse matrix whose entry [i, j] is the weight of the link from node i to node j. A negative
            weight inhibits. With `delays`, weights are millivolts, and otherwise they are counts of synapses.
        ids: The id of each node.
        positions: A row of coordinates for each node, in um or on the torus; NaN where they are unknown.
        types: The type of each node, as text or None.
        regions: The region of each node, as text or None.
        routes: The length of each link's route in um, in the order of `weights.data`.
        delays: The delay of each link in ms, in the same order.
        subtypes: The subtype of each node, as text or None.
        period: The side of the torus on which the positions lie, if they do.

    Examples:
        >>> from nanoatlas import networks
        >>> network = networks.generate("ring", {"nodes": 20, "h": 4, "u": 0})
        >>> network.weights.shape
        (20, 20)
    """

    delays: np.ndarray | None = None
    subtypes: np.ndarray | None = None
    period: float | None = None

    def named(self, name: str) -> np.ndarray:
        """Find the nodes of a type, or else of a subtype, of a region or with an id.

        Args:
            name: Its letter case is free, and * is wild. "all" names every node.

        Returns:
            True or False for each node.

        Raises:
            UsageError: No node has that name.

        Examples:
            >>> from nanoatlas import networks
            >>> int(networks.generate("motor-cortex").named("e2").sum())
            150
        """
        wanted = name.strip().casefold()
        if wanted in ("*", "all"):
            return np.ones(len(self), bool)
        kinds = [labels for labels in (self.types, self.subtypes, self.regions) if labels is not None]
        for labels in (*kinds, self.ids):
            marks = _matching(labels, wanted)
            if marks.any():
                return marks
        known: set[str] = set()
        for labels in kinds:
            known.update(str(label) for label in labels if label)
        remedy = "these neurons have only ids"
        if known:
            remedy = "there are " + ", ".join(sorted(known)[:_MOST_SUGGESTIONS])
        raise UsageError(f"no neuron has the type, subtype, region or id {name!r}; {remedy}")

    def scaled(self, projection: str, factor: float) -> "Network":
        """Strengthen, weaken or cut the links from one group of nodes to another.

        Args:
            projection: "PRE:POST", with two names as `named` takes them.
            factor: What to multiply the weights by. 0 removes the links.

        Returns:
            A new network.

        Raises:
            UsageError: A name is unknown, or the projection has no links.

        Examples:
            >>> from nanoatlas.networks import Network
            >>> Network.from_links([0, 1], [1, 2], ["a", "b", "c"]).scaled("a:b", 0)
            <Graph: 3 nodes, 1 links>
        """
        if projection.count(":") != 1:
            raise UsageError(f"a projection is PRE:POST, such as I5:STR, not {projection!r}; ? stands for any letter")
        pre_name, post_name = projection.split(":")
        chosen = self.named(pre_name)[self.pre] & self.named(post_name)[self.post]
        if not chosen.any():
            raise UsageError(f"the projection {projection} has no links")
        weights = np.where(chosen, factor, 1.0) * self.weights.data
        kept = ~chosen | (factor > 0)
        kept_before = np.r_[0, np.cumsum(kept)]
        starts = kept_before[self.weights.indptr].astype(np.int32)
        return replace(
            self,
            weights=csr_array((weights[kept], self.post[kept], starts), shape=self.weights.shape),
            routes=optional_rows(self.routes, kept),
            delays=optional_rows(self.delays, kept),
        )

    def link_lengths(self) -> np.ndarray:
        """Measure the straight distance that each link between two different nodes spans.

        Returns:
            A length for each entry of `links`, by the shorter way round on a torus. Empty if there are no positions.

        Examples:
            >>> from nanoatlas.networks import Network
            >>> Network.from_links([0], [1], 2, positions=[(0, 0, 0), (3, 4, 0)]).link_lengths()
            array([5.])
        """
        if self.positions is None:
            return np.zeros(0)
        pre, post = self.links.nonzero()
        squares = np.zeros(len(pre))
        for coordinate in self.positions.T:
            squares += shortest_steps(coordinate[pre] - coordinate[post], self.period) ** 2
        return np.sqrt(squares)


def as_network(graph: Graph, **changes: Any) -> Network:
    """Return a graph as a network, with some fields changed or added."""
    values = {field.name: getattr(graph, field.name) for field in fields(graph)}
    return Network(**(values | changes))


def shortest_steps(differences: np.ndarray, period: float | None) -> np.ndarray:
    """Return the size of differences between coordinates, by the shorter way round if they lie on a torus."""
    steps = np.abs(differences)
    if not period:
        return steps
    return np.minimum(steps, np.abs(period - steps))


def _matching(labels: np.ndarray, wanted: str) -> np.ndarray:
    """Mark the labels that equal `wanted`, or if none does, those that match it as a pattern."""
    folded = [str(label or "").casefold() for label in labels]
    texts, text_of_label = np.unique(folded, return_inverse=True)
    matches = texts == wanted
    if not matches.any():
        matches = np.array([fnmatchcase(text, wanted) for text in texts], bool)
    return matches[text_of_label]
