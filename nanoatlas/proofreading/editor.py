"""The edits that users make. Each method checks its arguments, and notes the change in `PendingEdits`."""

from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import numpy as np

from nanoatlas.core.columns import Table, take, xyz, xyz_columns
from nanoatlas.core.errors import UsageError, warn
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import Length, length
from nanoatlas.pairing.api import changed_pairing
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pairing.verdicts import ACCEPTED, REJECTED
from nanoatlas.proofreading import split_join
from nanoatlas.proofreading.arguments import Point, as_list, as_nm, as_optional_nm, as_side
from nanoatlas.proofreading.editable_neuron import EditableNeuron
from nanoatlas.proofreading.moves import Merged, Shifted, SplitOff, moved_places
from nanoatlas.proofreading.pending import PendingEdits
from nanoatlas.proofreading.selection import by_id, in_table

_PAIRING_FLAGS = ("pairing", "reach", "one_to_one", "autapses", "surfaces", "backend")


class Editor:
    """The edits of a store, inside `with nanoatlas.edit(store) as editor`.

    Positions are in the specimen's space: three numbers of micrometres, or text with a unit such as "100,200,300nm".
    A terminal is one side of a synapse. Each method sees what the earlier ones have done, and nothing is written until
    the block ends.

    Args:
        pending: Where the edits are collected. `nanoatlas.edit` makes it.

    Attributes:
        version: The version that is being edited, and after the `with` block the version that it made.

    Examples:
        >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
        ...     editor.label("n1", subtype="tufted")
        >>> editor.version == nanoatlas.log("nanoatlas-demo/demo.zarr")[0]["version"]
        True
    """

    def __init__(self, pending: PendingEdits) -> None:
        self.version: int = pending.stored.manifest["version"]
        self._pending = pending

    def add(self, neurons: Neuron | Iterable[Neuron]) -> None:
        """Add neurons. Their tips serve as terminals only in a store where tips do so already.

        Args:
            neurons: One or several, with ids that the store lacks.

        Raises:
            InputError: If an id is taken.

        Examples:
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.add(nanoatlas.Neuron("new", terminals=nanoatlas.Terminals([[0, 0, 0]])))
        """
        pending = self._pending
        added = [EditableNeuron.of(neuron) for neuron in as_list(neurons)]
        pending.look_up([editable.neuron.id for editable in added])
        without_terminals = 0
        for editable in added:
            id = editable.neuron.id
            pending.require_free(id)
            if editable.neuron.terminals.guessed and not pending.tips_count:
                editable.terminals = take(editable.terminals, slice(0))
                without_terminals += 1
            pending.neurons[id] = editable
            pending.done.append(f"add {id}")
        pending.relink([], added)
        if without_terminals:
            problem = f"tips do not count beside traced sites, which leaves {without_terminals:,} without terminals"
            warn(f"{problem}; give --terminals")

    def replace(self, neurons: Neuron | Iterable[Neuron]) -> None:
        """Replace neurons by others of the same ids.

        What the new neuron does not say stays: its labels, its cable and its traced terminals. A terminal that is
        where it was keeps its known partner, and the users' columns of that synapse.

        Args:
            neurons: One or several.

        Raises:
            InputError: If the store has no such neuron.

        Examples:
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.replace(nanoatlas.Neuron("n1", soma=nanoatlas.Soma((0, 0, 0), radius=7)))
        """
        pending = self._pending
        neurons = as_list(neurons)
        olds = pending.load(*(neuron.id for neuron in neurons))
        news = [old.replaced_by(neuron, pending.tips_count) for old, neuron in zip(olds, neurons, strict=True)]
        for new in news:
            pending.neurons[new.neuron.id] = new
            pending.done.append(f"replace {new.neuron.id}")
        pending.relink(olds, news)

    def remove(self, *ids: str) -> None:
        """Remove neurons, with their synapses.

        Args:
            ids: Their ids.

        Raises:
            InputError: If the store has no such neuron.

        Examples:
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.remove("n7")
        """
        self._pending.look_up(list(map(str, ids)))
        for id in map(str, ids):
            self._pending.remove(id)
            self._pending.done.append(f"remove {id}")

    def split(self, id: str, *, node: object = None, position: Point | None = None, new_id: str | None = None) -> str:
        """Make a node and all beyond it a new neuron, with their terminals.

        Args:
            id: The neuron to cut.
            node: The id of the first node of the new neuron.
            position: Instead of `node`, a position on the cable.
            new_id: By default the neuron's id with -2, or the next number that is free.

        Returns:
            The id of the new neuron.

        Raises:
            InputError: If there is no such neuron or node, the node is the root, or `new_id` is taken.
            UsageError: Unless exactly one of `node` and `position` is given.

        Examples:
            >>> tip = nanoatlas.open("nanoatlas-demo/demo.zarr").neuron("n2").node_ids[-1]
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.split("n2", node=tip, new_id="twig")
            'twig'
        """
        pending = self._pending
        id = str(id)
        (whole,) = pending.load(id)
        marks = split_join.beyond(whole, whole.node_row(node, as_optional_nm(position)))
        new_id = str(new_id or self._free_id(id))
        pending.require_free(new_id)
        kept, new = split_join.split(whole, marks, new_id)
        pending.neurons |= {id: kept, new_id: new}
        pending.follow(SplitOff(whole, marks, new.key))
        pending.done.append(f"split {new_id} from {id}")
        return new_id

    def merge(self, id: str, other: str, *, nodes: Sequence[object] | None = None) -> None:
        """Make one neuron part of another, which keeps its own labels and takes those that it lacks.

        Args:
            id: The neuron that stays.
            other: The neuron that becomes part of it.
            nodes: The id of a node of each, between which their cables are linked. By default the closest two.

        Raises:
            InputError: If there is no such neuron or node, or both have nodes and one lacks parent links.
            UsageError: If the two ids are the same, or `nodes` are not two.

        Examples:
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.merge("n3", "n4")
        """
        pending = self._pending
        first, second = pending.load(str(id), str(other))
        if first is second or (nodes is not None and len(nodes) != 2):
            raise UsageError("a merge takes two different neurons, and either no nodes or one of each")
        link = None if nodes is None else (first.node_row(nodes[0], None), second.node_row(nodes[1], None))
        pending.neurons[str(id)] = split_join.join(first, second, link)
        pending.remove(str(other))
        senders = xyz(second.terminals)[second.terminals["pre"]]
        pending.follow(Merged(second.key, senders, first.key))
        pending.done.append(f"merge {other} into {id}")

    def label(self, id: str, *, type: str | None = None, subtype: str | None = None, region: str | None = None) -> None:
        """Correct a neuron's labels. An empty text clears one.

        Args:
            id: The neuron.
            type: Its cell type.
            subtype: Its finer type.
            region: Its region. Once that is cleared, the atlas gives it again.

        Raises:
            InputError: If the store has no such neuron.
            UsageError: If no label is given.

        Examples:
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.label("n1", type="basket", subtype="")
        """
        given = {"type": type, "subtype": subtype, "region": region}
        labels = {name: str(text) or None for name, text in given.items() if text is not None}
        if not labels:
            raise UsageError("give a type, a subtype or a region")
        self._pending.require(str(id))
        self._pending.set_labels(str(id), labels)
        self._pending.done.append(f"set {' and '.join(labels)} of {id}")

    def add_terminal(self, id: str, kind: str, position: Point, *, diameter: Length | None = None) -> None:
        """Add a terminal, on the nearest cable.

        Args:
            id: Its neuron.
            kind: "pre" or "post".
            position: Where it is.
            diameter: By default unknown.

        Raises:
            InputError: If the store has no such neuron.
            UsageError: If the kind, the position or the diameter is not one.

        Examples:
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.add_terminal("n1", "pre", (10, 20, 30), diameter="400nm")
        """
        (editable,) = self._pending.load(str(id))
        diameter_um = np.nan if diameter is None else length(diameter)
        if diameter_um < 0:
            raise UsageError("a diameter cannot be negative")
        editable.add_terminal(as_side(kind) == "pre", as_nm(position), diameter_um)
        self._pending.done.append(f"add a {kind} terminal to {id}")

    def delete_terminal(
        self, id: str, *, terminal: object = None, position: Point | None = None, kind: str | None = None
    ) -> None:
        """Delete a terminal.

        Args:
            id: Its neuron.
            terminal: Its id.
            position: Instead of `terminal`, a position within 1 um of it. The nearest one is taken.
            kind: "pre" or "post", if both are there.

        Raises:
            InputError: If there is no such neuron or terminal, or one of each kind is equally near.
            UsageError: Unless exactly one of `terminal` and `position` is given.

        Examples:
            >>> terminal = nanoatlas.open("nanoatlas-demo/demo.zarr").neuron("n1").terminals.ids[0]
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.delete_terminal("n1", terminal=terminal)
        """
        editable, row = self._terminal(id, terminal, position, kind)
        editable.delete_terminal(row)
        self._pending.done.append(f"delete a terminal of {id}")

    def move_terminal(
        self, id: str, to: Point, *, terminal: object = None, position: Point | None = None, kind: str | None = None
    ) -> None:
        """Move a terminal, onto the nearest cable. Its verdicts go with it, unless another stays in its place.

        Args:
            id: Its neuron.
            to: Its new position.
            terminal: Its id.
            position: Instead of `terminal`, a position within 1 um of it. The nearest one is taken.
            kind: "pre" or "post", if both are there.

        Raises:
            InputError: If there is no such neuron or terminal, or one of each kind is equally near.
            UsageError: Unless exactly one of `terminal` and `position` is given.

        Examples:
            >>> terminal = nanoatlas.open("nanoatlas-demo/demo.zarr").neuron("n1").terminals.ids[0]
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.move_terminal("n1", (10, 20, 31), terminal=terminal)
        """
        editable, row = self._terminal(id, terminal, position, kind)
        start = xyz(editable.terminals)[row]
        end = as_nm(to)
        is_pre = bool(editable.terminals["pre"][row])
        editable.move_terminal(row, end)
        if not editable.has_terminal_at(is_pre, start):
            self._pending.follow(Shifted(editable.key, is_pre, start, end))
        self._pending.done.append(f"move a terminal of {id}")

    def accept(
        self, *synapses: str, table: PathLike | None = None, units: str | None = None, near: Point | None = None
    ) -> None:
        """Keep synapses, whatever later pairing finds.

        Args:
            synapses: Their ids, as the synapse table gives them.
            table: Instead of ids, a file of synapses with the columns of that table.
            units: The units of the file's positions, if they are not micrometres.
            near: A position near the synapses. The search for their ids starts there, and may else read every block.

        Raises:
            InputError: If an id or a row names no synapse of the store as it was before this `with` block.
            UsageError: Unless either ids or a table are given.

        Examples:
            >>> synapse = nanoatlas.open("nanoatlas-demo/demo.zarr").table("synapses").synapse_id[0]
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.accept(synapse)
        """
        self._pending.judge(self._select(synapses, table, units, near), ACCEPTED)

    def reject(
        self, *synapses: str, table: PathLike | None = None, units: str | None = None, near: Point | None = None
    ) -> None:
        """Drop synapses, whatever later pairing finds. Their terminals stay, unpaired.

        Args:
            synapses: Their ids, as the synapse table gives them.
            table: Instead of ids, a file of synapses with the columns of that table.
            units: The units of the file's positions, if they are not micrometres.
            near: A position near the synapses. The search for their ids starts there, and may else read every block.

        Raises:
            InputError: If an id or a row names no synapse of the store as it was before this `with` block.
            UsageError: Unless either ids or a table are given.

        Examples:
            >>> synapse = nanoatlas.open("nanoatlas-demo/demo.zarr").table("synapses").synapse_id[0]
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.reject(synapse)
        """
        self._pending.judge(self._select(synapses, table, units, near), REJECTED)

    def connect(self, pre: str, pre_position: Point, post: str, post_position: Point) -> None:
        """Accept a synapse between two terminals, whether or not the pairing found it.

        Args:
            pre: The presynaptic neuron.
            pre_position: A position within 1 um of its terminal.
            post: The postsynaptic neuron.
            post_position: A position within 1 um of its terminal.

        Raises:
            InputError: If there is no such neuron, or it has no terminal of that kind there.

        Examples:
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.add_terminal("n1", "pre", (5, 5, 5))
            ...     editor.add_terminal("n2", "post", (5, 5, 6))
            ...     editor.connect("n1", (5, 5, 5), "n2", (5, 5, 6))
        """
        places: Table = {}
        for side, id, position in (("pre", pre, pre_position), ("post", post, post_position)):
            editable, row = self._terminal(id, None, position, side)
            places[f"{side}_key"] = np.array([editable.key])
            places[f"{side}_made"] = np.zeros(1, np.int32)
            places |= xyz_columns(xyz(editable.terminals)[row : row + 1], f"{side}_")
        self._pending.judge(places, ACCEPTED)

    def pair(self, *, settings: PathLike | None = None, **flags: Any) -> None:
        """Pair the whole store anew. Edits, verdicts and the settings that are not given stay.

        Args:
            settings: A file that `calibrate` saved.
            flags: Instead of `settings`, any of the keywords pairing, reach, one_to_one, autapses, surfaces and backend
                of `build`.

        Raises:
            InputError: If the file of settings cannot be read.
            UsageError: If a keyword is unknown, or comes with `settings`, which decide it.

        Examples:
            >>> with nanoatlas.edit("nanoatlas-demo/demo.zarr") as editor:
            ...     editor.pair(reach="500nm")
        """
        for name in flags:
            if name not in _PAIRING_FLAGS:
                raise UsageError(f"pair has no keyword {name!r}; it has settings, {', '.join(_PAIRING_FLAGS)}")
        pending = self._pending
        now = pending.pairing or Pairing.restore(pending.stored.manifest["pairing"])
        pending.pairing = changed_pairing(now, settings, **flags)
        pending.done.append("pair anew")

    def _free_id(self, id: str) -> str:
        candidates = (f"{id}-{number}" for number in count(2))
        return next(candidate for candidate in candidates if not self._pending.has(candidate))

    def _terminal(
        self, id: str, terminal: object, position: Point | None, kind: str | None
    ) -> tuple[EditableNeuron, int]:
        (editable,) = self._pending.load(str(id))
        side = None if kind is None else as_side(kind)
        return editable, editable.terminal_row(terminal, as_optional_nm(position), side)

    def _select(self, ids: Sequence[str], table: PathLike | None, units: str | None, near: Point | None) -> Table:
        """Ids and rows name synapses as they were before this edit."""
        if bool(ids) == (table is not None):
            raise UsageError("give either synapse ids or a table of synapses")
        stored = self._pending.stored
        places = by_id(stored, ids, as_optional_nm(near)) if table is None else in_table(stored, table, units)
        for move in self._pending.moves:
            places = moved_places(places, move)
        return places
