"""The panel, the keys, the desktop window and saving. Start at `session.py`, where every event arrives."""
