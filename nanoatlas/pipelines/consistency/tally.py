"""Repeated rows, and terminals that lie far from their neuron's cable.

Each task counts in a `Tally`, which holds a few whole numbers. The driver adds the tallies up, and warns.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from nanoatlas.core.errors import warn
from nanoatlas.core.units import NM_PER_UM, format_length
from nanoatlas.core.wording import counted
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.pipelines.consistency.factors import explain_misplacement

# Traced data has true twins, where one node takes two synapses: up to 2% of the rows in the sets that we measured.
USUAL_TWIN_SHARE = 0.1  # of the rows of all site tables
USUAL_TWIN_SHARE_IN_ONE_TABLE = 0.25  # a table of one small neuron varies more
FAR_NM = 10_000  # beyond the neuron's longest parent link; spines and twigs are a few micrometres long


@dataclass
class Repeats:
    """How many rows of one table say just what another row says."""

    rows: int = 0
    repeats: int = 0
    first_line: int = 0  # of a repeat, or 0 if there is none

    def add(self, other: "Repeats") -> None:
        self.rows += other.rows
        self.repeats += other.repeats
        self.first_line = min(filter(None, (self.first_line, other.first_line)), default=0)


@dataclass
class Misplaced:
    """Sums over the neurons of which most terminals lie far from the cable. Lengths are nanometres."""

    neurons: int = 0
    far_terminals: int = 0
    distance: int = 0  # of each neuron's terminals from their nodes, on average
    # For x, y and z, each neuron's root mean square. Their ratio is the factor between two sets of units.
    terminal_spread: list[int] = field(default_factory=lambda: [0, 0, 0])
    cable_spread: list[int] = field(default_factory=lambda: [0, 0, 0])

    def add(self, other: "Misplaced") -> None:
        self.neurons += other.neurons
        self.far_terminals += other.far_terminals
        self.distance += other.distance
        self.terminal_spread = np.add(self.terminal_spread, other.terminal_spread).tolist()
        self.cable_spread = np.add(self.cable_spread, other.cable_spread).tolist()


@dataclass
class Tally:
    """What one task has counted. Every call must get all the terminals of the neurons that it gets any of."""

    site_repeats: dict[int, Repeats] = field(default_factory=dict)  # by the number of the table
    synapse_repeats: dict[int, Repeats] = field(default_factory=dict)
    compared_neurons: int = 0
    misplaced: Misplaced = field(default_factory=Misplaced)

    def add(self, other: "Tally") -> None:
        _add_by_table(self.site_repeats, other.site_repeats)
        _add_by_table(self.synapse_repeats, other.synapse_repeats)
        self.compared_neurons += other.compared_neurons
        self.misplaced.add(other.misplaced)

    def count_repeats(self, table: np.ndarray, line: np.ndarray, is_repeat: np.ndarray) -> None:
        """Count rows of site tables. A repeat has the neuron, kind and position of an earlier row."""
        _add_by_table(self.site_repeats, _repeats_by_table(table, line, is_repeat))

    def count_repeated_synapses(self, table: np.ndarray, line: np.ndarray, is_repeat: np.ndarray) -> None:
        """Count rows of synapse tables. A repeat has both ends of an earlier row, and no id to tell them apart."""
        if is_repeat.any():
            _add_by_table(self.synapse_repeats, _repeats_by_table(table, line, is_repeat))

    def compare_with_cable(
        self,
        node_neuron: np.ndarray,
        node_points: np.ndarray,
        node_parent_row: np.ndarray,
        terminal_neuron: np.ndarray,
        terminal_points: np.ndarray,
        terminal_node_row: np.ndarray,
    ) -> None:
        """Count the neurons whose terminals, as tables give them, mostly lie far from their cable.

        Args:
            node_neuron: The neuron of each node, as any integer.
            node_points: The position of each node, in nanometres.
            node_parent_row: The row of each node's parent, or -1 at a root.
            terminal_neuron: The neuron of each terminal. Each of these has nodes.
            terminal_points: The position of each terminal, in nanometres.
            terminal_node_row: The row of the node that each terminal sits on.
        """
        if not len(terminal_neuron):
            return
        distance = _distances(terminal_points, node_points[terminal_node_row])
        nodes = _ByNeuron.of(node_neuron)
        terminals = _ByNeuron(nodes.place[terminal_node_row], nodes.count)
        children = np.flatnonzero(node_parent_row >= 0)
        has_cable = np.bincount(nodes.place[children], minlength=nodes.count) > 0
        self.compared_neurons += int((has_cable & (terminals.sizes() > 0)).sum())
        if not (has_cable & terminals.mostly(distance > FAR_NM)).any():
            return

        # A terminal beside the middle of a long link is near the cable, though far from both nodes.
        link_lengths = _distances(node_points[children], node_points[node_parent_row[children]])
        longest_link = np.zeros(nodes.count)
        np.maximum.at(longest_link, nodes.place[children], link_lengths)
        is_far = distance > FAR_NM + longest_link[terminals.place] / 2
        is_misplaced = has_cable & terminals.mostly(is_far)
        found = Misplaced(
            neurons=int(is_misplaced.sum()),
            far_terminals=int((is_far & is_misplaced[terminals.place]).sum()),
            distance=_whole_sum(terminals.means(distance)[is_misplaced]),
            terminal_spread=[_whole_sum(spread[is_misplaced]) for spread in terminals.spreads(terminal_points)],
            cable_spread=[_whole_sum(spread[is_misplaced]) for spread in nodes.spreads(node_points)],
        )
        self.misplaced.add(found)


@dataclass
class _ByNeuron:
    """Sums over the rows of each neuron. `place` numbers the neuron of each row from 0 to `count` - 1."""

    place: np.ndarray
    count: int

    @classmethod
    def of(cls, neuron: np.ndarray) -> "_ByNeuron":
        starts_run = np.append(True, neuron[1:] != neuron[:-1])  # nodes come in runs, which spares sorting them all
        neurons, place_of_run = np.unique(neuron[starts_run], return_inverse=True)
        return cls(place_of_run[np.cumsum(starts_run) - 1], len(neurons))

    def sizes(self) -> np.ndarray:
        return np.bincount(self.place, minlength=self.count)

    def means(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.place, values, self.count) / np.maximum(self.sizes(), 1)

    def mostly(self, is_marked: np.ndarray) -> np.ndarray:
        return self.means(is_marked) > 0.5

    def spreads(self, points: np.ndarray) -> list[np.ndarray]:
        return [np.sqrt(self.means(np.square(axis, dtype=np.float64))) for axis in points.T]


def _distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    offsets = np.subtract(points, others, dtype=np.float64)
    return np.sqrt(np.einsum("ij,ij->i", offsets, offsets))


def _whole_sum(values: np.ndarray) -> int:
    """Whole numbers add up alike in any order, however the neurons are shared among tasks."""
    return int(np.rint(values).astype(np.int64).sum())


def _repeats_by_table(table: np.ndarray, line: np.ndarray, is_repeat: np.ndarray) -> dict[int, Repeats]:
    row_counts = np.bincount(table)
    found = {number: Repeats(int(row_counts[number])) for number in np.flatnonzero(row_counts).tolist()}
    repeat_table = table[is_repeat]
    repeat_line = line[is_repeat]
    for number in np.unique(repeat_table).tolist():
        lines = repeat_line[repeat_table == number]
        found[number].add(Repeats(0, len(lines), int(lines.min())))
    return found


def _add_by_table(totals: dict[int, Repeats], more: dict[int, Repeats]) -> None:
    for number, repeats in more.items():
        totals.setdefault(number, Repeats()).add(repeats)


def check_tallies(tallies: Iterable[Tally], table_names: Sequence[str], options: TableOptions) -> None:
    """Warn of what the tasks have counted. `table_names` gives the file of each table number."""
    total = Tally()
    for tally in tallies:
        total.add(tally)
    _check_site_repeats(total.site_repeats, table_names)
    _check_synapse_repeats(total.synapse_repeats, table_names)
    _check_cable(total, table_names, options)


def _first_repeat(by_table: dict[int, Repeats], table_names: Sequence[str]) -> str:
    """Return the file and line of the first repeat in the table that has the most."""
    number = max(by_table, key=lambda number: (by_table[number].repeats, table_names[number]))
    return f"{table_names[number]}:{by_table[number].first_line}"


def _check_site_repeats(by_table: dict[int, Repeats], table_names: Sequence[str]) -> None:
    rows = sum(table.rows for table in by_table.values())
    repeats = sum(table.repeats for table in by_table.values())
    one_is_unusual = any(table.repeats > USUAL_TWIN_SHARE_IN_ONE_TABLE * table.rows for table in by_table.values())
    if repeats > USUAL_TWIN_SHARE * rows or one_is_unusual:
        warn(
            f"{_first_repeat(by_table, table_names)}: {repeats:,} of {rows:,} sites repeat the neuron, kind and "
            "position of another, and each counts as a terminal of its own; "
            "if rows or files were given twice, delete the duplicates"
        )


def _check_synapse_repeats(by_table: dict[int, Repeats], table_names: Sequence[str]) -> None:
    repeats = sum(table.repeats for table in by_table.values())
    if repeats:
        warn(
            f"{_first_repeat(by_table, table_names)}: both neurons and both positions are repeated in "
            f"{counted(repeats, 'row')}, and each counts as a synapse of its own; delete those that are duplicates"
        )


def _check_cable(total: Tally, table_names: Sequence[str], options: TableOptions) -> None:
    misplaced = total.misplaced
    if not misplaced.neurons:
        return
    place = f"{table_names[0]}: " if len(table_names) == 1 else ""
    distance = format_length(misplaced.distance / misplaced.neurons / NM_PER_UM)
    warn(
        f"{place}{misplaced.far_terminals:,} sites lie far from their neuron's cable, {distance} on average, "
        f"in {misplaced.neurons:,} of {total.compared_neurons:,} neurons; "
        + explain_misplacement(misplaced.terminal_spread, misplaced.cable_spread, options.units)
    )
