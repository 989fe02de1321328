"""The circuits, synapses and blocks of given neurons."""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, distinct, rows_by_value, size, take, without
from nanoatlas.core.cores import threads
from nanoatlas.core.ids import digest
from nanoatlas.query.blocks import for_each_block
from nanoatlas.store.neuron_rows import blocks_of, group_rows, rows_of_neurons
from nanoatlas.store.number_set import NumberSet
from nanoatlas.store.schema import SIDES, box_columns
from nanoatlas.store.snapshot import Snapshot, Synapses

_COUNTED = ("neuron", "partner", "synapses")
_GROUPS_AT_A_TIME = 16
_RULES_THAT_MAKE_TERMINALS = ("adjacent", "touch")


def circuits_of(
    snapshot: Snapshot, name: str, numbers: np.ndarray | None, columns: Collection[str] | None = None
) -> Iterator[Table]:
    """Yield the "afferent" or "efferent" circuits of these neurons, or with None of all, a group at a time."""
    if numbers is not None:
        yield from group_rows(snapshot, name, numbers, columns)
        return
    for group in range(size(snapshot.groups)):
        yield snapshot.group(name, group, keep=False, columns=columns)


def counted_circuits_of(snapshot: Snapshot, name: str, numbers: np.ndarray | None) -> Iterator[Table]:
    """Yield `neuron`, `partner` and `synapses` of `circuits_of`, for a question that is asked once.

    Where the neurons are spread over many groups, threads share the decoding, and the groups are not cached.
    """
    if numbers is None or len(numbers) <= _GROUPS_AT_A_TIME:
        yield from circuits_of(snapshot, name, numbers, _COUNTED)
        return
    numbers = distinct(np.asarray(numbers, np.int32))
    shares = list(rows_by_value(snapshot.catalogue.group_of(numbers)))

    def read(share: tuple[int, np.ndarray]) -> Table:
        group, rows = share
        table = snapshot.group(name, group, keep=False, columns=_COUNTED)
        return rows_of_neurons(table, numbers[rows])

    with ThreadPoolExecutor(threads()) as pool:
        for start in range(0, len(shares), _GROUPS_AT_A_TIME):
            yield from pool.map(read, shares[start : start + _GROUPS_AT_A_TIME])


def wiring(snapshot: Snapshot, name: str, numbers: np.ndarray | None) -> Table:
    """Return `pre`, `post` and `synapses` of the "afferent" or "efferent" circuits of these neurons, or of all."""
    table = concat([blank(*_COUNTED), *circuits_of(snapshot, name, numbers, _COUNTED)])
    pre, post = ("neuron", "partner") if name == "efferent" else ("partner", "neuron")
    return {"pre": table[pre], "post": table[post], "synapses": table["synapses"]}


def nodes_of(snapshot: Snapshot, numbers: np.ndarray) -> Iterator[Table]:
    """Yield all nodes of these neurons, a group at a time."""
    return group_rows(snapshot, "nodes", numbers)


def total_inputs(snapshot: Snapshot, numbers: np.ndarray) -> np.ndarray:
    """Return how many synapses each of these neurons receives."""
    numbers = np.asarray(numbers, np.int32)
    totals = np.zeros(len(numbers), np.int64)
    for group, rows in rows_by_value(snapshot.catalogue.group_of(numbers)):
        inputs = snapshot.group("inputs", group)
        if size(inputs):
            wanted = numbers[rows]
            places = inputs["neuron"].searchsorted(wanted)
            is_listed = inputs["neuron"].take(places, mode="clip") == wanted
            totals[rows] = inputs["synapses"].take(places, mode="clip") * is_listed
    return totals


