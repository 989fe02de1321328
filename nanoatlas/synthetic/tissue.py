"""Writing synthetic tissue, with tissue.json to say what was planted in it."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import PathLike, staged
from nanoatlas.execution.runner import running
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.synthetic.cable import write_neurons
from nanoatlas.synthetic.cells import COLUMN_SPACING, DEPTH, LAYERS, Patch, place_cells
from nanoatlas.synthetic.sites import write_sites

MAX_NEURONS = 10**7


def synthesise(
    folder: PathLike,
    neurons: int,
    synapses: int,
    *,
    seed: int = 0,
    tops: Sequence[tuple[float, float, float]] = ((0, 0, DEPTH),),
    tables: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> None:
    """One patch of cortex below each of `tops`; with several, each sends its long axons to another.

    `tables` writes the sites of one patch, without cable.
    """
    if not 1 <= neurons <= MAX_NEURONS or synapses < 0 or (synapses and neurons < 2):
        raise UsageError(f"give 1 to {MAX_NEURONS:,} neurons and 0 or more synapses; a synapse needs two neurons")
    with staged(folder, overwrite) as draft, running(workers, scheduler, progress) as runner:
        rng = np.random.default_rng([seed, 0])
        patches = [Patch.holding(neurons // len(tops), top) for top in tops]
        cuts = np.linspace(0, neurons, len(tops) + 1).astype(int)
        cells = [
            cell
            for i, patch in enumerate(patches)
            for cell in place_cells(rng, patch, range(cuts[i], cuts[i + 1]), patches[i - 1] if len(tops) > 1 else None)
        ]
        if tables:
            write_sites(runner, draft, patches[0], cells, synapses, seed)
        else:
            with tempfile.TemporaryDirectory(dir=draft.parent) as scratch:
                write_neurons(runner, draft, ArrayStore(scratch), cells, synapses, seed)
        _describe(draft / "tissue.json", patches, neurons, synapses, seed)


def _describe(path: Path, patches: list[Patch], neurons: int, synapses: int, seed: int) -> None:
    planted = {
        "synthetic": True,
        "neurons": neurons,
        "synapses": synapses,
        "seed": seed,
        "patches": [{"top_um": patch.top.tolist(), "side_um": patch.side} for patch in patches],
        "layer_thickness_um": {layer.name: layer.bottom - layer.top for layer in LAYERS},
        "minicolumn_spacing_um": COLUMN_SPACING,
    }
    path.write_text(json.dumps(planted, indent=2) + "\n")
