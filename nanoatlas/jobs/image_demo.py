"""The demo from images: a synthetic volume goes through the whole job, and is scored against what was drawn."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from nanoatlas.core.output import staged
from nanoatlas.jobs.job import read_job
from nanoatlas.query.store import Store
from nanoatlas.synthetic.phantom import Truth, draw_phantom

STORE = "demo.zarr"
_JOB_FILE = "images.toml"
_JOB = f"""# A synthetic image to a store. Run it again with: nanoatlas run {_JOB_FILE}
format = 1

[preprocess]
volume = "image.npy"
units = "1um"
output = "clean.ome.zarr"

[register]
fixed = "template.nii.gz"
near = "0,0,0"
output = "to-atlas.tfm"

[trace]
synapses = "synapses.npy"
output = "neurons.nn"

[build]
store = "{STORE}"
atlas = "regions.nii.gz"
"""
_SAME_PLACE_UM = 4


def demo_from_images(
    folder: Path, overwrite: bool = False, *, seed: int = 0, progress: bool = True
) -> tuple[Store, list[tuple[str, str]]]:
    """Return the store, and fields to print that say how much of the truth it holds."""
    with staged(folder, overwrite, kind="phantom") as draft:
        draft.mkdir()
        truth = draw_phantom(draft, seed)
        (draft / _JOB_FILE).write_text(_JOB)
    job = read_job(folder / _JOB_FILE).with_flags(None, None, overwrite)
    store = job.run(progress)
    assert store is not None
    cells = _matched_cells(store, truth)
    return store, [("somata placed", _score_somata(cells, truth)), ("synapse F1", _score_synapses(store, cells, truth))]


def _matched_cells(store: Store, truth: Truth) -> pd.DataFrame:
    """Return the traced cells whose soma is a drawn one, with the number of that in the column "drawn"."""
    cells = store.table("neurons").dropna(subset="soma_x")
    somata = cells[["soma_x", "soma_y", "soma_z"]].to_numpy()
    distances, drawn = KDTree(truth.somata).query(somata)
    return cells.assign(drawn=drawn)[distances < _SAME_PLACE_UM]


def _score_somata(cells: pd.DataFrame, truth: Truth) -> str:
    true_regions = np.array(truth.regions)[cells["drawn"]]
    placed = cells[cells["atlas_region"].fillna("") == true_regions]
    return f"{placed['drawn'].nunique()} of the {len(truth.somata)} drawn are in the right region"


def _score_synapses(store: Store, cells: pd.DataFrame, truth: Truth) -> str:
    """A synapse is right if it joins the right two somata, in the right direction, at the right place."""
    found = store.table("synapses")
    drawn_cell = dict(zip(cells["neuron_id"], cells["drawn"], strict=True))
    pre_cells = np.array([drawn_cell.get(neuron) for neuron in found["pre_neuron"]])
    post_cells = np.array([drawn_cell.get(neuron) for neuron in found["post_neuron"]])
    positions = found[["pre_x", "pre_y", "pre_z"]].to_numpy()
    right = 0
    for synapse in truth.synapses:
        is_near = np.linalg.norm(positions - synapse.position, axis=1) < _SAME_PLACE_UM
        joins_its_cells = (pre_cells == synapse.pre_cell) & (post_cells == synapse.post_cell)
        if (is_near & joins_its_cells).any():
            right += 1
    f1 = 2 * right / (len(found) + len(truth.synapses))
    return f"{f1:.2f}: {right} right of {len(found)} found and {len(truth.synapses)} drawn"
