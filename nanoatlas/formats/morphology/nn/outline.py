"""The outline of one neuron in nN: which of its records are what, and its trunks and axons."""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.neuron import AXON, DENDRITE, SOMA
from nanoatlas.formats.morphology.nn import grammar
from nanoatlas.formats.morphology.nn.records import COUNT, PLACE, Records

_NO_ROWS = np.zeros(0, np.int64)
_TRUNK_NUMBERS = (*PLACE, *PLACE, COUNT, COUNT)
_AXON_NUMBERS = (*PLACE, *PLACE, *PLACE, COUNT, COUNT)


@dataclass
class Outline:
    """The rows of a neuron's records, by their kind."""

    start: int  # its `neuron` record
    notes: np.ndarray
    guesses: np.ndarray
    somata: np.ndarray
    vertices: np.ndarray
    dendrites: np.ndarray
    trunks: np.ndarray
    axons: np.ndarray
    nodes: np.ndarray
    forks: np.ndarray
    terminals: np.ndarray
    sizes: np.ndarray
    connectors: np.ndarray


def read_outline(records: Records, start: int, stop: int) -> Outline:
    """Sort the records from `start` to `stop` by kind, and report those that are misshapen or misplaced."""
    rows, kinds = records.check_syntax(start, stop)
    is_node = (kinds >= grammar.FORK) & (kinds <= grammar.TIP)
    nodes = rows[is_node]
    others = rows[~is_node]  # far fewer, so quick to sort further
    other_kinds = records.kinds.take(others)
    kind_counts = np.bincount(other_kinds, minlength=grammar.UNKNOWN).tolist()

    def of_kind(kind: int) -> np.ndarray:
        return others[other_kinds == kind] if kind_counts[kind] else _NO_ROWS

    return Outline(
        start=start,
        notes=of_kind(grammar.NOTE),
        guesses=of_kind(grammar.GUESSED),
        somata=of_kind(grammar.SOMA),
        vertices=of_kind(grammar.VERTEX),
        dendrites=of_kind(grammar.DENDRITES),
        trunks=of_kind(grammar.TRUNK),
        axons=of_kind(grammar.AXON),
        nodes=nodes,
        forks=rows[kinds == grammar.FORK],
        terminals=others[(other_kinds >= grammar.TERMINAL) & (other_kinds <= grammar.POST)],
        sizes=of_kind(grammar.SIZES),
        connectors=of_kind(grammar.CONNECTOR),
    )


@dataclass
class Trees:
    """A neuron's trunks and axons. The records above the first of them are the soma's part."""

    rows: np.ndarray  # their trunk and axon records
    types: np.ndarray  # the type code of the soma's part, and then of each tree
    places: list[np.ndarray]  # for each tree, x, y, z and diameter of the two or three places in its record

    def bounds(self, rows: np.ndarray) -> np.ndarray:
        """Return where among these records the soma's part begins, where each tree's does, and where the last ends."""
        bounds = np.zeros(len(self.rows) + 2, np.int64)
        bounds[1:-1] = rows.searchsorted(self.rows)
        bounds[-1] = len(rows)
        return bounds

    def spread(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Turn a value for the soma's part and one for each tree into a value for each of these records."""
        bounds = self.bounds(rows)
        return values.repeat(bounds[1:] - bounds[:-1])


def read_trees(records: Records, outline: Outline) -> Trees:
    """Return the trees, and check their order, ids and counts."""
    _check_order(records, outline)
    numbers_by_row: dict[int, np.ndarray] = {}
    for rows, expected in ((outline.trunks, _TRUNK_NUMBERS), (outline.axons, _AXON_NUMBERS)):
        if len(rows):
            table = records.numbers(rows, grammar.PLACE_FIELD, expected)
            numbers_by_row.update(zip(rows.tolist(), table, strict=True))
    rows = np.array(sorted(numbers_by_row), np.int64)
    records.check_distinct(rows, records.id_keys(rows), "tree")

    types = [SOMA]
    places = []
    for row in rows.tolist():
        types.append(AXON if records.kinds[row] == grammar.AXON else DENDRITE)
        places.append(numbers_by_row[row][:-2].reshape(-1, 4))
    trees = Trees(rows, np.array(types, np.int32), places)

    for members, what, column in ((outline.forks, "forks", -2), (outline.terminals, "terminals", -1)):
        bounds = trees.bounds(members).tolist()
        for tree, row in enumerate(rows.tolist(), 1):
            records.check_count(row, numbers_by_row[row][column], bounds[tree + 1] - bounds[tree], what)
    return trees


def _check_order(records: Records, outline: Outline) -> None:
    dendrites = outline.dendrites.tolist()
    trunks = outline.trunks.tolist()
    axons = outline.axons.tolist()
    for row in dendrites[1:]:
        records.fault(row, "order", "this neuron has its dendrites record already", grammar.ORDER)
    if dendrites:
        stated = records.number(dendrites[0], 1, COUNT)
        records.check_count(dendrites[0], stated, len(trunks), "trunks")
    if trunks and not (dendrites and dendrites[0] < trunks[0]):
        records.fault(trunks[0], "order", "this trunk has no dendrites record above it", grammar.ORDER)
    if axons and trunks and trunks[-1] > axons[0]:
        records.fault(trunks[-1], "order", "a trunk cannot follow an axon", grammar.ORDER)
    if not dendrites and not trunks:
        remedy = "write dendrites 0 after the soma"
        records.fault(outline.start, "order", "this neuron has no dendrites record", remedy)
    records.uses("axons", axons[1:] if axons else [outline.start])
