"""The nanoscale atlas on disk. Its layout is in docs/store.md.

Start with schema.py, which declares the tables and their columns, and snapshot.py, which reads one version.

- Neurons: encoding.py turns a `Neuron` into tables and back. catalogue.py has one row for each neuron.
- Terminals: connectors.py, known_pairs.py and words.py pack connector ids, partners and users' values into columns.
- Pieces: arrays.py stores each table once, under a hash of its content, through zarr_bytes.py and files.py.
- Versions: versions.py commits one, through root.py. history.py lists and drops them. format1.py reads older stores.
- Builds: destination.py prepares the store, and lock.py admits one writer. layout.py cuts up the work, and shuffle.py
  carries rows between stages.

To add a column to the terminals, declare it in `schema.TERMINAL`. Make it optional, since older stores lack it. Fill it
in `encoding.encode_terminals` for neuron files, and in pipelines/ingest_tables.py for tables. It comes back to a
`Neuron` in `encoding._decode_terminals`. The columns of `core.neuron.SIZES` are an example.
"""
