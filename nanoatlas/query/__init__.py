"""Asking a store what it holds: by place, through a sampling volume of interest (sVOI), and by neuron.

Start with store.py, the object that users hold.

- By place: result.py is the answer for one sVOI, and scan.py finds it block by block.
- By neuron: questions.py leads to naming.py, partners.py, matrix.py and paths.py. They work on any `Connectome`
  (connectome.py), which a store (store_connectome.py) or a table of links (links.py) provides.
- As tables: selection.py says which rows an export has, and tables.py turns them into the columns of an export.

The columns of `partners` are made in partners.py, and described for users at `Questions.partners` in questions.py.
"""
