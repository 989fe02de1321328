"""The demo from images: a synthetic volume through the whole job, scored against what was drawn."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from nanoatlas.core.output import staged
from nanoatlas.jobs.job import read_job
from nanoatlas.query.store import Store
from nanoatlas.synthetic.phantom import Truth, draw_phantom

STORE = "demo.zarr"
_JOB = f"""# A synthetic image to a store. Run it again with: nanoatlas run images.toml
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
    """The store, and fields to print that say how much of the truth it holds."""
    with staged(folder, overwrite) as draft:
        draft.mkdir()
        truth = draw_phantom(draft, seed)
        (draft / "images.toml").write_text(_JOB)
    store = read_job(folder / "images.toml").with_flags(None, None, overwrite).run(progress)
    assert store is not None
    return store, _score(store, truth)


def _score(store: Store, truth: Truth) -> list[tuple[str, str]]:
    """A synapse is right if it joins the right two somata, in the right direction, at the right place."""
    neurons, synapses = store.table("neurons").dropna(subset="soma_x"), store.table("synapses")
    distances, rows = KDTree(truth.somata).query(neurons[["soma_x", "soma_y", "soma_z"]].to_numpy())
    neurons, rows = neurons[distances < _SAME_PLACE_UM], rows[distances < _SAME_PLACE_UM]
    placed = len(set(rows[np.array(truth.regions)[rows] == neurons["atlas_region"].fillna("").to_numpy()]))
    cells = dict(zip(neurons["neuron_id"], rows, strict=True))
    pres, posts = (np.array([cells.get(id, -1) for id in synapses[f"{side}_neuron"]]) for side in ("pre", "post"))
    places = synapses[["pre_x", "pre_y", "pre_z"]].to_numpy()
    right = sum(
        bool(((pres == pre) & (posts == post) & (np.linalg.norm(places - place, axis=1) < _SAME_PLACE_UM)).any())
        for pre, post, place in truth.synapses
    )
    f1 = 2 * right / (len(synapses) + len(truth.synapses))
    return [
        ("somata placed", f"{placed} of the {len(truth.somata)} drawn are in the right region"),
        ("synapse F1", f"{f1:.2f}: {right} right of {len(synapses)} found and {len(truth.synapses)} drawn"),
    ]
