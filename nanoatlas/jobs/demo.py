"""The demo: synthetic cortex in two connected regions of the built-in human atlas."""

from pathlib import Path

from nanoatlas.jobs.build import build
from nanoatlas.query.store import Store
from nanoatlas.synthetic.tissue import synth

REGIONS = {"Precentral_L": (-38_000.0, -12_000.0, 58_500.0), "Postcentral_L": (-44_000.0, -26_000.0, 56_500.0)}
"""The top of the patch of tissue in each region, in MNI micrometres."""

BALL = "-38,-12,58,80um"
"""The sVOI that the demo queries and draws, as `--space atlas --ball` takes it."""

STORE = "demo.zarr"
NEURONS = 200
SYNAPSES = 20_000


def make_demo(folder: Path, overwrite: bool = False) -> Store:
    """Write synthetic neurons into a folder, and build a store of them there."""
    synth(folder, NEURONS, SYNAPSES, tops=list(REGIONS.values()), overwrite=overwrite)
    # By name, since the folder may also hold neurons of the user's own.
    files = [folder / "neurons" / f"n{number}.nn" for number in range(1, NEURONS + 1)]
    return build(files, folder / STORE, atlas="aal3", overwrite=overwrite, progress=True)
