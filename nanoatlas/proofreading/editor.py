"""The edits that users make. They are collected in memory, and become one version at the end."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from nanoatlas.core.columns import Table, concat, size, take, xyz, xyz_columns
from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.ids import id_keys, mix
from nanoatlas.core.lookup import find_rows
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import Length, length, lengths, to_nm
from nanoatlas.formats.tables.partners import partner_columns, partner_keys
from nanoatlas.pairing.settings import Pairing, choose_pairing
from nanoatlas.pairing.verdicts import ACCEPTED, REJECTED, SIDES, load_verdicts, place_hashes
from nanoatlas.proofreading import split_join as surgery
from nanoatlas.proofreading.editable_neuron import Cell, load_cells
from nanoatlas.proofreading.rebuild import paired_anew, rebalanced
from nanoatlas.proofreading.revise import revise
from nanoatlas.proofreading.selection import by_id, in_table
from nanoatlas.query.scan import circuits_of
from nanoatlas.store.encoding import encode_sites
from nanoatlas.store.snapshot import Snapshot

Point = str | Sequence[Length] | np.ndarray
Move = Callable[[bool, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From the kind (True for pre), neuron keys and positions of terminals to their new keys and positions."""


def _nanometres(point: Point) -> np.ndarray:
    if len(values := lengths(point)) != 3:
        raise UsageError(f"a position is three lengths, like 10,20,30 or 100,200,300nm, not {point!r}")
    return to_nm(np.array(values))


def _maybe(point: Point | None) -> np.ndarray | None:
    return None if point is None else _nanometres(point)


def _is_pre(kind: str) -> bool:
    if kind.lower() not in SIDES:
        raise UsageError(f"a terminal's kind is pre or post, not {kind!r}")
    return kind.lower() == "pre"


def _key(id: str) -> int:
    return int(id_keys([id])[0])


