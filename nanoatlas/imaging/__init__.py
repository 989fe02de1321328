"""From image volumes to neurons. Start with preprocess.py."""
