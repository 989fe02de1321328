"""The SWC format. Start with reader.py, which takes nodes from rows.py and comments from header.py and footer.py."""
