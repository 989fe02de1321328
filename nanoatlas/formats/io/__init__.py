"""Finding, unpacking and decoding input files. Start with sources.py."""
