"""Stage 4: derive and store each block's synapses, and send them to the buckets of both their neurons."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.columns import Table, concat, size, take, xyz
from nanoatlas.pairing.features import calibrated
from nanoatlas.pairing.regions import synapses_of
from nanoatlas.pairing.settings import Layout, Pairing
from nanoatlas.pairing.verdicts import judged
from nanoatlas.pipelines.routes import last_legs
from nanoatlas.store.confidence import confidence
from nanoatlas.store.schema import bounds_row, without_earlier_names
from nanoatlas.store.shuffle import ShufflePart, spill
from nanoatlas.store.snapshot import Snapshot, Synapses


@dataclass
class Paired:
    blocks: list[dict[str, int]]
    outputs: list[ShufflePart]
    inputs: list[ShufflePart]


def derive(draft: Snapshot, block: int, pairing: Pairing) -> Synapses:
    """A block's synapses: what the rule finds, less what calibration doubts, and as proofreading says."""
    synapses = synapses_of(draft, block, pairing)
    if pairing.calibration:
        synapses = calibrated(draft, synapses, pairing, pairing.calibration)
    return judged(draft, block, pairing, synapses) if draft.refs.get("verdicts") else synapses


def pair_batch(draft: Snapshot, layout: Layout, pairing: Pairing, blocks: range) -> Paired:
    derived = ((block, derive(draft, block, pairing)) for block in blocks)
    return _send(draft, layout, ((store_synapses(draft, block, synapses), synapses) for block, synapses in derived))


def resend_batch(snapshot: Snapshot, layout: Layout, least: float, blocks: range) -> Paired:
    """As `pair_batch`, for the synapses that are stored already and have at least this confidence."""

    def kept(block: int) -> tuple[dict[str, int], Synapses]:
        synapses = snapshot.synapses(block, keep=False)
        if not least:
            return {}, synapses
        rows = confidence(snapshot.manifest["pairing"], synapses) / 100 >= least
        own = take(snapshot.block("synapses", block, keep=False), rows)
        return _counted(snapshot, block, own), synapses.take(rows)

    return _send(snapshot, layout, map(kept, blocks))


def _send(draft: Snapshot, layout: Layout, blocks: Iterable[tuple[dict[str, int], Synapses]]) -> Paired:
    rows, outputs, inputs = [], [], []
    for row, synapses in blocks:
        output, input = last_legs(draft, synapses)
        rows.append(row)
        outputs.append(output | {"id": synapses.pre["id"]})
        inputs.append(input)
    buckets = layout.bucket_of(draft.catalogue.numbers["group"])
    sent = [spill(draft.arrays, table, buckets.take(table["neuron"])) for table in map(concat, (outputs, inputs))]
    return Paired(rows, *sent)


def _counted(draft: Snapshot, block: int, own: Table) -> dict[str, int]:
    paired = np.zeros(count := draft.blocks["post_count"][block], bool)
    paired[own["post"][own["post"] < count]] = True
    return {"synapses": draft.arrays.put(own), "synapse_count": size(own), "paired_post_count": int(paired.sum())}


def store_synapses(draft: Snapshot, block: int, synapses: Synapses) -> dict[str, int]:
    """What pairing adds to the block's row in the index.

    A synapse is two row numbers. Terminals that the block does not hold are copied in as guests, numbered on from
    its own of that kind, so a block's synapses are read without any other block.
    """
    own, guests = dict(synapses.own), list[Table]()
    for side, ends in (("pre", synapses.pre), ("post", synapses.post)):
        foreign, own[side] = np.flatnonzero(ends["row"] < 0), ends["row"].copy()
        own[side][foreign] = draft.blocks[f"{side}_count"][block] + sum(map(size, guests)) + np.arange(len(foreign))
        guests.append({name: column for name, column in take(ends, foreign).items() if name != "row"})
    points = [xyz(synapses.pre), xyz(synapses.post)]
    twice_middle = points[0] + points[1]
    row = (
        _counted(draft, block, own)
        | {"halo_terminals": draft.arrays.put(concat(map(without_earlier_names, guests)))}
        | bounds_row("sources", points[0])
    )
    row |= bounds_row("synapses", twice_middle // 2, (twice_middle + 1) // 2)
    return row | bounds_row("routes", *points, *map(draft.catalogue.anchors, (synapses.pre, synapses.post)))
