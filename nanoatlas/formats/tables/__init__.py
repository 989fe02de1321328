"""Tables of terminals, synapses and neurons. Start with reader.py."""
