"""Neuroglancer's precomputed skeletons. Start with reader.py."""
