"""The store's rows as the tables that users get: ids as text, lengths in micrometres, rows in id order."""

import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, blank, concat, order_by, pick, size, take
from nanoatlas.core.ids import hex_ids, mix
from nanoatlas.core.units import size_to_um
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.catalogue import Catalogue
from nanoatlas.store.confidence import accepted, confidence
from nanoatlas.store.schema import GROUP_TABLES, GUESSED, PARTIAL, POTENTIAL, STRAIGHT, TERMINAL, TRACT_BITS
from nanoatlas.store.shuffle import by_destination, collect, spill
from nanoatlas.store.snapshot import Snapshot, Synapses

SORT_ROWS = 2**20  # in memory at a time
_END = ("neuron", "x", "y", "z", "twin", "diameter")


def neuron_ids(catalogue: Catalogue, numbers: np.ndarray) -> pa.Array:
    return catalogue.id_text.take(catalogue.ranks[numbers])


def circuit_ids(catalogue: Catalogue, pre: np.ndarray, post: np.ndarray) -> pa.Array:
    return hex_ids("c", mix(catalogue.keys[pre], catalogue.keys[post]))


def synapse_keys(catalogue: Catalogue, pre: Table, post: Table) -> np.ndarray:
    """What a synapse's id is made from: both neurons and both positions, which no other edit changes."""
    return mix(
        *(c for end in (pre, post) for c in (catalogue.keys[end["neuron"]], *pick(end, "x", "y", "z", "twin").values()))
    )


def _words(flags: np.ndarray, plain: str, marks: dict[int, str]) -> pa.Array:
    """The word of the first mark that each row has."""
    codes = np.select([flags & bit > 0 for bit in marks], range(1, len(marks) + 1)).astype(np.int8)
    return pa.array([plain, *marks.values()]).take(codes)


def _evidence(flags: np.ndarray) -> pa.Array:
    return _words(flags, "sites", {POTENTIAL: "potential", GUESSED: "tips"})


def _sizes(nm: np.ndarray) -> pa.Array:
    return pa.array(size_to_um(nm), from_pandas=True)


def in_id_order(
    catalogue: Catalogue, tables: Iterable[Table], keys: tuple[str, ...], weights: np.ndarray
) -> Iterator[Table]:
    """Rows sorted by two neuron columns and then the other `keys`; on disk, if they are many.

    `weights` estimates the rows of each neuron number in the first column. The first table may be empty.
    """

    def ordered(table: Table) -> Table:
        return take(
            table, order_by(*(catalogue.ranks[table[key]] for key in keys[:2]), *(table[key] for key in keys[2:]))
        )

    shares = np.zeros(len(catalogue), np.int64)
    shares[catalogue.order] = np.cumsum(weights[catalogue.order], dtype=np.int64) // SORT_ROWS
    with tempfile.TemporaryDirectory(prefix="nanoatlas-") as folder:
        arrays, parcels, held, rows = ArrayStore(folder), [], [], 0
        for table in tables:
            held.append(table)
            if (rows := rows + size(table)) > 2 * SORT_ROWS:
                table, held, rows = concat(held), [take(table, slice(0))], 0
                parcels += spill(arrays, table, shares[table[keys[0]]])
        table = concat(held)
        if not parcels:
            yield ordered(table)
            return
        for _, own in sorted(by_destination(parcels + spill(arrays, table, shares[table[keys[0]]])).items()):
            yield ordered(collect(arrays, own))


