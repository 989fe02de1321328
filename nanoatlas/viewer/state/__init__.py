"""What the user has chosen, what follows from it, and the actions that change it. Start at `state.py`."""
