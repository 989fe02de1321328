"""Stage 4: derive and store each block's synapses, and send them to the buckets of both their neurons."""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.columns import Table, concat, distinct, size, take, xyz
from nanoatlas.pipelines.routes import last_legs
from nanoatlas.pipelines.rules import rule
from nanoatlas.pipelines.settings import Layout, Pairing
from nanoatlas.store.schema import bounds_row
from nanoatlas.store.snapshot import Snapshot, Synapses
from nanoatlas.store.spill import Parcel, spill


@dataclass
class Paired:
    blocks: list[dict[str, int]]
    outputs: list[Parcel]
    inputs: list[Parcel]


def pair_batch(draft: Snapshot, layout: Layout, pairing: Pairing, blocks: range) -> Paired:
    rows, outputs, inputs = [], [], []
    for block in blocks:
        synapses = rule(pairing.rule)(draft, block, pairing)
        rows.append(store_synapses(draft, block, synapses))
        output, input = last_legs(draft, synapses)
        outputs.append(output | {"id": synapses.pre["id"]})
        inputs.append(input)
    buckets = layout.bucket_of(draft.catalogue.numbers["group"])
    sent = [spill(draft.depot, table, buckets[table["neuron"]]) for table in map(concat, (outputs, inputs))]
    return Paired(rows, *sent)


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
    row = {"synapses": draft.depot.put(own), "guests": draft.depot.put(concat(guests)), "synapse_count": size(own)}
    row["paired_post_count"] = len(distinct(synapses.post["row"][synapses.post["row"] >= 0]))
    row |= bounds_row("synapses", twice_middle // 2, (twice_middle + 1) // 2)
    return row | bounds_row("routes", *points, *map(draft.catalogue.anchors, (synapses.pre, synapses.post)))
