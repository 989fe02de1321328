"""The macro atlas: named regions and tracts on a grid of voxels, and the transform that leads a specimen into it.

Start with `atlas.py`, which is what a store holds and a query asks. `labels.py` is one labelled volume, and `runs.py`
holds its voxels. `coding.py` and `meshes.py` make labels from an atlas's values or from its surfaces. Nothing here
opens a file: that is the work of `formats/atlases`. Positions are in nanometres throughout.

- Names: `structures.py` has their hierarchy. Where structures overlap, the first in `Labels.holds` names the place.
  For meshes, `meshes._values_at` sets that order.
- Places: `voxels.py` tests points, segments and boxes against the voxels. `shares.py` says how much of an sVOI each
  code fills.
- Spaces: `transform.py` and `warp.py` lead into atlas space, and `directions.py` says where its axes run.
"""
