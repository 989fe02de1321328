"""What every other package shares. It imports none of them. Start with neuron.py, and then columns.py.

- Neurons: neuron.py is one neuron, and neuron_parts.py its soma and terminals. topology.py walks its cable.
- Values: units.py reads lengths, and lists the units. ids.py orders and hashes ids, with blake.py.
- Tables: columns.py holds them as dicts of arrays. radix.py sorts integers, and lookup.py finds them.
- Messages: errors.py has the faults in users' input, and wording.py the phrases that messages share.
- Output: output/ writes files safely. plotting.py, tubes.py and notebook.py help to show results.
- The machine: cores.py sets the number of threads, jit.py compiles loops, and processes.py names processes.
"""
