"""What the viewer shows, and the actions that change it. Start with model.py."""
