"""Neurons as one table of all their nodes, or of all their terminals."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from nanoatlas.core.errors import Report
from nanoatlas.core.ids import id_text
from nanoatlas.core.neuron import SIZES, Neuron
from nanoatlas.formats.morphology.losses import Losses
from nanoatlas.formats.tables.writer import write_table

_ROWS = 2**18  # in a batch


def _start(neuron: Neuron, points: np.ndarray) -> dict[str, pa.Array]:
    columns = {f"{axis}_um": pa.array(points[:, i]) for i, axis in enumerate("xyz")}
    return {"neuron_id": pa.repeat(neuron.id, len(points))} | columns


def _node_ids(neuron: Neuron, rows: np.ndarray) -> pa.Array:
    return id_text(neuron.node_ids).take(pa.array(rows, mask=(rows < 0) | (not neuron.linked)))


def _nodes(neuron: Neuron) -> pa.Table:
    links = {"node_id": id_text(neuron.node_ids), "parent_id": _node_ids(neuron, neuron.parents)}
    rest = {"radius_um": pa.array(neuron.radii, from_pandas=True), "swc_type": pa.array(neuron.types)}
    return pa.table(_start(neuron, neuron.points) | links | rest)


def _terminals(neuron: Neuron) -> pa.Table:
    """A site table, which --terminals reads again."""
    sites = neuron.terminals
    columns = _start(neuron, sites.points) | {"kind": pa.array(["post", "pre"]).take(sites.pre.astype(np.int8))}
    columns |= {"terminal_id": id_text(sites.numbered()), "node_id": _node_ids(neuron, sites.nodes)}
    for name, sizes in (dict.fromkeys(("diameter", *SIZES)) | {"diameter": sites.diameters} | sites.sizes).items():
        columns[f"{name}_um"] = (
            pa.nulls(len(sites), pa.float64()) if sizes is None else pa.array(sizes, from_pandas=True)
        )
    evidence = "potential" if sites.potential else "tips" if sites.guessed else "sites"
    return pa.table(columns | {"evidence": pa.repeat(evidence, len(sites))})


TABLES = {"nodes": _nodes, "terminals": _terminals}


def batches(name: str, neurons: Iterable[Neuron]) -> Iterator[pa.Table]:
    held, rows = [TABLES[name](Neuron(""))], 0
    for neuron in neurons:
        held.append(TABLES[name](neuron))
        if (rows := rows + len(held[-1])) >= _ROWS:
            yield pa.concat_tables(held).combine_chunks()
            held, rows = [held[0]], 0
    yield pa.concat_tables(held).combine_chunks()


def write(neurons: Iterable[Neuron], path: Path, report: Report) -> None:
    losses = Losses("terminals", "cell types and regions", "soma shapes", "somata that are not nodes", "notes")
    write_table(batches("nodes", map(losses.see, neurons)), path)
    losses.tell(report, "a table of nodes")
