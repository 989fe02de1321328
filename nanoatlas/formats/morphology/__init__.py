"""Neuron files, with a reader for each format and a writer for some. Start with api.py, and then registry.py.

A read goes from discover.py, which finds the files, through batch.py and registry.py to one reader. The readers share
fields.py (numbers), links.py (parent links), connectors.py (terminals) and contours.py (Neurolucida's somata).
sanity.py and repeats.py warn of likely mistakes, and repair.py mends some. writers.py lists the writers.

To add a format, write a module with `sniff` and `read`, list it in registry.READERS, and put a sample of it in
tests/neuron_samples.py, where the tests and the fuzzer find it.
"""
