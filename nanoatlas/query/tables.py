"""The store's rows as the tables that users get: ids as text, lengths in micrometres, rows in id order."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, size
from nanoatlas.core.ids import hex_ids, mix
from nanoatlas.core.units import size_to_um
from nanoatlas.query.sorting import in_id_order
from nanoatlas.store.catalogue import Catalogue
from nanoatlas.store.confidence import accepted, confidence
from nanoatlas.store.known_pairs import is_at_known_partner, partner_keys
from nanoatlas.store.schema import EFFERENT, GUESSED, PARTIAL, POTENTIAL, SIDES, STRAIGHT, TERMINAL, TRACT_BITS, USER
from nanoatlas.store.snapshot import Snapshot, Synapses
from nanoatlas.store.words import from_words, word_columns

NEURON_COLUMNS = (
    *("neuron_id", "type", "subtype", "region", "atlas_region", "soma_shape"),
    *("soma_x", "soma_y", "soma_z", "soma_radius", "nodes", "cable_um", "pre_terminals", "post_terminals"),
)
"""The columns of the neuron table that every store has."""

_PLACE = ("x", "y", "z", "duplicate_rank")  # with its neuron and kind, this tells a terminal from all others
_END = ("neuron", *_PLACE, "diameter", "node")
_NM_PER_UM = 1000
_PM_PER_UM = 1e6


def circuit_ids(catalogue: Catalogue, pre: np.ndarray, post: np.ndarray) -> pa.Array:
    """Return the ids of the circuits between these neurons."""
    return hex_ids("c", mix(catalogue.keys_of(pre), catalogue.keys_of(post)))


def synapse_keys(catalogue: Catalogue, pre: Table, post: Table) -> np.ndarray:
    """Return what a synapse's id is made from: both neurons and both positions, which no other edit changes."""
    columns = []
    for end in (pre, post):
        columns.append(catalogue.keys_of(end["neuron"]))
        columns += [end[name] for name in _PLACE]
    return mix(*columns)


# Synapses.


def synapse_columns(snapshot: Snapshot) -> dict[str, pa.DataType]:
    """Return the names and types of the users' columns of the synapse table."""
    return snapshot.user_columns("synapses")


def user_synapse_column(snapshot: Snapshot, synapses: Synapses, name: str) -> pa.Array:
    """Return one of the users' columns for these synapses, row for row."""
    words = _user_words(snapshot, synapses, word_columns(USER + name, synapses.post))
    return from_words(USER + name, words | {"x": synapses.post["x"]}, synapse_columns(snapshot)[name])


def synapse_batches(snapshot: Snapshot, blocks: Iterable[Synapses], with_ends: bool = False) -> Iterator[pa.Table]:
    """Yield these synapses as the synapse table. There is always a first batch, which may be empty.

    `with_ends` adds the columns _pre_number, _post_number, _pre_node and _post_node.
    """
    nothing = Synapses(TERMINAL.empty(), TERMINAL.empty(), {})
    flat_tables = (_flat(snapshot, synapses) for synapses in chain([nothing], blocks))
    ties = [f"{side}_{name}" for side in SIDES for name in _PLACE]
    for table in in_id_order(snapshot.catalogue, flat_tables, ("pre_neuron", "post_neuron", *ties)):
        batch = _synapse_table(snapshot, table)
        for side in SIDES if with_ends else ():
            batch = batch.append_column(f"_{side}_number", pa.array(table[f"{side}_neuron"]))
            batch = batch.append_column(f"_{side}_node", pa.array(table[f"{side}_node"]))
        yield batch


def _flat(snapshot: Snapshot, synapses: Synapses) -> Table:
    """Return all that the synapse table is made from, as one table."""
    table = {
        "flags": synapses.pre["flags"] | synapses.post["flags"],
        "accepted": accepted(synapses),
        "confidence": confidence(snapshot.manifest["pairing"], synapses).astype(np.int8),
    }
    for name in _END:
        table[f"pre_{name}"] = synapses.pre[name]
        table[f"post_{name}"] = synapses.post[name]
    user_columns = [name for name in synapses.post if name.startswith(USER)]
    return table | _user_words(snapshot, synapses, user_columns)


def _user_words(snapshot: Snapshot, synapses: Synapses, names: list[str]) -> Table:
    if not names:
        return {}
    is_listed = _is_listed_pair(snapshot, synapses)
    return {name: synapses.post[name] * is_listed for name in names}


def _is_listed_pair(snapshot: Snapshot, synapses: Synapses) -> np.ndarray:
    """A postsynaptic terminal holds the users' columns of its row. They do not describe any other synapse."""
    is_listed = is_at_known_partner(synapses.pre, synapses.post)
    in_doubt = is_listed & accepted(synapses) if snapshot.manifest["pairing"]["rule"] == "given" else is_listed
    rows = np.flatnonzero(in_doubt)
    is_listed[rows] = snapshot.catalogue.keys_of(synapses.pre["neuron"][rows]) == partner_keys(synapses.post)[rows]
    return is_listed


