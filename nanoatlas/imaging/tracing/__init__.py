"""From a volume to neurons. Start with `trace.py`, which takes these steps in turn.

1. The volume is segmented into labelled objects: `sparse.py` for bright neurons on a background, `dense.py` for
   electron microscopy. Both work on blocks, which `objects.py` joins.
2. `assembly.py` runs the rest. Each block is skeletonised (`skeletons.py`), and its edges are sent to the task that
   holds their object (`exchange.py`).
3. An object's edges become a graph (`graphs.py`), then trees (`trees.py`), then neurons with somata (`neurons.py`).
4. Places where synapses may be (`marks.py`, `contacts.py`) become the neurons' terminals (`terminals.py`).
"""
