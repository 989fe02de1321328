"""Layers, minicolumns and the outline of tissue. Start with cortex.py."""
