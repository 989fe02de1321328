"""What proofreaders know, as a fit uses it."""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.columns import Table, concat, take, xyz, xyz_columns
from nanoatlas.core.lookup import isin
from nanoatlas.pairing.learned.candidates import Graph
from nanoatlas.pairing.verdicts import ACCEPTED, has_both_terminals, load_verdicts, place_hashes, position_hashes
from nanoatlas.store.snapshot import Snapshot


@dataclass(frozen=True)
class Labels:
    """Pairs that are known to be true or false, with the columns of verdicts.

    Attributes:
        true: The accepted pairs.
        false: The rejected pairs.
        complete_points: The positions of postsynaptic terminals that have no true pair but those in `true`.
    """

    true: Table
    false: Table
    complete_points: np.ndarray

    @classmethod
    def of_store(cls, snapshot: Snapshot) -> "Labels":
        """Return a store's own verdicts, where they join two of its terminals."""
        verdicts = load_verdicts(snapshot)
        verdicts = take(verdicts, joins_stored_terminals(snapshot, verdicts))
        is_accepted = verdicts["verdict"] == ACCEPTED
        return cls(take(verdicts, is_accepted), take(verdicts, ~is_accepted), np.zeros((0, 3), np.int32))

    @property
    def points(self) -> np.ndarray:
        """The positions of all postsynaptic terminals of which something is known."""
        judged = concat([self.true, self.false])
        return np.concatenate([xyz(judged, "post_"), self.complete_points]).astype(np.int32)

    def is_complete(self, points: np.ndarray) -> np.ndarray:
        """Mark the positions that are among `complete_points`."""
        return isin(position_hashes(points), position_hashes(self.complete_points))

    def of_pairs(self, snapshot: Snapshot, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of the graph's pairs that are known to be true, and of those known to be false."""
        post, pre, _ = graph.pairs
        is_labelled = isin(position_hashes(graph.post.points), position_hashes(self.points))
        rows = np.flatnonzero(is_labelled[post])
        places: Table = {}
        for name, side, terminals in (("pre", graph.pre, pre[rows]), ("post", graph.post, post[rows])):
            places[f"{name}_key"] = snapshot.catalogue.keys_of(side.table["neuron"][terminals])
            places |= xyz_columns(side.points[terminals], f"{name}_")

        hashes = place_hashes(places)
        is_true = isin(hashes, place_hashes(self.true))
        is_false = isin(hashes, place_hashes(self.false)) | self.is_complete(xyz(places, "post_"))
        return rows[is_true], rows[is_false & ~is_true]


def joins_stored_terminals(snapshot: Snapshot, verdicts: Table) -> np.ndarray:
    """Mark the verdicts on two terminals that the store holds. Any other says nothing about pairing terminals."""
    never_made = np.zeros_like(verdicts["verdict"])
    return has_both_terminals(snapshot, verdicts | {"pre_made": never_made, "post_made": never_made})
