"""Neuron files, a reader and a writer for each format. Start with registry.py."""
