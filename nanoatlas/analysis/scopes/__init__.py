"""What measures are taken of: a store, plain neurons, a graph or several stores. Start with base.py.

This is the only part of `analysis` that reads a store or a file.
"""
