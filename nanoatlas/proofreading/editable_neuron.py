"""A neuron while it is being edited."""

from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.columns import Table, distinct, size, span, take, xyz, xyz_columns
from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.ids import TEXT, mix
from nanoatlas.core.lookup import find_rows
from nanoatlas.core.neuron import Neuron, Terminals
from nanoatlas.core.units import format_length, to_nm
from nanoatlas.execution.runner import threads
from nanoatlas.formats.tables.partners import PARTNER, partner_keys
from nanoatlas.pairing.verdicts import counted
from nanoatlas.spatial.attach import nearest_nodes
from nanoatlas.store.encoding import NeuronMetadata, encode, load_neurons, load_terminals
from nanoatlas.store.schema import GUESSED
from nanoatlas.store.snapshot import Snapshot

PICK_NM = 1000  # how far from a terminal a position may be that picks it
_PREFETCHED = 128  # blocks, which the cache can hold
_DERIVED = ("neuron", "twin", "duplicate_rank", "dx", "dy", "dz")


@dataclass
class Cell:
    """Sites stay the store's rows, which hold more than Terminals do.

    Their `node` is a row of the neuron, text ids are in `name`, and a given partner's position is absolute.
    """

    neuron: Neuron  # whose own terminals do not count
    sites: Table

    @classmethod
    def of(cls, neuron: Neuron) -> "Cell":
        return cls(copy(neuron), encode(neuron)[2] | {"node": neuron.terminals.nodes.copy()})

    def encoded(self) -> tuple[NeuronMetadata, Table, Table]:
        neuron = copy(self.neuron)
        neuron.terminals = Terminals(xyz(self.sites) / 1000, nodes=self.sites["node"])
        head, nodes, sites = encode(neuron)
        return head | {"id": neuron.id}, nodes, _partners_moved(self.sites, -1) | {"node": sites["node"]}

    @property
    def has_cable(self) -> bool:
        return self.neuron.linked and len(self.neuron.points) > 0

    def nearest_nodes(self, points: np.ndarray) -> np.ndarray:
        if not self.has_cable or not len(points):
            return np.full(len(points), -1)
        return nearest_nodes(to_nm(self.neuron.points), self.neuron.parents, points)

    def terminal_ids(self) -> np.ndarray:
        """As text; "" for one that is still to be numbered."""
        numbers = np.where(self.sites["id"] >= 0, self.sites["id"].astype(TEXT), "")
        return np.where(self.sites["name"] != "", self.sites["name"], numbers) if "name" in self.sites else numbers

    def node_row(self, node: object, at: np.ndarray | None) -> int:
        if (node is None) == (at is None):
            raise UsageError("give either a node's id or a position")
        if not self.has_cable:
            raise InputError(f"neuron {self.neuron.id!r} has no cable", "replace it with a traced one")
        if at is not None:
            return int(self.nearest_nodes(at[None])[0])
        for row in np.flatnonzero(self.neuron.node_ids.astype(TEXT) == str(node)).tolist():
            return row
        raise InputError(
            f"neuron {self.neuron.id!r} has no node {node}", "give a position instead", code="unknown-node"
        )

    def terminal_row(self, terminal: object, at: np.ndarray | None, pre: bool | None) -> int:
        """By id, or the nearest to a position."""
        if (terminal is None) == (at is None):
            raise UsageError("give either a terminal's id or its position")
        rows = np.arange(size(self.sites)) if pre is None else np.flatnonzero(self.sites["pre"] == pre)
        lacks = f"neuron {self.neuron.id!r} has no {({None: '', True: 'pre ', False: 'post '})[pre]}terminal"
        if at is None:
            rows = rows[self.terminal_ids()[rows] == str(terminal)]
        elif len(rows):
            distances = np.linalg.norm(xyz(self.sites)[rows] - at, axis=1)
            if distances.min() > PICK_NM:
                remedy = f"the nearest is {format_length(distances.min() / 1000)} away; bare numbers are um"
                raise InputError(f"{lacks} within 1 um of there", remedy, code="unknown-terminal")
            rows = rows[distances == distances.min()]
        if not len(rows):
            raise InputError(lacks if terminal is None else f"{lacks} {terminal}", code="unknown-terminal")
        if len(set(self.sites["pre"][rows])) > 1:
            raise InputError("a pre and a post terminal are equally near", "say which kind")
        return int(rows[-1])

    def holds(self, pre: bool, point: np.ndarray) -> bool:
        return bool(((self.sites["pre"] == pre) & (xyz(self.sites) == point).all(axis=1)).any())

    def replaced_by(self, neuron: Neuron, traced: bool) -> "Cell":
        """`traced` says that tips do not count in this store."""
        new, old, bare = Cell.of(neuron), self.neuron, not len(neuron.points)
        if bare:
            new.neuron = copy(old)
            new.neuron.soma = neuron.soma or old.soma
        for name in ("type", "subtype", "region"):
            setattr(new.neuron, name, getattr(neuron, name) or getattr(old, name))
        traced |= size(self.sites) > 0 and not (self.sites["flags"] & GUESSED).any()
        if (neuron.terminals.guessed and traced) or (bare and not size(new.sites)):
            return Cell(new.neuron, self.sites | ({} if bare else {"node": new.nearest_nodes(xyz(self.sites))}))
        if bare:
            new.sites["node"] = new.nearest_nodes(xyz(new.sites))
        # A Neuron does not say who its given partners are, so terminals that are where they were keep theirs.
        rows = find_rows(_places(self.sites), _places(new.sites))[0]
        new.sites |= {name: np.append(self.sites[name], np.int32(0))[rows] for name in PARTNER if name in self.sites}
        return new


def _places(sites: Table) -> np.ndarray:
    return counted(mix(sites["pre"], *xyz(sites).T))


def _partners_moved(sites: Table, sign: int) -> Table:
    if PARTNER[0] not in sites:
        return sites
    linked = partner_keys(sites) != 0
    return sites | xyz_columns(xyz(sites, "partner_d") + sign * xyz(sites) * linked[:, None], "partner_d")


def _prefetch(snapshot: Snapshot, numbers: np.ndarray) -> None:
    """Read these neurons' blocks into the cache on all threads, since `load_terminals` reads on one."""
    places = (snapshot.group("places", group) for group in distinct(snapshot.catalogue.numbers["group"][numbers]))
    blocks = sorted({b for each in places for b in each["block"][np.isin(each["neuron"], numbers)].tolist()})
    with ThreadPoolExecutor(threads()) as pool:
        list(pool.map(lambda b: [snapshot.block(side, b) for side in ("pre", "post")], blocks[:_PREFETCHED]))


def load_cells(snapshot: Snapshot, ids: list[str]) -> dict[str, Cell]:
    catalogue, cells = snapshot.catalogue, {}
    _prefetch(snapshot, numbers := catalogue.find(ids))
    terminals = load_terminals(snapshot, numbers)
    for neuron in load_neurons(snapshot, numbers, terminals=False):
        (number,) = catalogue.find([neuron.id])
        neuron.region = catalogue.texts["region"][number]  # not the atlas's, which must follow the neuron
        sites = take(terminals, span(terminals["neuron"], number))
        sites = {name: column.copy() for name, column in sites.items() if name not in _DERIVED}
        if names := snapshot.details(catalogue.numbers["group"][number]).get(neuron.id, {}).get("terminal_ids"):
            sites |= {"name": np.array(names, TEXT)[sites["id"]], "id": np.full(size(sites), -1)}
        cells[neuron.id] = Cell(neuron, _partners_moved(sites, 1))
    return cells
