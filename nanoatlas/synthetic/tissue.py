"""Writing synthetic tissue, with tissue.json to say what was planted in it."""

import json
import os
import tempfile
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import PathLike, staged
from nanoatlas.execution.runner import running
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.synthetic.cable import write_neurons
from nanoatlas.synthetic.cells import COLUMN_SPACING, DEPTH, LAYERS, Patch, PlannedCell, place_cells
from nanoatlas.synthetic.fragments import write_fragments
from nanoatlas.synthetic.sites import write_sites
from nanoatlas.synthetic.species import species_named

MAX_NEURONS = 10**7


def synth(
    folder: PathLike,
    neurons: int,
    synapses: int,
    *,
    seed: int = 0,
    tops: Sequence[tuple[float, float, float]] = ((0, 0, DEPTH),),
    tables: bool = False,
    fragments: bool = False,
    like: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> None:
    """Write synthetic cortex whose synapses are known, as `nanoatlas synth` does.

    By default the folder gets `neurons/`, with an nN file for each neuron, and `true-synapses.csv`, in nanometres.
    It always gets `tissue.json`, which says what was planted.

    Args:
        folder: Where to write.
        neurons: How many cells there are.
        synapses: How many synapses have both partners in the data.
        seed: The same seed gives the same files, whatever the workers.
        tops: For each patch of cortex, the middle of its pia, in micrometres. With several patches, each sends its
            long axons to another. `tables` and `fragments` fill only the first with synapses.
        tables: Write site tables without cable, which is much quicker: `terminals/` and `true-synapses/`, as Parquet,
            and `neurons.csv`.
        fragments: Write a synapse table like the published ones, in which most ids are fragments: `synapses/`, as
            Parquet in voxels of 4 x 4 x 40 nm, and `neurons.csv` for the cells.
        like: "fly" or "mouse", for the offsets, partner counts and missing partners of that animal. Without it the
            terminals are tidy, and the default pairing finds exactly the known synapses.
        workers: Run on this many local processes instead of threads.
        scheduler: Run on the dask cluster at this address.
        overwrite: Replace earlier output.
        progress: Show progress bars.

    Raises:
        UsageError: If the numbers are out of range, the neurons have no room for the synapses, or `like` is unknown.
        InputError: If the folder holds files and `overwrite` is not set.

    Examples:
        >>> nanoatlas.synth("fly-like", neurons=20, synapses=500, tables=True, like="fly")
        >>> import os
        >>> os.path.exists("fly-like/neurons.csv")
        True
    """
    if not 1 <= neurons <= MAX_NEURONS or synapses < 0 or (synapses and neurons < 2):
        raise UsageError(f"give 1 to {MAX_NEURONS:,} neurons and 0 or more synapses; a synapse needs two neurons")
    species = species_named(like) if like else None
    patches = [Patch.holding(neurons // len(tops), top) for top in tops]

    with staged(folder, overwrite, kind="synthetic") as draft, running(workers, scheduler, progress) as runner:
        runner = runner.sharing(draft.parent, os.fspath(folder))
        cells = _plan_cells(patches, neurons, seed)
        if fragments:
            write_fragments(runner, draft, patches[0], cells, synapses, seed, species)
        elif tables:
            write_sites(runner, draft, patches[0], cells, synapses, seed, species)
        else:
            with tempfile.TemporaryDirectory(dir=draft.parent) as scratch:
                write_neurons(runner, draft, ArrayStore(scratch), cells, synapses, seed, species)
        _describe(draft / "tissue.json", patches, neurons, synapses, seed, like, fragments)


def _plan_cells(patches: list[Patch], neurons: int, seed: int) -> list[PlannedCell]:
    rng = np.random.default_rng([seed, 0])
    first_numbers = np.linspace(0, neurons, len(patches) + 1).astype(int)
    cells = []
    for index, patch in enumerate(patches):
        numbers = range(first_numbers[index], first_numbers[index + 1])
        partner = patches[index - 1] if len(patches) > 1 else None
        cells += place_cells(rng, patch, numbers, partner)
    return cells


def _describe(
    path: Path, patches: list[Patch], neurons: int, synapses: int, seed: int, like: str | None, fragments: bool
) -> None:
    planted: dict[str, object] = {
        "synthetic": True,
        "neurons": neurons,
        "synapses": synapses,
        "seed": seed,
        "patches": [{"top_um": patch.top.tolist(), "side_um": patch.side} for patch in patches],
        "layer_thickness_um": {layer.name: layer.bottom - layer.top for layer in LAYERS},
        "minicolumn_spacing_um": COLUMN_SPACING,
    }
    if like:
        planted["like"] = {"name": like} | asdict(species_named(like))
    if fragments:
        planted["units"] = "4,4,40nm"
    path.write_text(json.dumps(planted, indent=2) + "\n")
