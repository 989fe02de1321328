"""Writing neurons as one table of all their nodes, or of all their terminals."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from nanoatlas.core.errors import Report
from nanoatlas.core.ids import id_text
from nanoatlas.core.neuron import SIZES, Neuron, Terminals
from nanoatlas.formats.morphology.losses import Losses
from nanoatlas.formats.tables.writer import write_table

_BATCH_ROWS = 2**18


def _id_and_position(neuron: Neuron, points: np.ndarray) -> dict[str, pa.Array]:
    return {
        "neuron_id": pa.repeat(neuron.id, len(points)),
        "x_um": pa.array(points[:, 0]),
        "y_um": pa.array(points[:, 1]),
        "z_um": pa.array(points[:, 2]),
    }


def _node_ids(neuron: Neuron, rows: np.ndarray) -> pa.Array:
    """Return the ids of these nodes, with null for -1, and for all in a neuron without parent links."""
    is_absent = (rows < 0) | (not neuron.linked)
    return id_text(neuron.node_ids).take(pa.array(rows, mask=is_absent))


def _sizes(values: np.ndarray) -> pa.Array:
    return pa.array(values, from_pandas=True)  # NaN becomes null


def _node_table(neuron: Neuron) -> pa.Table:
    columns = _id_and_position(neuron, neuron.points)
    columns["node_id"] = id_text(neuron.node_ids)
    columns["parent_id"] = _node_ids(neuron, neuron.parents)
    columns["radius_um"] = _sizes(neuron.radii)
    columns["swc_type"] = pa.array(neuron.types)
    return pa.table(columns)


def _terminal_table(neuron: Neuron) -> pa.Table:
    """Return a site table, which --terminals reads again."""
    terminals = neuron.terminals
    unknown = np.full(len(terminals), np.nan)
    columns = _id_and_position(neuron, terminals.points)
    columns["kind"] = pa.array(["post", "pre"]).take(terminals.pre.astype(np.int8))
    columns["terminal_id"] = id_text(terminals.numbered())
    columns["node_id"] = _node_ids(neuron, terminals.nodes)
    columns["diameter_um"] = _sizes(terminals.diameters)
    for part in SIZES:
        columns[f"{part}_um"] = _sizes(terminals.sizes.get(part, unknown))
    columns["evidence"] = pa.repeat(_evidence(terminals), len(terminals))
    columns["connector_id"] = _connector_ids(terminals)
    return pa.table(columns)


def _evidence(terminals: Terminals) -> str:
    if terminals.potential:
        return "potential"
    return "tips" if terminals.guessed else "sites"


def _connector_ids(terminals: Terminals) -> pa.Array:
    if terminals.connectors is None:
        return pa.nulls(len(terminals), pa.string())
    rows = pa.array(np.arange(len(terminals)), mask=~terminals.has_connector())
    return id_text(terminals.connectors).take(rows)


_TABLES = {"nodes": _node_table, "terminals": _terminal_table}


def batches(name: str, neurons: Iterable[Neuron]) -> Iterator[pa.Table]:
    """Yield the table "nodes" or "terminals" in batches. There is always one, if only to give the columns."""
    table_of = _TABLES[name]
    empty = table_of(Neuron(""))
    held = [empty]
    row_count = 0
    for neuron in neurons:
        held.append(table_of(neuron))
        row_count += len(held[-1])
        if row_count >= _BATCH_ROWS:
            yield pa.concat_tables(held).combine_chunks()
            held = [empty]
            row_count = 0
    yield pa.concat_tables(held).combine_chunks()


def write(neurons: Iterable[Neuron], path: Path, report: Report) -> None:
    losses = Losses(
        "terminals",
        "cell types and regions",
        "soma shapes",
        "somata that are not nodes",
        "neurons without nodes",
        "notes",
    )
    write_table(batches("nodes", map(losses.see, neurons)), path)
    losses.tell(report, "a table of nodes")
