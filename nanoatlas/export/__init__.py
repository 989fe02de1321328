"""A store, or a part of it, in the formats and objects of other tools.

Start with api.py, which chooses the writer for a format. Every writer takes a `Selection` from query/selection.py.
Formats that hold single neurons, such as SWC, are written by formats/morphology.
"""
