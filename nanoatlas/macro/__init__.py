"""The macro atlas: named regions and tracts on a grid of voxels, and the transform that leads a specimen into it.

Start with `atlas.py`, which is what a store holds and a query asks. `labels.py` is one labelled volume, and `runs.py`
holds its voxels. `coding.py` and `meshes.py` make labels from an atlas's values or from its surfaces. Nothing here
opens a file: that is the work of `formats/atlases`. Positions are in nanometres throughout.
"""
