"""Geometry that knows nothing of files or stores. Lengths are nanometres unless a name says otherwise.

Start with shapes.py, the volumes that users give, and probes.py, which tests points and segments against them.
packed.py is the R-tree that every search uses. nearest.py and matching.py pair points with it, and cones.py measures
between the surfaces of cable. partition.py cuts space into the blocks of a store.
"""
