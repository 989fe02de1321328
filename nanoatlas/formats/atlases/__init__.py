"""Macro atlases, their names and their transforms. Start with reader.py."""
