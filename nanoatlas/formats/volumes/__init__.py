"""Image volumes, read a box at a time."""
