"""A neuron while it is being edited."""

from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nanoatlas.core.columns import Table, concat, size, span, take, without, xyz
from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.ids import TEXT, id_keys, row_keys
from nanoatlas.core.lookup import find_rows, with_multiplicity
from nanoatlas.core.neuron import Neuron, Terminals
from nanoatlas.core.units import NM_PER_UM, format_length, to_nm
from nanoatlas.spatial.attach import nearest_nodes
from nanoatlas.store.connectors import CONNECTOR, has_connector, made_up_connectors
from nanoatlas.store.encoding import EncodedNeuron, by_group, decode, encode, encode_terminals, load_metadata
from nanoatlas.store.known_pairs import PARTNER, has_partner
from nanoatlas.store.neuron_rows import load_nodes, load_terminals
from nanoatlas.store.schema import GUESSED, USER
from nanoatlas.store.snapshot import Snapshot

PICK_NM = 1000  # how far from a terminal a position may be that picks it
DERIVED = ("neuron", "duplicate_rank", "dx", "dy", "dz")
"""The columns of a terminal that follow from the others and from its neuron."""


@dataclass
class EditableNeuron:
    """A neuron with its terminals as the store's rows, which hold more than `Terminals` do.

    Attributes:
        neuron: Its soma, cable and labels, in micrometres. Its own `terminals` are ignored.
        terminals: Of both kinds, with the column `pre`. `node` is a row of the neuron, and a text id is in `name`.
            Positions are whole nanometres.
        user_labels: Its values in the users' columns, by the catalogue's names for them.
    """

    neuron: Neuron
    terminals: Table
    user_labels: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, neuron: Neuron) -> "EditableNeuron":
        return cls(copy(neuron), encode_terminals(neuron.terminals))

    @property
    def key(self) -> int:
        return int(id_keys([self.neuron.id])[0])

    @property
    def has_cable(self) -> bool:
        return self.neuron.linked and len(self.neuron.points) > 0

    def encoded(self) -> EncodedNeuron:
        neuron = copy(self.neuron)
        neuron.terminals = Terminals(xyz(self.terminals) / NM_PER_UM, nodes=self.terminals["node"])
        metadata, nodes, renumbered = encode(neuron)
        return EncodedNeuron(metadata, nodes, self.terminals | {"node": renumbered["node"]})

    def nearest_nodes(self, points: np.ndarray) -> np.ndarray:
        """Return the node that a terminal at each of these points would sit on, or -1 without cable."""
        if not self.has_cable or not len(points):
            return np.full(len(points), -1)
        return nearest_nodes(to_nm(self.neuron.points), self.neuron.parents, points)

    def terminal_ids(self) -> np.ndarray:
        """Return the terminals' ids as text, with "" for one that is still to be numbered."""
        ids = np.where(self.terminals["id"] >= 0, self.terminals["id"].astype(TEXT), "")
        if "name" not in self.terminals:
            return ids
        return np.where(self.terminals["name"] != "", self.terminals["name"], ids)

    def node_row(self, node: object, position: np.ndarray | None) -> int:
        """Return the row of the node with this id, or of the one nearest to a position."""
        if (node is None) == (position is None):
            raise UsageError("give either a node's id or a position")
        if not self.has_cable:
            raise InputError(f"neuron {self.neuron.id!r} has no cable", "replace it with a traced one")
        if position is not None:
            return int(self.nearest_nodes(position[None])[0])
        rows = np.flatnonzero(self.neuron.node_ids.astype(TEXT) == str(node))
        if not len(rows):
            problem = f"neuron {self.neuron.id!r} has no node {node}"
            raise InputError(problem, "give a position instead", code="unknown-node")
        return int(rows[0])

    def terminal_row(self, terminal: object, position: np.ndarray | None, side: str | None) -> int:
        """Return the row of the terminal with this id, or of the one nearest to a position. `side` limits the kind."""
        if (terminal is None) == (position is None):
            raise UsageError("give either a terminal's id or its position")
        is_pre = self.terminals["pre"]
        rows = np.arange(len(is_pre)) if side is None else np.flatnonzero(is_pre == (side == "pre"))
        kind = "terminal" if side is None else f"{side} terminal"
        problem = f"neuron {self.neuron.id!r} has no {kind}"
        if position is None:
            rows = rows[self.terminal_ids()[rows] == str(terminal)]
            problem += f" {terminal}"
        elif len(rows):
            distances = np.linalg.norm(xyz(self.terminals)[rows] - position, axis=1)
            if distances.min() > PICK_NM:
                remedy = f"the nearest is {format_length(distances.min() / NM_PER_UM)} away; bare numbers are um"
                raise InputError(f"{problem} within 1 um of there", remedy, code="unknown-terminal")
            rows = rows[distances == distances.min()]
        if not len(rows):
            raise InputError(problem, code="unknown-terminal")
        if is_pre[rows].any() and not is_pre[rows].all():
            raise InputError("a pre and a post terminal are equally near", "say which kind")
        return int(rows[-1])

    def has_terminal_at(self, is_pre: bool, point: np.ndarray) -> bool:
        is_there = (xyz(self.terminals) == point).all(axis=1)
        return bool((is_there & (self.terminals["pre"] == is_pre)).any())

    def add_terminal(self, is_pre: bool, point: np.ndarray, diameter_um: float) -> None:
        """Add a terminal on the nearest cable. It is as much a guess as the neuron's others are."""
        terminal = encode_terminals(Terminals([point / NM_PER_UM], [is_pre], diameters=[diameter_um]))
        terminal["node"] = self.nearest_nodes(point[None])
        terminal["flags"] = np.array([self.terminals["flags"].max(initial=0)])
        self.terminals = concat([self.terminals, terminal])

    def delete_terminal(self, row: int) -> None:
        self.terminals = take(self.terminals, np.arange(size(self.terminals)) != row)

    def move_terminal(self, row: int, point: np.ndarray) -> None:
        """Put a terminal elsewhere, on the nearest cable. It keeps its known partner."""
        keeps_partner = has_partner(self.terminals)[row]
        for axis, value in zip("xyz", point, strict=True):
            if keeps_partner:
                self.terminals[f"partner_d{axis}"][row] += self.terminals[axis][row] - value
            self.terminals[axis][row] = value
        self.terminals["node"][row] = self.nearest_nodes(point[None])[0]

    def replaced_by(self, neuron: Neuron, tips_count: bool) -> "EditableNeuron":
        """Return the new neuron, with whatever of this one it does not say anew.

        Args:
            neuron: The new neuron.
            tips_count: Whether tips serve as terminals in this store.
        """
        new = EditableNeuron.of(neuron)
        new.user_labels = self.user_labels
        has_no_nodes = not len(neuron.points)
        if has_no_nodes:
            new.neuron = copy(self.neuron)
            new.neuron.soma = neuron.soma or self.neuron.soma
        for name in ("type", "subtype", "region"):
            setattr(new.neuron, name, getattr(neuron, name) or getattr(self.neuron, name))

        has_traced = size(self.terminals) > 0 and not (self.terminals["flags"] & GUESSED).any()
        brings_only_tips = neuron.terminals.guessed and (has_traced or not tips_count)
        if brings_only_tips or (has_no_nodes and not size(new.terminals)):
            new.terminals = dict(self.terminals)
            if not has_no_nodes:
                new.terminals["node"] = new.nearest_nodes(xyz(new.terminals))
            return new
        if has_no_nodes:
            new.terminals["node"] = new.nearest_nodes(xyz(new.terminals))
        new._inherit_partners(self.terminals)
        return new

    def _inherit_partners(self, old: Table) -> None:
        """Terminals that are where they were keep what a `Neuron` cannot say: known partners and the users' columns."""
        rows, _ = find_rows(_places(old), _places(self.terminals))
        says_connectors = has_connector(self.terminals).any()
        for name, column in old.items():
            is_connector = name.partition("/")[0] == CONNECTOR
            if name in PARTNER or name.startswith(USER) or (is_connector and not says_connectors):
                self.terminals[name] = np.append(column, np.int32(0))[rows]
        if says_connectors:
            stays_without_connector = ~np.append(has_connector(old), True)[rows]
            self.drop_made_up_connectors(stays_without_connector)

    def made_up_connectors(self) -> np.ndarray:
        """Return the connector that each terminal gets when a neuron is read whose partners a synapse table named."""
        count = size(self.terminals)
        unranked = self.terminals | {"duplicate_rank": np.zeros(count, np.int32)}
        return made_up_connectors(unranked, np.full(count, self.key))

    def drop_made_up_connectors(self, among: np.ndarray) -> None:
        """Take their connector from those of the marked terminals where it says no more than the known partner does."""
        is_made_up = self.terminals[CONNECTOR] == self.made_up_connectors()
        self.terminals[CONNECTOR][is_made_up & among] = 0


