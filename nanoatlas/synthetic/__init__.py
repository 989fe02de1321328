"""Synthetic tissue and images, with known answers. Start with tissue.py."""
