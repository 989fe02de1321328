"""Finding where one image lies in another. Start with `register.py`, which takes the other modules in turn.

`scans.py` shrinks both images to a common voxel. `coarse.py` tries many poses, scored by `metric.py`. `refine.py`
improves the best with SimpleITK, and `overlay.py` draws the result. A *pose* is a 4 x 4 matrix from the moving scan to
the fixed one.
"""
