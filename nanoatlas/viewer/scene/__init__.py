"""What each view shows, whoever draws it: parts, colours, marks and words. Start at `parts.py`, then `nano.py`."""
