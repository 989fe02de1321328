"""The nN 1.0 format, whose specification is formats/nn-1.0.md. Start with grammar.py.

reader.py streams a file and cuts it into neurons, which outline.py, cable.py and neuron.py build from the checked
records of records.py. writer.py writes them, divided into trunks and axons by trees.py.
"""
