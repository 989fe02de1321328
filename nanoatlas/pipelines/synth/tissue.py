"""Writing synthetic tissue: neurons/, true-synapses.csv and tissue.json."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import split, take
from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import PathLike, staged
from nanoatlas.formats.neurons import write
from nanoatlas.formats.table_writer import write_table
from nanoatlas.pipelines.synth.arbors import grow
from nanoatlas.pipelines.synth.cells import COLUMN_SPACING, DEPTH, LAYERS, Patch, place_cells
from nanoatlas.pipelines.synth.contacts import cable_of, find_contacts, with_terminals


def synthesise(
    folder: PathLike,
    neurons: int,
    synapses: int,
    *,
    seed: int = 0,
    tops: Sequence[tuple[float, float, float]] = ((0, 0, DEPTH),),
    overwrite: bool = False,
) -> None:
    """One patch of cortex below each of `tops`. With several, each sends its long axons to the next."""
    if neurons < 1 or synapses < 0 or (synapses and neurons < 2):
        raise UsageError("give --neurons as 1 or more and --synapses as 0 or more; synapses need two neurons")
    with staged(folder, overwrite) as draft:
        rng = np.random.default_rng([seed, 0])
        patches = [Patch.holding(neurons // len(tops), top) for top in tops]
        cuts = np.linspace(0, neurons, len(tops) + 1).astype(int)
        grown = [
            grow(cell, seed)
            for i, patch in enumerate(patches)
            for cell in place_cells(rng, patch, range(cuts[i], cuts[i + 1]), patches[i - 1] if len(tops) > 1 else None)
        ]
        contacts = find_contacts(rng, cable_of(grown, axon=True), cable_of(grown, axon=False), synapses)
        own = [take(contacts, contacts[f"has_{side}"]) for side in ("pre", "post")]
        boutons, spines = (dict(split(t, t[f"{side}_neuron"])) for t, side in zip(own, ("pre", "post"), strict=True))
        none = take(contacts, slice(0))
        finished = (with_terminals(each, boutons.get(i, none), spines.get(i, none)) for i, each in enumerate(grown))
        write(finished, draft / "neurons", format="nn")
        true, ids = take(contacts, contacts["has_pre"] & contacts["has_post"]), pa.array([each.id for each in grown])
        table = {f"{side}_neuron": ids.take(true[f"{side}_neuron"]) for side in ("pre", "post")}
        for side in ("pre", "post"):
            table |= {
                f"{side}_{axis}": np.rint(true[side][:, i] * 1000).astype(np.int64) for i, axis in enumerate("xyz")
            }
        write_table([pa.table(table)], draft / "true-synapses.csv")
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