def _places(terminals: Table) -> np.ndarray:
    """Return a hash of each terminal's kind and position, which differs among those that share both."""
    return with_multiplicity(row_keys(terminals["pre"], terminals["x"], terminals["y"], terminals["z"]))


def load_editable(snapshot: Snapshot, ids: list[str]) -> dict[str, EditableNeuron]:
    """Read some neurons for editing. Their region is the given one, since the atlas's must follow the neuron."""
    catalogue = snapshot.catalogue
    numbers = by_group(catalogue, catalogue.find(ids))
    nodes = load_nodes(snapshot, numbers)
    terminals = load_terminals(snapshot, numbers)
    user_columns = [USER + name for name in snapshot.user_columns("neurons")]
    user_labels = {name: catalogue.stored_label(name, numbers).to_pylist() for name in user_columns}

    loaded = {}
    for row, (id, metadata) in enumerate(load_metadata(snapshot, numbers)):
        own_nodes = take(nodes, span(nodes["neuron"], numbers[row]))
        own_terminals = without(take(terminals, span(terminals["neuron"], numbers[row])), *DERIVED)
        no_terminals = take(own_terminals, slice(0))
        neuron = decode(id, EncodedNeuron(metadata, own_nodes, no_terminals))
        if "terminal_ids" in metadata.details:
            own_terminals["name"] = np.array(metadata.details["terminal_ids"], TEXT)[own_terminals["id"]]
            own_terminals["id"] = np.full(size(own_terminals), -1)
        own_labels = {name: values[row] for name, values in user_labels.items()}
        loaded[id] = EditableNeuron(neuron, own_terminals, own_labels)
    return loaded
