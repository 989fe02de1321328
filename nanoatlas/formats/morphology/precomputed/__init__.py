"""Neuroglancer's precomputed skeletons. Start with reader.py; folders.py finds them, and shards.py unpacks them."""
