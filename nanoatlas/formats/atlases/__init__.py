"""Reading macro atlases: label volumes and region meshes, the names of their structures, and transform files.

Start with `reader.py`. Voxels come through `formats/volumes`, and the result is a `Macro` of the package `macro`.
"""
