"""Computations on the graph of a connectome, which know nothing of stores. Start with model.py.

The measures of `analyze` and those of `nanoatlas.networks` both come from here. Four algorithms are written out, where
igraph has them too: Louvain's method, Brandes's betweenness, the triad census and rewiring. igraph is under the GPL, so
it can only be an extra, and networkx is too slow for a connectome. Each module gives the figures for its algorithm,
from `python benchmarks/analysis.py graphs 500`.
"""
