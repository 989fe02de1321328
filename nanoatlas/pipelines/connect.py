"""Stages 5 and 6: sum synapses into circuits, first at the neurons that receive them and then at those that send."""

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, order_by, pick, run_lengths, run_starts, size, take
from nanoatlas.pairing.settings import Layout
from nanoatlas.pipelines.routes import add_cable, bit_columns
from nanoatlas.store.shuffle import ShufflePart, collect, spill
from nanoatlas.store.snapshot import Snapshot

LINK = ("neuron", "node", "partner")
_HALF = (*LINK, "length", "flags", "id")


def summarise(draft: Snapshot, group: int, halves: Table) -> tuple[Table, Table]:
    """One group's ends of synapses as circuits, by neuron and partner, and as links from cable to partners.

    A circuit's `length` is here the sum over its synapses, in picometres, of this neuron's part of the route.
    """
    add_cable(draft, group, halves)
    order = order_by(halves["neuron"], halves["partner"])
    neurons, partners = halves["neuron"].take(order), halves["partner"].take(order)
    starts = run_starts(neurons, partners)
    circuits = {"neuron": neurons[starts], "partner": partners[starts], "synapses": run_lengths(starts, len(order))}
    circuits["length"] = np.add.reduceat(halves["length"][order], starts)
    circuits |= {name: np.bitwise_or.reduceat(column[order], starts) for name, column in bit_columns(halves).items()}
    links = take(pick(halves, *LINK), halves["node"] >= 0)
    links = take(links, order_by(*links.values()))
    starts = run_starts(*links.values())
    return circuits, take(links, starts) | {"synapses": run_lengths(starts, size(links))}


def _of_group(draft: Snapshot, table: Table, group: int) -> Table:
    return take(table, (draft.catalogue.numbers["group"] == group).take(table["neuron"]))


def connect_inputs(
    draft: Snapshot, layout: Layout, bucket: int, inputs: list[ShufflePart]
) -> tuple[list[dict[str, int]], list[ShufflePart]]:
    halves, rows, turned = collect(draft.arrays, inputs) or blank(*_HALF), [], []
    for group in layout.groups_in(bucket):
        circuits, links = summarise(draft, group, _of_group(draft, halves, group))
        afferent = draft.arrays.put(pick(circuits, "neuron", "partner", "synapses"))
        rows.append({"afferent": afferent, "in_links": draft.arrays.put(links)})
        turned.append(
            {"neuron": circuits["partner"], "partner": circuits["neuron"], "length": circuits["length"]}
            | bit_columns(circuits)
        )
    table = concat(turned)
    return rows, spill(draft.arrays, table, layout.bucket_of(draft.catalogue.numbers["group"])[table["neuron"]])


def connect_outputs(
    draft: Snapshot, layout: Layout, bucket: int, outputs: list[ShufflePart], turned: list[ShufflePart]
) -> list[dict[str, int]]:
    halves, far_halves = (collect(draft.arrays, parcels) or blank(*_HALF) for parcels in (outputs, turned))
    rows = []
    for group in layout.groups_in(bucket):
        near, far = _of_group(draft, halves, group), _of_group(draft, far_halves, group)
        circuits, links = summarise(draft, group, near)
        efferent = joined(circuits, take(far, order_by(far["neuron"], far["partner"])))
        refs = {"efferent": draft.arrays.put(efferent), "out_links": draft.arrays.put(links)}
        rows.append(refs | {"circuit_count": size(circuits), "paired_pre_count": _count_terminals(near)})
    return rows


def joined(near: Table, far: Table) -> Table:
    """Both halves of the same circuits as one, with the mean length of the route in nanometres."""
    total, count = near["length"] + far["length"], near["synapses"]
    bits = {name: column | far[name] for name, column in bit_columns(near).items()}
    return near | bits | {"length": (total + 500 * count) // (1000 * count)}


def _count_terminals(halves: Table) -> int:
    """How many presynaptic terminals have a partner. Those that a rule made have the id -1, and do not count."""
    halves = take(pick(halves, "neuron", "id"), halves["id"] >= 0)
    return len(run_starts(*take(halves, order_by(*halves.values())).values()))
