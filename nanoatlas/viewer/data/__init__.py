"""What the viewer reads from a store, an atlas and an image, as arrays in micrometres. Start at `content.py`."""
