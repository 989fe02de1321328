"""What the questions by neuron need from their source, which is a store or a table of links.

A source knows each neuron by a number of its own. Ids become numbers when a question starts, and text again when it
is answered.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import order_by, pair_key, run_starts
from nanoatlas.spatial.shapes import SVOI

Direction = Literal["input", "output"]

ID_COLUMN = "neuron_id"
SYNAPSE_REGION = "synapse_region"
NO_NEURONS = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Circuits:
    """Ordered pairs of neurons, with the synapses of each.

    Attributes:
        pre: The number of each presynaptic neuron.
        post: The number of each postsynaptic neuron.
        synapses: How many synapses join them.
        labels: None, or a value that those synapses share, such as their region. A pair then has a row for each value.
    """

    pre: np.ndarray
    post: np.ndarray
    synapses: np.ndarray
    labels: pa.Array | None = None

    def __len__(self) -> int:
        return len(self.pre)

    def __getitem__(self, rows: np.ndarray) -> "Circuits":
        """Return the rows that a mask or an array of row numbers picks."""
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        labels = None if self.labels is None else self.labels.take(rows)
        return Circuits(self.pre[rows], self.post[rows], self.synapses[rows], labels)

    @classmethod
    def join(cls, parts: Iterable["Circuits"]) -> "Circuits":
        parts = list(parts) or [cls(NO_NEURONS, NO_NEURONS, NO_NEURONS)]
        labels = [part.labels for part in parts if part.labels is not None]
        return cls(
            pre=np.concatenate([part.pre for part in parts]),
            post=np.concatenate([part.post for part in parts]),
            synapses=np.concatenate([part.synapses for part in parts]),
            labels=pa.concat_arrays(labels) if labels else None,
        )

    def partners(self, direction: Direction) -> np.ndarray:
        """Return the far end of each circuit, as seen by neurons whose inputs or outputs these are."""
        return self.pre if direction == "input" else self.post

    def summed(self) -> "Circuits":
        """Return one row for each pair, or for each pair and label."""
        keys = [self.pre, self.post]
        if self.labels is not None:
            keys.append(self.labels.dictionary_encode(null_encoding="encode").indices.to_numpy())
        order = order_by(*keys)
        starts = run_starts(*(key[order] for key in keys))
        first = self[order[starts]]
        return Circuits(first.pre, first.post, np.add.reduceat(self.synapses[order], starts), first.labels)

    def at_least(self, min_synapses: int) -> "Circuits":
        """Return the rows of the pairs that have this many synapses or more, under all labels together."""
        if min_synapses <= 1:
            return self
        if self.labels is None:
            return self[self.synapses >= min_synapses]
        _, pair_of_row = np.unique(pair_key(self.pre, self.post), return_inverse=True)
        synapses_of_pair = np.bincount(pair_of_row, self.synapses)
        return self[synapses_of_pair[pair_of_row] >= min_synapses]


class NeuronList(Protocol):
    """Neurons that can be named, and tested by their columns."""

    @property
    def name(self) -> str:
        """The path of the source, for messages."""

    @property
    def neuron_columns(self) -> list[str]:
        """The columns of the neuron table, of which the first is `neuron_id`."""

    @property
    def has_numeric_ids(self) -> bool:
        """True only if every id is a whole number, so that a pattern with a letter need not be tried on them."""

    def numbers_of(self, ids: Sequence[str]) -> np.ndarray:
        """Return the number of each id, or -1 where there is no such neuron."""

    def neuron_table(self, numbers: np.ndarray, columns: Sequence[str]) -> pa.Table:
        """Return these columns of these neurons."""

    def scan(self, columns: Sequence[str], cells_only: bool = False) -> Iterator[tuple[np.ndarray, pa.Table]]:
        """Yield the numbers and these columns of all neurons, in batches. `cells_only` allows leaving out fragments."""

    def neurons_in(self, svoi: SVOI) -> np.ndarray:
        """Return the neurons that have any part in an sVOI."""


class Connectome(NeuronList, Protocol):
    """Neurons and the circuits between them."""

    @property
    def synapse_columns(self) -> list[str]:
        """The columns by which `circuits` can label synapses."""

    @property
    def is_synthetic(self) -> bool:
        """Whether `synth` made the tissue, which pictures then say."""

    def id_order(self, numbers: np.ndarray) -> np.ndarray:
        """Return the order that sorts these neurons by their ids."""

    def circuits(
        self, numbers: np.ndarray | None, direction: Direction, svoi: SVOI | None = None, label: str | None = None
    ) -> Iterator[Circuits]:
        """Yield the inputs or outputs of these neurons, or of all, in batches. No pair is in two batches.

        With an sVOI, only the synapses inside count. `label` is one of `synapse_columns`.
        """

    def total_input(self, numbers: np.ndarray) -> np.ndarray:
        """Return how many synapses each of these neurons receives."""
