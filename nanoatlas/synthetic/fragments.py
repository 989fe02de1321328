"""A synthetic synapse table that is shaped like a published one: most of its ids are fragments.

The table has CAVE's columns, with 18-digit ids and positions in voxels. Synapses lie in clumps. A few of their ends
belong to cells, and the rest to fragments, of which most have one or two terminals and a few have thousands.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nanoatlas.execution.runner import Runner
from nanoatlas.formats.tables.writer import write_table
from nanoatlas.synthetic.cells import Patch, PlannedCell, pick_nearby_cells, soma_points
from nanoatlas.synthetic.sites import ARBOR_RADIUS, even_shares, soma_columns
from nanoatlas.synthetic.species import SPECIES, VOXEL_UM, Species, draw_neuropil

TASK_SYNAPSES = 500_000
FRAGMENTS_PER_SYNAPSE = 0.3
SHARE_ON_CELLS = {"pre": 0.1, "post": 0.4}  # thin axons break more often than dendrites do
ALL_PARTNERS_KNOWN = replace(SPECIES["mouse"], missing_pre=0, missing_post=0)

FIRST_ROOT_ID = 864_691_100_000_000_001
ROOT_ID_MASK = 2**35 - 1
ROOT_ID_STRIDE = 21_235_486_157  # odd, so that no two numbers get the same id
NO_NEURON = 0  # CAVE's root id for a terminal outside every segment

SIZE_TAIL = 0.9  # the Pareto exponent of the fragments' sizes
LARGEST_WEIGHT = 5000  # relative to a typical fragment
NEIGHBOURHOOD_UM = 200  # a large fragment keeps to the clumps of one such cube
POST_MIXING_ROWS = 40  # how far partners are shuffled, so that two fragments meet once or a few times


def write_fragments(
    runner: Runner,
    folder: Path,
    patch: Patch,
    cells: list[PlannedCell],
    synapses: int,
    seed: int,
    species: Species | None,
) -> None:
    """Write `synapses/`, a folder of Parquet files, and `neurons.csv`, which lists the cells."""
    (folder / "synapses").mkdir(parents=True)
    somata = soma_points(cells)
    quotas = even_shares(synapses, max(-(-synapses // TASK_SYNAPSES), 1))
    calls = []
    earlier_synapses = 0
    for part, quota in enumerate(quotas.tolist()):
        path = folder / "synapses" / f"synthetic-{part:05}.parquet"
        calls.append((path, patch, somata, species or ALL_PARTNERS_KNOWN, quota, earlier_synapses, seed))
        earlier_synapses += quota
    runner.map("synapses", _write_part, calls)
    write_table([_cell_table(patch, cells)], folder / "neurons.csv")


def root_ids(numbers: np.ndarray) -> np.ndarray:
    """Return an 18-digit id for each neuron number. The order of the ids says nothing about the numbers."""
    scattered = (numbers.astype(np.int64) * ROOT_ID_STRIDE) & ROOT_ID_MASK
    return FIRST_ROOT_ID + scattered


def _cell_table(patch: Patch, cells: list[PlannedCell]) -> pa.Table:
    is_left = soma_points(cells)[:, 0] < patch.top[0]
    labels = {
        "pt_root_id": root_ids(np.arange(len(cells))),
        "cell_type": [f"{cell.layer} {cell.type}" for cell in cells],
        "side": np.where(is_left, "left", "right"),
        "class": ["excitatory" if cell.pyramidal else "inhibitory" for cell in cells],
    }
    return pa.table(labels | soma_columns(cells))


def _write_part(
    path: Path, patch: Patch, somata: np.ndarray, species: Species, synapses: int, earlier_synapses: int, seed: int
) -> None:
    """Write one file. Its clumps lie all over the patch and its rows are shuffled, so no reader gains from order."""
    rng = np.random.default_rng([seed, 5, earlier_synapses])
    neuropil = draw_neuropil(rng, species, synapses)
    centres = _neighbours_together(patch.random_points(rng, neuropil.clump_count))
    neuropil.move_clumps(centres)

    pre_number = _cells_or_none(rng, somata, centres, neuropil.clump, "pre")
    post_number = _cells_or_none(rng, somata, centres, neuropil.post_clump, "post")
    first_fragment = len(somata) + int(earlier_synapses * FRAGMENTS_PER_SYNAPSE)
    last_fragment = len(somata) + int((earlier_synapses + synapses) * FRAGMENTS_PER_SYNAPSE)
    _give_rest_to_fragments(rng, pre_number, post_number, range(first_fragment, max(last_fragment, first_fragment + 2)))
    pre_id = np.where(neuropil.has_pre, root_ids(pre_number), NO_NEURON)
    post_id = np.where(neuropil.has_post, root_ids(post_number), NO_NEURON)

    in_data = neuropil.has_pre[neuropil.bouton] | neuropil.has_post
    rows = rng.permutation(np.flatnonzero(in_data))
    boutons = neuropil.bouton[rows]
    first_id = 1 + 4 * earlier_synapses  # leaves room for the rows that lack a partner
    columns = {
        "id": first_id + np.arange(len(rows)),
        "pre_pt_root_id": pre_id[boutons],
        "post_pt_root_id": post_id[rows],
    }
    columns |= _voxel_columns("pre", neuropil.pre, boutons)
    columns |= _voxel_columns("post", neuropil.post, rows)
    columns["size"] = np.ceil(rng.lognormal(8, 1, len(rows))).astype(np.int64)
    columns["score"] = np.sqrt(rng.random(len(rows))).round(3)
    pq.write_table(pa.table(columns), path, use_dictionary=False, write_statistics=False)


def _neighbours_together(points: np.ndarray) -> np.ndarray:
    cube = np.floor(points / NEIGHBOURHOOD_UM)
    return points[np.lexsort(cube.T)]


def _cells_or_none(
    rng: np.random.Generator, somata: np.ndarray, centres: np.ndarray, clump: np.ndarray, side: str
) -> np.ndarray:
    """Return the neuron number of each terminal that lies on a cell, and -1 for the others."""
    numbers = np.full(len(clump), -1)
    on_cell = np.flatnonzero(rng.random(len(clump)) < SHARE_ON_CELLS[side])
    numbers[on_cell] = pick_nearby_cells(rng, somata, centres, clump[on_cell], ARBOR_RADIUS[side])
    return numbers


def _give_rest_to_fragments(
    rng: np.random.Generator, pre_number: np.ndarray, post_number: np.ndarray, fragments: range
) -> None:
    """Replace each -1 by the number of a fragment. A fragment is a piece of axon or of dendrite, never both."""
    pre_rows = np.flatnonzero(pre_number < 0)
    post_rows = np.flatnonzero(post_number < 0)
    post_rows = post_rows[np.argsort(post_rows + rng.normal(0, POST_MIXING_ROWS, len(post_rows)))]
    pre_share = len(pre_rows) / max(len(pre_rows) + len(post_rows), 1)
    axon_count = int(np.clip(len(fragments) * pre_share, 1, len(fragments) - 1))
    pre_number[pre_rows] = _heavy_tailed_runs(rng, fragments[:axon_count], len(pre_rows))
    post_number[post_rows] = _heavy_tailed_runs(rng, fragments[axon_count:], len(post_rows))


def _heavy_tailed_runs(rng: np.random.Generator, fragments: range, terminals: int) -> np.ndarray:
    """Return a fragment for each of so many terminals. Neighbouring terminals share one."""
    if not terminals:
        return np.zeros(0, np.int64)
    numbers = np.arange(fragments.start, fragments.stop)[:terminals]
    weights = np.minimum(rng.pareto(SIZE_TAIL, len(numbers)), LARGEST_WEIGHT)
    sizes = 1 + rng.multinomial(terminals - len(numbers), weights / weights.sum())
    return np.repeat(numbers, sizes)


def _voxel_columns(side: str, points: np.ndarray, rows: np.ndarray) -> dict[str, np.ndarray]:
    voxels = np.rint(points / VOXEL_UM).astype(np.int32).take(rows, axis=0)
    return {f"{side}_pt_position_{axis}": voxels[:, index] for index, axis in enumerate("xyz")}
