"""The stages of a build, from neuron files and tables to the tables of a store. Start reading at stages.py.

Rows pass through three arrangements: as they were read (ingest.py, ingest_tables.py), by neuron (route.py, attach.py),
and by block of space (index.py, pair.py). Synapses then go back to their neurons to be summed (connect.py).
exchange.py carries them from one arrangement to the next.
"""
