"""The window, the browser page and their panel. Start with session.py."""
