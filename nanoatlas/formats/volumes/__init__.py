"""Volumes of voxels in every format, for images and for atlases alike. They are read a box at a time.

Start with `reader.py`, which opens any of them as a `Volume`. Each other module describes one family of formats as a
`StoredArray`: what the file holds and states, before any flag is applied. `pyramid.py` serves sections for display.
"""
