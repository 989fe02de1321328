"""A store, or a part of it, in the formats and objects of other tools.

Start with api.py, which takes a `Selection` from query/selection.py and chooses the writer for a format. graphml.py,
sonata.py and neuroglancer.py each write a `Graph` from graph.py. Formats that hold single neurons, such as SWC, are
written by formats/morphology, and tables by formats/tables. graph_objects.py and navis_objects.py make objects in
memory instead of files.

To add a format for graphs, write a module with `write(graph, path, report)`, as graphml.py does. In api.py, list it in
`_FOLDER_WRITERS` if it is a folder. A single file goes in `_CONTENTS`, and needs a branch in `export`. Name it in
cli/commands/export.py, and in the docstrings of `export` in query/store.py and query/result.py. Test it in
tests/export/test_other_readers.py.
"""
