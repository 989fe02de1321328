"""Computations on the graph of a connectome. Start with model.py."""
