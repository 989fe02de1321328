"""The volume that tissue fills, and its layers and minicolumns. Start with volume.py, or with cortex.py for depth."""
