"""The graph of analysis, with what models add to it, and the naming of its parts."""

from dataclasses import dataclass, fields, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.core.errors import UsageError


@dataclass(frozen=True, eq=False, repr=False)
class Network(Graph):
    """A negative weight inhibits. With `delays`, weights are millivolts, and otherwise synapse counts."""

    delays: np.ndarray | None = None  # ms for each link, in the order of `weights.data`
    subtypes: np.ndarray | None = None
    period: float | None = None  # the side of the torus that the positions lie on

    @classmethod
    def of(cls, graph: Graph, **changes: Any) -> "Network":
        return cls(**{field.name: getattr(graph, field.name) for field in fields(graph)} | changes)

    def named(self, name: str) -> np.ndarray:
        """Marks the nodes of this type, or else subtype, region or id. Letter case is free, and * is wild."""
        wanted = name.strip().casefold()
        if wanted in ("*", "all"):
            return np.ones(len(self), bool)
        for labels in (self.types, self.subtypes, self.regions, self.ids):
            if labels is None:
                continue
            texts, codes = np.unique([str(label or "").casefold() for label in labels], return_inverse=True)
            exact = texts == wanted
            hits = exact if exact.any() else np.array([fnmatchcase(text, wanted) for text in texts], bool)
            if hits.any():
                return hits[codes]
        kinds = [labels for labels in (self.types, self.subtypes, self.regions) if labels is not None]
        known = sorted({str(label) for labels in kinds for label in labels if label})
        remedy = f"there are {', '.join(known[:20])}" if known else "these neurons have only ids"
        raise UsageError(f"no neuron has the type, subtype, region or id {name!r}; {remedy}")

    def scaled(self, projection: str, factor: float) -> "Network":
        """With the weights of the projection PRE:POST multiplied. Links that end at zero are dropped."""
        if projection.count(":") != 1:
            raise UsageError(f"a projection is PRE:POST, such as I5:STR, not {projection!r}; ? stands for any letter")
        sources, targets = map(self.named, projection.split(":"))
        chosen = sources[self.pre] & targets[self.post]
        if not chosen.any():
            raise UsageError(f"the projection {projection} has no links")
        kept, weights = ~chosen | (factor > 0), np.where(chosen, factor, 1.0) * self.weights.data
        starts = np.r_[0, np.cumsum(kept)][self.weights.indptr].astype(np.int32)
        matrix = csr_array((weights[kept], self.post[kept], starts), shape=self.weights.shape)
        routes, delays = (None if values is None else values[kept] for values in (self.routes, self.delays))
        return replace(self, weights=matrix, routes=routes, delays=delays)

    def link_lengths(self) -> np.ndarray:
        """The straight distance that each link between two different nodes spans."""
        if self.positions is None:
            return np.zeros(0)
        pre, post = self.links.nonzero()
        steps = (np.abs(axis[pre] - axis[post]) for axis in self.positions.T)
        return np.sqrt(sum((np.minimum(step, self.period - step) if self.period else step) ** 2 for step in steps))
