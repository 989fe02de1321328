"""Saving what a build with `--pairing learned` fitted, as settings and a plot beside the store."""

import json
from pathlib import Path

import numpy as np

from nanoatlas.core.columns import pair_key, xyz
from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.output import staged
from nanoatlas.pairing.learned.model import Model
from nanoatlas.pairing.settings import Pairing, as_settings
from nanoatlas.proofreading.calibration_plot import draw_fit
from nanoatlas.store.confidence import confidence
from nanoatlas.store.snapshot import Snapshot

_BLOCKS_DRAWN = 4
_MARK = {"fitted_by": "build"}  # tells these settings from a user's own file of the same name


def save_fit(snapshot: Snapshot) -> list[tuple[str, str]]:
    """Write STEM.pairing.json and STEM.pairing.png beside a store that was just built, and return their names.

    Nothing is written if the build fitted nothing, or the store is remote. The store holds the fit in any case, so a
    failure to write only warns.
    """
    pairing = Pairing.restore(snapshot.manifest["pairing"])
    came_from_file = snapshot.manifest.get("settings", {}).get("settings")
    if not pairing.model or came_from_file or not snapshot.arrays.local:
        return []
    store = Path(snapshot.arrays.name)
    if store.resolve() != Path(snapshot.arrays.root).resolve() or not store.stem.strip("."):
        store = Path(snapshot.arrays.root)
    stem = store.name.removesuffix(".zarr")
    settings = store.with_name(f"{stem}.pairing.json")
    plot = store.with_name(f"{stem}.pairing.png")

    overwrite = _is_from_a_build(settings)
    try:
        with staged(settings, overwrite) as settings_draft, staged(plot, overwrite) as plot_draft:
            settings_draft.write_text(json.dumps(as_settings(pairing) | _MARK, indent=1) + "\n")
            _draw(plot_draft, snapshot, pairing.model)
    except (InputError, UsageError, OSError):
        warn(f"the fit is saved only in the store, because {settings} or {plot} is taken or cannot be written")
        return []
    return [("settings", str(settings)), ("plot", str(plot))]


def _is_from_a_build(path: Path) -> bool:
    try:
        return _MARK.items() <= json.loads(path.read_bytes()).items()
    except (OSError, ValueError, AttributeError, RecursionError):
        return False


def _draw(path: Path, snapshot: Snapshot, model: Model) -> None:
    """Draw the synapses of the fullest blocks."""
    offsets = []
    pre_terminals = []
    confidences = []
    for block in np.argsort(snapshot.blocks["synapse_count"])[-_BLOCKS_DRAWN:].tolist():
        synapses = snapshot.synapses(block, keep=False)
        offsets.append(xyz(synapses.pre) - xyz(synapses.post))
        pre_terminals.append(pair_key(synapses.pre["neuron"], synapses.pre["id"]))
        confidences.append(confidence(snapshot.manifest["pairing"], synapses))
    _, partner_counts = np.unique(np.concatenate(pre_terminals), return_counts=True)
    draw_fit(path, model, np.concatenate(offsets), partner_counts, np.concatenate(confidences))
