"""Morphometry and network measures."""
