"""The stages of a build, from neuron files and tables to the tables of a store. Start reading at stages.py.

Rows pass through three arrangements: as they were read (ingest.py, ingest_tables.py), by neuron (route.py, attach.py),
and by block of space (index.py, pair.py). Synapses then go back to their neurons to be summed (connect.py).
exchange.py carries them from one arrangement to the next.

route.py is the stage that sends rows to their bucket. routes.py is no stage: it measures the way from soma to soma.
consistency/ and coverage.py check the inputs against each other, and tallies.py counts for `consistency`.

To get a count from the stage `attach` into a build's summary:

1. Add a field to `Attached`, and fill it in `attach_bucket`. Both are in attach.py.
2. Sum it over the buckets in `stages.build_draft`, and put it into the manifest with `with_entries`.
3. Print it in `say_built`, in cli/commands/build.py, as is done for `unused_neuron_rows`. Older stores will lack it.
"""