def synapse_batches(snapshot: Snapshot, blocks: Iterable[Synapses]) -> Iterator[pa.Table]:
    catalogue = snapshot.catalogue
    flat = (
        {f"{side}_{name}": end[name] for side, end in (("pre", each.pre), ("post", each.post)) for name in _END}
        | {"flags": each.pre["flags"] | each.post["flags"], "accepted": accepted(each)}
        | {"confidence": confidence(snapshot.manifest["pairing"], each).astype(np.int8)}
        for each in chain([Synapses(blank(*TERMINAL), blank(*TERMINAL), {})], blocks)
    )
    keys = ("pre_neuron", "post_neuron", *(f"{side}_{name}" for side in ("pre", "post") for name in _END[1:5]))
    for table in in_id_order(catalogue, flat, keys, catalogue.numbers["pre"] + catalogue.numbers["nodes"] // 8):
        ends = {side: {name: table[f"{side}_{name}"] for name in _END} for side in ("pre", "post")}
        yield pa.table(
            {"synapse_id": hex_ids("s", synapse_keys(catalogue, ends["pre"], ends["post"]))}
            | {f"{side}_neuron": neuron_ids(catalogue, end["neuron"]) for side, end in ends.items()}
            | {f"{side}_{axis}": end[axis] / 1000 for side, end in ends.items() for axis in "xyz"}
            | {f"{side}_diameter": _sizes(end["diameter"]) for side, end in ends.items()}
            | {"evidence": _evidence(table["flags"]), "confidence": table["confidence"] / 100}
            | {"verdict": pa.array(["", "accepted"]).take(table["accepted"].astype(np.int8))}
        )


def circuit_batches(snapshot: Snapshot, efferents: Iterable[Table]) -> Iterator[pa.Table]:
    catalogue = snapshot.catalogue
    tables = chain([blank(*GROUP_TABLES["efferent"])], efferents)
    weights = np.minimum(catalogue.numbers["pre"] + catalogue.numbers["nodes"] // 8, len(catalogue))
    for table in in_id_order(catalogue, tables, ("neuron", "partner"), weights):
        yield pa.table(
            {
                "circuit_id": circuit_ids(catalogue, table["neuron"], table["partner"]),
                "pre_neuron": neuron_ids(catalogue, table["neuron"]),
                "post_neuron": neuron_ids(catalogue, table["partner"]),
                "synapses": table["synapses"].astype(np.int64),
                "route_um": table["length"] / 1000,
                "route": _words(table["flags"], "traced", {STRAIGHT: "inferred", PARTIAL: "partial"}),
                "tracts": _tract_names(snapshot, table),
                "evidence": _evidence(table["flags"]),
            }
        )


def _tract_names(snapshot: Snapshot, table: Table) -> pa.Array:
    """The names of each circuit's tracts, joined by |."""
    words = {int(name.removeprefix("tracts")): table[name] for name in table if name.startswith("tracts")}
    tracts = snapshot.macro.tracts if words else None
    if tracts is None:
        return pa.repeat("", size(table))
    _, first, codes = np.unique(mix(*words.values()), return_index=True, return_inverse=True)
    names = []
    for row in first:
        places = [
            i * TRACT_BITS + bit for i, word in words.items() for bit in range(TRACT_BITS) if word[row] >> bit & 1
        ]
        names.append("|".join(sorted({tracts.structures[place].name for place in places})))
    return pa.array(names, pa.string()).take(codes)


def neuron_table(snapshot: Snapshot, numbers: np.ndarray) -> pa.Table:
    catalogue = snapshot.catalogue
    rows, no_soma = take(catalogue.numbers, numbers), ~catalogue.has_soma[numbers]
    texts = {"neuron_id": catalogue.texts["id"]} | {name: catalogue.texts[name] for name in ("type", "subtype")}
    texts |= {
        "region": catalogue.regions,
        "atlas_region": catalogue.texts["atlas_region"],
        "soma_shape": catalogue.texts["shape"],
    }
    return pa.table(
        {name: pa.array(values, pa.string()).take(numbers) for name, values in texts.items()}
        | {f"soma_{axis}": pa.array(rows[axis] / 1000, mask=no_soma) for axis in "xyz"}
        | {"soma_radius": pa.array(size_to_um(rows["diameter"]) / 2, from_pandas=True)}
        | {"nodes": rows["nodes"].astype(np.int64), "cable_um": rows["cable_pm"] / 1e6}
        | {f"{side}_terminals": rows[side].astype(np.int64) for side in ("pre", "post")}
    )
