"""Synthetic tissue as Parquet site tables without cable, which reaches the size of a cubic millimetre in minutes.

Tidy contacts fill the patch evenly, and those of a species lie in clumps. Each contact takes its two neurons at
random, the nearer somata the likelier.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nanoatlas.core.columns import Table, concat, xyz_columns
from nanoatlas.core.units import to_nm
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.tables.writer import write_table
from nanoatlas.synthetic.cells import DEPTH, Patch, PlannedCell, neuron_ids, pick_nearby_cells, soma_points
from nanoatlas.synthetic.contacts import APART, SIDES, UNPAIRED, contact_count, no_room, terminal_pairs
from nanoatlas.synthetic.species import Species, draw_neuropil

TASK_SYNAPSES = 400_000
CUBE_UM = 50  # the contacts in one such cube share their odds for each neuron
ARBOR_RADIUS = {"pre": 200.0, "post": 70.0}  # um, over which those odds fall by a factor of e
TIDY_IDS_PER_SYNAPSE = 3  # terminal ids that are set aside, so that tasks need not agree on them
# This must exceed the terminals that any species has for each synapse, or two tasks would give the same id.
SPECIES_IDS_PER_SYNAPSE = 5


def write_sites(
    runner: Runner,
    folder: Path,
    patch: Patch,
    cells: list[PlannedCell],
    synapses: int,
    seed: int,
    species: Species | None,
) -> None:
    """Write `terminals/` and `true-synapses/`, which are folders of Parquet files, and `neurons.csv`."""
    (folder / "terminals").mkdir(parents=True)
    (folder / "true-synapses").mkdir()
    somata = soma_points(cells)
    task_count = synapses // TASK_SYNAPSES + 1
    if species:
        quotas = even_shares(synapses, task_count)
        first_ids = SPECIES_IDS_PER_SYNAPSE * (np.cumsum(quotas) - quotas)
        calls = []
        for part, quota in enumerate(quotas.tolist()):
            calls.append((folder, part, somata, patch, species, quota, int(first_ids[part]), seed))
        runner.map("sites", _write_species_part, calls)
    else:
        runner.map("sites", _write_tidy_part, _tidy_calls(folder, patch, somata, synapses, task_count, seed))

    labels = {
        "neuron_id": neuron_ids(np.arange(len(cells))),
        "type": [cell.type for cell in cells],
        "subtype": [cell.layer for cell in cells],
    }
    write_table([pa.table(labels | soma_columns(cells))], folder / "neurons.csv")


def even_shares(total: int, count: int) -> np.ndarray:
    """Return `count` whole numbers that add up to `total`, and differ by one at most."""
    return np.diff(np.arange(count + 1) * total // count)


def soma_columns(cells: list[PlannedCell]) -> Table:
    """Return the columns of a neuron table that describe the somata."""
    centres = xyz_columns(to_nm(soma_points(cells)))
    columns = {f"soma_{axis}_nm": values for axis, values in centres.items()}
    columns["soma_radius_nm"] = to_nm(np.array([cell.radius for cell in cells]))
    return columns


def _tidy_calls(
    folder: Path, patch: Patch, somata: np.ndarray, synapses: int, task_count: int, seed: int
) -> list[tuple]:
    """Return the arguments of each task, which fills a run of cubes."""
    corners = _cube_corners(patch)
    quotas = even_shares(synapses, len(corners))
    if quotas.max() * (1 + 2 * UNPAIRED) > CUBE_UM**3:
        raise no_room()
    first_ids = TIDY_IDS_PER_SYNAPSE * (np.cumsum(quotas) - quotas)
    cubes_of_task = np.array_split(np.arange(len(corners)), min(task_count, len(corners)))
    calls = []
    for part, cubes in enumerate(cubes_of_task):
        first_id = int(first_ids[cubes[0]])
        calls.append((folder, part, somata, corners[cubes], quotas[cubes], first_id, seed))
    return calls


def _cube_corners(patch: Patch) -> np.ndarray:
    across = round(patch.side / CUBE_UM)
    deep = round(DEPTH / CUBE_UM)
    steps = np.argwhere(np.ones((across, across, deep)))
    half_width = across * CUBE_UM / 2
    return steps * CUBE_UM + patch.top - (half_width, half_width, DEPTH)


def _write_tidy_part(
    folder: Path, part: int, somata: np.ndarray, corners: np.ndarray, quotas: np.ndarray, first_id: int, seed: int
) -> None:
    rng = np.random.default_rng([seed, 4, part])
    cubes = zip(corners, quotas.tolist(), strict=True)
    contacts = concat(_cube_contacts(rng, somata, corner, quota) for corner, quota in cubes)
    _write_contacts(folder, part, contacts, len(somata), first_id)


def _cube_contacts(rng: np.random.Generator, somata: np.ndarray, corner: np.ndarray, synapses: int) -> Table:
    """Put at most one contact in each cubic micrometre, near its middle, which keeps them apart without a search."""
    count = contact_count(synapses)
    chosen = rng.choice(CUBE_UM**3, count, replace=False)
    steps = np.column_stack(np.unravel_index(chosen, (CUBE_UM, CUBE_UM, CUBE_UM)))
    jitter = rng.uniform(0, 1 - APART, (count, 3))
    spots = corner + steps + APART / 2 + jitter
    contacts = terminal_pairs(rng, spots, synapses)

    distances = np.linalg.norm(somata - corner - CUBE_UM / 2, axis=1)
    for side in SIDES:
        odds = np.exp((distances.min() - distances) / ARBOR_RADIUS[side])
        counts = rng.multinomial(count, odds / odds.sum())
        neurons = np.repeat(np.arange(len(somata)), counts)
        contacts[f"{side}_neuron"] = rng.permutation(neurons)
    contacts["pre_neuron"] = _other_than(contacts["pre_neuron"], contacts["post_neuron"], len(somata))
    return contacts


def _other_than(numbers: np.ndarray, partners: np.ndarray, neuron_count: int) -> np.ndarray:
    """Take the next neuron wherever a neuron would contact itself."""
    return (numbers + (numbers == partners)) % neuron_count


def _write_species_part(
    folder: Path, part: int, somata: np.ndarray, patch: Patch, species: Species, synapses: int, first_id: int, seed: int
) -> None:
    rng = np.random.default_rng([seed, 6, part])
    neuropil = draw_neuropil(rng, species, synapses)
    centres = patch.random_points(rng, neuropil.clump_count)
    neuropil.move_clumps(centres)
    bouton_neuron = pick_nearby_cells(rng, somata, centres, neuropil.clump, ARBOR_RADIUS["pre"])
    post_neuron = pick_nearby_cells(rng, somata, centres, neuropil.post_clump, ARBOR_RADIUS["post"])

    contacts = neuropil.contacts(rng)
    contacts["pre_neuron"] = bouton_neuron[neuropil.bouton]
    contacts["post_neuron"] = _other_than(post_neuron, contacts["pre_neuron"], len(somata))
    _write_contacts(folder, part, contacts, len(somata), first_id)


def _write_contacts(folder: Path, part: int, contacts: Table, neuron_count: int, first_id: int) -> None:
    ids = neuron_ids(np.arange(neuron_count))
    is_listed = {"pre": contacts["has_pre"] & ~contacts["repeats_pre"], "post": contacts["has_post"]}
    site_tables = []
    pairs = {}
    for side in SIDES:
        neurons = pa.DictionaryArray.from_arrays(contacts[f"{side}_neuron"].astype(np.int32), ids)
        kinds = pa.DictionaryArray.from_arrays(np.zeros(len(neurons), np.int8), [side])
        sites = {"neuron_id": neurons, "kind": kinds}
        pairs[f"{side}_neuron"] = neurons
        for axis, values in xyz_columns(to_nm(contacts[side])).items():
            sites[f"{axis}_nm"] = values
            pairs[f"{side}_{axis}"] = values
        sites["diameter_nm"] = to_nm(contacts[f"{side}_diameter"])
        site_tables.append(pa.table(sites).filter(is_listed[side]))

    terminals = pa.concat_tables(site_tables)
    terminals = terminals.append_column("terminal_id", pa.array(first_id + np.arange(len(terminals))))
    true_synapses = pa.table(pairs).filter(contacts["has_pre"] & contacts["has_post"])
    name = f"synthetic-{part:05}.parquet"
    _write_parquet(terminals, folder / "terminals" / name)
    _write_parquet(true_synapses, folder / "true-synapses" / name)


def _write_parquet(table: pa.Table, path: Path) -> None:
    text_columns = [field.name for field in table.schema if pa.types.is_dictionary(field.type)]
    pq.write_table(table, path, use_dictionary=text_columns, write_statistics=False)
