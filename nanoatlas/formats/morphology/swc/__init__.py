"""The SWC format. Start with reader.py."""
