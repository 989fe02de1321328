"""Edits, merges, review, comparison and calibration. Start with editor.py."""
