"""The demo: synthetic cortex in two connected regions of the built-in human atlas."""

from pathlib import Path

from nanoatlas.jobs.build import build
from nanoatlas.query.store import Store
from nanoatlas.synthetic.tissue import synth

REGIONS = {"Precentral_L": (-38_000.0, -12_000.0, 58_500.0), "Postcentral_L": (-44_000.0, -26_000.0, 56_500.0)}
"""The top of each patch, in MNI micrometres."""

BALL = "-38,-12,58,80um"
STORE = "demo.zarr"
NEURONS, SYNAPSES = 200, 20_000


def make_demo(folder: Path, overwrite: bool = False) -> Store:
    synth(folder, NEURONS, SYNAPSES, tops=list(REGIONS.values()), overwrite=overwrite)
    return build(folder / "neurons", folder / STORE, atlas="aal3", overwrite=overwrite, progress=True)