def _synapse_table(snapshot: Snapshot, flat: Table) -> pa.Table:
    catalogue = snapshot.catalogue
    ends = {side: {name: flat[f"{side}_{name}"] for name in _END} for side in SIDES}
    columns = {"synapse_id": hex_ids("s", synapse_keys(catalogue, ends["pre"], ends["post"]))}
    for side in SIDES:
        columns[f"{side}_neuron"] = catalogue.ids_of(ends[side]["neuron"])
    for side in SIDES:
        for axis in "xyz":
            columns[f"{side}_{axis}"] = ends[side][axis] / _NM_PER_UM
    for side in SIDES:
        columns[f"{side}_diameter"] = pa.array(size_to_um(ends[side]["diameter"]), from_pandas=True)
    columns["evidence"] = _evidence(flat["flags"])
    columns["confidence"] = flat["confidence"] / 100
    columns["verdict"] = pa.array(["", "accepted"]).take(flat["accepted"].astype(np.int8))
    for name, kind in synapse_columns(snapshot).items():
        columns[name] = from_words(USER + name, flat, kind)
    return pa.table(columns)


def _word_for_flags(flags: np.ndarray, plain: str, words: dict[int, str]) -> pa.Array:
    """Return the word of the first of these flags that each row has, or else `plain`."""
    has_flag = [flags & flag > 0 for flag in words]
    choices = np.select(has_flag, range(1, len(words) + 1)).astype(np.int8)
    return pa.array([plain, *words.values()]).take(choices)


def _evidence(flags: np.ndarray) -> pa.Array:
    return _word_for_flags(flags, "sites", {POTENTIAL: "potential", GUESSED: "tips"})


# Circuits.


def circuit_batches(snapshot: Snapshot, efferents: Iterable[Table]) -> Iterator[pa.Table]:
    """Yield these efferent circuits as the circuit table. There is always a first batch, which may be empty."""
    catalogue = snapshot.catalogue
    for table in in_id_order(catalogue, chain([EFFERENT.empty()], efferents), ("neuron", "partner")):
        yield pa.table(
            {
                "circuit_id": circuit_ids(catalogue, table["neuron"], table["partner"]),
                "pre_neuron": catalogue.ids_of(table["neuron"]),
                "post_neuron": catalogue.ids_of(table["partner"]),
                "synapses": table["synapses"].astype(np.int64),
                "route_um": table["length"] / _NM_PER_UM,
                "route": _word_for_flags(table["flags"], "traced", {STRAIGHT: "inferred", PARTIAL: "partial"}),
                "tracts": _tract_names(snapshot, table),
                "evidence": _evidence(table["flags"]),
            }
        )


def _tract_names(snapshot: Snapshot, circuits: Table) -> pa.Array:
    """Return the names of each circuit's tracts, joined by |."""
    bits = {int(name.removeprefix("tracts")): circuits[name] for name in circuits if name.startswith("tracts")}
    if not bits or snapshot.macro.tracts is None:
        return pa.repeat("", size(circuits))
    structures = snapshot.macro.tracts.structures
    _, examples, combinations = np.unique(mix(*bits.values()), return_index=True, return_inverse=True)
    texts = []
    for row in examples:
        names: set[str] = set()
        for number, column in bits.items():
            passed = [bit for bit in range(TRACT_BITS) if column[row] >> bit & 1]
            names.update(structures[number * TRACT_BITS + bit].name for bit in passed)
        texts.append("|".join(sorted(names)))
    return pa.array(texts, pa.string()).take(combinations)


# Neurons.


def neuron_columns(snapshot: Snapshot) -> list[str]:
    """Return the names of the neuron table's columns: NEURON_COLUMNS, and then the users'."""
    return [*NEURON_COLUMNS, *snapshot.user_columns("neurons")]


def neuron_table(snapshot: Snapshot, numbers: np.ndarray, columns: Sequence[str] | None = None) -> pa.Table:
    """Return these neurons' rows of the neuron table, with all its columns or with some."""
    numbers = np.asarray(numbers, np.int32)
    names = neuron_columns(snapshot) if columns is None else columns
    return pa.table({name: _neuron_column(snapshot, name, numbers) for name in names})


def _neuron_column(snapshot: Snapshot, name: str, numbers: np.ndarray) -> pa.Array:
    catalogue = snapshot.catalogue
    match name:
        case "neuron_id":
            return catalogue.ids_of(numbers)
        case "type" | "subtype" | "atlas_region" | "soma_shape":
            return catalogue.label(name.removeprefix("soma_"), numbers)
        case "region":
            return catalogue.regions_of(numbers)
        case "soma_x" | "soma_y" | "soma_z":
            has_no_soma = catalogue.column("has_soma", numbers) == 0
            return pa.array(catalogue.column(name.removeprefix("soma_"), numbers) / _NM_PER_UM, mask=has_no_soma)
        case "soma_radius":
            return pa.array(size_to_um(catalogue.column("diameter", numbers)) / 2, from_pandas=True)
        case "cable_um":
            return pa.array(catalogue.column("cable_pm", numbers) / _PM_PER_UM)
        case "nodes" | "pre_terminals" | "post_terminals":
            return pa.array(catalogue.column(name.removesuffix("_terminals"), numbers).astype(np.int64))
    kind = snapshot.user_columns("neurons")[name]
    return catalogue.stored_label(USER + name, numbers).cast(kind)
