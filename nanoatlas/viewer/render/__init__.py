"""Pictures drawn on the server, for files, the window and browsers without WebGL. Start at `screen.py`."""
