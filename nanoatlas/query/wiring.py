"""The circuits, synapses and blocks of given neurons."""

from collections.abc import Collection, Iterator

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, distinct, rows_by_value, size, take
from nanoatlas.query.blocks import for_each_block
from nanoatlas.store.neuron_rows import blocks_of, group_rows
from nanoatlas.store.number_set import NumberSet
from nanoatlas.store.schema import SIDES, box_columns
from nanoatlas.store.snapshot import Snapshot, Synapses

_COUNTED = ("neuron", "partner", "synapses")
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


def synapses_of(snapshot: Snapshot, numbers: np.ndarray, side: str | None = None) -> Iterator[Synapses]:
    """Yield the synapses at which these neurons are "pre" or "post", or with None either, a block at a time."""
    numbers = distinct(np.asarray(numbers, np.int32))
    wanted = NumberSet(numbers, len(snapshot.catalogue))
    sides = SIDES if side is None else (side,)

    def in_block(block: int) -> Synapses | None:
        rows = snapshot.block("synapses", block)
        is_theirs = np.zeros(size(rows), bool)
        for each in sides:
            own = snapshot.block(each, block, columns=["neuron"])["neuron"]
            halo = snapshot.block("halo_terminals", block, columns=["neuron"])["neuron"]
            marks = wanted.contains(np.concatenate([own, halo]))
            if marks.any():
                is_theirs |= marks.take(rows[each])
        return snapshot.synapses(block, rows=is_theirs) if is_theirs.any() else None

    blocks = _blocks_with_synapses(snapshot, numbers, wanted, sides)
    for synapses in for_each_block(snapshot, "synapses", blocks, in_block):
        if synapses is not None:
            yield synapses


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
        pre = snapshot.block("pre", block)
        box = box_columns("pre", take({axis: pre[axis] for axis in "xyz"}, wanted.contains(pre["neuron"])))
        low = np.array([box[f"pre_low_{axis}"] for axis in "xyz"])
        high = np.array([box[f"pre_high_{axis}"] for axis in "xyz"])
        return snapshot.blocks_meeting("sources", low, high)

    found = [homes if "post" in sides else homes[:0]]
    if "pre" in sides:
        found += for_each_block(snapshot, "pre", homes, served_from)
    return distinct(np.concatenate(found))
