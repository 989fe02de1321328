"""Geometry that knows nothing of files or stores. Lengths are nanometres unless a name says otherwise.

Start with shapes.py, the volumes that users give, and probes.py, which tests points and segments against them.
packed.py is the R-tree that every search uses. nearest.py and matching.py pair points with it, and cones.py measures
between the surfaces of cable. partition.py cuts space into the blocks of a store.
reach.py says how far apart partners may lie, and attach.py finds the node that a terminal sits on.

A new shape of sVOI needs a class in shapes.py, a place in `SVOI` there, and a `Probe` of its own. `Solid` serves only
balls and boxes. macro/atlas.py chooses the probe of an sVOI, and cli/options.py reads one from the flags. Search for
`Solid.of` and `Ball` too: `analysis`, `networks` and `viewer` tell the shapes apart themselves.
"""