def synapses_of(
    snapshot: Snapshot, numbers: np.ndarray, side: str | None = None, columns: Collection[str] | None = None
) -> Iterator[Synapses]:
    """Yield the synapses of these neurons, a block at a time.

    A cell has a few rows in each of hundreds of blocks. Those rows are cached and the blocks are not, so that memory
    follows the answer.

    Args:
        snapshot: The version of the store.
        numbers: The neurons.
        side: Whether they are "pre" or "post" at those synapses. None takes both.
        columns: The columns of the terminals that are needed, if not all.
    """
    numbers = distinct(np.asarray(numbers, np.int32))
    wanted = NumberSet(numbers, len(snapshot.catalogue))
    sides = SIDES if side is None else (side,)
    version = (snapshot.refs["blocks"], snapshot.manifest.get("min_confidence"))
    question = (version, digest(numbers.tobytes()), sides, None if columns is None else tuple(columns))

    def find_blocks() -> Table:
        return {"block": _blocks_with_synapses(snapshot, numbers, wanted, sides)}

    def in_block(block: int) -> Table:
        return snapshot.cache.get((question, block), lambda: _synapses_in(snapshot, block, wanted, sides, columns))

    blocks = snapshot.cache.get(question, find_blocks)["block"]
    for table in for_each_block(blocks, in_block):
        if table:
            yield Synapses(*(_with_prefix(table, f"{part}/") for part in Synapses._fields))


def _synapses_in(
    snapshot: Snapshot, block: int, wanted: NumberSet, sides: tuple[str, ...], columns: Collection[str] | None
) -> Table:
    """Return the wanted neurons' synapses in a block as one table, whose columns start with pre/, post/ or own/."""
    terminals = _wanted_terminals(snapshot, block, wanted, sides)
    if not terminals:
        return {}
    synapses = snapshot.block("synapses", block, keep=False)
    is_theirs = np.zeros(size(synapses), bool)
    for side, is_wanted in terminals.items():
        is_theirs |= is_wanted.take(synapses[side])
    if not is_theirs.any():
        return {}

    own = take(synapses, is_theirs)
    parts = {side: snapshot.synapse_ends(block, side, own[side], keep=False, columns=columns) for side in SIDES}
    parts["own"] = without(own, *SIDES)
    return {f"{part}/{name}": column for part, table in parts.items() for name, column in table.items()}


def _with_prefix(table: Table, prefix: str) -> Table:
    return {name.removeprefix(prefix): column for name, column in table.items() if name.startswith(prefix)}


def _wanted_terminals(snapshot: Snapshot, block: int, wanted: NumberSet, sides: tuple[str, ...]) -> Table:
    """Mark the wanted terminals of a block and then of its halo, for each side that has any."""
    halo = snapshot.block("halo_terminals", block, columns=["neuron"])["neuron"]
    marks = {}
    for side in sides:
        own = snapshot.block(side, block, columns=["neuron"])["neuron"]
        is_wanted = wanted.contains(np.concatenate([own, halo]))
        if is_wanted.any():
            marks[side] = is_wanted
    return marks


def _blocks_with_synapses(
    snapshot: Snapshot, numbers: np.ndarray, wanted: NumberSet, sides: tuple[str, ...]
) -> np.ndarray:
    """Return the blocks that may own synapses of these neurons. A terminal that a rule made may be in any block."""
    verdicts = snapshot.read("verdicts")
    has_made_verdicts = size(verdicts) and (verdicts["pre_made"].any() or verdicts["post_made"].any())
    if snapshot.manifest["pairing"]["rule"] in _RULES_THAT_MAKE_TERMINALS or has_made_verdicts:
        return np.flatnonzero(snapshot.blocks["synapse_count"])
    homes = blocks_of(snapshot, numbers)

    def served_from(block: int) -> np.ndarray:
        rows = np.flatnonzero(wanted.contains(snapshot.block("pre", block, columns=["neuron"])["neuron"]))
        if not len(rows):
            return homes[:0]
        box = box_columns("pre", take(snapshot.block("pre", block, keep=False, columns=list("xyz")), rows))
        low = np.array([box[f"pre_low_{axis}"] for axis in "xyz"])
        high = np.array([box[f"pre_high_{axis}"] for axis in "xyz"])
        return snapshot.blocks_meeting("sources", low, high)

    found = [homes if "post" in sides else homes[:0]]
    if "pre" in sides:
        found += for_each_block(homes, served_from)
    return distinct(np.concatenate(found))
