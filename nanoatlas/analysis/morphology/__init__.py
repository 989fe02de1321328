"""Computations on trees. Start with forest.py."""
