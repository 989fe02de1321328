"""Synthetic tissue as Parquet site tables without cable, which reaches the size of a cubic millimetre in minutes.

Contacts fill the patch evenly. Each takes its two neurons at random, the nearer somata the likelier.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nanoatlas.core.columns import Table, concat, xyz_columns
from nanoatlas.core.units import to_nm
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.tables.writer import write_table
from nanoatlas.synthetic.cells import DEPTH, Cell, Patch, neuron_ids
from nanoatlas.synthetic.contacts import APART, UNPAIRED, no_room, terminal_pairs

TASK_SYNAPSES = 400_000
_CUBE = 50  # um: the contacts in one share their odds for each neuron
_RANGE = {"pre": 200.0, "post": 70.0}  # um, over which those odds fall by a factor of e


def write_sites(runner: Runner, folder: Path, patch: Patch, cells: list[Cell], synapses: int, seed: int) -> None:
    across, deep = round(patch.side / _CUBE), round(DEPTH / _CUBE)
    corners = (
        np.argwhere(np.ones((across, across, deep))) * _CUBE
        + patch.top
        - (across * _CUBE / 2, across * _CUBE / 2, DEPTH)
    )
    quotas = np.diff(np.arange(len(corners) + 1) * synapses // len(corners))
    if quotas.max() * (1 + 2 * UNPAIRED) > _CUBE**3:
        raise no_room()
    for name in ("terminals", "true-synapses"):
        (folder / name).mkdir(parents=True)
    somata, firsts = np.array([cell.soma for cell in cells]), np.cumsum(3 * quotas) - 3 * quotas
    parts = np.array_split(np.arange(len(corners)), min(synapses // TASK_SYNAPSES + 1, len(corners)))
    calls = [
        (folder, i, somata, corners[part], quotas[part], int(firsts[part[0]]), seed) for i, part in enumerate(parts)
    ]
    runner.map("sites", _write_part, calls)
    table = {
        "neuron_id": neuron_ids(np.arange(len(cells))),
        "type": [cell.type for cell in cells],
        "subtype": [cell.layer for cell in cells],
    }
    table |= {f"soma_{axis}_nm": column for axis, column in xyz_columns(to_nm(somata)).items()}
    write_table(
        [pa.table(table | {"soma_radius_nm": to_nm(np.array([cell.radius for cell in cells]))})], folder / "neurons.csv"
    )


def _contacts(rng: np.random.Generator, somata: np.ndarray, corner: np.ndarray, synapses: int) -> Table:
    """At most one contact in each cubic micrometre, near its middle, which keeps them apart without a search."""
    count = synapses + 2 * int(synapses * UNPAIRED)
    spots = np.column_stack(np.unravel_index(rng.choice(_CUBE**3, count, replace=False), (_CUBE,) * 3))
    table = terminal_pairs(rng, corner + spots + APART / 2 + rng.uniform(0, 1 - APART, (count, 3)), synapses)
    distances = np.linalg.norm(somata - corner - _CUBE / 2, axis=1)
    for side, scale in _RANGE.items():
        odds = np.exp((distances.min() - distances) / scale)
        table[f"{side}_neuron"] = rng.permutation(
            np.repeat(np.arange(len(somata)), rng.multinomial(count, odds / odds.sum()))
        )
    table["pre_neuron"] = (table["pre_neuron"] + (table["pre_neuron"] == table["post_neuron"])) % len(somata)
    return table


def _write_part(
    folder: Path, part: int, somata: np.ndarray, corners: np.ndarray, quotas: np.ndarray, first_id: int, seed: int
) -> None:
    rng, ids = np.random.default_rng([seed, 4, part]), neuron_ids(np.arange(len(somata)))
    table = concat(
        _contacts(rng, somata, corner, quota) for corner, quota in zip(corners, quotas.tolist(), strict=True)
    )
    sites, true, paired = [], dict[str, object](), pa.array(table["has_pre"] & table["has_post"])
    for side in ("pre", "post"):
        neurons = pa.DictionaryArray.from_arrays(table[f"{side}_neuron"].astype(np.int32), ids)
        points = xyz_columns(to_nm(table[side]))
        own = {"neuron_id": neurons, "kind": pa.DictionaryArray.from_arrays(np.zeros(len(neurons), np.int8), [side])}
        own |= {
            f"{name}_nm": column for name, column in (points | {"diameter": to_nm(table[f"{side}_diameter"])}).items()
        }
        sites.append(pa.table(own).filter(table[f"has_{side}"]))
        true |= {f"{side}_neuron": neurons} | {f"{side}_{axis}": column for axis, column in points.items()}
    terminals = pa.concat_tables(sites)
    terminals = terminals.append_column("terminal_id", pa.array(first_id + np.arange(len(terminals))))
    for name, rows in (("terminals", terminals), ("true-synapses", pa.table(true).filter(paired))):
        text = [column for column in rows.column_names if pa.types.is_dictionary(rows[column].type)]
        pq.write_table(
            rows, folder / name / f"synthetic-{part:05}.parquet", use_dictionary=text, write_statistics=False
        )