class Editor:
    """See docs/proofreading.md. Positions are in the specimen's space: micrometres, or text with a unit."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.version: int = snapshot.manifest["version"]  # after the edit, the version that it made
        self._snapshot, self._verdicts = snapshot, load_verdicts(snapshot)
        self._stored = set(snapshot.catalogue.ids[snapshot.catalogue.order])
        totals = snapshot.manifest["totals"]
        self._traced = totals["pre_terminals"] + totals["post_terminals"] > 0 and not totals["guessed_terminals"]
        self._cells: dict[str, Cell | None] = {}
        self._moves: list[Move] = []
        self._done: list[str] = []
        self._pairing: Pairing | None = None

    def add(self, neurons: Neuron | Iterable[Neuron]) -> None:
        """Tips serve as terminals only in a store where they do already."""
        ignored = 0
        for neuron in [neurons] if isinstance(neurons, Neuron) else neurons:
            self._require_free(neuron.id)
            cell = self._cells[neuron.id] = Cell.of(neuron)
            if self._traced and neuron.terminals.guessed:
                cell.sites, ignored = take(cell.sites, slice(0)), ignored + 1
            self._done.append(f"add {neuron.id}")
        if ignored:
            warn(f"tips do not count beside traced sites, which leaves {ignored:,} without terminals; give --terminals")

    def replace(self, neurons: Neuron | Iterable[Neuron]) -> None:
        """What the new neuron does not say stays: type, subtype, region, cable, and traced terminals."""
        neurons = [neurons] if isinstance(neurons, Neuron) else list(neurons)
        for neuron, old in zip(neurons, self._load(*(neuron.id for neuron in neurons)), strict=True):
            self._cells[neuron.id] = old.replaced_by(neuron, self._traced)
            self._done.append(f"replace {neuron.id}")

    def remove(self, *ids: str) -> None:
        for id in map(str, ids):
            self._require(id)
            self._cells[id] = None
            self._done.append(f"remove {id}")

    def split(self, id: str, *, node: object = None, position: Point | None = None, new_id: str | None = None) -> str:
        """A node and all beyond it become a new neuron, with their terminals. Returns its id."""
        (cell,), id = self._load(id), str(id)
        marks = surgery.beyond(cell, cell.node_row(node, _maybe(position)))
        new_id = str(new_id or next(name for i in count(2) if not self._has(name := f"{id}-{i}")))
        self._require_free(new_id)
        self._cells[id], self._cells[new_id] = surgery.split(cell, marks, new_id)
        keys, sites = (_key(id), _key(new_id)), cell.sites

        def move(pre: bool, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            rows, kind = np.flatnonzero(own == keys[0]), take(sites, sites["pre"] == pre)
            found = find_rows(*(mix(*each.T).view(np.int64) for each in (xyz(kind), points[rows])))[0]
            nodes = np.append(kind["node"], -1)[found]
            nodes[found < 0] = cell.nearest_nodes(points[rows[found < 0]])
            own = own.astype(np.int64)
            own[rows[marks[nodes]]] = keys[1]
            return own, points

        self._follow(id, move, f"split {new_id} from {id}")
        return new_id

    def merge(self, id: str, other: str, *, nodes: Sequence[object] | None = None) -> None:
        """`other` becomes part of `id`, linked between a node of each, by default the closest two."""
        (first, second), id, other = self._load(id, other), str(id), str(other)
        if id == other or (nodes is not None and len(nodes) != 2):
            raise UsageError("a merge takes two different neurons, and either no nodes or one of each")
        link = None if nodes is None else (first.node_row(nodes[0], None), second.node_row(nodes[1], None))
        self._cells |= {id: surgery.join(first, second, link), other: None}
        done = f"merge {other} into {id}"
        self._follow(
            other,
            lambda _, own, points: (np.where(own == np.int64(_key(other)), np.int64(_key(id)), own), points),
            done,
        )

    def label(self, id: str, *, type: str | None = None, subtype: str | None = None, region: str | None = None) -> None:
        """Correct what is given. An empty text clears it."""
        facts = {
            n: text for n, text in {"type": type, "subtype": subtype, "region": region}.items() if text is not None
        }
        if not facts:
            raise UsageError("give a type, a subtype or a region")
        (cell,) = self._load(id)
        for name, text in facts.items():
            setattr(cell.neuron, name, str(text) or None)
        self._done.append(f"set {' and '.join(facts)} of {id}")

    def add_terminal(self, id: str, kind: str, position: Point, *, diameter: Length | None = None) -> None:
        (cell,), point = self._load(id), _nanometres(position)[None]
        if (width := np.nan if diameter is None else length(diameter)) < 0:
            raise UsageError("a diameter cannot be negative")
        site = encode_sites(point / 1000, {"pre": np.array([_is_pre(kind)]), "diameter": np.array([width])})
        site |= {"node": cell.nearest_nodes(point), "flags": np.array([cell.sites["flags"].max(initial=0)])}
        cell.sites = concat([cell.sites, site])
        self._done.append(f"add a {kind} terminal to {id}")

    def delete_terminal(
        self, id: str, *, terminal: object = None, position: Point | None = None, kind: str | None = None
    ) -> None:
        """The terminal with that id, or the nearest to `position` within 1 um."""
        cell, row = self._terminal(id, terminal, position, kind)
        cell.sites = take(cell.sites, np.arange(size(cell.sites)) != row)
        self._done.append(f"delete a terminal of {id}")

    def move_terminal(
        self, id: str, to: Point, *, terminal: object = None, position: Point | None = None, kind: str | None = None
    ) -> None:
        """It attaches to the nearest cable, and its verdicts go with it unless another terminal stays in its place."""
        (cell, row), end = self._terminal(id, terminal, position, kind), _nanometres(to)
        start, is_pre, key = xyz(cell.sites)[row], bool(cell.sites["pre"][row]), np.int64(_key(str(id)))
        for name, value in zip(("x", "y", "z", "node"), (*end, *cell.nearest_nodes(end[None])), strict=True):
            cell.sites[name][row] = value
        vacated = not cell.holds(is_pre, start)

        def move(pre: bool, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            moved = (own == key) & (points == start).all(axis=1) & (pre == is_pre and vacated)
            return own, np.where(moved[:, None], end, points)

        self._follow(str(id), move, f"move a terminal of {id}")

    def accept(self, *synapses: str, table: PathLike | None = None, units: str | None = None, near: Any = None) -> None:
        """Keep these synapses whatever the pairing: by id, or the rows of a synapse table."""
        self._judge(self._select(synapses, table, units, near), ACCEPTED)

    def reject(self, *synapses: str, table: PathLike | None = None, units: str | None = None, near: Any = None) -> None:
        """Drop these synapses whatever the pairing. Their terminals stay, unpaired."""
        self._judge(self._select(synapses, table, units, near), REJECTED)

    def connect(self, pre: str, pre_position: Point, post: str, post_position: Point) -> None:
        """Accept a synapse between two terminals, whether or not the pairing found it."""
        places: Table = {}
        for side, id, position in (("pre", pre, pre_position), ("post", post, post_position)):
            cell, row = self._terminal(id, None, position, side)
            places |= {f"{side}_key": id_keys([str(id)]), f"{side}_made": np.zeros(1, np.int32)}
            places |= xyz_columns(xyz(cell.sites)[row : row + 1], f"{side}_")
        self._judge(places, ACCEPTED)

    def pair(self, *, settings: PathLike | None = None, **flags: Any) -> None:
        """Pair the whole store anew: by a file of `calibrate`, or with other values for `build`'s pairing keywords."""
        now = self._pairing or Pairing.restore(self._snapshot.manifest["pairing"])
        kept = {"reach": [nm / 1000 for nm in now.reach_nm], "rule": flags.pop("pairing", now.rule)}
        kept |= {name: getattr(now, name) for name in ("one_to_one", "autapses", "surfaces", "backend")}
        chosen = choose_pairing(**flags, settings=settings) if settings else choose_pairing(**kept | flags)
        calibration = now.calibration if not settings and not flags and chosen.rule == now.rule else chosen.calibration
        self._pairing = replace(chosen, regions=now.regions, calibration=calibration)
        self._done.append("pair anew")

    def _has(self, id: str) -> bool:
        return self._cells[id] is not None if id in self._cells else id in self._stored

    def _require(self, id: str) -> None:
        if not self._has(id):
            remedy = "list them with: nanoatlas export STORE neurons"
            raise InputError(f"has no neuron {id!r}", remedy, self._snapshot.arrays.name, code="unknown-neuron")

    def _require_free(self, id: str) -> None:
        if self._has(id) or not id:
            remedy = "give it another id, or use replace"
            raise InputError(f"has a neuron {id!r} already", remedy, self._snapshot.arrays.name, code="repeated-id")

    def _load(self, *ids: str) -> list[Cell]:
        for id in (names := list(map(str, ids))):
            self._require(id)
        self._cells |= load_cells(self._snapshot, sorted(set(names) - self._cells.keys()))
        return [cell for id in names if (cell := self._cells[id])]

    def _terminal(self, id: str, terminal: object, position: Point | None, kind: str | None) -> tuple[Cell, int]:
        (cell,) = self._load(id)
        return cell, cell.terminal_row(terminal, _maybe(position), None if kind is None else _is_pre(kind))

    def _follow(self, id: str, move: Move, done: str) -> None:
        """Whatever names a terminal of this neuron goes where the terminal went: verdicts, and given partners."""
        catalogue = self._snapshot.catalogue
        if self._snapshot.manifest["pairing"]["rule"] == "given":
            for table in circuits_of(self._snapshot, "efferent", catalogue.ids == id):
                self._load(*filter(self._has, catalogue.ids[table["partner"]]))
        for cell in filter(None, self._cells.values()):
            if (keys := partner_keys(cell.sites)).any():
                keys, points = move(True, keys, xyz(cell.sites, "partner_d"))
                cell.sites |= partner_columns(keys, list(points.T))
        self._verdicts = _moved(self._verdicts, move)
        self._moves.append(move)
        self._done.append(done)

    def _select(self, ids: Sequence[str], table: PathLike | None, units: str | None, near: Any) -> Table:
        """Ids and rows name synapses as they were before this edit."""
        if bool(ids) == (table is not None):
            raise UsageError("give either synapse ids or a table of synapses")
        places = by_id(self._snapshot, ids, _maybe(near)) if table is None else in_table(self._snapshot, table, units)
        for move in self._moves:
            places = _moved(places, move)
        return places

    def _judge(self, places: Table, verdict: int) -> None:
        self._verdicts = concat([self._verdicts, places | {"verdict": np.full(size(places), verdict)}])
        many = "a synapse" if size(places) == 1 else f"{size(places):,} synapses"
        self._done.append(f"{'accept' if verdict == ACCEPTED else 'reject'} {many}")

    def _summary(self) -> str:
        return "; ".join(self._done[:3]) + (f"; and {len(self._done) - 3:,} more" if self._done[3:] else "")

    def _finish(self) -> Snapshot | None:
        if not self._done:
            return None
        _, last = np.unique(place_hashes(self._verdicts)[::-1], return_index=True)  # the latest word counts
        draft = rebalanced(revise(self._snapshot, self._cells, take(self._verdicts, size(self._verdicts) - 1 - last)))
        return paired_anew(draft, self._pairing) if self._pairing else draft


def _moved(places: Table, move: Move) -> Table:
    for side in SIDES:
        keys, points = move(side == "pre", places[f"{side}_key"], xyz(places, f"{side}_"))
        places = places | {f"{side}_key": keys} | xyz_columns(points, f"{side}_")
    return places
