"""Wiring models and dynamics."""
