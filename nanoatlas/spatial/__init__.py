"""Shapes, the packed R-tree and the pairing of points. Lengths are nanometres unless a name says otherwise."""
