"""Computations on trees. Start with forest.py, which lays neurons out as arrays; sections.py measures them."""
